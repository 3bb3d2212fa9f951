"""What mortcore raises and warns of: findings as data, each with its remedy."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from typing import Any, Self


class Remedy(str):
    """Advice that names options, worded once for Python and once for the command.

    Parameters
    ----------
    text : str
        The advice. A field such as ``{sex}`` stands for the option of that name.
    command : str, optional
        The advice for the command, where it differs by more than the spelling of its options.
    **options
        The value of each option, or ``...`` to name the option alone.

    Attributes
    ----------
    command : str
        The advice with flags in place of keyword arguments.
    options : dict
        The keyword arguments that the advice names.

    Examples
    --------
    >>> remedy = Remedy("Choose one with {sex}.", sex="male")
    >>> print(remedy, remedy.command)
    Choose one with sex="male". Choose one with --sex male.
    """

    command: str
    options: dict[str, Any]

    def __new__(cls, text: str = "", command: str | None = None, /, **options: Any) -> Self:
        command = text if command is None else command
        for name, value in options.items():
            text = text.replace(f"{{{name}}}", _keyword(name, value))
            command = command.replace(f"{{{name}}}", _flag(name, value))
        remedy = super().__new__(cls, text)
        remedy.command, remedy.options = command, options
        return remedy


def _keyword(name: str, value: object) -> str:
    if isinstance(value, str) and '"' not in value and "\\" not in value:
        return f'{name}="{value}"'
    return f"{name}=" if value is ... else f"{name}={value!r}"


def _flag(name: str, value: object) -> str:
    flag = "--" + name.replace("_", "-")
    if value is ... or value is True:
        return flag
    if isinstance(value, Mapping):
        value = ",".join(f"{key}={each}" for key, each in value.items())
    elif isinstance(value, tuple):
        value = "-".join("" if end is None else str(end) for end in value)
    elif isinstance(value, list):
        value = ",".join(map(str, value))
    return f"{flag} {shlex.quote('none' if value is None else str(value))}"


class Note(str):
    """A finding that the user should know of. As a string, it reads "subject: text remedy".

    Parameters
    ----------
    code : str
        Its cause, such as "missing-cells". The wording may change, but a code does not.
    text : str
        What was found, and where.
    remedy : str or Remedy, optional
        What to do about it.
    subject : str, optional
        The population, model or file that it concerns, if the text does not say.
    """

    code: str
    text: str
    remedy: Remedy
    subject: str | None

    def __new__(cls, code: str, text: str, remedy: str = "", subject: str | None = None) -> Self:
        note = super().__new__(cls, _sentences(subject, text, remedy))
        note.code, note.text, note.subject = code, text, subject
        note.remedy = remedy if isinstance(remedy, Remedy) else Remedy(remedy)
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, self.text, self.remedy, self.subject)

    @property
    def command(self) -> str:
        """The note as the command words it, with flags in its remedy."""
        return _sentences(self.subject, self.text, self.remedy.command)

    def about(self, subject: str) -> Note:
        """Put the note under a subject.

        Parameters
        ----------
        subject : str
            It comes before any subject that the note has already.

        Returns
        -------
        Note
            The same finding, under that subject.
        """
        subject = f"{subject}: {self.subject}" if self.subject else subject
        return Note(self.code, self.text, self.remedy, subject)


def _sentences(subject: str | None, text: str, remedy: str) -> str:
    return " ".join(filter(None, [subject and f"{subject}:", text, remedy]))


class MortcoreError(ValueError):
    """Bad input. The message says what is wrong, where, and what to do.

    Parameters
    ----------
    text : str
        What is wrong, and where.
    remedy : str or Remedy, optional
        What to do, if the text does not say.

    Attributes
    ----------
    note : Note
        The message as data.
    """

    def __init__(self, text: object = "", remedy: str = "") -> None:
        self.note = text if isinstance(text, Note) else Note("error", str(text), remedy)
        super().__init__(str(self.note))


class _ClassForEachCode(type):
    """Gives a warning class a subclass for each code, since Python filters warnings by class."""

    def __getitem__(cls, code: str) -> type[MortcoreWarning]:
        name = f"{cls.__name__}[{code}]"
        if name not in globals():
            globals().setdefault(name, type(cls)(name, (cls,), {"code": code}))
        return globals()[name]


class MortcoreWarning(UserWarning, metaclass=_ClassForEachCode):
    """Any warning from mortcore. A kind with a code in brackets is the class of that one cause.

    Attributes
    ----------
    code : str
        The cause.

    Examples
    --------
    >>> import warnings
    >>> warnings.filterwarnings("ignore", category=mc.DataWarning["missing-cells"])
    """

    code = "other"

    @property
    def note(self) -> Note:
        """The message as data."""
        message = self.args[0] if self.args else ""
        return message if isinstance(message, Note) else Note(self.code, str(message))


class DataWarning(MortcoreWarning):
    """Part of the data could not be used, or could not support an estimate or a forecast."""


class ConvergenceWarning(MortcoreWarning):
    """A fit stopped short of the maximum of its likelihood."""


class ExecutionWarning(MortcoreWarning, RuntimeWarning):
    """The work could not be run as asked, though its results are the same."""


def __getattr__(name: str) -> type[MortcoreWarning]:
    """Find the class of a code by its name, as pickle and the ``-W`` option do."""
    if found := re.fullmatch(r"((?:Data|Convergence|Execution)Warning)\[([\w-]+)\]", name):
        return globals()[found[1]][found[2]]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
