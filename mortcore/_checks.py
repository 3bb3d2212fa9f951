"""Checks of arguments, and the limits past which a request is taken for a mistake."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from mortcore._notes import warn
from mortcore.errors import MortcoreError, Note

MAX_AGE = 1_000
MAX_YEAR_SPAN = 5_000
MAX_CELLS = 2_000_000
MAX_HORIZON = 1_000
MAX_PATHS = 100_000_000


def shown(value: object) -> str:
    """A value for a message; a table or the like goes by its type."""
    text = repr(value)
    return text if len(text) <= 100 and "\n" not in text else f"a {type(value).__name__}"


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int, or refuse it by name."""
    if type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool)):
        whole = int(value)
        if whole >= least and (most is None or whole <= most):
            return whole
    allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise MortcoreError(f"{name} is {shown(value)}. Give a whole number {allowed}.")


def number(name: str, value: object, least: float, most: float, advice: str = "") -> float:
    """Return `value` as a float if it lies in the range, or refuse it by name."""
    if isinstance(value, Real) and not isinstance(value, bool) and least <= float(value) <= most:
        return float(value)
    advice = advice or f"Give a number from {least:g} to {most:,g}."
    raise MortcoreError(f"{name} is {value!r:.60}. {advice}")


def years_ahead(horizon: object, name: str = "horizon") -> int:
    """A horizon, which newcomers take for the last year."""
    if isinstance(horizon, int) and horizon > MAX_HORIZON:
        raise MortcoreError(
            f"{name} is {horizon}. Give the number of years ahead, such as 30, and not the last "
            f"year. The limit is {MAX_HORIZON:,}."
        )
    return whole_number(name, horizon, 1, MAX_HORIZON)


def probability(name: str, value: object) -> float:
    """Return `value` if it lies strictly between 0 and 1."""
    if isinstance(value, Real) and 0 < float(value) < 1:
        return float(value)
    raise MortcoreError(f"{name} is {shown(value)}. Give a number between 0 and 1, such as 0.95.")


def one_of(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise MortcoreError(
            f"{name} is {shown(value)}. Choose from {', '.join(map(repr, choices))}."
        )


def true_or_false(name: str, value: object) -> None:
    """Refuse a switch such as "no", which Python would take for true."""
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise MortcoreError(f"{name} is {shown(value)}. Give True or False.")


class Listed(tuple[Any, ...]):
    """Labels that are known to be a list, even if there are two."""


def check_listed(name: str, listed: object) -> None:
    """Refuse a range too long to be listed, and doubt a pair, which to `select` is a range."""
    match listed:
        case range() if listed[2 * MAX_YEAR_SPAN :]:
            raise MortcoreError(
                f"{name} is {listed!r}, past the limit of {2 * MAX_YEAR_SPAN:,}. Correct its ends."
            )
        case Listed():
            pass
        case tuple([Integral() as first, Integral() as last]) if int(last) - int(first) > 1:
            warn(
                Note(
                    "pair-not-range",
                    f"{name}=({first}, {last}) means those two alone.",
                    f"Write [{first}, {last}] to say so, or range({first}, {int(last) + 1}) for "
                    "all from one to the other.",
                )
            )


def spans(labels: Iterable[int], most: int = 8) -> str:
    """Write ages or years for a message: "1914–1918, 1940"."""
    runs: list[list[int]] = []
    for label in sorted({int(label) for label in labels}):
        if runs and label == runs[-1][1] + 1:
            runs[-1][1] = label
        else:
            runs.append([label, label])
    parts = [str(first) if first == last else f"{first}–{last}" for first, last in runs]
    return ", ".join(parts[:most]) + (", …" if len(parts) > most else "")


def counted(count: int, noun: str) -> str:
    """A count with its noun: 1 origin, 16 origins."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
