"""What reading understood, for a user to check."""

import warnings

from mortcore.errors import DataWarning


class Account:
    """Collects the lines of `Surface.reading`."""

    def __init__(self) -> None:
        self._lines: list[str] = []

    def tell(self, topic: str, text: str) -> None:
        """Record a fact, once."""
        if (line := f"{topic + ':':<12}{text}") not in self._lines:
            self._lines.append(line)

    def warn(self, text: str) -> None:
        """Record something that may not be what the user meant, and say so at once."""
        if not any(line.endswith(text) for line in self._lines):
            warnings.warn(text, DataWarning, stacklevel=2)
        self.tell("Warning", text)

    def __str__(self) -> str:
        return "\n".join(self._lines)
