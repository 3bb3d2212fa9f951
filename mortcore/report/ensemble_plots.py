"""An ensemble's weights, the size of its errors, and the years that it set aside."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mortcore._checks import spans
from mortcore.projection.options import ForecastOptions
from mortcore.report import marks
from mortcore.report.style import COLOURS, OBSERVED, panels, plain, styled

if TYPE_CHECKING:
    from mortcore.models.ensemble.fit import EnsembleFit

_HORIZONS = (1, 5, 15, 30)


@styled
def plot_weights(fit: EnsembleFit) -> Figure:
    """Each component's share of the forecast, by horizon."""
    weights = fit.weights
    figure, (axes,) = panels(f"Weights of the {fit.title()}")
    labels = [plain(name) for name in weights.index]
    axes.stackplot(weights.columns, weights, labels=labels, edgecolor="white", linewidth=0.8)
    axes.set(xlabel="Years ahead", ylabel="Weight", xlim=(1, weights.columns[-1]), ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower left", reverse=True)
    return figure


@styled
def plot_uncertainty(fit: EnsembleFit) -> Figure:
    """The calibrated standard deviation of the forecast log rate, by age."""
    deviations = (
        fit.forecast_quietly(max(_HORIZONS), ForecastOptions()).projection.variance() ** 0.5
    )
    figure, (axes,) = panels(f"Uncertainty of the {fit.title()}")
    for horizon in _HORIZONS:
        axes.plot(fit.data.midpoints(), deviations[:, horizon - 1], ".-", label=str(horizon))
    axes.set(xlabel="Age", ylabel="Standard deviation of the log rate", ylim=(0, None))
    figure.legend(loc="outside right center", title="Years ahead", reverse=True)
    return figure


@styled
def plot_shocks(fit: EnsembleFit) -> Figure:
    """Age-standardised mortality by year, with the shock years marked."""
    years, (deaths, exposures, weights) = fit.data.columns, fit.data.cells
    # These are the deaths that each year would have had at the last calm year's rates.
    standard = np.nan_to_num(fit.rate_array[:, -1 - fit.gap]) @ (weights * exposures)
    standard[standard == 0] = np.nan
    observed = (weights * deaths).sum(axis=0) / standard
    fitted = np.nansum(weights * exposures * fit.rate_array, axis=0) / standard
    aside = np.isin(years, fit.shock_years)
    figure, (axes,) = panels(f"Shock years of the {fit.title()}")
    axes.plot(years, fitted, color=COLOURS[0], label="fitted")
    axes.plot(years[~aside], observed[~aside], ".", color=OBSERVED, label="observed")
    label = f"set aside: {spans(fit.shock_years) or 'none'}"
    axes.plot(years[aside], observed[aside], "o", markersize=4.5, color=COLOURS[1], label=label)
    marks.rate_axis(axes)  # On a linear scale, a long fall would hide the latest shocks.
    marks.whole_axis(axes, "year")
    axes.set_ylabel(f"Deaths over those at the rates of {years[-1 - fit.gap]}")
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    figure.legend(loc="outside lower left", ncols=3, reverse=True)
    return figure


PLOTS: dict[str, Callable[[Any], Figure]] = {
    "parameters": plot_weights,
    "weights": plot_weights,
    "uncertainty": plot_uncertainty,
    "shocks": plot_shocks,
}
