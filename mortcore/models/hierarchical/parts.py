"""Relates the parts of one whole to it: their relative risks, and how they add up."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from mortcore._arrays import BoolArray, FloatArray
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.group import identity_code
from mortcore.models.groups.pooling import OUTLYING_LEVEL, outlying_level_note
from mortcore.models.hierarchical import relative_risk
from mortcore.models.hierarchical.whole import TOLERANCE, Whole, latest_exposures
from mortcore.projection.shocks import shock_notes

_BLOCK = 8  # The errors of this many parts of like size cancel each other, so the cost is linear.
_SHARES = np.array([0.7, 0.3])  # of a part's own variance: that of both its sexes, and of one
_MOST_SHARE = 0.95  # of the whole's deaths; it keeps some variance for a part that is nearly all
_MOST_BALANCE = 0.05  # the most that adding up may move the parts, on average, without a note
_PRIOR_DEATHS = 20  # added to actual and expected deaths, so that chance makes no level outlying
# One of the recent years leaps if it lies this share, plus these Poisson deviations, above the
# years before them.
_RECENT_YEARS, _YEARS_BEFORE, _LEAST_LEAP, _LEAP_DEVIATIONS = 3, 5, 0.08, 4


class Part:
    """A part's data, the deaths that the whole's rates would give it, and its fit so far."""

    def __init__(self, whole: Whole, data: Surface, find_leaps: bool) -> None:
        self.edges, years = whole.edges(data), data.columns
        self.rows = whole.central_rows(self.edges)
        """The row of the whole that stands for each of its own."""
        unknown = np.isnan(whole.rates(self.edges, years))
        self.data = data.without(unknown) if unknown.any() else data
        weights = self.data.cells.weights
        if not weights.any():
            raise MortcoreError("It has no data in or after the whole's years.", "Select others.")

        aside = (years[:, None] == whole.years_set_aside).any(axis=1)
        # A part with no other years is compared with what the whole suffered in the same ones.
        aside &= weights[:, ~aside].any()
        rates = whole.rates(self.edges, years, observed=True)
        self._rates, self._used = np.where(unknown, 0, rates) if unknown.any() else rates, ~aside
        by_year = np.array([each.sum(axis=0) for each in self.counts()])
        leaps = _recent_leaps(*by_year) & find_leaps
        self._used &= ~leaps
        self.ratio = np.divide(*by_year @ self._used + _PRIOR_DEATHS)
        """Of its actual deaths to those expected, over all the years that are used."""
        self.last_seen = years[weights.any(axis=0) & self._used].item(-1)
        self.estimates: dict[str, Any] = {"edges": self.edges, "rows": self.rows}
        self.estimates["shocks"] = years[aside | leaps]
        self.n_params, self.converged = whole.fit.n_params, whole.fit.converged
        self.notes = [*shock_notes("auto", years[leaps].tolist())]
        if years[0] < whole.data.columns[0]:
            text = f"Its years before the whole's first, {whole.data.columns[0]}, are not used."
            self.notes.append(Note("years-not-shared", text))

    @classmethod
    def of_whole(cls, whole: Whole, data: Surface) -> Self:
        """The whole as a part of itself, which has no risk of its own."""
        part = cls(whole, data, find_leaps=False)
        part.estimates["shocks"] = np.array(whole.fit.shock_years, dtype=np.int64)
        part.notes = [*whole.fit.notes]
        return part

    def counts(self) -> tuple[FloatArray, FloatArray]:
        """Its actual and expected deaths. Keeping these for hundreds of parts would cost more."""
        deaths, exposures, weights = self.data.cells
        weights = weights * self._used
        return weights * deaths, weights * exposures * self._rates

    def columns_from(self, first: int) -> slice:
        """Where its years lie among those that start in `first`."""
        return slice(self.data.columns.item(0) - first, self.data.columns.item(-1) + 1 - first)

    def in_whole_rows(self, values: FloatArray) -> FloatArray:
        """Give each of the whole's rows the value at the centre of this part's band for it."""
        bands = self.edges.searchsorted(np.arange(len(values)), "right") - 1
        return values[self.rows.take(bands, mode="clip")]

    def spread_over(self, lives: FloatArray) -> FloatArray:
        """Its latest exposures in the whole's rows, with each band split as the `lives` are."""
        inside, widths = slice(self.edges[0], self.edges[-1]), np.diff(self.edges)
        totals = np.add.reduceat(lives[inside] + 1e-9, self.edges[:-1] - self.edges[0])
        shares = latest_exposures(self.data, self.data.columns[-1:])[:, 0] / totals
        spread = np.zeros(len(lives))
        spread[inside] = (lives[inside] + 1e-9) * shares.repeat(widths)
        return spread


def _recent_leaps(actual: FloatArray, expected: FloatArray) -> BoolArray:
    """Which of the last years lie far above the ratio of actual to expected in those before.

    That is a disaster in this part alone, or a pandemic after the whole's data end.
    """
    seen, leaps = np.flatnonzero(expected), np.zeros(len(actual), dtype=bool)
    before, recent = seen[:-_RECENT_YEARS][-_YEARS_BEFORE:], seen[-_RECENT_YEARS:]
    if len(before):
        deaths = actual[before].sum() + 1
        usual = expected[recent] * deaths / expected[before].sum()
        chance = _LEAP_DEVIATIONS * np.sqrt(1 + usual + usual**2 / deaths)
        leaps[recent] = actual[recent] > (1 + _LEAST_LEAP) * usual + chance
    return leaps


class Parts:
    """All the parts of one whole, side by side in its rows. Each step adds to their estimates."""

    def __init__(self, whole: Whole, parts: Mapping[str, Part]) -> None:
        self.whole, self.names, self.parts = whole, list(parts), list(parts.values())
        next_year = np.array([whole.last_year + 1])
        lives = latest_exposures(whole.data, next_year)[:, 0]
        rates = whole.rates(np.arange(len(lives) + 1), next_year)[:, 0]
        self.exposures = np.array([part.spread_over(lives) for part in self.parts])
        self.wholes_deaths, self.yearly_deaths = lives * rates, self.exposures @ rates
        self.variances = relative_risk.relative_variances(self.yearly_deaths)
        self.patterns = relative_risk.risk_patterns(whole.data)
        edges = np.concatenate([part.edges for part in self.parts])
        self.add_up = (
            abs(self.exposures.sum() / lives[edges.min() : edges.max()].sum() - 1) <= TOLERANCE
        )

    def estimate(self, regions: Mapping[str, str], sizes: FloatArray | None) -> None:
        """Estimate the relative risks and their errors.

        `regions` names the region of every part, from the largest region down. A refit passes the
        `sizes` of the errors. Its replicates show the sampling error of a level by varying, so it
        keeps only the rest of that error.
        """
        tracked, offsets = self._track(sizes)
        log_risks = tracked.states[:, -1] @ self.patterns + offsets[:, None]
        in_rows = [part.in_whole_rows(row) for part, row in zip(self.parts, log_risks, strict=True)]
        at_risk = self.exposures * np.exp(in_rows) + 1e-12
        balance = self._balance(at_risk)
        for part, offset in zip(self.parts, offsets, strict=True):
            part.estimates["offset"] = balance[part.rows] + offset
        self._share_errors(
            regions,
            at_risk,
            np.linalg.cholesky(tracked.covariance).swapaxes(1, 2).astype(float, "C"),
        )

    def _track(self, sizes: FloatArray | None) -> tuple[relative_risk.Tracked, FloatArray]:
        """The filter's results, and each part's log risk that is to be added to them."""
        whole, first = self.whole, min(part.data.columns.item(0) for part in self.parts)
        years = np.arange(first, max(part.data.columns.item(-1) for part in self.parts) + 1)
        deaths, expected = np.zeros((2, len(self.parts), len(years), len(whole.data.ages)))
        offsets = np.zeros(len(self.parts))
        for place, part in enumerate(self.parts):
            cells = place, part.columns_from(first), part.rows
            deaths[cells], expected[cells] = part.counts()
            # No prior about one suits an outlying level, so that is taken as it is observed.
            if abs(math.log(part.ratio)) > OUTLYING_LEVEL:
                offsets[place] = math.log(part.ratio)
                expected[place] *= part.ratio
                part.notes.append(outlying_level_note(part.ratio, "the whole's"))

        # A part's own errors move the whole too, by its share, and so part it less from the whole.
        shares = np.minimum(self.yearly_deaths / self.wholes_deaths.sum(), _MOST_SHARE)
        relative = self.variances * (1 - 2 * shares) + shares**2 @ self.variances
        refit = sizes is not None
        if sizes is None:
            sizes = relative_risk.estimate_sizes(deaths, expected, whole.data, relative, 1 - shares)
        by_age = whole.forecast(years.item(-1)).projection.variance()
        ahead = np.append(0, np.average(by_age, 0, self.wholes_deaths))
        variances = np.outer(sizes**2, relative), ahead[np.maximum(years - whole.last_year, 0)]
        tracked = relative_risk.track(deaths, expected, self.patterns, *variances, refit)
        for place, part in enumerate(self.parts):
            part.n_params = tracked.n_params.item(place)
            part.converged &= tracked.converged.item(place)
            part.estimates["states"] = tracked.states[place, part.columns_from(first)].T.copy()
            part.estimates |= {"patterns": self.patterns.take(part.rows, axis=1), "sizes": sizes}
        return tracked, offsets

    def _balance(self, at_risk: FloatArray) -> FloatArray:
        """What to add to every log risk at each age, so that parts which should add up do."""
        balance = self.add_up * np.log((self.exposures + 1e-12).sum(axis=0) / at_risk.sum(axis=0))
        if abs(moved := np.expm1(np.average(balance, weights=self.wholes_deaths))) > _MOST_BALANCE:
            text = (
                f"The parts have the whole's exposure, so their rates move {moved:+.0%} to add up."
            )
            for part in self.parts:
                part.notes.append(Note("parts-disagree", text, "Check that they have its deaths."))
        return balance

    def _share_errors(
        self, regions: Mapping[str, str], at_risk: FloatArray, roots: FloatArray
    ) -> None:
        """Put the parts in blocks whose errors cancel, or else each in a block of its own.

        `roots` are those of the covariances of their levels.
        """
        places = {name: place for place, name in enumerate(self.names)}
        ranked = [places[name] for name in regions if name in places]
        blocks = math.ceil(len(ranked) / _BLOCK) if self.add_up else len(ranked)
        for block in np.array_split(ranked, blocks):
            names, parts = (
                [self.names[each] for each in block],
                [self.parts[each] for each in block],
            )
            mixing = np.ones((1, 1, at_risk.shape[1]))
            if self.add_up:
                mixing = _cancelling(at_risk[block], self.yearly_deaths[block], self.yearly_deaths)
            owners = (
                identity_code("regions", *map(regions.__getitem__, names)),
                identity_code(*names),
            )
            earliest = min(part.last_seen for part in parts)
            shared = {"level_roots": roots[block], "scales": self.variances[block] ** 0.5}
            for part, weights in zip(parts, mixing, strict=True):
                part.estimates |= shared | {
                    "mixing": weights.take(part.rows, axis=1),
                    "shares": _SHARES,
                    "adds_up": np.array([self.add_up]),
                    "identity": np.array([*owners, earliest, part.last_seen]),
                }


def _cancelling(at_risk: FloatArray, deaths: FloatArray, all_deaths: FloatArray) -> FloatArray:
    """(parts, parts, ages): takes from each part's error the mean of its block's, by deaths.

    So the block's deaths, and with them the sum of all the parts, follow the whole on every path.
    That removes more variance in a small block than in the whole, and the scale restores it.
    """
    kept, kept_in_all = (1 - np.sum((each / each.sum()) ** 2) for each in (deaths, all_deaths))
    scale: float = np.sqrt(kept_in_all / kept) if kept else 0.0
    return scale * (np.eye(len(at_risk))[:, :, None] - at_risk / at_risk.sum(axis=0))
