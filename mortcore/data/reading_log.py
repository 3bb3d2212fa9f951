"""What reading understood, for a user to check."""

from mortcore._notes import warn
from mortcore.errors import Note


class ReadingLog:
    """Collects the lines of `Surface.reading`, and the notes of `Surface.notes`."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self.notes: list[Note] = []

    def tell(self, topic: str, text: str) -> None:
        """Record a fact, once."""
        if (line := f"{topic + ':':<12}{text}") not in self._lines:
            self._lines.append(line)

    def warn(self, *notes: Note) -> None:
        """Record what may not be as the user meant, and say so at once."""
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                self.tell("Warning", note)
                warn(note)

    def __str__(self) -> str:
        return "\n".join(self._lines)
