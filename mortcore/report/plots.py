"""What the `.plot()` methods call: it finds the drawing for an object and a kind."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import wraps
from importlib import import_module
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from mortcore._checks import one_of
from mortcore.estimation.group import GroupFit
from mortcore.report import backtest_plots, forecast_plots, generic_plots, group_plots
from mortcore.report.experience_plots import plot_experience
from mortcore.report.generic_plots import plot_comparison, plot_surface
from mortcore.report.graduation_plots import plot_graduation

if TYPE_CHECKING:
    from mortcore.estimation.fit import Fit
    from mortcore.estimation.group_forecast import GroupForecast
    from mortcore.evaluation.backtest.result import Backtest
    from mortcore.projection.forecast import Forecast

__all__ = ["plot_comparison", "plot_experience", "plot_graduation", "plot_surface"]  # passed on

# The module and table of each family's own plots. They are given by name, so that drawing one
# family does not import the others.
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


def drawings_of(fit: Fit[Any] | GroupFit) -> dict[str, Callable[..., Figure]]:
    """The plots that a fit has, by kind. A family's own take the place of the generic ones."""
    drawings: dict[str, Any] = {
        **(group_plots if isinstance(fit, GroupFit) else generic_plots).PLOTS
    }
    for ancestor in reversed(type(fit).__mro__):
        if ancestor.__module__.startswith("mortcore.") and ancestor.__name__ in _FAMILY_PLOTS:
            module, table = _FAMILY_PLOTS[ancestor.__name__]
            drawings |= getattr(import_module(f"mortcore.report.{module}"), table)
    return {kind: _flagged(draw, fit.converged) for kind, draw in drawings.items()}


def plot_fit(fit: Fit[Any] | GroupFit, kind: str = "parameters") -> Figure:
    """One of the plots that this fit, or this group's fit, has."""
    drawings = drawings_of(fit)
    one_of(f"The kind of {type(fit.model).__name__} plot", kind, drawings)
    return drawings[kind](fit)


def plot_forecast(
    forecast: Forecast, ages: forecast_plots.Ages = None, kind: str = "rates"
) -> Figure:
    """A forecast's "rates" or life "expectancy" at these ages, or its "improvement"."""
    one_of("The kind of forecast plot", kind, forecast_plots.PLOTS)
    converged = getattr(forecast.past, "converged", True)  # A bootstrap keeps only such refits.
    return _flagged(forecast_plots.PLOTS[kind], converged)(forecast, ages, forecast.past.title())


def plot_group_forecast(
    forecasts: GroupForecast, ages: Iterable[int] | int | None = None
) -> Figure:
    """The populations' fitted and projected rates at these ages, or at a few across the data."""
    return drawings_of(forecasts.fit)["rates"](forecasts.fit, forecasts, ages)


def plot_backtest(result: Backtest, kind: str = "horizon") -> Figure:
    """A backtest's scores by "horizon" or by "age", or its "coverage"."""
    one_of("The kind of backtest plot", kind, backtest_plots.PLOTS)
    return backtest_plots.PLOTS[kind](result)


def _flagged(draw: Callable[..., Figure], converged: bool) -> Callable[..., Figure]:
    """Make the title say if the fit did not converge, since no warning travels with a plot."""

    @wraps(draw)
    def draw_with_flag(*arguments: Any) -> Figure:
        figure = draw(*arguments)
        title = figure.texts[0]
        title.set_text(f"{title.get_text()}\nNOT CONVERGED: the estimates are unreliable")
        return figure

    return draw if converged else draw_with_flag
