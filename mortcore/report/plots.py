"""What the `.plot()` methods call: it finds the drawing for an object and a kind."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from mortcore._checks import one_of
from mortcore.report import backtest_plots, forecast_plots, generic_plots, group_plots
from mortcore.report.experience_plots import plot_experience
from mortcore.report.generic_plots import plot_comparison, plot_surface
from mortcore.report.graduation_plots import plot_graduation

if TYPE_CHECKING:
    from mortcore.estimation.fit import Fit
    from mortcore.estimation.group import GroupFit
    from mortcore.estimation.group_forecast import GroupForecast
    from mortcore.evaluation.backtest.result import Backtest
    from mortcore.projection.forecast import Forecast

__all__ = [
    "plot_backtest",
    "plot_comparison",
    "plot_experience",
    "plot_fit",
    "plot_forecast",
    "plot_graduation",
    "plot_group_fit",
    "plot_group_forecast",
    "plot_surface",
]

# By name, so that drawing one family does not load the others.
_FAMILY_PLOTS = {
    "TVCFit": ("smoothing_plots", "TVC_PLOTS"),
    "HyndmanUllahFit": ("smoothing_plots", "HU_PLOTS"),
    "PenalisedFit": ("graduation_plots", "SURFACE_PLOTS"),
    "APCIFit": ("graduation_plots", "APCI_PLOTS"),
    "MPStyleFit": ("graduation_plots", "APCI_PLOTS"),
    "KinkedFit": ("kink_plots", "PLOTS"),
    "CohortFit": ("cohort_plots", "PLOTS"),
    "EnsembleFit": ("ensemble_plots", "PLOTS"),
}


def drawings_of(fit: Fit[Any]) -> dict[str, Callable[[Any], Figure]]:
    """The plots that a fit has, by kind. A family's own take the place of the generic ones."""
    drawings = dict(generic_plots.PLOTS)
    for ancestor in reversed(type(fit).__mro__):
        if ancestor.__module__.startswith("mortcore.") and ancestor.__name__ in _FAMILY_PLOTS:
            module, table = _FAMILY_PLOTS[ancestor.__name__]
            drawings |= getattr(import_module(f"mortcore.report.{module}"), table)
    return drawings


def plot_fit(fit: Fit[Any], kind: str = "parameters") -> Figure:
    """One of the plots that this fit has."""
    drawings = drawings_of(fit)
    one_of(f"The kind of {type(fit.model).__name__} plot", kind, drawings)
    return _flagged(drawings[kind](fit), fit.converged)


def plot_forecast(
    forecast: Forecast, ages: forecast_plots.Ages = None, kind: str = "rates"
) -> Figure:
    """A forecast's "rates" or life "expectancy" at these ages, or its "improvement"."""
    one_of("The kind of forecast plot", kind, forecast_plots.PLOTS)
    converged = getattr(forecast.past, "converged", True)  # a bootstrap drops what did not
    return _flagged(forecast_plots.PLOTS[kind](forecast, ages, forecast.past.title()), converged)


def plot_group_fit(fit: GroupFit, kind: str = "parameters") -> Figure:
    """The members' "parameters", "residuals" or "rates", together."""
    one_of("The kind of a group's plot", kind, group_plots.PLOTS)
    return _flagged(group_plots.PLOTS[kind](fit), fit.converged)


def plot_group_forecast(
    forecasts: GroupForecast, ages: Iterable[int] | int | None = None
) -> Figure:
    """The members' fitted and projected rates at these ages, or at a few across the data."""
    return _flagged(group_plots.plot_rates(forecasts.fit, forecasts, ages), forecasts.fit.converged)


def plot_backtest(result: Backtest, kind: str = "horizon") -> Figure:
    """A backtest's scores by "horizon" or by "age", or its "coverage"."""
    one_of("The kind of backtest plot", kind, backtest_plots.PLOTS)
    return backtest_plots.PLOTS[kind](result)


def _flagged(figure: Figure, converged: bool) -> Figure:
    """A plot may travel without its warning, so it carries its own."""
    if not converged:
        title = figure.texts[0]
        title.set_text(f"{title.get_text()}\nNOT CONVERGED: the estimates are unreliable")
    return figure
