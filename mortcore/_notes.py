"""Delivers notes: as warnings at the user's line, into a result, or merged across populations."""

import inspect
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from mortcore.errors import ConvergenceWarning, DataWarning, ExecutionWarning, MortcoreWarning, Note

# The kind of warning follows from the code, so that a note can be warned of again from a result.
_KINDS: dict[str, type[MortcoreWarning]] = {
    "not-converged": ConvergenceWarning,
    "failed-refits": ConvergenceWarning,
    "index-not-converged": ConvergenceWarning,
    "folder-not-locked": ExecutionWarning,
    "workers-unavailable": ExecutionWarning,
}
# The standard library's decorators put frames of their own between ours.
_NOT_THE_USER = ("mortcore", "functools", "contextlib", "dataclasses")
_MOST_LISTED = 3

_collector: ContextVar[list[Note] | None] = ContextVar("collector", default=None)


def as_note(note: str) -> Note:
    """Give a code to plain text, which a user's model or an older saved fit may hold."""
    return note if isinstance(note, Note) else Note("other", note)


def warn(*notes: str) -> None:
    """Warn of each note at the user's line, or hand it to the `collecting` block around it."""
    for note in map(as_note, notes):
        if (collected := _collector.get()) is None:
            kind = _KINDS.get(note.code, DataWarning)[note.code]
            warnings.warn(kind(note), stacklevel=_users_level())
        elif note not in collected:
            collected.append(note)


def _users_level() -> int:
    """The `stacklevel`, for our caller, of the nearest line outside the package."""
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        level, frame = level + 1, frame.f_back
    return level


@contextmanager
def collecting(*, quiet: bool = True) -> Iterator[list[Note]]:
    """Gather the notes of the work in this block, so that its result can carry them.

    Only this thread's notes are gathered, and Python's warning filters are left alone. Unless
    `quiet`, they are also warned of when the block ends.
    """
    notes: list[Note] = []
    token = _collector.set(notes)
    try:
        yield notes
    finally:
        _collector.reset(token)
        if not quiet:
            warn(*notes)


def merged(notes_by_subject: Mapping[str, Iterable[str]]) -> tuple[Note, ...]:
    """Each distinct note once, under the subjects that have it, and the commonest first.

    A note that every subject has needs no names. Where many notes differ but have one cause, the
    first few are given and the rest are counted, so that they do not bury the other causes.
    """
    holders: dict[Note, list[str]] = defaultdict(list)
    for subject, notes in notes_by_subject.items():
        for note in dict.fromkeys(map(as_note, notes)):
            holders[note].append(subject)
    by_code: dict[str, list[Note]] = defaultdict(list)
    for note in sorted(holders, key=lambda note: -len(holders[note])):
        by_code[note.code].append(note)

    result = []
    for code, notes in by_code.items():
        shown = notes if code == "other" or len(notes) <= _MOST_LISTED + 1 else notes[:_MOST_LISTED]
        for note in shown:
            everyone = len(holders[note]) == len(notes_by_subject)
            result.append(note if everyone else note.about(a_few(holders[note])))
        if rest := [*dict.fromkeys(name for note in notes[len(shown) :] for name in holders[note])]:
            text = f'These have notes of the same kind, "{code}".'
            result.append(Note(code, text, "See the notes of each.", a_few(rest)))
    return tuple(result)


def a_few(texts: Collection[str], most: int = _MOST_LISTED) -> str:
    """The first `most` of `texts`, and how many follow. A single one is named, not counted."""
    if len(texts) <= most + 1:
        return ", ".join(texts)
    return f"{', '.join(list(texts)[:most])}, and {len(texts) - most:,} more"
