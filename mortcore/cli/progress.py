"""A progress bar for the reading of a long file."""

import os
import sys

from mortcore.data.watching import Watcher


class ReadingBar(Watcher):
    """Draws one line on a terminal while a long file is read, and clears it at the end.

    It writes the line itself, since rich allows one live display and a command may have its own.
    """

    _WIDTH = 30
    _shown = False

    def progress(self, name: str, fraction: float) -> None:
        if fraction >= 1 or not sys.stderr.isatty():
            self.clear()
            return
        done = round(fraction * self._WIDTH)
        bar = "#" * done + "-" * (self._WIDTH - done)
        self._write(f"\rReading {os.path.basename(name)[-30:]:<30} [{bar}] {fraction:4.0%}")
        self._shown = True

    def clear(self) -> None:
        """Remove the bar, if it is there."""
        if self._shown:
            self._write("\r" + " " * (self._WIDTH + 46) + "\r")
            self._shown = False

    @staticmethod
    def _write(text: str) -> None:
        sys.stderr.write(text)
        sys.stderr.flush()
