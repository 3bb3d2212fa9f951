"""A population that has been found but not yet read."""

from collections.abc import Callable
from dataclasses import dataclass

from mortcore.data.surface import Surface


@dataclass(frozen=True)
class Source:
    """Small and picklable, so that a worker reads a population where it fits it."""

    _reader: Callable[[], Surface]

    def read(self) -> Surface:
        """Read the population, or raise `MortcoreError`."""
        return self._reader()
