"""`python -m mortcore` is the `mortcore` command."""

from mortcore.cli import main

if __name__ == "__main__":
    main(prog_name="mortcore")
