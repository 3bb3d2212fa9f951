"""What every fitted model offers."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import FloatArray, read_only
from mortcore._calls import AdvisesOnWrongStep, explained
from mortcore._checks import years_ahead
from mortcore._notes import as_note, warn
from mortcore._released import FormerHooks
from mortcore.actuarial.life_table import marked_as_q
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation import diagnostics
from mortcore.estimation.bootstrap import Bootstrap, bootstrap_together
from mortcore.estimation.families import FAMILIES, FamilyName
from mortcore.estimation.model import FORECASTER_KEYWORDS, Model
from mortcore.estimation.next_year import NextYear, look_ahead, refit_each
from mortcore.estimation.rolling_origins import finite_logs
from mortcore.estimation.storage import save_fit
from mortcore.projection.forecast import Forecast
from mortcore.projection.gaussian import Projection, from_rates, to_rates
from mortcore.projection.options import (
    COHORT_OPTIONS,
    INDEX_OPTIONS,
    ForecastOptions,
    with_options_as_keywords,
)

if TYPE_CHECKING:
    import pandas as pd

ModelT = TypeVar("ModelT", bound="Model[Any]", covariant=True)
Params = dict[str, "pd.Series | pd.DataFrame"]


class Fit(FormerHooks, AdvisesOnWrongStep, ABC, Generic[ModelT]):
    """A model estimated on a surface. Made by `Model.fit`.

    The arguments of `__init__` are all that a fit holds and all that `save` writes. A subclass
    adds no state: it derives everything from `estimates`, when first asked.
    """

    asked: Model[Any] | None = None
    """The model before its automatic choices, for fitting it afresh. It is not saved."""
    group: Mapping[str, Surface] | None = None
    """All the populations that were fitted together, if this is one of a group's fits."""
    shock_years: tuple[int, ...] = ()
    """The years of a pandemic or a war that a `shocks` setting set aside, such as (2020, 2021)."""

    def __init__(
        self,
        model: ModelT,
        data: Surface,
        estimates: Mapping[str, NDArray[Any]],
        *,
        n_params: float,
        converged: bool = True,
        iterations: int = 0,
        notes: Iterable[str] = (),
        parts: Iterable[Fit[Any]] = (),
    ) -> None:
        self.model = model
        """The model, with every automatic choice filled in."""
        self.data = data
        """The surface that was fitted."""
        self.n_params = n_params
        """The free parameters after constraints; for a smoother, their effective number."""
        self.converged = converged
        """Whether the maximum was reached. If not, the estimates are unreliable."""
        self.iterations = iterations
        """The steps that the search took."""
        self.notes = notes
        self._estimates = estimates
        self.parts = tuple(parts)
        """The fits of other models that this one is built of."""

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the user should know about the data or the estimates."""
        return self._notes

    @notes.setter
    def notes(self, notes: Iterable[str]) -> None:
        self._notes = tuple(map(as_note, notes))

    @property
    @abstractmethod
    def family(self) -> FamilyName:
        """The likelihood that the fit is judged by, which also names its link."""

    @property
    @abstractmethod
    def params(self) -> Params:
        """The estimates, labelled by age, year or cohort."""

    @abstractmethod
    def compute_predictor(self) -> FloatArray:
        """Compute the fitted surface on the link scale.

        Returns
        -------
        numpy.ndarray
            Contiguous, in the shape of the data, and NaN where there is no estimate.
        """

    @abstractmethod
    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        """Project from the fitted rates over the years after the data's last.

        `jump_off` and `drift_uncertainty` are applied by the caller, and an option that the model
        does not declare has been refused. A longer horizon must not change the earlier years.

        Parameters
        ----------
        horizon : int
            The number of years.
        options : ForecastOptions
            The keywords that `forecast` was given.

        Returns
        -------
        Projection
            The central path and its random drivers, on the link scale.
        """

    def check_options(self, options: ForecastOptions) -> None:
        """Refuse the options that the model does not declare, or that have no term to act on.

        Parameters
        ----------
        options : ForecastOptions
            The keywords that `forecast` was given.
        """
        for name in INDEX_OPTIONS:
            if name not in self.model.forecast_options:
                index = "cohort index" if name in COHORT_OPTIONS else "period index of that kind"
                options.refuse(name, because=f"{type(self.model).__name__} has no {index}")

    def details(self) -> list[tuple[str, str]]:
        """Give the rows of the summary that only this kind of model has.

        Returns
        -------
        list of (str, str)
            Each row's label and text.
        """
        return []

    def refit(self, data: Surface) -> Self:
        """Fit the model again, holding its automatic choices, as a bootstrap does.

        Parameters
        ----------
        data : Surface
            Other deaths on this grid, or on one that is a year longer.

        Returns
        -------
        Fit
            The new fit.
        """
        return self.model.estimate(data, self)

    def as_asked(self) -> Model[Any] | None:
        """The model before its automatic choices, or `None` if that is not known.

        A saved fit does not record it. But if the default model makes the same choices on the same
        data, then that is taken.
        """
        if self.asked or self.model.fits_group:
            return self.asked
        with suppress(MortcoreError, TypeError):  # a model may have settings without defaults
            default = type(self.model)()
            if default.fit_quietly(self.data).model == self.model:
                return default
        return None

    def searched_model(self) -> Model[Any] | None:
        """The model as it was asked for, if a search settled its structure."""
        return None

    def contains(self, smaller: Fit[Any]) -> bool | None:
        """Whether a fit to the same cells is a special case of this one; `None` if unknown."""
        return None

    @cached_property
    def estimates(self) -> Mapping[str, NDArray[Any]]:
        """The plain arrays that rates and forecasts are derived from, read-only."""
        return {name: read_only(values) for name, values in self._estimates.items()}

    @cached_property
    def predictor(self) -> FloatArray:
        """`compute_predictor`, computed once."""
        return read_only(self.compute_predictor())

    @cached_property
    def rate_array(self) -> FloatArray:
        """`rates` without labels."""
        return read_only(to_rates(FAMILIES[self.family].link, self.predictor))

    @cached_property
    def data_without_shocks(self) -> Surface:
        """The data, with no weight in the shock years."""
        return self.data.exclude(years=list(self.shock_years)) if self.shock_years else self.data

    @cached_property
    def _goodness(self) -> diagnostics.Goodness:
        return diagnostics.goodness(self.family, self.data, self.predictor)

    @property
    def rates(self) -> pd.DataFrame:
        """Fitted central death rates m; NaN in a year or cohort that has no estimate."""
        return self.data.labelled(self.rate_array)

    @property
    def q(self) -> pd.DataFrame:
        """Fitted one-year death probabilities, 1 − exp(−m)."""
        return marked_as_q(self.data.labelled(-np.expm1(-self.rate_array)))

    @property
    def loglik(self) -> float:
        """The log-likelihood, with its constant."""
        return self._goodness.loglik

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood lost against a model that fits every cell."""
        return self._goodness.deviance

    @property
    def n_obs(self) -> int:
        """The number of cells that have weight."""
        return int(np.count_nonzero(self.data.cells.weights))

    @property
    def aic(self) -> float:
        """2 n_params − 2 loglik. Lower is better."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """n_params · log(n_obs) − 2 loglik. Lower is better."""
        return self.n_params * math.log(self.n_obs) - 2 * self.loglik

    def residuals(self, kind: diagnostics.ResidualKind = "deviance") -> pd.DataFrame:
        """Give the unscaled residuals.

        Parameters
        ----------
        kind : {"deviance", "pearson"}
            The squares sum to the deviance, or to Pearson's statistic.

        Returns
        -------
        pandas.DataFrame
            Labelled as the data are, and NaN in cells without weight.
        """
        return self.data.labelled(
            diagnostics.residuals(kind, self.family, self.data, self.rate_array)
        )

    def residual_variance(self, kind: diagnostics.ResidualKind = "pearson") -> float:
        """Give the sample variance of the residuals.

        Parameters
        ----------
        kind : {"deviance", "pearson"}
            The squares sum to the deviance, or to Pearson's statistic.

        Returns
        -------
        float
            It is near 1 if only chance is left.
        """
        values = diagnostics.residuals(kind, self.family, self.data, self.rate_array)
        return float(np.nanvar(values, ddof=1))

    def errors(self) -> pd.Series:
        """Measure the relative errors of the fitted rates, in per cent.

        Returns
        -------
        pandas.Series
            Their mean (e1), mean absolute value (e2) and root mean square (e3). Cells with no
            deaths have no relative error, and `.attrs["skipped"]` counts them.
        """
        return diagnostics.relative_errors(self.data, self.rate_array)

    def summary(self) -> diagnostics.Summary:
        """Describe the fit in a few lines.

        Returns
        -------
        str
            The model, its criteria and its notes.
        """
        return diagnostics.summarise(self)

    @with_options_as_keywords
    def forecast(self, horizon: int, options: ForecastOptions) -> Forecast:
        """Project the years after the data. A model refuses the options that it cannot honour.

        Parameters
        ----------
        horizon : int
            The number of years to project.
        jump_off : {"fitted", "observed"}
            The rates of the last year to start from.
        lookback : int, optional
            Estimate the model of the period indices on this many of the last years.
        period_model : RandomWalk or ARIMA, optional
            Replaces the default model of the period indices.
        cohort_model : RandomWalk or ARIMA, optional
            Replaces the default model of the cohort effect.
        cohort_lookback : int, optional
            Estimate that model on this many of the last cohorts.
        drift_uncertainty : bool
            Whether intervals and scenarios allow for the error in the trend.

        Returns
        -------
        Forecast
            The central rates, with their intervals, scenarios and values.

        Examples
        --------
        >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
        >>> mc.LeeCarter().fit(data).forecast(10, lookback=20).rates.shape
        (30, 10)
        """
        self.warn_unless_converged()
        return self.forecast_quietly(horizon, options).checked()

    def forecast_quietly(self, horizon: int, options: ForecastOptions) -> Forecast:
        """`forecast` without its warnings, for backtests and resampling."""
        if options.about_indices:
            self.check_options(options)
        projection = self.project(years_ahead(horizon), options)
        if not options.drift_uncertainty:
            kept = tuple(driver for driver in projection.drivers if driver.source != "drift")
            projection = projection._replace(drivers=kept)
        if options.jump_off == "observed":
            shift = self.jump_off_shift(projection)
            projection = projection._replace(centre=projection.centre + shift[:, None])
        return Forecast(self, options, projection)

    def central_log_rates(self, origin: int, horizon: int, options: ForecastOptions) -> FloatArray:
        """The forecast's log rates in the years after `origin`, with NaN where not finite."""
        # A cohort model drops empty last years, so its forecast may start before the origin.
        lag = 0 if self.data.by == "year" else origin - int(self.period_view()[0].columns[-1])
        return finite_logs(self.forecast_quietly(lag + horizon, options).rate_array[:, lag:])

    def jump_off_shift(self, projection: Projection) -> FloatArray:
        """Find the shift that makes a projection start from the observed rates.

        An age with no deaths or no weight in the last year starts from its fitted rate.

        Parameters
        ----------
        projection : Projection
            The projection, whose link gives the scale.

        Returns
        -------
        numpy.ndarray
            By age, observed less fitted in the last year with weight.
        """
        data, fitted = self.period_view()
        deaths, exposures, weights = data.cells
        last = np.flatnonzero(weights.any(axis=0))[-1]
        usable = (weights[:, last] > 0) & (deaths[:, last] > 0) & (fitted[:, last] > 0)
        observed = from_rates(projection.link, deaths[usable, last] / exposures[usable, last])
        shift = np.zeros(len(usable))
        shift[usable] = observed - from_rates(projection.link, fitted[usable, last])
        return shift

    def period_view(self) -> tuple[Surface, FloatArray]:
        """Lay the fit out with years across, up to the forecast's origin.

        Returns
        -------
        data : Surface
            The data by year.
        rates : numpy.ndarray
            The fitted rates in its cells.
        """
        return self.data, self.rate_array

    @explained("bootstrap(200, seed=1)")
    def bootstrap(
        self,
        replicates: int,
        *,
        seed: int | None = None,
        method: Literal["semiparametric", "residual", "parametric"] = "semiparametric",
        workers: int | None = None,
    ) -> Bootstrap:
        """Refit to resampled deaths, to add parameter uncertainty to forecasts.

        Parameters
        ----------
        replicates : int
            The number of refits.
        seed : int, optional
            Repeats the same draws. By default one is drawn, and kept in the result.
        method : {"semiparametric", "residual", "parametric"}
            Draw Poisson deaths about the observed ones; resample the deviance residuals, which
            keeps any overdispersion; or draw Poisson deaths about the fitted ones.
        workers : int, optional
            The number of threads, which does not change the result. By default, one for each core.

        Returns
        -------
        Bootstrap
            The replicates that converged.

        Examples
        --------
        >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
        >>> mc.LeeCarter().fit(data).bootstrap(20, seed=1).params["k1"].shape
        (20, 30)
        """
        self.warn_unless_converged()
        fits = {"": self}
        refit = partial(refit_each, fits=fits)
        return bootstrap_together(fits, refit, replicates, seed, method, workers)[""]

    @explained("next_year(10_000, seed=1)")
    def next_year(
        self, refits: int, *, seed: int | None = None, workers: int | None = None, **options: Any
    ) -> NextYear:
        """Simulate next year's deaths, refit and forecast again: Solvency II's one-year view.

        Parameters
        ----------
        refits : int
            The number of simulated years.
        seed : int, optional
            Repeats the same draws. By default one is drawn, and kept in the result.
        workers : int, optional
            The number of threads, which does not change the result. By default, one for each core.
        **options
            The keywords of `forecast`.

        Returns
        -------
        NextYear
            A basis with a path for each refit.
        """
        if self.model.fits_group:
            raise MortcoreError(
                "A population's estimates depend on the whole group. Refit the group and then "
                "choose the population: fit.next_year(...)[name]."
            )
        today = {"": self.forecast(1, **options)}
        return look_ahead({"": self}, today, refit_each, refits, seed, workers)[""]

    @explained('save("fit.mort")')
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data to a file that `mortcore.load` reads.

        Parameters
        ----------
        path : str or path-like
            The file, such as "fit.mort".
        """
        save_fit(self, path)

    @explained('plot("residuals")')
    def plot(self, kind: str = "parameters") -> Any:
        """Draw the fit.

        Parameters
        ----------
        kind : str
            "parameters", "residuals", "rates", or a plot that the model's page lists.

        Returns
        -------
        matplotlib.figure.Figure
            The plot.
        """
        from mortcore.report import plots

        return plots.plot_fit(self, kind)

    def check_deaths(self) -> None:
        """Add a note if the fitted deaths disagree with the observed at some broad ages."""
        if note := diagnostics.deaths_note(self):
            self.notes = (*self.notes, note)

    def warn_unless_converged(self) -> None:
        """Warn of a fit that did not converge."""
        if not self.converged:
            text = f"{self.title()} did not converge, so its estimates are unreliable."
            warn(Note("not-converged", text, self.convergence_remedy()))

    def convergence_remedy(self) -> str:
        """What to try if this kind of model does not converge."""
        return "Try a simpler model, or ages with more deaths."

    def recipe(self) -> dict[str, Any]:
        """What a manifest says of it."""
        made_of = {"model": self.model, "data": self.data, "group": self.group}
        return made_of | {"converged": self.converged}

    def title(self) -> str:
        """The model and the data, in a line."""
        return f"{type(self.model).__name__} on {self.data.describe()}"

    _elsewhere: ClassVar = {
        "predict": "Call fit.forecast(30) for the future, or read fit.rates for the past.",
        "annuity expectancy export insurance interval life_expectancy life_table simulate table": (
            "A forecast has it, so call fit.forecast(30) first."
        ),
        **FORECASTER_KEYWORDS,
    }

    def __repr__(self) -> str:
        state = "" if self.converged else "; NOT CONVERGED"
        return f"<Fit of {self.title()}; log-likelihood {self.loglik:,.2f}{state}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def labelled_series(data: Surface, name: str, values: FloatArray, axis: str) -> pd.Series:
    """A copy of `values`, labelled by the "age", "year" or "cohort" of `data`."""
    import pandas as pd

    return pd.Series(values, pd.Index(getattr(data, f"{axis}s"), name=axis), name=name, copy=True)


def labelled_params(data: Surface, terms: Iterable[tuple[str, FloatArray, str]]) -> Params:
    """A fit's `params`, from the name, the values and the axis of each term."""
    return {term[0]: labelled_series(data, *term) for term in terms}
