"""The tables of a finished backtest."""

from __future__ import annotations

import html
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import BoolArray, FloatArray
from mortcore._checks import counted, one_of
from mortcore.evaluation.backtest.scoring import ROOT_MEAN_SQUARES, SCORES, SUMS, average
from mortcore.evaluation.backtest.significance import holm, p_value, p_value_in_these_years
from mortcore.evaluation.backtest.walk import STATUSES, Outcome

if TYPE_CHECKING:
    import pandas as pd

_LOSSES = ("e2", "e3", "log_rmse", "interval_score", "life_expectancy_error")
_SIGNIFICANCE = 0.05


class Backtest:
    """Scores by population, model, origin and horizon step. Made by `backtest`.

    A case is a population and an origin. Every table but `scores` and `failures` keeps to the
    cases that all ranked models have, and `notes` says what that leaves out.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        outcomes: Mapping[str, Outcome],
        notes: Sequence[str] = (),
    ) -> None:
        self.populations: tuple[str, ...] = tuple(outcomes)
        self.models: tuple[str, ...] = tuple(settings["models"])
        self.origins: tuple[int, ...] = tuple(settings["origins"])
        self.horizon: int = settings["horizon"]
        self.window: int | None = settings["window"]
        self.clip: int = settings["clip"]
        self.level: float = settings["level"]
        self._model_settings: dict[str, str] = dict(settings["models"])
        self._outcomes = list(outcomes.values())
        self._run_notes = tuple(notes)

    def _sums(self, name: str) -> FloatArray:
        """One of the kernel's sums, as (populations, models, origins, horizon)."""
        return np.array([outcome.by_year[..., SUMS.index(name)] for outcome in self._outcomes])

    def _score(self, score: str) -> FloatArray:
        """One column of `scores`, as (populations, models, origins, horizon)."""
        if score == "life_expectancy_error":  # one to a year, not one to a cell
            return np.where(self._sums("cells") > 0, self._sums(score), np.nan)
        return average(score, self._sums)

    @cached_property
    def _succeeded(self) -> BoolArray:
        """(populations, models, origins)."""
        succeeded = np.ones((len(self.populations), len(self.models), len(self.origins)), bool)
        for table, outcome in zip(succeeded, self._outcomes, strict=True):
            for case in outcome.failures:
                table[case] = False
        return succeeded

    @cached_property
    def _ranked(self) -> BoolArray:
        """By model. One that mostly fails is set aside, or it would take the others' cases too."""
        successes = self._succeeded.sum(axis=(0, 2))
        ranked = (successes > 0) & (2 * successes >= successes.max())
        for model in np.argsort(successes, kind="stable"):
            if self._succeeded[:, ranked].all(axis=1).any():
                break
            ranked[model] = False
        return ranked

    @cached_property
    def _shared(self) -> BoolArray:
        """(populations, origins): the cases that every ranked model has."""
        return np.asarray(self._succeeded[:, self._ranked].all(axis=1) & self._ranked.any())

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each population, model, origin and horizon step; NaN unless it is "ok"."""
        import pandas as pd

        cells = self._sums("cells")
        population, model, origin, step = np.indices(cells.shape, np.int32).reshape(4, -1)
        reasons = {"": 0, "No cell of this year has both data and every model's forecast.": 1}
        reason = (cells == 0).astype(np.int32)
        status = np.where(cells == 0, STATUSES.index("no data"), 0).astype(np.int8)
        for place, outcome in enumerate(self._outcomes):
            for case, failure in outcome.failures.items():
                status[place][case] = STATUSES.index(failure.status)
                reason[place][case] = reasons.setdefault(failure.reason, len(reasons))
        columns = {
            "population": pd.Categorical.from_codes(population, pd.Index(self.populations)),
            "model": pd.Categorical.from_codes(model, pd.Index(self.models)),
            "origin": np.array(self.origins, np.int32)[origin],
            "horizon": step + 1,
            **{score: self._score(score).ravel() for score in SCORES},
            "cells": cells.astype(np.int32).ravel(),
            "zero_cells": (cells - self._sums("cells_with_deaths")).astype(np.int32).ravel(),
            "status": pd.Categorical.from_codes(status.ravel(), pd.Index(STATUSES)),
            "reason": pd.Categorical.from_codes(reason.ravel(), pd.Index(list(reasons))),
        }
        return pd.DataFrame(columns, copy=False)

    @property
    def failures(self) -> pd.DataFrame:
        """A row for each population, model and origin that has no scores, with the reason."""
        import pandas as pd

        rows = [
            (population, self.models[model], self.origins[origin], *failure)
            for population, outcome in zip(self.populations, self._outcomes, strict=True)
            for (model, origin), failure in sorted(outcome.failures.items())
        ]
        return pd.DataFrame(rows, columns=["population", "model", "origin", "status", "reason"])

    def _losses(self, score: str) -> FloatArray:
        """What is averaged for `score`: NaN outside the ranked models and their shared cases."""
        values = self._score(score)
        values[~(self._shared[:, None, :] & self._ranked[:, None])] = np.nan
        if score in ROOT_MEAN_SQUARES:
            return values**2
        return np.abs(values) if score == "life_expectancy_error" else values

    def _means(self, over: tuple[int, ...]) -> dict[str, FloatArray]:
        means = {}
        for score in SCORES:
            losses = self._losses(score)
            counts = (~np.isnan(losses)).sum(axis=over)
            mean = np.nansum(losses, axis=over) / np.where(counts > 0, counts, np.nan)
            means[score] = np.sqrt(mean) if score in ROOT_MEAN_SQUARES else mean
        return means

    def summary(self, rank_by: str = "e2") -> pd.DataFrame:
        """The models, best first, with their mean scores over the cases that they share.

        `p_value` tests each against the best, allowing for overlapping origins and for the
        number of comparisons. `p_these_years` takes the years as given, and asks only whether
        the gap holds across populations. `verdict` reads both at 5%. `.attrs["notes"]` repeats
        `notes`.
        """
        import pandas as pd

        one_of("rank_by", rank_by, _LOSSES)
        table = pd.DataFrame(self._means((0, 2, 3)), pd.Index(self.models, name="model"))
        order = np.argsort(table[rank_by].to_numpy(), kind="stable")
        table.insert(0, "rank", table[rank_by].rank(method="min").astype("Int64"))
        table["cases"] = self._ranked * self._shared.sum()
        table["failed"] = (~self._succeeded).sum(axis=(0, 2))
        any_years, these_years = self._p_values(rank_by, order[0])
        table["p_value"], table["p_these_years"] = any_years, these_years
        verdicts = {
            "not ranked": table[rank_by].isna(),
            "best": np.arange(len(table)) == order[0],
            "worse": any_years < _SIGNIFICANCE,
            "worse in these years": these_years < _SIGNIFICANCE,
            "within noise": np.isfinite(any_years) | np.isfinite(these_years),
        }
        table["verdict"] = np.select(list(verdicts.values()), list(verdicts), "untested")
        table = table.iloc[order]
        table.attrs["notes"] = self.notes
        return table

    def _p_values(self, score: str, best: int) -> FloatArray:
        losses, p_values = self._losses(score), np.full((2, len(self.models)), np.nan)
        steps = ~np.isnan(losses[:, best])
        if not steps.any():
            return p_values
        reach = int(np.flatnonzero(steps.any(axis=(0, 1)))[-1]) + 1
        totals, counts = np.nansum(losses, axis=3), steps.sum(axis=2)
        for model in np.flatnonzero(self._ranked):
            if model != best:
                # Relative differences, or a few wild forecasts would hide a steady gap.
                own, least = totals[:, model], totals[:, best]
                gaps = (own - least) / np.where(own + least > 0, own + least, 1.0)
                p_values[0, model] = p_value(gaps, counts, np.array(self.origins), reach)
                p_values[1, model] = p_value_in_these_years(gaps, counts)
                if (gaps * counts).sum() < 0:  # it is typically the better, whatever its mean
                    p_values[:, model] = np.maximum(p_values[:, model], 1.0)
        return np.array([holm(row) for row in p_values])

    def by_horizon(self) -> pd.DataFrame:
        """Mean scores, indexed by model and horizon step."""
        return self._table(self._means((0, 2)), "horizon", range(1, self.horizon + 1))

    def by_population(self) -> pd.DataFrame:
        """Mean scores, indexed by model and population."""
        means = {score: mean.T for score, mean in self._means((2, 3)).items()}
        return self._table(means, "population", self.populations)

    def by_age(self) -> pd.DataFrame:
        """Scores over all the cells of an age, indexed by model and age."""
        ages = np.unique(np.concatenate([outcome.ages for outcome in self._outcomes]))
        sums = np.zeros((len(self.models), len(ages), len(SUMS)))
        for outcome in self._outcomes:
            shared = outcome.groups[:, self._ranked].all(axis=1)
            sums[:, np.searchsorted(ages, outcome.ages)] += outcome.by_age[shared].sum(axis=0)
        means = {
            score: average(score, lambda name: sums[..., SUMS.index(name)]) for score in SCORES
        }
        return self._table(means, "age", ages.tolist())

    def _table(
        self, means: Mapping[str, FloatArray], name: str, labels: Sequence[Any]
    ) -> pd.DataFrame:
        """Label (models, labels) arrays, keeping the ranked models."""
        import pandas as pd

        models = [model for model, ranked in zip(self.models, self._ranked, strict=True) if ranked]
        # Levels in this order keep the index sorted, which pandas needs for quick look-ups.
        codes = np.indices((len(models), len(labels))).reshape(2, -1)
        index = pd.MultiIndex([models, list(labels)], list(codes), names=["model", name])
        return pd.DataFrame({key: mean[self._ranked].ravel() for key, mean in means.items()}, index)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the comparison leaves out, and anything else to know before trusting it."""
        notes, cases = list(self._run_notes), self._shared.size
        statuses = Counter(
            f.status for outcome in self._outcomes for f in outcome.failures.values()
        )
        if statuses:
            counted = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
            notes.append(f"Of {self._succeeded.size:,} fits, some have no scores: {counted}.")
        if 0 < self._shared.sum() < cases:
            notes.append(
                f"The models are ranked on the {self._shared.sum():,} of {cases:,} cases that "
                "they all have."
            )
        missing = np.sum([outcome.missing for outcome in self._outcomes], axis=0)
        for place, model in enumerate(self.models):
            if not self._ranked[place]:
                successes = self._succeeded[:, place].sum()
                notes.append(f"{model} is not ranked: it has {successes:,} of {cases:,} cases.")
            if missing[place]:
                notes.append(
                    f"{model} gave no forecast for {missing[place]:,} cells, so no model is "
                    "scored on those."
                )
        zero = self._sums("cells") - self._sums("cells_with_deaths")
        if skipped := int(zero.max(axis=1)[self._shared].sum()):
            notes.append(f"E1, E2, E3 and the log error skip {skipped:,} cells with no deaths.")
        return tuple(notes)

    def plot(self, kind: str = "horizon") -> Any:
        """Draw the scores by "horizon" or by "age", or the "coverage"; return the figure."""
        from mortcore.report import plots

        return plots.plot_backtest(self, kind)

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in (repr(self), *self.notes))
        return lines + self.summary().to_html(float_format="{:.3g}".format)

    def __repr__(self) -> str:
        counts = {"population": self.populations, "model": self.models, "origin": self.origins}
        sizes = " × ".join(counted(len(labels), what) for what, labels in counts.items())
        failed = (~self._succeeded).sum()
        trouble = f"; {failed:,} FITS HAVE NO SCORES" if failed else ""
        return f"<Backtest of {sizes}, horizon {self.horizon}{trouble}>"
