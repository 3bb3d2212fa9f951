"""A fitted kinked CBD model, and what its search found."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray, read_only
from mortcore._checks import spans
from mortcore.errors import Note
from mortcore.estimation.diagnostics import initial_exposures
from mortcore.estimation.families import FAMILIES, FamilyName
from mortcore.estimation.fit import Fit
from mortcore.models.cbd import CBD
from mortcore.models.kinked.forecast import Lines, project
from mortcore.models.kinked.search import Search
from mortcore.models.kinked.settings import KinkSettings
from mortcore.projection.gaussian import Projection, to_rates
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    import pandas as pd


BY_BIC = -1
"""Stands for `kinks=None` among a fit's arrays."""

_VANISHING = 1e-8  # So few expected deaths or survivors mean that a line's estimate is infinite.


class KinkedFit(Fit[KinkSettings[Any]]):
    """Each year's lines, with the proof, runners-up and profiles of their kinks.

    Made by `KinkedCBD.fit`. Besides the plots of every fit, it draws "lines" and "profiles".
    """

    memory = None
    """Unused. Programs written for an earlier release may still read it."""

    @property
    def family(self) -> FamilyName:
        return self.model.family

    @property
    def kinks(self) -> tuple[int, ...]:
        """The birth years at which the lines bend, oldest first."""
        assert isinstance(self.model.kinks, tuple)
        return self.model.kinks

    @property
    def proved(self) -> bool:
        """Whether a search proved that no other allowed set of as many kinks fits better."""
        if not self._searched:
            return False
        chosen = self.estimates["tried_counts"] == len(self.kinks)
        return bool(self.estimates["tried_proved"][chosen].all())

    @property
    def params(self) -> dict[str, pd.Series | pd.DataFrame]:
        """The "intercept" at the mean age and the "slope", with years down and segments across.

        They are NaN in the years in which a segment has fewer than two cells.
        """
        import pandas as pd

        years = pd.Index(self.data.columns, name="year")
        segments = pd.Index(self.segment_names(), name="cohorts")
        estimated = self.cell_counts >= 2
        return {
            name: pd.DataFrame(
                np.where(estimated, self.estimates[f"{name}s"], np.nan).T, years, segments
            )
            for name in ("intercept", "slope")
        }

    @property
    def runners_up(self) -> pd.DataFrame:
        """The next best sets of as many kinks, and how far each is behind in log-likelihood.

        They are the true second to tenth best if the fit is `proved`, and else the best seen.
        """
        import pandas as pd

        gains = self.estimates["leading_gains"] if self._searched else np.zeros(1)
        sets = self.estimates["leading_kinks"][1:].tolist() if self._searched else []
        behind = gains[0] - gains[1:]
        columns = {
            "kinks": list(map(tuple, sets)),
            "loglik": self.loglik - behind,
            "behind": behind,
        }
        return pd.DataFrame(columns, pd.RangeIndex(2, len(gains) + 1, name="rank"))

    @property
    def selection(self) -> pd.DataFrame:
        """The best set for each number of kinks that was searched for, and its BIC."""
        import pandas as pd

        counts, kinks, gains, n_params, proved = (
            self.estimates.get(f"tried_{name}", np.zeros(0, dtype=int))
            for name in ("counts", "kinks", "gains", "n_params", "proved")
        )
        logliks = self.loglik + gains - gains[counts == len(self.kinks)].sum()
        columns = {
            "kinks": [tuple(part.tolist()) for part in np.split(kinks, counts.cumsum())[:-1]],
            "loglik": logliks,
            "n_params": n_params,
            "bic": n_params * math.log(self.n_obs) - 2 * logliks,
            "proved": proved.astype(bool),
        }
        return pd.DataFrame(columns, pd.Index(counts, name="count"))

    @property
    def profiles(self) -> pd.DataFrame:
        """The log-likelihood as each kink (across) moves to each candidate cohort (down).

        The other kinks stay put and the lines are refitted. NaN marks a place too near one.
        """
        import pandas as pd

        cohorts, logliks = self._profiles
        across = pd.Index(self.kinks, dtype=int, name="kink")
        return pd.DataFrame(logliks, pd.Index(cohorts, name="cohort"), across, copy=True)

    @cached_property
    def _profiles(self) -> tuple[IntArray, FloatArray]:
        origin, search = self.data.cohorts[0], Search(self.model, self.data)
        cohorts = self.model.candidates(self.data)
        positions = np.subtract(self.kinks, origin).astype(np.intc)
        logliks = np.full((len(cohorts), len(positions)), np.nan)
        for moved in range(len(positions)):
            places, changes = search.profile(positions, moved)
            logliks[np.searchsorted(cohorts, origin + places), moved] = self.loglik + changes
        return cohorts, logliks

    @property
    def _searched(self) -> bool:
        return "asked_for" in self.estimates

    def searched_model(self) -> KinkSettings[Any] | None:
        """The model as it was asked for, if its kinks were searched for."""
        if not self._searched:
            return None
        count = int(self.estimates["asked_for"][0])
        return replace(self.model, kinks=None if count == BY_BIC else count)

    def contains(self, smaller: Fit[Any]) -> bool | None:
        """Whether another fit's lines are a special case of these; `None` if it has no lines."""
        if isinstance(smaller.model, CBD):
            return smaller.model.order <= 2 and smaller.family == self.family
        if not isinstance(smaller, KinkedFit):
            return None
        jumps = bool(smaller.kinks) and not smaller.model.joined
        if smaller.family != self.family or (jumps and self.model.joined):
            return False
        return set(smaller.kinks) <= set(self.kinks) or self._could_have_kept(smaller.kinks)

    def _could_have_kept(self, kinks: tuple[int, ...]) -> bool:
        """Whether the search was free to choose these kinks and add to them."""
        return (
            self._searched
            and self.model.search != "sequential"
            and len(kinks) < len(self.kinks)
            and bool(np.isin(kinks, self.model.candidates(self.data)).all())
            and bool((np.diff(kinks) >= self.model.min_gap).all())
        )

    @cached_property
    def _lines(self) -> FloatArray:
        """Each cell's own segment's line, at that cell."""
        data = self.data
        segments = np.searchsorted(self.kinks, data.cell_labels("cohort"), side="right")
        own = segments, np.arange(len(data.columns))
        offsets = (data.ages - data.ages.mean())[:, None]
        return self.estimates["intercepts"][own] + self.estimates["slopes"][own] * offsets

    def compute_predictor(self) -> FloatArray:
        """The lines. A cell with no weight is NaN if its year's lines are not well determined."""
        weighted = self.data.cells.weights > 0
        sound = (weighted.sum(axis=0) >= 2) & ~self._unbounded.any(axis=0)
        return np.where(weighted | sound, self._lines, np.nan)

    @cached_property
    def _unbounded(self) -> BoolArray:
        """The cells whose rate has no finite estimate, since none died there, or all did."""
        (deaths, exposures, weights), family = self.data.cells, FAMILIES[self.family]
        if family.distribution == "poisson" and deaths.all():
            return deaths == 0
        rates = to_rates(family.link, np.where(weights > 0, self._lines, np.nan))
        unbounded = (deaths == 0) & (weights * exposures * rates < _VANISHING)
        if family.distribution == "binomial":
            lives = initial_exposures(self.data)
            unbounded |= (deaths == lives) & (weights * lives * np.exp(-rates) < _VANISHING)
        return unbounded

    def unbounded_notes(self) -> tuple[Note, ...]:
        """A note on the cells whose rates have no finite estimate, if there are any."""
        cells = self._unbounded
        if not cells.any():
            return ()
        text = (
            f"{cells.sum():,} cells lie on segments with too few deaths or survivors for a finite "
            f"estimate (ages {spans(self.data.ages[cells.any(axis=1)])}; years "
            f"{spans(self.data.columns[cells.any(axis=0)])}). Their fitted rates are limits, and "
            "forecasts leave them out."
        )
        return (Note("zero-deaths", text),)

    @cached_property
    def informative(self) -> BoolArray:
        """The cells that have weight and a finite estimate."""
        return read_only((self.data.cells.weights > 0) & ~self._unbounded)

    @cached_property
    def cell_counts(self) -> IntArray:
        """The informative cells of each segment in each year."""
        cohorts = self.data.cell_labels("cohort")
        return read_only(
            [
                (self.informative & (cohorts >= first) & (cohorts <= last)).sum(axis=0)
                for first, last in self.segment_ends()
            ]
        )

    def segment_names(self) -> list[str]:
        """The birth years that each segment covers, oldest first."""
        return [spans(range(first, last + 1)) for first, last in self.segment_ends()]

    def segment_ends(self) -> list[tuple[int, int]]:
        """Each segment's first and last birth year. Joined segments share their kinks."""
        firsts = [int(self.data.cohorts[0]), *self.kinks]
        lasts = [kink if self.model.joined else kink - 1 for kink in self.kinks]
        return list(zip(firsts, [*lasts, int(self.data.cohorts[-1])], strict=True))

    def jump_off_shift(self, projection: Projection) -> FloatArray:
        last = np.flatnonzero(self.data.cells.weights.any(axis=0))[-1]
        return np.where(self._unbounded[:, last], 0.0, super().jump_off_shift(projection))

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        lines = Lines(self.model, self.data, self.kinks, self.predictor, self.informative)
        return project(lines, horizon, options)

    def details(self) -> list[tuple[str, str]]:
        lines = "joined" if self.model.joined else "split"
        rows = [("Kinks", f"{_listed(self.kinks)} ({lines} lines)" if self.kinks else "none")]
        asked = self.searched_model()
        if asked is None:
            return rows
        counts, proved = self.estimates["tried_counts"], self.estimates["tried_proved"]
        if asked.kinks is None:
            doubt = "" if proved.all() else f"; no proof for {spans(counts[~proved])} kinks"
            rows.append(("Number of kinks", f"the lowest BIC among {spans(counts)}{doubt}"))
        if self.kinks:
            unproved = 'not proved best: a search="exact" could do better'
            rows.append(("Search", "proved the best of their number" if self.proved else unproved))
        sets, gains = self.estimates["leading_kinks"], self.estimates["leading_gains"]
        if len(sets) > 1:
            lead = gains[0] - gains[1]
            side = "lower" if lead >= 0 else "higher"
            rows.append(
                ("Runner-up", f"{_listed(sets[1])} (log-likelihood {abs(lead):,.2f} {side})")
            )
        return rows


def _listed(kinks: Any) -> str:
    return ", ".join(map(str, kinks))
