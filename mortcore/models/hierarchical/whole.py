"""The whole as its parts see it, on their ages and over their years; and the sum of parts."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray, read_only
from mortcore._notes import warn
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note, Remedy
from mortcore.estimation.fit import Fit
from mortcore.estimation.group import Group
from mortcore.projection.forecast import Forecast
from mortcore.projection.options import ForecastOptions

TOTAL = "total"
"""The name of a whole that was made by adding up its parts."""
TOLERANCE = 0.02
"""Parts make up their whole if they differ from it by no more than this share."""
_FITTING_ROUNDS = 15  # between the rates of a sum and the ratios of its parts to them
_NEARLY_ALL_AGES = 99  # a whole that reaches this age can stand for a part's open group


@lru_cache(maxsize=8)
def whole_of(fit: Fit[Any], options: ForecastOptions) -> Whole:
    """One `Whole` for all the parts, so that hundreds of them share its forecast and its rates."""
    return Whole(fit, options)


class Whole:
    """The whole's own fit, and the options of its forecast."""

    def __init__(self, fit: Fit[Any], options: ForecastOptions) -> None:
        self.fit, self.data = fit, fit.period_view()[0]
        self.last_year: int = self.data.columns.item(-1)
        self._forecast = lru_cache(maxsize=4)(partial(fit.forecast_quietly, options=options))
        self._rates = lru_cache(maxsize=8)(self._compute_rates)

    @cached_property
    def years_set_aside(self) -> IntArray:
        """The years that have data and no weight, as shocks or by the user's choice."""
        _, exposures, weights = self.data.cells
        years: IntArray = self.data.columns[exposures.any(0) & ~weights.any(0)]
        return years

    def central_rows(self, edges: IntArray) -> IntArray:
        """The row at the mean age of death in each of a part's rows."""
        deaths = self.data.cells.deaths[: edges[-1]].sum(axis=1) + 1e-9
        sums = np.add.reduceat([deaths * np.arange(len(deaths)), deaths], edges[:-1], axis=1)
        return np.rint(sums[0] / sums[1]).astype(np.int64)

    def forecast(self, last_year: int) -> Forecast:
        """The forecast up to `last_year`, or of one year if the data reach that."""
        return self._forecast(max(last_year - self.last_year, 1))

    def edges(self, part: Surface) -> IntArray:
        """Row i of `part` holds the whole's rows from `edges[i]` to before `edges[i + 1]`."""
        own, wanted = _limits(self.data), _limits(part)
        if part.open_ended and own[-1] > max(_NEARLY_ALL_AGES, wanted[-2]):
            wanted[-1] = own[-1]
        edges = own.searchsorted(wanted)
        if (own.take(edges, mode="clip") != wanted).any():
            raise MortcoreError(
                f"The whole lacks some of its ages, or has them in wider bands: the part is "
                f"{part.describe()}, and the whole {self.data.describe()}.",
                "Select ages that the whole has.",
            )
        return edges

    def rates(self, edges: IntArray, years: IntArray, observed: bool = False) -> FloatArray:
        """The fitted and projected rates in a part's rows, which are NaN before the first year.

        With `observed`, the data's own rates take their place wherever there are some.
        """
        return self._rates(tuple(edges.tolist()), years.item(0), years.item(-1), observed)

    def _compute_rates(
        self, edges: tuple[int, ...], first: int, last: int, observed: bool
    ) -> FloatArray:
        years = np.arange(first, last + 1)
        rows, columns = slice(edges[0], edges[-1]), years - self.data.columns.item(0)
        rates = self.forecast(last).joined_rates[rows].take(columns, 1, mode="clip")
        if observed:
            own = self.data.observed_rates()[rows].take(columns, 1, mode="clip")
            np.copyto(rates, own, where=~np.isnan(own) & (years <= self.last_year))
        rates[:, columns < 0] = np.nan
        if len(rates) >= len(edges):  # Some of the part's rows are bands of the whole's.
            weights = latest_exposures(self.data, years)[rows] + 1e-9
            starts = np.subtract(edges[:-1], edges[0])
            rates = np.add.reduceat(weights * rates, starts) / np.add.reduceat(weights, starts)
        return read_only(rates)


def _limits(data: Surface) -> FloatArray:
    """The first age of each row, and then the first age after the last row."""
    return np.append(data.ages, np.inf if data.open_ended else data.ages[-1] + data.age_widths[-1])


def latest_exposures(data: Surface, years: IntArray) -> FloatArray:
    """Exposures in `years`. A missing one is that age's latest, or else its first, or else zero."""
    exposures, columns = data.given[1], np.arange(data.shape[1])
    if not data.gapless:
        known = ~np.isnan(exposures)
        latest = np.maximum.accumulate(np.where(known, columns, known.argmax(1)[:, None]), axis=1)
        exposures = np.nan_to_num(np.take_along_axis(exposures, latest, axis=1))
    return exposures.take(years - data.columns.item(0), axis=1, mode="clip")


def add_up(parts: Group) -> Surface:
    """The sum of parts that have the same ages, over the years that most of their lives are in.

    A part's missing cells are filled from the other parts' rates and its own overall ratio to
    them. Otherwise a part that joins or leaves would look like a change in mortality.
    """
    listed = list(parts.values())
    years = np.arange(min(p.columns[0] for p in listed), max(p.columns[-1] for p in listed) + 1)
    sizes = np.array([latest_exposures(part, years[-1:]).sum() for part in listed])
    present = np.array([(years >= p.columns[0]) & (years <= p.columns[-1]) for p in listed])
    enough = np.flatnonzero(2 * sizes @ present >= (sizes @ present).max())
    years = years[kept := slice(enough[0], enough[-1] + 1)]

    # The parts that lack nothing need no ratio of their own, and so are held as one.
    held = defaultdict[str | None, Any](float)
    largest, most = "", np.zeros(1)
    for (name, part), inside in zip(parts.items(), present[:, kept], strict=True):
        columns, lives = years - part.columns[0], latest_exposures(part, years)
        *counts, weights = (each.take(columns, 1, mode="clip") for each in part.cells)
        died, exposed = np.multiply(counts, (weights > 0) & inside)
        held[None if np.array_equal(exposed, lives) else name] += np.array([died, exposed, lives])
        largest, most = (name, died) if died.sum() > most.sum() else (largest, most)
    deaths, seen, everyone = np.stack(list(held.values()), axis=1)
    total, by_part, risks = deaths.sum(axis=0), deaths.sum(axis=(1, 2)), np.ones(len(held))
    for _ in range(_FITTING_ROUNDS):
        rates = total / np.maximum(np.tensordot(risks, seen, 1), 1e-300)
        risks = (by_part + 1) / (np.tensordot(seen, rates) + 1)

    known = seen.any(axis=0)
    if len(parts) > 2 and np.abs(total - 2 * most).sum() < TOLERANCE * most.sum():
        name = parts[largest].name or largest
        text = f"{largest} has the deaths of all the other parts together, so they count twice."
        remedy = Remedy("Name it with {whole}.", f"Use hierarchical:whole={name}.", whole=name)
        warn(Note("whole-among-parts", text, remedy))
    if (missing := 1 - seen.sum() / everyone.sum(axis=0)[known].sum()) > TOLERANCE / 10:
        text = f"The parts lack {missing:.1%} of its exposure, for which the deaths are estimated."
        warn(Note("total-filled", text, "Give the whole's own data, if you have them."))
    at_risk, seen_at_risk = (np.tensordot(risks, each, 1) for each in (everyone, seen))
    return Surface(
        total * (at_risk / np.where(known, seen_at_risk, np.nan)),
        everyone.sum(axis=0),
        ages=part.ages,
        years=years,
        age_widths=part.age_widths,
        open_ended=part.open_ended,
        name=TOTAL,
        sex=part.sex,
    )
