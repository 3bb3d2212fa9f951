"""What a basis is underneath: a way to look up mortality by age, year and duration."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import MAX_AGE
from mortcore._notes import warn
from mortcore.actuarial.closure import LEAST_OPEN_RATE, Closure
from mortcore.actuarial.formula import Recorder
from mortcore.actuarial.paths import Paths, as_slice, chunk_size, empty_paths, warn_of_shared_draws
from mortcore.errors import MortcoreError, Note, Remedy
from mortcore.kernels._libmortcore import probabilities

ULTIMATE = MAX_AGE
"""A duration that is past every select period."""
# The share of paths that is worth a warning. It is a fifth of the tail beyond a 99.5% quantile.
_NOTABLE_SHARE = 0.001


class Closing(NamedTuple):
    """How a model's rates are continued past its last age."""

    closure: Closure = "kannisto"
    close_from: int | None = None


class Lookup(NamedTuple):
    """The mortality of some cells, kept as the q or the m that it was given as.

    Results are (cells, paths). They have one column if the basis has no paths, or if `paths` is
    `None`, which asks for the central rates. They must not be written to.

    A basis file is written by calling `read` with a `Recorder` for the paths, which notes what is
    done to the results of other lookups. It follows NumPy's arithmetic, comparisons, `minimum`,
    `maximum`, `where`, `floor`, `exp`, `expm1`, `log` and `log1p`, the choice of rows by an index,
    and `stacked`. Any other `read` still works, but is stored path by path.
    """

    read: Callable[[range | None], FloatArray]
    holds: Literal["q", "m"] = "q"
    open_cells: Sequence[int] = ()
    """Which of the cells are at the top age."""

    @classmethod
    def fixed(cls, q: FloatArray) -> Lookup:
        """Probabilities that are the same on every path."""
        return cls(lambda _paths: q[:, None])

    def q(self, paths: range | None = None) -> FloatArray:
        """One-year death probabilities."""
        values = self._values(paths)
        if self.holds == "q":
            return values
        # A path gets the very bits that the C library gives an engine.
        return probabilities(values) if isinstance(paths, range) else -np.expm1(-values)

    def rates(self, paths: range | None = None) -> FloatArray:
        """The constant forces that give those probabilities; infinite where q is 1."""
        values = self._values(paths)
        with np.errstate(divide="ignore"):
            return values if self.holds == "m" else -np.log1p(-values)

    def _values(self, paths: range | Recorder | None) -> FloatArray:
        return paths.record(self.read) if isinstance(paths, Recorder) else self.read(paths)


@dataclass(frozen=True)
class Grid:
    """The cells that a basis has, and how to find them."""

    first_age: int
    top_age: int
    """The open age group. Its q holds for ever, so a q of 1 there ends the table."""
    find: Callable[[IntArray, IntArray, IntArray], Lookup]
    """Takes ages within the grid, calendar years, and whole years since selection."""
    dated: bool = False
    """Whether the rates depend on the calendar year."""
    years: range | None = None
    """The years that a table shows by default. The first is the default valuation year."""
    first_year: int | None = None
    """The earliest year that has rates."""
    select_period: int = 0
    paths: Paths | None = None
    closed_from: int | None = None
    """The first age that a closure supplies."""
    infant: bool = False
    """Whether age 0 has a central rate, which a life table treats by the rule for the `sex`."""
    sex: str | None = None
    shock_years: tuple[int, ...] = ()
    """The years that a fit behind these rates set aside."""
    age_definition: str = "last birthday"
    """How a published table says that its ages are counted."""

    def lookup(
        self,
        ages: IntArray,
        years: IntArray,
        durations: IntArray | None = None,
        since: int | None = None,
    ) -> Lookup:
        """Find any cells. Past the top age, a life keeps the rate of the year that it got there.

        Lives that were there before the year `since` have that year's rate. Without `since`,
        they all have the rate of the year asked for.
        """
        durations = np.full_like(ages, ULTIMATE) if durations is None else durations
        if ((ages < self.first_age) & (durations >= self.select_period)).any():
            raise MortcoreError(
                f"Age {ages.min()} is below the fitted ages or the table, which start at "
                f"{self.first_age}. Choose an older age, fit younger ones, or put a table for the "
                "younger ages first, with joined()."
            )
        if since is not None:
            years = np.maximum(years - np.maximum(ages - self.top_age, 0), since)
        found = self.find(np.minimum(ages, self.top_age), years, durations)
        return found._replace(open_cells=np.flatnonzero(ages >= self.top_age).tolist())

    def ages_from(self, age: int) -> IntArray:
        """`age` and every later age that has a rate of its own."""
        return np.arange(age, max(age, self.top_age) + 1)

    def cohort_start(self, cohort: int) -> int:
        """The youngest age at which a birth cohort has a rate."""
        if self.first_year is None:
            return self.first_age
        age, end = max(self.first_age, self.first_year - cohort), self.closed_from or self.top_age
        if age >= end:
            raise MortcoreError(
                f"The cohort of {cohort} was past age {end - 1} when the rates begin, "
                f"in {self.first_year}. Choose a later cohort."
            )
        return age


def stacked(parts: Sequence[FloatArray]) -> FloatArray:
    """The results of several lookups, one below another, with a column for each path."""
    columns = max(part.shape[1] for part in parts)
    return np.concatenate([np.broadcast_to(part, (len(part), columns)) for part in parts])


def shared_paths(*grids: Grid) -> Paths | None:
    """The paths of bases that are used together."""
    found = [grid.paths for grid in grids if grid.paths is not None]
    if len(sizes := sorted({paths.size for paths in found})) > 1:
        raise MortcoreError(
            f"One basis has {sizes[0]:,} paths and another {sizes[-1]:,}. They are used path by "
            "path, so simulate the same number for each."
        )
    if not found:
        return None
    missing = frozenset().union(*(paths.missing for paths in found))
    if len(found) > 1:
        warn_of_shared_draws(found)
    draws = tuple(each for paths in found for each in paths.draws)
    stride = math.lcm(*(paths.stride for paths in found))
    together = found[0]._replace(stride=stride, missing=missing, draws=draws)
    return together._replace(
        one_year=all(paths.one_year for paths in found),
        risk_from=min((paths.risk_from for paths in found if paths.risk_from), default=None),
    )


def on_paths(
    paths: Paths | None,
    lookups: Sequence[Lookup],
    measure: Callable[[list[FloatArray], range | None], FloatArray],
    rows: int = 1,
) -> FloatArray:
    """Apply `measure` to the rates of `lookups`, chunk by chunk, and give (rows, paths).

    It warns if the rate of the open age group is implausibly low on many paths.
    """
    central = [lookup.rates() for lookup in lookups]
    if paths is None:
        return measure(central, None).reshape(rows, 1)
    out, flat = empty_paths(rows, paths.size), np.zeros(paths.size, bool)

    def work(chunk: range) -> None:
        rates, which = [lookup.rates(chunk) for lookup in lookups], as_slice(chunk)
        for lookup, found in zip(lookups, rates, strict=True):
            flat[which] |= (found[list(lookup.open_cells)] < LEAST_OPEN_RATE).any(axis=0)
        out[:, which] = measure(rates, chunk)

    paths.each(chunk_size(sum(map(len, central))), work)
    if (share := flat.mean()) >= _NOTABLE_SHARE:
        text = (
            f"On {share:.1%} of the paths, mortality hardly rises over the oldest ages, and the "
            f"table ends in a rate under {LEAST_OPEN_RATE}. They distort the mean and the tail."
        )
        advice = "Close the table from a younger age with {close_from}, or use a steadier model."
        warn(Note("flat-paths", text, Remedy(advice, close_from=...)))
    return np.delete(out, list(paths.missing), axis=1) if paths.missing else out
