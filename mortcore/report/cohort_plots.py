"""The cohort Lee–Carter model: its outliers, smoothing and completed cohorts."""

import itertools

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from mortcore._checks import spans
from mortcore.errors import MortcoreError
from mortcore.models.cohort_lee_carter import CohortFit
from mortcore.report.marks import band, rate_panel, spread, whole_axis
from mortcore.report.style import COLOURS, OBSERVED, SEQUENTIAL, panels, styled


@styled
def plot_outliers(fit: CohortFit) -> Figure:
    """The first step's period effect, with and without its outliers."""
    scores = fit.outlier_scores
    found = scores.dropna()
    figure, (axes,) = panels(fit.title())
    axes.plot(scores["g"], color="#999999", label="Period effect")
    axes.plot(scores["g"] - scores["effect"].fillna(0), label="Without the outliers")
    axes.plot(found["g"], "o", color=COLOURS[1], markersize=5, label="Outlier")
    axes.set(title=f"Outlier years: {spans(found.index) or 'none'}", ylabel="g")
    whole_axis(axes, "year")
    axes.legend()
    return figure


@styled
def plot_smoothing(fit: CohortFit) -> Figure:
    """The BIC of the penalties tried: for each pair, the least over any third."""
    scores = fit.smoothing_scores
    scores = scores[np.isfinite(scores["bic"])]
    if len(scores) < 2:
        raise MortcoreError("This fit did not compare penalties. Leave smoothing=None.")
    names, excess = list(scores.columns[:-3]), scores["bic"] - scores["bic"].min()
    pairs = list(itertools.combinations(names, 2))
    figure, axes = panels(fit.title(), len(pairs))
    shades = SymLogNorm(1, vmin=0, vmax=max(excess.max(), 1))
    smallest = scores[names][scores[names] > 0].min().min()
    for panel, pair in zip(axes, pairs, strict=True):
        least = excess.groupby([scores[name] for name in pair]).min()
        across, down = (least.index.get_level_values(name) for name in pair)
        dots = panel.scatter(across, down, 130, least, marker="s", cmap=SEQUENTIAL, norm=shades)
        panel.scatter(across[least.argmin()], down[least.argmin()], 70, "white", marker="*")
        for set_scale, values in ((panel.set_xscale, across), (panel.set_yscale, down)):
            if values.min() > 0:
                set_scale("log")
            else:
                set_scale("symlog", linthresh=smallest)
        panel.set(xlabel=f"λ for {pair[0]}", ylabel=f"λ for {pair[1]}")
        panel.margins(0.1)
    figure.colorbar(dots, ax=axes, label="BIC above the least (★)")
    return figure


@styled
def plot_cohorts(fit: CohortFit) -> Figure:
    """Some completed cohorts, and the life expectancy of all, with 95% limits."""
    data, rates, (lower, upper) = fit.data, fit.rates, fit.interval()
    observed = data.rates.where((data.weights > 0) & (data.deaths > 0))
    ahead = data.cell_labels("year") > fit.period_view()[0].columns[-1]
    figure, (by_age, by_cohort) = panels(fit.title(), 2)

    for column, colour in zip(
        spread(np.flatnonzero(observed.notna().any())), COLOURS, strict=False
    ):
        cohort = data.columns[column]
        by_age.plot(observed[cohort], ".", color=colour, markersize=2.5, alpha=0.6)
        by_age.plot(rates[cohort].mask(ahead[:, column]), color=colour, label=str(cohort))
        by_age.plot(rates[cohort], "--", color=colour, linewidth=1)
        band(by_age, data.ages, lower[cohort], upper[cohort], colour)
    rate_panel(by_age, "age", "Death rates: observed, fitted and completed")
    by_age.legend(title="Born in")

    table = fit.life_expectancy()
    band(by_cohort, table.index, table["lower"], table["upper"], COLOURS[0])
    by_cohort.plot(table["e"].mask(ahead.any(axis=0)), color=OBSERVED, label="Fitted", zorder=3)
    by_cohort.plot(table["e"], "--", color=COLOURS[0], label="Completed")
    by_cohort.set(title=f"Life expectancy at age {data.ages[0]}", ylabel="Years")
    whole_axis(by_cohort, "cohort")
    by_cohort.legend()
    return figure


PLOTS = {"outliers": plot_outliers, "smoothing": plot_smoothing, "cohorts": plot_cohorts}
