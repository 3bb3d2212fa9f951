"""How well fitted rates match the data."""

from __future__ import annotations

import html
import textwrap
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import one_of, spans
from mortcore.data.surface import Surface
from mortcore.errors import Note
from mortcore.estimation.families import FAMILIES, FamilyName
from mortcore.kernels import _likelihood

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.estimation.fit import Fit
    from mortcore.estimation.group import GroupFit

ResidualKind = Literal["deviance", "pearson"]

_BROAD_AGES = (1, 15, 40, 65, 85, 1_000)  # each is the first age after a broad group
# Fitted deaths disagree if they are further off than these Poisson deviations, and by more than
# these factors. The second is for pension ages, where an error matters more.
_CHANCE, _TOLERATED, _TOLERATED_IF_OLD, _OLD_AGE = 4, 1.25, 1.15, 65


class Goodness(NamedTuple):
    loglik: float
    deviance: float


def goodness(family: FamilyName, data: Surface, predictor: FloatArray) -> Goodness:
    """The log-likelihood and deviance of a predictor over the cells that have weight."""
    return Goodness(*_likelihood.goodness(FAMILIES[family].code, *data.cells, predictor))


def deaths_note(fit: Fit[Any]) -> Note | None:
    """Name the broad ages at which fitted and observed deaths disagree, if there are any."""
    data = fit.data_without_shocks
    code, found = FAMILIES[fit.family].code, []
    sums = _likelihood.deaths_by_broad_age(code, *data.cells, fit.predictor, data.ages, _BROAD_AGES)
    for first, last, observed, fitted in sums:
        fewer, more = (observed, fitted) if observed < fitted else (fitted, observed)
        if more <= _TOLERATED_IF_OLD * fewer or (more - fewer) ** 2 <= _CHANCE**2 * (more + 1):
            continue
        if more > _TOLERATED * fewer or data.ages[first] >= _OLD_AGE:
            stop = data.ages[last] + data.age_widths[last]
            ages = f"ages {spans(range(data.ages[first], stop))}" if stop > 1 else "age 0"
            found.append(f"{fitted:,.0f} deaths at {ages}, where there were {observed:,.0f}")
    if not found:
        return None
    other = "" if fit.model.is_ensemble else ", or use a freer model such as the ensemble"
    return Note(
        "deaths-misfit", f"The fit has {'; and '.join(found)}.", f"Select other ages{other}."
    )


def initial_exposures(data: Surface) -> FloatArray:
    """The binomial family's lives at risk: E + D/2, and never fewer than the deaths."""
    deaths, exposures, _ = data.cells
    return np.maximum(exposures + deaths / 2, deaths)


def expected_deaths(family: FamilyName, data: Surface, rates: FloatArray) -> FloatArray:
    """The deaths that `rates` would fit exactly, in the cells that have weight."""
    if FAMILIES[family].distribution == "binomial":
        rates = 2 * np.tanh(rates / 2)  # the D / E at which D / (E + D/2) is the fitted q
    return np.where(data.cells.weights > 0, data.cells.exposures * rates, 0.0)


def residuals(
    kind: ResidualKind, family: FamilyName, data: Surface, rates: FloatArray
) -> FloatArray:
    """Residuals whose squares sum to the deviance or to Pearson's statistic."""
    one_of("kind", kind, ("deviance", "pearson"))
    deaths, exposures, weights = data.cells
    with np.errstate(divide="ignore", invalid="ignore"):
        if FAMILIES[family].distribution == "poisson":
            variance = expected = exposures * rates
            remainder = expected - deaths
        else:
            lives = initial_exposures(data)
            expected = -lives * np.expm1(-rates)
            variance = expected * np.exp(-rates)
            remainder = _count_log_ratio(lives - deaths, lives * np.exp(-rates))
        if kind == "pearson":
            squares = np.where(deaths == expected, 0.0, (deaths - expected) ** 2 / variance)
        else:
            squares = 2 * np.maximum(_count_log_ratio(deaths, expected) + remainder, 0)
        return np.where(
            weights > 0, np.sign(deaths - expected) * np.sqrt(weights * squares), np.nan
        )


def _count_log_ratio(count: FloatArray, expected: FloatArray) -> FloatArray:
    """count × log(count / expected), which is 0 for a count of 0."""
    return np.where(count > 0, count * np.log(count / expected), 0.0)


def relative_errors(data: Surface, rates: FloatArray) -> pd.Series:
    """Li and O'Hare's E1, E2 and E3 over the weighted cells that have deaths."""
    import pandas as pd

    deaths, exposures, weights = data.cells
    scored = (weights > 0) & (deaths > 0)
    error = 100 * (rates[scored] * exposures[scored] / deaths[scored] - 1)
    error = error if error.size else np.array([np.nan])
    errors = pd.Series(
        {"e1": error.mean(), "e2": np.abs(error).mean(), "e3": np.sqrt((error**2).mean())}
    )
    errors.attrs["skipped"] = int(np.count_nonzero(weights) - scored.sum())
    return errors


class Summary(str):
    """Text that shows as itself, without quotes, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def summarise(fit: Fit[Any]) -> Summary:
    """Lay out a fit's settings, criteria and notes."""
    errors = fit.errors()
    skipped = errors.attrs["skipped"]
    rows = [
        *criteria(fit),
        ("Residual variance", f"{fit.residual_variance():.2f} (Pearson)"),
        (
            "E1, E2, E3",
            ", ".join(f"{value:.2f}%" for value in errors)
            + (f" (skipping {skipped:,} cells with no deaths)" if skipped else ""),
        ),
        *fit.details(),
        *(("Note", note) for note in fit.notes),
    ]
    return lay_out(fit.title(), rows)


def criteria(fit: Fit[Any] | GroupFit) -> list[tuple[str, str]]:
    """The rows that every summary starts with."""
    steps = f" ({fit.iterations} iterations)" if fit.iterations else ""
    return [
        ("Model", str(fit.model)),
        ("Converged", ("yes" if fit.converged else "NO: the estimates are unreliable") + steps),
        ("Cells", f"{fit.n_obs:,}"),
        ("Parameters", f"{round(fit.n_params, 1):,g}"),
        ("Log-likelihood", f"{fit.loglik:,.2f}"),
        ("Deviance", f"{fit.deviance:,.2f}"),
        ("AIC, BIC", f"{fit.aic:,.2f}, {fit.bic:,.2f}"),
    ]


def lay_out(title: str, rows: list[tuple[str, str]]) -> Summary:
    """Labels and their texts, under a title."""
    width = max(len(label) for label, _ in rows) + 4
    lines = [
        textwrap.fill(
            text, 100, initial_indent=f"  {label}".ljust(width), subsequent_indent=" " * width
        )
        for label, text in rows
    ]
    # The code pages of Windows have no minus sign, so `print` would fail on one.
    return Summary("\n".join([title, *lines]).replace("−", "-"))
