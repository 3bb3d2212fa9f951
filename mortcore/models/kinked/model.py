"""The kinked CBD model, and the choice of its kinks."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.registry import register
from mortcore.kernels._kinks import DifferentialEvolution, FitCache, Years
from mortcore.models.kinked.fit import BY_BIC, KinkedFit
from mortcore.models.kinked.search import NO_KINKS, Search, SearchResult, years_of
from mortcore.models.kinked.settings import KinkSettings, inner_cohorts

_this_thread = threading.local()  # A cache can serve only one thread.


@register("kink", "CBD with kinks along cohorts")
@dataclass(frozen=True, repr=False)
class KinkedCBD(KinkSettings[KinkedFit]):
    """CBD whose line bends, in every year, at the same birth years (Zhao and Sweeting, 2012).

    Parameters
    ----------
    kinks : int or list of int, optional
        A number of kinks to search for, or their birth years. By default BIC chooses the number.
    joined : bool, default True
        `False` splits the lines, so that they may jump. A kink's own cohort then belongs to the
        younger line.
    search : {"exact", "genetic", "sequential"}, optional
        "sequential" is the paper's one kink at a time. The default is exact, except that a choice
        by BIC turns genetic where a proof would be slow.
    max_kinks : int, default 5
        The most kinks that BIC may choose.
    cohorts : tuple of int, optional
        The first and last birth years to search.
    avoid : list of int, optional
        Birth years that a search skips.
    min_gap : int, default 1
        The least distance between searched kinks. Neighbouring kinks often fit an error in the
        data.
    solver : {"newton", "genetic"}
        "genetic" fits each year's joined lines without derivatives, as the paper does, by
        differential evolution. It is slower, and at best equals Newton's method.
    trends : {"pooled", "own"}
        "own" forecasts each segment from its own years alone, as the paper proposes. "pooled" also
        draws on the trend of all ages, which forecasts much better.
    seed : int, default 0
        Fixes every genetic algorithm.
    threads : int, optional
        The most cores that a search uses; inside a worker it uses one. No result depends on it.
    family : {"poisson-logit", "poisson-log", "binomial-logit"}
        The likelihood and the link.

    Examples
    --------
    >>> data = mc.demo()["synthetic kinked"].select(ages=(60, 89), years=(1990, 2019))
    >>> fit = mc.KinkedCBD(kinks=2).fit(data)
    >>> len(fit.kinks), fit.proved
    (2, True)
    """

    fit_type = KinkedFit

    def estimate(self, data: Surface, start: Any) -> KinkedFit:
        _check_surface(data)
        if isinstance(self.kinks, Sequence):
            if outside := np.setdiff1d(self.kinks, inner := inner_cohorts(data)).tolist():
                raise MortcoreError(
                    f"A kink at {spans(outside)} has no weighted ages on one side in any year. "
                    f"Choose birth years among {spans(inner)}."
                )
            return self._fit_lines(data, np.array(self.kinks, dtype=int) - data.cohorts[0], {})
        if self.kinks == 0:
            return self._fit_lines(data, NO_KINKS.sets[0], {})
        # A fit that follows another, as at a backtest's next origin, repeats much of its work.
        if start is None or not hasattr(_this_thread, "cache"):
            _this_thread.cache = FitCache()
        search = Search(self, data, _this_thread.cache)
        if self.kinks is not None:
            tried = [search.find(self.kinks)]
        elif self.cohorts is not None and not self.candidates(data).size:
            raise MortcoreError(
                f"cohorts={self.cohorts} leaves no candidate for a kink. "
                f"Choose a range that meets {spans(inner_cohorts(data))}."
            )
        else:
            tried = [NO_KINKS, *search.find_each(self.max_kinks)]
        return self._fit_best(data, search.years, tried)

    def _fit_best(self, data: Surface, years: Years, tried: list[SearchResult]) -> KinkedFit:
        """Fit the set with the lowest BIC, and keep what the searches found."""
        n_params = np.array([years.count_parameters(each.sets[0], self.joined) for each in tried])
        gains = np.array([found.gains[0] for found in tried])
        penalty = math.log(np.count_nonzero(data.cells.weights))
        best = tried[int(np.argmin(n_params * penalty - 2 * gains))]
        origin = int(data.cohorts[0])
        record = {
            "asked_for": np.array([BY_BIC if self.kinks is None else self.kinks]),
            "leading_kinks": origin + best.sets.astype(np.int64),
            "leading_gains": best.gains,
            "tried_counts": np.array([found.sets.shape[1] for found in tried]),
            "tried_kinks": origin + np.concatenate([found.sets[0] for found in tried], dtype=int),
            "tried_gains": gains,
            "tried_n_params": n_params,
            "tried_proved": np.array([found.proved for found in tried]),
        }
        return self._fit_lines(data, best.sets[0], record)

    def _fit_lines(
        self, data: Surface, positions: NDArray[Any], record: dict[str, NDArray[Any]]
    ) -> KinkedFit:
        """Fit the lines for the kinks at these positions. `record` is what a search found."""
        years = years_of(data, self.family)
        evolution = (
            DifferentialEvolution(len(positions), self.seed) if self.solver == "genetic" else None
        )
        n_params, terms = years.lines(positions.astype(np.intc), self.joined, evolution)
        # The kernel's lines run along cohorts; the paper's run along ages, from the mean age.
        middle_cohort = data.columns - data.ages.mean() - data.cohorts[0]
        rises = terms[:, :, 1].T
        lines = {"intercepts": terms[:, :, 0].T + rises * middle_cohort, "slopes": -rises}
        model = replace(self, kinks=(data.cohorts[0] + positions).tolist())
        fit = KinkedFit(model, data, lines | record, n_params=n_params, converged=years.converged)
        fit.notes = fit.unbounded_notes()
        return fit


def _check_surface(data: Surface) -> None:
    if (data.age_widths != 1).any():
        raise MortcoreError(
            "A band of ages mixes cohorts, so KinkedCBD cannot place a kink in it. "
            "Use single years of age, or CBD."
        )
    deaths, _, weights = data.cells
    if np.count_nonzero(weights, axis=0).max() < 3 or not (weights * deaths).any():
        raise MortcoreError(
            f"KinkedCBD needs some deaths, and a year with at least 3 weighted ages, which "
            f"{data.describe()} does not have. Select more data."
        )
