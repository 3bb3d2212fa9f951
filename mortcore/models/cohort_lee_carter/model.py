"""The cohort Lee–Carter model, and its two-step procedure."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortcore._arrays import IntArray
from mortcore._checks import (
    MAX_AGE,
    Listed,
    check_listed,
    number,
    spans,
    true_or_false,
    whole_number,
)
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note, Remedy
from mortcore.estimation.model import Model
from mortcore.estimation.registry import register
from mortcore.estimation.settings import store_checked
from mortcore.models.cohort_lee_carter.completion import EFFECT_SPAN
from mortcore.models.cohort_lee_carter.fit import CohortFit
from mortcore.models.cohort_lee_carter.smoothing import PenaltySearch
from mortcore.projection import outliers as chen_liu
from mortcore.projection.gaussian import to_rates
from mortcore.projection.options import INDEX_OPTIONS
from mortcore.smoothing.checks import require_single_ages

_AGES_PER_COMPONENT = 5
_SAME_BIC = 0.5  # closer than this, two fits are at one optimum
# A completed rate is doubted if it is so many times above, or below, all those fitted at its age.
_MOST_RISE, _MOST_FALL = 3, 50
_MOST_PENALTY = 1e12  # past this, rounding swamps the data


@register("cohort-lc", "Lee-Carter along cohorts")
@dataclass(frozen=True, repr=False)
class CohortLeeCarter(Model[CohortFit]):
    """log m = a(x) + Σ bᵢ(x) kᵢ(cohort) + g(year), with smooth a and b and an optional g.

    Its fit is a `CohortFit`, which completes the lives of the cohorts still alive.

    Parameters
    ----------
    components : {1, 2}
        The number of pairs of b and k.
    period_effect : bool
        Whether the model has g, which has no mean and no linear trend.
    smoothing : sequence of float, optional
        λ for a, then for each b, such as (100, 10). By default, those of least BIC.
    outliers : list of int, optional
        The years to give no weight. By default they are found in a fitted period effect. An
        empty list or `False` keeps every year.
    grid : sequence of float, optional
        Values of λ, of which every combination is tried in place of the default search.
    smooth_from : int
        Younger ages are left out of the penalties. 1 leaves out infancy.
    min_ages : int, optional
        A cohort with deaths at fewer ages is flagged, and is not fitted. By default, 5 for each
        component.
    """

    components: int = 1
    period_effect: bool = False
    smoothing: Sequence[float] | None = None
    outliers: Sequence[int] | None = None
    grid: Sequence[float] | None = None
    smooth_from: int = 0
    min_ages: int | None = None

    fit_type = CohortFit
    forecast_options = INDEX_OPTIONS
    axis = "cohort"

    def __post_init__(self) -> None:
        whole_number("components", self.components, 1, 2)
        true_or_false("period_effect", self.period_effect)
        whole_number("smooth_from", self.smooth_from, 0, MAX_AGE)
        if self.min_ages is not None:
            whole_number("min_ages", self.min_ages, self.components)
        for name in ("smoothing", "grid"):
            if getattr(self, name) is not None:
                store_checked(self, **{name: _penalties(name, getattr(self, name))})
        if self.smoothing is not None and len(self.smoothing) != self.components + 1:
            raise MortcoreError(
                f"smoothing is {self.smoothing}. Give {self.components + 1} numbers: one for a, "
                "and one for each component's b."
            )
        if self.smoothing is not None and self.grid is not None:
            raise MortcoreError("smoothing leaves nothing to search a grid for. Give only one.")
        if self.outliers is not None:
            check_listed("outliers", self.outliers)
            listed = () if self.outliers is False else _listed(self.outliers)  # type: ignore[comparison-overlap]
            years = {whole_number("A year in outliers", year, least=0) for year in listed}
            store_checked(self, outliers=Listed(sorted(years)))

    def first_smoothed_row(self, data: Surface) -> int:
        """The first row of `data` that the penalties act on."""
        return int(np.searchsorted(data.ages, self.smooth_from))

    def solver(self, data: Surface, period_effect: bool, start: Any = None) -> PenaltySearch:
        """A search of the penalties that has tried none yet."""
        first_row = self.first_smoothed_row(data)
        return PenaltySearch(data, self.components, period_effect, first_row, start)

    def estimate(self, data: Surface, start: Any) -> CohortFit:
        require_single_ages(data, "CohortLeeCarter")
        least = self.min_ages or _AGES_PER_COMPONENT * self.components
        outlier_estimates, notes = {}, []
        years = [year for year in self.outliers or () if data.years[0] <= year <= data.years[-1]]
        if absent := set(self.outliers or ()) - set(years):
            text = f"The outliers {spans(absent)} are not years of the data."
            notes.append(Note("years-not-in-data", text))
        kept, flagged = _usable(data, years, least)
        plain = self.search(kept, period_effect=False)

        if self.outliers is None:
            pilot = self.solver(kept, True, plain.best.solution.estimates)
            if isinstance(found := _outliers(kept, pilot, plain), str):
                text = f"No outliers were looked for, because {found}."
                remedy = Remedy("List any in outliers=.", "List any in cohort-lc:outliers=.")
                notes.append(Note("no-outlier-search", text, remedy))
            else:
                outlier_estimates["first_effect"] = pilot.best.solution.estimates["effect"]
                outlier_estimates.update(outlier_effects=found[1], outlier_statistics=found[2])
                if years := data.years[found.positions].tolist():
                    kept, flagged = _usable(data, years, least)
                    plain = self.search(kept, period_effect=False, after=plain)
        search = self.add_period_effect(kept, plain)

        if flagged.size:
            text = (
                f"Cohorts {spans(flagged)} have deaths at fewer than {least} ages, too few to "
                "complete. They get no weight, and a forecast projects them from the others."
            )
            notes.append(Note("flagged-cohorts", text))
        best = search.best
        model = replace(self, smoothing=best.penalties, outliers=years, grid=None, min_ages=least)
        if self.smoothing is None or self.outliers is None:
            # Fit again from a cold start, so that `fit.model` repeats this fit digit for digit.
            again = model.add_period_effect(kept, model.search(kept, period_effect=False)).best
            best = again if abs(again.bic - best.bic) < _SAME_BIC else best
        estimates = {**best.solution.estimates, **outlier_estimates}
        estimates |= {"flagged": flagged, "scores": search.table()}
        solution = best.solution._replace(estimates=estimates, notes=(*notes, *best.solution.notes))
        fit = solution.as_fit(model, kept)
        fit.notes += _unseen_ages_note(fit) + _implausible_completion_note(fit)
        return fit

    def add_period_effect(self, data: Surface, plain: PenaltySearch) -> PenaltySearch:
        """Add the period effect, if the model has one, to a search without it."""
        return self.search(data, period_effect=True, after=plain) if self.period_effect else plain

    def search(
        self, data: Surface, *, period_effect: bool, after: PenaltySearch | None = None
    ) -> PenaltySearch:
        """Choose the penalties, setting out from the best of an earlier search if there is one."""
        earlier = after.best if after and after.best.solution.converged else None
        search = self.solver(data, period_effect, earlier and earlier.solution.estimates)
        if self.smoothing is not None:
            search.fit(tuple(self.smoothing))
        elif self.grid is not None:
            search.try_all(self.grid)
        else:
            if earlier is None:
                search.scan()
            search.descend((earlier or search.best).penalties)
        return search


def _usable(data: Surface, outliers: list[int], least: int) -> tuple[Surface, IntArray]:
    """The data without the outliers and the cohorts seen at too few ages, and those cohorts."""
    if outliers:
        data = data.without(np.isin(data.cell_labels("year"), outliers))
    deaths, _, weights = data.cells
    seen = np.count_nonzero(deaths * weights, axis=0)
    if (enough := np.count_nonzero(seen >= least)) < 4:
        raise MortcoreError(
            f"CohortLeeCarter needs 4 cohorts with deaths at {least} ages or more, but there are "
            f"{enough} in {data.describe()}. Use more ages and years, or lower min_ages."
        )
    thin = (seen < least) & weights.any(axis=0)
    if thin.any():
        data = data.without(np.broadcast_to(thin, data.shape))
    return data, data.columns[thin]


def _outliers(data: Surface, pilot: PenaltySearch, plain: PenaltySearch) -> chen_liu.Outliers | str:
    """The outliers of a period effect added to the `plain` fit, or why there is no telling."""
    solution = pilot.fit(plain.best.penalties).solution
    if not solution.converged:
        return "the fit with a period effect did not converge"
    effect = solution.estimates["effect"]
    if chen_liu.count_steps(np.isfinite(effect)) < chen_liu.LEAST_STEPS:
        return "there are too few consecutive years"
    return chen_liu.detect(effect, drift_span=EFFECT_SPAN)


def _unseen_ages_note(fit: CohortFit) -> tuple[Note, ...]:
    """Name the ages that have estimates only because the penalty continues the curves."""
    unseen = ~fit.data.cells.weights.any(axis=1) & np.isfinite(fit.terms.loadings[0])
    if not unseen.any():
        return ()
    text = (
        f"No fitted cohort is seen at ages {spans(fit.data.ages[unseen])}, so the rates there only "
        "continue the smooth curves."
    )
    return (Note("unseen-ages", text, "Add older cohorts, or select other ages."),)


def _implausible_completion_note(fit: CohortFit) -> tuple[Note, ...]:
    """Name the cohorts whose completed rates lie far outside those fitted at the same age."""
    seen, rates = fit.data.cells.weights > 0, to_rates("log", fit.filled_terms.surface(fit.data))
    highest = np.max(rates, axis=1, where=seen, initial=0.0, keepdims=True)
    lowest = np.min(rates, axis=1, where=seen, initial=np.inf, keepdims=True)
    ahead = ~np.logical_or.accumulate(seen[::-1])[::-1] & (highest > 0)
    implausible = ahead & ((rates > _MOST_RISE * highest) | (rates < lowest / _MOST_FALL))
    if not implausible.any():
        return ()
    text = (
        f"Cohorts {spans(fit.data.columns[implausible.any(axis=0)])} run on to rates over "
        f"{_MOST_RISE} times, or under 1/{_MOST_FALL} of, any in the data at their age."
    )
    remedy = "Do not rely on them: use a simpler model, or cohorts seen at more ages."
    return (Note("implausible-completion", text, remedy),)


def _listed(values: Any) -> tuple[Any, ...]:
    """A setting as a tuple; the command line gives a list of one as a bare value."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(values) if several else (values,)


def _penalties(name: str, given: Any) -> tuple[float, ...]:
    """Checked values of λ. An empty list is refused as a value that is no number."""
    values = _listed(given) or [given]
    return tuple(number(f"An entry of {name}", each, 0, _MOST_PENALTY) for each in values)
