"""The cohort Lee–Carter model, and its two-step procedure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortcore._arrays import IntArray
from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note, Remedy
from mortcore.estimation.registry import register
from mortcore.models.cohort_lee_carter.completion import EFFECT_SPAN
from mortcore.models.cohort_lee_carter.fit import CohortFit
from mortcore.models.cohort_lee_carter.settings import CohortSettings
from mortcore.models.cohort_lee_carter.smoothing import Search
from mortcore.projection import outliers as chen_liu
from mortcore.projection.gaussian import to_rates

_AGES_PER_COMPONENT = 5
_SAME_BIC = 0.5  # closer than this, two fits are at one optimum
_MOST_RISE, _MOST_FALL = 3, 50  # of a completed rate, against those fitted at its age


@register("cohort-lc", "Lee-Carter along cohorts")
@dataclass(frozen=True, repr=False)
class CohortLeeCarter(CohortSettings[CohortFit]):
    """log m = a(x) + Σ bᵢ(x) kᵢ(cohort) + g(year), with smooth a and b and an optional g.

    Attributes:
        components: 1 or 2.
        period_effect: Whether the model has g.
        smoothing: λ for a, then for each b. `None` takes those of least BIC.
        outliers: The years to give no weight. `None` finds them in a fitted period effect.
        grid: Values of λ, of which every combination is tried in place of the default search.
        smooth_from: Younger ages are left out of the penalties; 1 leaves out infancy.
        min_ages: A cohort with deaths at fewer ages is flagged, and is not fitted. `None`
            stands for 5 a component.
    """

    fit_type = CohortFit

    def estimate(self, data: Surface, start: Any) -> CohortFit:
        if (data.age_widths != 1).any():
            raise MortcoreError(
                "A cohort spends several calendar years in a band of ages, so CohortLeeCarter "
                "cannot tell years apart. Use single years of age, or a period model."
            )
        least = self.min_ages or _AGES_PER_COMPONENT * self.components
        extras, notes = {}, []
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
                extras["first_effect"] = pilot.best.solution.estimates["effect"]
                extras["outlier_effects"], extras["outlier_statistics"] = found[1:]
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
            # Afresh, so that the filled-in model gives the same digits, and not only the optimum.
            again = model.add_period_effect(kept, model.search(kept, period_effect=False)).best
            best = again if abs(again.bic - best.bic) < _SAME_BIC else best
        fit = CohortFit(
            model,
            kept,
            {**best.solution.estimates, **extras, "flagged": flagged, "scores": search.table()},
            n_params=best.dimension,
            converged=best.solution.converged,
            iterations=best.solution.iterations,
            notes=(*notes, *best.solution.notes),
        )
        fit.notes += _unseen_ages_note(fit) + _runaway_note(fit)
        return fit

    def add_period_effect(self, data: Surface, plain: Search) -> Search:
        """Add the period effect, if the model has one, to a search without it."""
        return self.search(data, period_effect=True, after=plain) if self.period_effect else plain

    def search(self, data: Surface, *, period_effect: bool, after: Search | None = None) -> Search:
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


def _outliers(data: Surface, pilot: Search, plain: Search) -> chen_liu.Outliers | str:
    """The outliers of a period effect added to the `plain` fit, or why there is no telling."""
    solution = pilot.fit(plain.best.penalties).solution
    if not solution.converged:
        return "the fit with a period effect did not converge"
    effect = solution.estimates["effect"]
    if chen_liu.count_steps(np.isfinite(effect)) < chen_liu.LEAST_STEPS:
        return "there are too few consecutive years"
    return chen_liu.detect(effect, drift_span=EFFECT_SPAN)


def _unseen_ages_note(fit: CohortFit) -> tuple[Note, ...]:
    unseen = ~fit.data.cells.weights.any(axis=1) & np.isfinite(fit.terms.loadings[0])
    if not unseen.any():
        return ()
    text = (
        f"No fitted cohort is seen at ages {spans(fit.data.ages[unseen])}, so the rates there only "
        "continue the smooth curves."
    )
    return (Note("unseen-ages", text, "Add older cohorts, or select other ages."),)


def _runaway_note(fit: CohortFit) -> tuple[Note, ...]:
    """Name the cohorts whose later rates leave all experience, however well the rest fits."""
    seen, rates = fit.data.cells.weights > 0, to_rates("log", fit.filled_terms.surface(fit.data))
    highest = np.max(rates, axis=1, where=seen, initial=0.0, keepdims=True)
    lowest = np.min(rates, axis=1, where=seen, initial=np.inf, keepdims=True)
    ahead = ~np.logical_or.accumulate(seen[::-1])[::-1] & (highest > 0)
    wild = ahead & ((rates > _MOST_RISE * highest) | (rates < lowest / _MOST_FALL))
    if not wild.any():
        return ()
    text = (
        f"Cohorts {spans(fit.data.columns[wild.any(axis=0)])} run on to rates over "
        f"{_MOST_RISE} times, or under 1/{_MOST_FALL} of, any in the data at their age."
    )
    remedy = "Do not rely on them: use a simpler model, or cohorts seen at more ages."
    return (Note("implausible-completion", text, remedy),)
