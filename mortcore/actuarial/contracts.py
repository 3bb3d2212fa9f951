"""The inputs of a valuation: lives, the terms of their policies, and what all policies share.

A field of `Lives` or `Terms` is one number for all the policies, or an array with one for each.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import one_of, whole_number
from mortcore.actuarial.terms import numbers
from mortcore.errors import MortcoreError, Remedy

Frequency = int | Literal["continuous"]
Fractional = Literal["constant", "udd", "woolhouse"]
Timing = Literal["due", "immediate"]

LARGEST_RISE = 0.5
MULTIPLIERS = 0.01, 20.0
"""The least and the greatest multiplier of a life's force of mortality."""


class Lives(NamedTuple):
    """One life of each policy, on the valuation date."""

    basis: Any
    """The position of its basis among those of the valuation."""
    age: Any
    duration: Any = math.inf
    """Years since selection, or infinity for the ultimate rates."""
    multiplier: Any = 1.0
    """Of the force of mortality."""


class Terms(NamedTuple):
    """The checked terms of each policy. Times are in years."""

    amount: Any
    deferral: Any = 0.0
    term: Any = math.inf
    guarantee: Any = 0.0
    escalation: Any = 0.0
    escalation_index: Any = -1
    """The position of an index among the valuation's, in place of the rate; or -1."""
    revaluation: Any = 0.0
    revaluation_index: Any = -1
    spouse_share: Any = 0.0
    married: Any = 1.0
    lump_sum: Any = 0.0
    death_benefit: Any = 0.0

    def times(self, weights: Any) -> Terms:
        """The same policies, with every sum of money multiplied."""
        money = "amount", "lump_sum", "death_benefit"
        return self._replace(**{name: getattr(self, name) * weights for name in money})


ColumnsT = TypeVar("ColumnsT", Lives, Terms)


def chosen(columns: ColumnsT, policies: Any) -> ColumnsT:
    """The lives or the terms of some policies."""
    return type(columns)._make(
        each[policies] if isinstance(each, np.ndarray) else each for each in columns
    )


@dataclass(frozen=True, eq=False)
class Conventions:
    """What holds for every policy of a valuation."""

    now: float
    """The valuation date in years, or 0 if it needs none."""
    forces: FloatArray
    """The force of interest in each year from then. The last holds for ever."""
    timing: Timing = "due"
    frequency: Frequency = 1
    fractional: Fractional = "constant"
    rise_month: int | None = None
    indices: tuple[FloatArray, ...] = ()

    def __post_init__(self) -> None:
        one_of("timing", self.timing, ("due", "immediate"))
        one_of("fractional", self.fractional, ("constant", "udd", "woolhouse"))
        if not self.continuous:
            whole_number('frequency (if not "continuous")', self.frequency, 1, 366)
        if self.rise_month is not None:
            whole_number("rise_month", self.rise_month, 1, 12)
            if not self.now:
                remedy = Remedy("Give it, such as {year}.", year="2025-12-31")
                raise MortcoreError("Rises in a set month need a valuation date.", remedy)

    @property
    def continuous(self) -> bool:
        """Whether payment is a steady stream."""
        return isinstance(self.frequency, str) and self.frequency == "continuous"

    @property
    def periods(self) -> int:
        """The number of instalments in a year."""
        return 1 if self.continuous else int(self.frequency)

    @property
    def in_arrears(self) -> bool:
        """Whether an instalment is paid as its period ends."""
        return self.timing == "immediate" and not self.continuous


def checked_indices(indices: Mapping[str, Any] | None) -> dict[str, FloatArray]:
    """Each index's rise in each year from the valuation date."""
    if indices is not None and not hasattr(indices, "items"):
        raise MortcoreError('indices needs names. Write it like indices={"cpi": [0.03, 0.025]}.')
    checked = {}
    for name, given in () if indices is None else indices.items():
        rises = checked[str(name)] = np.array(numbers(f"The index {name!r}", given), ndmin=1)
        if (wrong := np.abs(rises) > LARGEST_RISE).any():
            raise MortcoreError(
                f"The index {name!r} includes {rises[wrong][0]:g}.",
                "Give each year's rise and not the index's level, and write 3% as 0.03.",
            )
        labels = list(given.index) if hasattr(given, "axes") else [*range(len(rises))]
        if labels not in ([*range(len(rises))], [*range(1, len(rises) + 1)]):
            raise MortcoreError(
                f"The index {name!r} has labels such as {labels[-1]}, which would be ignored.",
                "Give a list with a rise for each year in turn, from the valuation date.",
            )
    return checked
