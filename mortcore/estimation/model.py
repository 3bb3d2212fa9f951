"""What every model is: frozen settings that turn a surface into a fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from mortcore._calls import AdvisesOnWrongStep, explained
from mortcore._notes import warn
from mortcore._released import FormerHooks
from mortcore.data.surface import Axis, Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.rolling_origins import RollingForecasts, RollingOrigins
from mortcore.estimation.settings import describe

if TYPE_CHECKING:
    from mortcore.estimation.fit import Fit

FitT = TypeVar("FitT", bound="Fit[Any]", covariant=True)

FORECASTER_KEYWORDS = {
    name: f"Forecaster(model, {name}=...) takes it." for name in ("shocks", "window")
}
"""Advice for the keywords that users try on a model or its fit."""


@dataclass(frozen=True)
class Model(FormerHooks, AdvisesOnWrongStep, ABC, Generic[FitT]):
    """A mortality model. It holds only its settings, so one instance serves any data.

    A subclass is a frozen dataclass that checks its settings in `__post_init__`. So that a fit
    can be saved, the settings of `fit.model` are numbers, strings, `None`, models or tuples of
    these.
    """

    fit_type: ClassVar[type[Fit[Any]]]
    """The class that a saved fit is rebuilt as."""
    axis: ClassVar[Axis] = "year"
    """What the model needs across its table."""
    forecast_options: ClassVar[tuple[str, ...]] = ()
    """Which of lookback, period_model, cohort_lookback and cohort_model its forecasts take."""
    fits_group: ClassVar[bool] = False
    """Whether it is fitted to a dict of surfaces, and not to one."""
    finds_shocks: ClassVar[bool] = False
    """Whether it has a `shocks` setting of its own, to which a `Forecaster` passes its years."""
    is_ensemble: ClassVar[bool] = False
    """Whether it forecasts by the ensemble already, so that no note advises trying that."""

    @explained("LeeCarter().fit(data), with brackets after the model's name")
    def fit(self, data: Surface) -> FitT:
        """Estimate the model. What needs attention is warned of, and kept in `fit.notes`.

        Parameters
        ----------
        data : Surface
            The deaths and exposures of one population.

        Returns
        -------
        Fit
            The estimates, from which to forecast.

        Examples
        --------
        >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
        >>> mc.LeeCarter().fit(data).converged
        True
        """
        fit = self.fit_quietly(data)
        fit.check_deaths()
        warn(*fit.notes)
        fit.warn_unless_converged()
        return fit

    def fit_quietly(self, data: Surface, start: Any = None) -> FitT:
        """`fit` without warnings, for backtests and resampling."""
        data, notes = self.prepared(data)
        fit = self.estimate(data, start)
        fit.asked = self
        if notes:
            fit.notes = (*notes, *fit.notes)
        return fit

    def prepared(self, data: Surface) -> tuple[Surface, tuple[Note, ...]]:
        """`data` with the right axis across, and what the user should know of it."""
        if not isinstance(data, Surface):
            remedy = "Make one with read_hmd, read_table or Surface(deaths, exposures)."
            if isinstance(data, Mapping) and data:
                remedy = (
                    f"Choose one, as in group[{next(iter(data))!r}], or fit them together with a "
                    "group model such as PooledEnsemble."
                )
            raise MortcoreError(
                f"A model is fitted to a Surface, not a {type(data).__name__}. {remedy}"
            )
        notes = [data.missing_note()]
        if data.by != self.axis:
            text = (
                f"{type(self).__name__} needs {self.axis}s across, so the data were rearranged "
                "with cohort = year − age, which is an approximation."
            )
            notes.append(Note("rearranged", text))
            data = data.rearrange(self.axis)
        return data, tuple(filter(None, notes))

    @abstractmethod
    def estimate(self, data: Surface, start: Any) -> FitT:
        """Fit the data. Raise `MortcoreError` if they are too few.

        Parameters
        ----------
        data : Surface
            It has the model's `axis` across.
        start : Fit or None
            This model's fit to resampled deaths, or to an earlier origin of the same population. It
            may save work but must not change the answer.

        Returns
        -------
        Fit
            An instance of `fit_type`.
        """

    def forecast_from_origins(self, origins: RollingOrigins) -> RollingForecasts:
        """Forecast from many origins, as an ensemble asks of each of its components.

        The default fits the model at each. Override it to share work between the origins, and
        leave any that remain to ``origins.refit(known)``.

        Parameters
        ----------
        origins : RollingOrigins
            The data, the origins and the horizon.

        Returns
        -------
        tuple
            As `RollingOrigins.refit` returns.
        """
        return origins.refit()

    _elsewhere: ClassVar = {
        "bootstrap forecast params plot predict rates save summary": (
            "A model holds only its settings. Use what fit = model.fit(data) returns."
        ),
        **FORECASTER_KEYWORDS,
    }

    def __repr__(self) -> str:
        """Only the settings that differ from their defaults, for a subclass with `repr=False`."""
        return describe(self, in_full=True)
