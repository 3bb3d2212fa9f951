"""The `mortcore` command. It imports the library only inside a command, so help is quick."""

from mortcore.cli.group import main

__all__ = ["main"]
