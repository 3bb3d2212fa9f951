"""An ensemble's weights, and the size of its errors."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mortcore.projection.options import ForecastOptions
from mortcore.report.style import panels, plain, styled

if TYPE_CHECKING:
    from mortcore.models.ensemble.fit import EnsembleFit

_HORIZONS = (1, 5, 15, 30)


@styled
def plot_weights(fit: EnsembleFit) -> Figure:
    """Each member's share of the forecast, by horizon."""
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
    axes.set(xlabel="Age", ylabel="Standard deviation of log m", ylim=(0, None))
    figure.legend(loc="outside right center", title="Years ahead", reverse=True)
    return figure


PLOTS: dict[str, Callable[[Any], Figure]] = {
    "parameters": plot_weights,
    "weights": plot_weights,
    "uncertainty": plot_uncertainty,
}
