"""The tables of a finished backtest."""

from __future__ import annotations

import html
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import BoolArray, FloatArray
from mortcore._checks import counted, one_of
from mortcore.errors import Note
from mortcore.evaluation.backtest import annuities, wording
from mortcore.evaluation.backtest.chance import CHANCE_SUMS
from mortcore.evaluation.backtest.plan import STATUSES, PopulationResult
from mortcore.evaluation.backtest.scoring import (
    ERRORS_IN_RATES,
    ROOT_MEAN_SQUARES,
    SCORES,
    SUMS,
    average,
)
from mortcore.evaluation.backtest.significance import against_the_best

if TYPE_CHECKING:
    import pandas as pd

_SIGNIFICANCE = 0.05
_LEE_CARTER = re.compile(r"(Forecaster\()?LeeCarter\(")


class Backtest:
    """Scores by population, model, origin and horizon step. Made by `backtest`.

    A case is a population and an origin. Every table but `scores` and `failures` keeps to the
    cases that all ranked models have, and `notes` says what that leaves out. Each table is made
    when asked for, so it is yours to edit. `print(result)` gives the summary in words.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        results: Mapping[str, PopulationResult],
        notes: Sequence[Note] = (),
    ) -> None:
        self.populations: tuple[str, ...] = tuple(results)
        """The populations' names, in order."""
        self.models: tuple[str, ...] = tuple(settings["models"])
        """The models' names, in order."""
        self.origins: tuple[int, ...] = tuple(settings["origins"])
        """The last years that the fits saw."""
        self.horizon: int = settings["horizon"]
        """The years scored after each origin."""
        self.window: int | None = settings["window"]
        """The years fitted up to each origin, or `None` for all."""
        self.clip: int = settings["clip"]
        """The cohorts clipped from each end of each fit's data."""
        self.level: float = settings["level"]
        """The level of the intervals."""
        self.annuity_ages: tuple[int, ...] = tuple(settings.get("annuities", ()))
        """The ages of the lives whose annuities were scored."""
        self.interest: float = settings.get("interest", math.nan)
        """The rate at which the annuities were valued; NaN if there are none."""
        self._model_settings: dict[str, str] = dict(settings["models"])
        self._results = list(results.values())
        self._run_notes = tuple(notes)

    @property
    def model_settings(self) -> dict[str, str]:
        """By name, the call that makes each model."""
        return dict(self._model_settings)

    @property
    def ages(self) -> tuple[int, ...]:
        """The ages of all the populations."""
        return tuple(np.unique(np.concatenate([each.ages for each in self._results])).tolist())

    @property
    def cells(self) -> int:
        """The number of cells that each ranked model is scored on."""
        return int(self._sums("cells").max(axis=1)[self._shared].sum())

    def _sums(self, name: str) -> FloatArray:
        """One of the kernel's sums, as (populations, models, origins, horizon)."""
        return np.array([result.by_year[..., SUMS.index(name)] for result in self._results])

    def _score(self, score: str) -> FloatArray:
        """One column of `scores`, as (populations, models, origins, horizon)."""
        if score == "life_expectancy_error":  # This sum has one term a year, not one a cell.
            return np.where(self._sums("cells") > 0, self._sums(score), np.nan)
        return average(score, self._sums)

    @cached_property
    def _succeeded(self) -> BoolArray:
        """Whether each fit has scores, as (populations, models, origins)."""
        succeeded = np.ones((len(self.populations), len(self.models), len(self.origins)), bool)
        for table, result in zip(succeeded, self._results, strict=True):
            for index in result.failures:
                table[index] = False
        return succeeded

    @cached_property
    def _ranked(self) -> BoolArray:
        """Whether each model is ranked. One that mostly fails would leave the others few cases."""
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

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each population, model, origin and horizon step; NaN unless it is "ok"."""
        import pandas as pd

        cells = self._sums("cells")
        population, model, origin, step = np.indices(cells.shape, np.int32).reshape(4, -1)
        reasons = {"": 0, "No cell of this year has both data and every model's forecast.": 1}
        reason = (cells == 0).astype(np.int32)
        status = np.where(cells == 0, STATUSES.index("no data"), 0).astype(np.int8)
        for place, result in enumerate(self._results):
            for index, failure in result.failures.items():
                status[place][index] = STATUSES.index(failure.status)
                reason[place][index] = reasons.setdefault(failure.reason, len(reasons))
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
            for population, result in zip(self.populations, self._results, strict=True)
            for (model, origin), failure in sorted(result.failures.items())
        ]
        return pd.DataFrame(rows, columns=["population", "model", "origin", "status", "reason"])

    @property
    def annuities(self) -> pd.DataFrame:
        """A row for each `population`, `model`, `origin` and annuity's `age`.

        `forecast` is the value on the central forecast, and `outcome` that on the observed rates.
        `quantile` is the outcome's place among the model's paths, with Poisson noise, from 0 to 1.
        What cannot be known is NaN. The table is empty unless `backtest` was given `annuities`.
        """
        return self._annuity_table(self._annuity_scores)

    def scored_annuities(self) -> pd.DataFrame:
        """The rows of `annuities` that the summary averages."""
        return self._annuity_table(self._shared_annuities).dropna(subset="outcome")

    def _annuity_table(self, scores: FloatArray) -> pd.DataFrame:
        import pandas as pd

        labels = [self.populations, self.models, self.origins, self.annuity_ages]
        index = pd.MultiIndex.from_product(labels, names=["population", "model", "origin", "age"])
        values = scores.reshape(-1, 3)
        return pd.DataFrame(
            values, index, ["forecast", "outcome", "quantile"], copy=True
        ).reset_index()

    @cached_property
    def _annuity_scores(self) -> FloatArray:
        """The forecast, outcome and quantile, as (populations, models, origins, annuities, 3)."""
        scores = np.full((*self._succeeded.shape, len(self.annuity_ages), 3), np.nan)
        for own, result in zip(scores, self._results, strict=True):
            own[:] = np.nan if result.annuities is None else result.annuities
        return scores

    @cached_property
    def _shared_annuities(self) -> FloatArray:
        """The same, with NaN unless a model is ranked and all such have a forecast and outcome."""
        known = np.isfinite(self._annuity_scores[:, self._ranked, ..., :2]).all(axis=(1, 4))
        counted = np.expand_dims(known, 1) & self._ranked[:, None, None]
        return np.where(counted[..., None], self._annuity_scores, np.nan)

    def _annuity_means(self, over: tuple[int, ...]) -> dict[str, FloatArray]:
        measures = annuities.measures(self._shared_annuities) if self.annuity_ages else {}
        return {name: _mean(name, values, over) for name, values in measures.items()}

    def _losses(self, score: str) -> FloatArray:
        """What is averaged for `score`: NaN outside the ranked models and their shared cases."""
        values = self._score(score)
        values[~(self._shared[:, None, :] & self._ranked[:, None])] = np.nan
        if score in ROOT_MEAN_SQUARES:
            return values**2
        return np.abs(values) if score == "life_expectancy_error" else values

    def _means(self, over: tuple[int, ...]) -> dict[str, FloatArray]:
        return {score: _mean(score, self._losses(score), over) for score in SCORES}

    def _perfect(self, score: str, over: tuple[int, ...]) -> FloatArray:
        """What `_means` would give if every ranked model forecast the true rates."""
        counted, sums = ~np.isnan(self._losses(score)), {}
        sums["cells_with_deaths"] = self._sums("cells_with_deaths").max(axis=1, keepdims=True)
        for place, name in enumerate(CHANCE_SUMS):
            sums[name] = np.array([each.chance[None, ..., place] for each in self._results])
        errors = average(score, sums.__getitem__) if score in ERRORS_IN_RATES else np.nan
        losses = np.where(counted, errors ** (2 if score in ROOT_MEAN_SQUARES else 1), np.nan)
        unknown = (counted & np.isnan(losses)).any(axis=over)
        return np.where(unknown, np.nan, _mean(score, losses, over))

    def _relative(self, score: str, baseline: str | None) -> tuple[str, FloatArray]:
        """The baseline's name, and the scores divided by its own, as (populations, models)."""
        means = _mean(score, self._losses(score), (2, 3))
        scored = [name for name, own in zip(self.models, means.T, strict=True) if (own > 0).any()]
        if baseline is None:
            plain = [name for name in scored if self._model_settings[name] == "LeeCarter()"]
            tuned = [name for name in scored if _LEE_CARTER.match(self._model_settings[name])]
            baseline = [*plain, *tuned, *scored, *self.models][0]
        one_of("baseline", baseline, self.models)
        means[~(means > 0)] = np.nan
        return baseline, means / means[:, [self.models.index(baseline)]]

    def summary(self, rank_by: str = "e2", *, baseline: str | None = None) -> pd.DataFrame:
        """Rank the models by their mean scores over the cases that they share.

        Parameters
        ----------
        rank_by : {"e2", "e3", "log_rmse", "interval_score", "life_expectancy_error"}
            The score that ranks them.
        baseline : str, optional
            The model that `relative` compares with; by default a `LeeCarter`, or else the first.

        Returns
        -------
        pandas.DataFrame
            A row for each model, best first, with its mean scores. `p_value` tests each against
            the best, allowing for overlapping origins and for the number of comparisons.
            `p_these_years` takes the years as given, and asks only whether the gap holds across
            populations. `verdict` reads both at 5%, and `finding` words it. `perfect` is the
            `rank_by` score that chance alone would give a forecast of the true rates. `relative`
            is that score over the baseline's, with every population counting alike. `.attrs` has
            `rank_by`, `baseline` and `notes`.

            With annuities, `annuity_bias` and `annuity_error` are the mean and the mean absolute
            error of the forecast, in per cent of the outcome. `above_95` and `above_99_5` are the
            shares of outcomes above those points of the model's paths.
        """
        import pandas as pd

        from mortcore.evaluation.backtest.frame import WholeFrame

        one_of("rank_by", rank_by, wording.LOSSES)
        table = pd.DataFrame(self._means((0, 2, 3)), pd.Index(self.models, name="model"))
        order = np.argsort(table[rank_by].to_numpy(), kind="stable")
        table.insert(0, "rank", table[rank_by].rank(method="min").astype("Int64"))
        table["cases"] = self._ranked * self._shared.sum()
        table["failed"] = (~self._succeeded).sum(axis=(0, 2))
        losses, origins = self._losses(rank_by), np.array(self.origins)
        any_years, these_years = against_the_best(losses, order[0], origins)
        table["p_value"], table["p_these_years"] = any_years, these_years
        verdicts = {
            "not ranked": table[rank_by].isna(),
            "best": np.arange(len(table)) == order[0],
            "worse": any_years < _SIGNIFICANCE,
            "worse in these years": these_years < _SIGNIFICANCE,
            "within noise": np.isfinite(any_years) | np.isfinite(these_years),
        }
        table["verdict"] = np.select(list(verdicts.values()), list(verdicts), "untested")
        baseline, ratios = self._relative(rank_by, baseline)
        table["perfect"] = self._perfect(rank_by, (0, 2, 3))
        table["relative"] = np.exp(_mean("relative", np.log(ratios), (0,)))
        table["finding"] = table["verdict"].map(wording.FINDINGS)
        tied = table["rank"].eq(1).fillna(False) & ~verdicts["best"]
        table.loc[tied, "finding"] = "tied for best"
        table = table.assign(**self._annuity_means((0, 2, 3)))
        whole = WholeFrame(table.iloc[order])
        whole.attrs = {"notes": self.notes, "rank_by": rank_by, "baseline": baseline}
        return whole

    def by_horizon(self) -> pd.DataFrame:
        """Average the scores at each horizon step.

        Returns
        -------
        pandas.DataFrame
            Mean scores and a perfect forecast's `e2`, indexed by model and horizon step.
        """
        means = self._means((0, 2)) | {"perfect_e2": self._perfect("e2", (0, 2))}
        return self._table(means, "horizon", range(1, self.horizon + 1))

    def by_population(self, *, baseline: str | None = None) -> pd.DataFrame:
        """Average the scores of each population.

        Parameters
        ----------
        baseline : str, optional
            As in `summary`.

        Returns
        -------
        pandas.DataFrame
            Mean scores, indexed by model and population. `perfect_e2` and `relative_e2` are the
            summary's `perfect` and `relative`. Any annuities have the summary's columns.
        """
        means = self._means((2, 3)) | {"perfect_e2": self._perfect("e2", (2, 3))}
        means["relative_e2"] = self._relative("e2", baseline)[1]
        means |= self._annuity_means((2, 3))
        return self._table(
            {key: mean.T for key, mean in means.items()}, "population", self.populations
        )

    def by_age(self) -> pd.DataFrame:
        """Average the scores over all the cells of each age.

        Returns
        -------
        pandas.DataFrame
            Mean scores, indexed by model and age.
        """
        ages = self.ages
        sums = np.zeros((len(self.models), len(ages), len(SUMS)))
        for result in self._results:
            shared = result.succeeded[:, self._ranked].all(axis=1)
            sums[:, np.searchsorted(ages, result.ages)] += result.by_age[shared].sum(axis=0)
        means = {
            score: average(score, lambda name: sums[..., SUMS.index(name)]) for score in SCORES
        }
        return self._table(means, "age", ages)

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
    def notes(self) -> tuple[Note, ...]:
        """What the comparison leaves out, and anything else to know before trusting it."""
        return (*self._run_notes, *(Note(*finding) for finding in self._omissions()))

    def _omissions(self) -> Iterator[tuple[str, str]]:
        """The code and the text of each note on what was not scored."""
        cases, shared = self._shared.size, self._shared.sum()
        statuses = Counter(f.status for each in self._results for f in each.failures.values())
        if statuses:
            counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
            yield (
                "unscored-fits",
                f"Of {self._succeeded.size:,} fits, some have no scores: {counts}.",
            )
        if 0 < shared < cases:
            text = f"The models are ranked on the {shared:,} of {cases:,} cases that they all have."
            yield "unshared-cases", text
        missing = np.sum([result.missing for result in self._results], axis=0)
        covered, successes = self._sums("covered"), self._succeeded.sum(axis=(0, 2))
        for place, model in enumerate(self.models):
            if not self._ranked[place]:
                text = f"{model} is not ranked: it has {successes[place]:,} of {cases:,} cases."
                yield "not-ranked", text
            if missing[place]:
                text = f"{model} gave no forecast for {missing[place]:,} cells"
                yield "unforecast-cells", f"{text}, so no model is scored on those."
            if np.isnan(covered[:, place]).any():
                yield "single-path", f"{model} gives a single path, so it has no interval to score."
        zero = self._sums("cells") - self._sums("cells_with_deaths")
        if skipped := int(zero.max(axis=1)[self._shared].sum()):
            yield "skipped-cells", f"The errors in the rates skip {skipped:,} cells with no deaths."
        scored = np.isfinite(self._shared_annuities[..., 1]).any(axis=1).sum()
        if scored < (asked := shared * len(self.annuity_ages)):
            text = f"Only {scored:,} of {asked:,} annuities are scored."
            yield "unscored-annuities", f"{text} The rest lack data or a forecast in some year."

    def plot(self, kind: str = "horizon") -> Any:
        """Draw the scores.

        Parameters
        ----------
        kind : {"horizon", "age", "coverage", "annuities"}
            The errors by horizon or by age, how well the intervals held, or the quantiles of the
            annuities' outcomes.

        Returns
        -------
        matplotlib.figure.Figure
            The plot.
        """
        from mortcore.report import plots

        return plots.plot_backtest(self, kind)

    def _in_words(self) -> list[tuple[pd.DataFrame, list[str]]]:
        """Each table to print, and the paragraphs below it."""
        summary = self.summary()
        text = wording.legend(summary, self.level) + wording.doubts(summary)
        parts = [(wording.readable(summary, wording.columns("e2")), text)]
        if self.annuity_ages:
            parts.append(
                (wording.readable(summary, annuities.COLUMNS), annuities.explanation(self))
            )
        parts[-1][1].extend(self.notes)
        return parts

    def _repr_html_(self) -> str:
        pieces = [f"<p>{html.escape(repr(self))}</p>"]
        for table, text in self._in_words():
            pieces += [table.to_html(), *(f"<p>{html.escape(line)}</p>" for line in text)]
        return "".join(pieces)

    def __str__(self) -> str:
        parts = [
            "\n".join([table.to_string(), "", *(fill(line, 80) for line in text)])
            for table, text in self._in_words()
        ]
        return f"{self!r}\n" + "\n\n".join(parts)

    def __repr__(self) -> str:
        counts = {"population": self.populations, "model": self.models, "origin": self.origins}
        sizes = " × ".join(counted(len(labels), what) for what, labels in counts.items())
        failed = (~self._succeeded).sum()
        trouble = f"; {failed:,} FITS HAVE NO SCORES" if failed else ""
        return f"<Backtest of {sizes}, horizon {self.horizon}{trouble}>"


def failure_reasons(backtest: Backtest) -> dict[str, str]:
    """Each reason in `failures` as it was raised: a `Note`, if its remedy can be reworded."""
    return {str(why): why for each in backtest._results for _, why in each.failures.values()}


def _mean(score: str, losses: FloatArray, over: tuple[int, ...]) -> FloatArray:
    counts = (~np.isnan(losses)).sum(axis=over)
    mean = np.nansum(losses, axis=over) / np.where(counts > 0, counts, np.nan)
    return np.sqrt(mean) if score in ROOT_MEAN_SQUARES else mean


def without_last_model(result: Backtest) -> Backtest:
    """The backtest of the other models, ranked on the cases that they share, with no new fit."""
    models, results = dict(list(result.model_settings.items())[:-1]), {}
    for population, own in zip(result.populations, result._results, strict=True):
        results[population] = own._replace(
            failures={fit: why for fit, why in own.failures.items() if fit[0] < len(models)},
            missing=own.missing[:-1],
            by_year=own.by_year[:-1],
            succeeded=own.succeeded[:, :-1],
            by_age=own.by_age[:, :-1],
            annuities=None if own.annuities is None else own.annuities[:-1],
        )
    return Backtest(
        vars(result) | {"models": models, "annuities": result.annuity_ages},
        results,
        result._run_notes,
    )
