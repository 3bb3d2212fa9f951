"""Projected rates with their uncertainty."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np

from mortcore._arrays import FloatArray, IntArray, read_only
from mortcore._calls import AdvisesOnWrongStep, explained
from mortcore._checks import probability
from mortcore._notes import warn
from mortcore.actuarial.basis import Basis, year_or_cohort
from mortcore.actuarial.closed_table import Years, chosen_years
from mortcore.actuarial.closure import Closure
from mortcore.actuarial.grid import Closing, Grid
from mortcore.actuarial.life_table import closed_life_table, marked_as_q
from mortcore.actuarial.tables.scale import ImprovementScale
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.projection.distribution import Mixture
from mortcore.projection.expectancy import PATHS, SEED, chosen_ages, expectancy_table
from mortcore.projection.gaussian import Projection, from_rates, to_rates
from mortcore.projection.lookup import ClosedForecast
from mortcore.projection.options import ForecastOptions
from mortcore.projection.plausibility import plausibility_notes
from mortcore.projection.scenarios import Scenarios

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_BACKFILL = 10  # years


class Past(Protocol):
    """What a forecast needs from the fit that made it."""

    @property
    def model(self) -> Any: ...

    @property
    def group(self) -> Mapping[str, Surface] | None: ...

    def period_view(self) -> tuple[Surface, FloatArray]: ...

    def forecast_quietly(self, horizon: int, options: ForecastOptions) -> Forecast: ...

    def title(self) -> str: ...


class Forecast(AdvisesOnWrongStep, Basis[float]):
    """Central rates for the years after the data. Made by `Fit.forecast`."""

    def __init__(
        self,
        past: Past,
        options: ForecastOptions,
        projection: Projection,
        distribution: Mixture | None = None,
    ) -> None:
        self.past = past
        self.options = options
        self.projection = projection
        self.distribution: Mixture | Projection = distribution or projection
        """What intervals and scenarios are drawn from."""

    @cached_property
    def data(self) -> Surface:
        """The fitted data, with years across."""
        return self.past.period_view()[0]

    @property
    def horizon(self) -> int:
        """The number of years projected."""
        return self.projection.centre.shape[1]

    @property
    def ages(self) -> IntArray:
        """The ages of the rows."""
        return self.data.ages

    @property
    def years(self) -> IntArray:
        """The projected calendar years."""
        return self.data.columns[-1] + np.arange(1, self.horizon + 1)

    @cached_property
    def rate_array(self) -> FloatArray:
        """`rates` without labels, read-only."""
        return read_only(to_rates(self.projection.link, self.projection.centre))

    @property
    def rates(self) -> pd.DataFrame:
        """Central death rates m: the median of each cell's distribution."""
        return self.data.labelled(self.rate_array, self.years)

    @property
    def q(self) -> pd.DataFrame:
        """One-year death probabilities, 1 − exp(−m)."""
        return marked_as_q(self.data.labelled(-np.expm1(-self.rate_array), self.years))

    @property
    def has_interval(self) -> bool:
        """False for a single path, which has neither intervals nor scenarios."""
        return self.projection.has_interval

    def _require_interval(self) -> None:
        if not self.has_interval:
            raise MortcoreError(
                f"The forecast from {self.past.title()} is a single path, with no interval or "
                "scenarios. For those, use a stochastic model such as Ensemble."
            )

    @explained("lower, upper = forecast.interval(0.95)")
    def interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Lower and upper limits of the underlying rate, without Poisson noise.

        Parameters
        ----------
        level : float, default 0.95
            The chance that the interval covers.

        Returns
        -------
        lower, upper : pandas.DataFrame
            Rates m in the shape of `rates`.

        Examples
        --------
        >>> forecast = mc.LeeCarter().fit(mc.demo()["synthetic steady"]).forecast(30)
        >>> lower, upper = forecast.interval(0.9)
        >>> bool((lower < forecast.rates).all(axis=None))
        True
        """
        self._require_interval()
        lower, upper = self.limits(probability("level", level))
        return self.data.labelled(lower, self.years), self.data.labelled(upper, self.years)

    def limits(self, level: float) -> tuple[FloatArray, FloatArray]:
        """`interval` without labels; NaN for a single path."""
        return (self.distribution if self.has_interval else self.projection).limits(level)

    @property
    def indices(self) -> dict[str, pd.Series]:
        """Each time index, fitted and then projected, as one series."""
        import pandas as pd

        return {
            name: pd.Series(
                values, pd.RangeIndex(first, first + len(values), name=axis), name=name, copy=True
            )
            for name, (first, values, axis) in self.projection.indices.items()
        }

    @cached_property
    def joined_rates(self) -> FloatArray:
        """Fitted and then projected rates, from the first year of the data.

        A past cell without an estimate is interpolated log-linearly along its age. An age's
        first estimate also serves the few years before it, as in a clipped corner.
        """
        joined = np.hstack([self.past.period_view()[1], self.rate_array])
        steps = np.arange(joined.shape[1])
        for row in () if joined.min() > 0 else joined:
            known = row > 0
            if known.any() and not known.all():
                row[~known] = np.exp(np.interp(steps[~known], steps[known], np.log(row[known])))
                row[: max(int(known.argmax()) - _LONGEST_BACKFILL, 0)] = np.nan
        return read_only(joined)

    def extended(self, horizon: int) -> Forecast:
        """The same forecast over at least `horizon` years."""
        return (
            self if horizon <= self.horizon else self.past.forecast_quietly(horizon, self.options)
        )

    @property
    def notes(self) -> tuple[Note, ...]:
        """What can spoil this forecast although its fit converged. The fit has its own notes."""
        link, centre = self.projection[:2]
        log_rates = centre if link == "log" else from_rates("log", self.rate_array)
        return plausibility_notes(self.past.period_view()[0], log_rates, self.past.model)

    def checked(self) -> Self:
        """Warn of each of the `notes`, under the title of the fit."""
        for note in self.notes:
            warn(note.about(self.past.title()))
        return self

    def recipe(self) -> dict[str, Any]:
        """What a manifest says of it."""
        return {"horizon": self.horizon, "options": self.options, "fit": self.past}

    @explained("simulate(10_000, seed=1)")
    def simulate(
        self, paths: int, *, seed: int | None = None, workers: int | None = None
    ) -> Scenarios:
        """Scenarios from the distribution that `interval` describes.

        Parameters
        ----------
        paths : int
            How many.
        seed : int, optional
            Repeats the same paths. By default one is drawn, and kept as the result's `seed`.
        workers : int, optional
            The number of threads, by default one for each core. It does not change the paths.

        Returns
        -------
        Scenarios
            A basis whose values are arrays, with one for each path.

        Examples
        --------
        >>> forecast = mc.LeeCarter().fit(mc.demo()["synthetic steady"]).forecast(30)
        >>> forecast.simulate(100, seed=1).life_expectancy(65, year=2030).shape
        (100,)
        """
        self._require_interval()
        return Scenarios(self, paths, seed, workers)

    def grid(self, closing: Closing) -> Grid:
        """Fitted and projected rates by single age, with the horizon extended as needed."""
        return ClosedForecast(self, closing).grid()

    @explained("life_table(year=2030), or with cohort=1965 for a year of birth")
    def life_table(
        self,
        *,
        year: int | None = None,
        cohort: int | None = None,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> pd.DataFrame:
        """The life table of a fitted or projected `year`, or of a birth `cohort`.

        Parameters
        ----------
        year : int, optional
            A calendar year, whose rates are used at every age.
        cohort : int, optional
            A year of birth, in place of `year`.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, default "kannisto"
            How the rates continue past the last age.
        close_from : int, optional
            The age from which the closure replaces the given rates.

        Returns
        -------
        pandas.DataFrame
            The columns of `mortcore.life_table`. A year's table keeps any age bands.
        """
        label, data = year_or_cohort(year, cohort), self.data
        if cohort is not None:
            return super().life_table(cohort=cohort, closure=closure, close_from=close_from)
        table = ClosedForecast(self, Closing(closure, close_from))
        joined = table.covering(np.array([label])).joined_rates
        rates = joined[:, label - table.first_year]
        rows = np.where(np.isfinite(rates), rates, np.nan), self.ages, data.age_widths
        return closed_life_table(
            *rows, data.open_ended, data.sex, closure, table.close_from, of_model=True
        )

    @explained("expectancy(ages=65, years=(2025, 2050))")
    def expectancy(
        self,
        ages: Iterable[int] | int | None = None,
        *,
        years: Years | None = None,
        level: float = 0.95,
        paths: int = PATHS,
        seed: int = SEED,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> pd.DataFrame:
        """Period and cohort life expectancy, each with its range over scenarios.

        Parameters
        ----------
        ages : int or iterable of int, optional
            By default every fitted age.
        years : (int, int), range or int, optional
            The first and last calendar year. By default those that the basis projects or lists.
        level : float, default 0.95
            The chance that the interval covers.
        paths : int, default 2000
            The scenarios behind the limits. With 2,000, a limit has a standard error of about 1.5%
            of the range's width.
        seed : int, default 0
            Their seed.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, default "kannisto"
            How the rates continue past the last age.
        close_from : int, optional
            The age from which the closure replaces the given rates.

        Returns
        -------
        pandas.DataFrame
            A row for each `year` and `age`, for a life of that exact age as the year begins.
            `period` is on that year's central rates, as in official statistics, and `cohort` on
            those that the life will meet, as a pension is. Each has a `_lower` and an `_upper`
            limit, which are NaN for a single path.
        """
        basis = self.simulate(paths, seed=seed) if self.has_interval else self
        grid = basis.grid(Closing(closure, close_from))
        fitted = self.ages[self.ages <= grid.top_age]
        chosen = chosen_ages(fitted if ages is None else ages, grid.first_age, grid.top_age)
        span = chosen_years(grid, years) or range(0)
        return expectancy_table(grid, chosen, span, probability("level", level))

    def improvement_scale(self) -> ImprovementScale:
        """The fitted and projected improvements in q, smoothed, and tapered to 0 at age 115.

        Returns
        -------
        ImprovementScale
            A scale by single age and year, for `Basis.improved`.
        """
        from mortcore.projection.smooth_scale import smooth_scale

        rates = smooth_scale(self.data, self.extended(3).joined_rates, self.horizon)
        return ImprovementScale(rates, name=f"the scale of {self.past.title()}")

    @explained('export("q.xlsx", table="closed")')
    def export(  # type: ignore[override]  # a forecast has no durations
        self,
        path: str | os.PathLike[str],
        table: str = "q",
        *,
        cohort: int | None = None,
        years: Years | None = None,
        manifest: bool = False,
        closure: Closure | None = None,
        close_from: int | None = None,
    ) -> None:
        """Write one of the forecast's tables, in the format that the suffix names.

        Parameters
        ----------
        path : str or path
            A .csv, .xlsx, .parquet, .json or .xml file.
        table : {"q", "closed", "long", "cohort", "improvement", "scale", "expectancy"}, default "q"
            "q" stops at the last fitted age. "closed" is `table(years)`, and is the one to value
            on. "scale" is `improvement_scale()`.
        cohort : int, optional
            The year of birth that the "cohort" table follows.
        years : (int, int), range or int, optional
            The years of "expectancy" or "closed", which by default runs while the youngest live.
        manifest : bool, default False
            Whether to write the manifest beside the file, with ".json" added to its name.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, optional
            How the rates continue past the last age.
        close_from : int, optional
            The age from which the closure replaces the given rates.
        """
        from mortcore.projection.export import export_forecast

        closing: dict[str, Any] = {"years": years, "closure": closure, "close_from": close_from}
        given = {name: value for name, value in closing.items() if value is not None}
        export_forecast(self, path, table, cohort=cohort, manifest=manifest, **given)

    @explained('plot("expectancy", ages=65)')
    def plot(self, kind: str = "rates", *, ages: Iterable[int] | int | None = None) -> Any:
        """Draw the past and the forecast, with its range.

        Parameters
        ----------
        kind : {"rates", "expectancy", "improvement"}, default "rates"
            What to draw.
        ages : int or iterable of int, optional
            The ages whose rates or life expectancy are drawn.

        Returns
        -------
        matplotlib.figure.Figure
            The plot.
        """
        from mortcore.report import plots

        return plots.plot_forecast(self, ages, kind)

    _elsewhere: ClassVar = {
        "save to_csv to_excel": 'Write a table with export("q.xlsx"), or save the fit.',
        "report": 'Write one with mortcore.write_report(forecast, "page.html").',
    }

    def __repr__(self) -> str:
        return f"<Forecast {self.years[0]}–{self.years[-1]} from {self.past.title()}>"
