"""The report on one fit, or on several fits to one or more populations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mortcore._checks import counted, spans
from mortcore._columns import Column
from mortcore._notes import merged
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.diagnostics import criteria
from mortcore.estimation.fit import Fit
from mortcore.estimation.group import GroupFit
from mortcore.evaluation.comparison import compare, comparison_key
from mortcore.report import forecast_plots, plots
from mortcore.report.blocks import (
    MOST_ROWS,
    Block,
    Facts,
    Notes,
    Page,
    Section,
    Text,
    picture,
    table_of,
)

Fits = Mapping[str, Fit[Any]]

_MOST_DRAWN = 12
_MOST_DRAWN_IN_FULL = 2
_HORIZON = 20
_CRITERIA = {
    "group": Column("Group", "d"),
    "model": Column("Model"),
    "n_params": Column("Parameters", ",.0f"),
    "loglik": Column("Log-likelihood", ",.1f"),
    "deviance": Column("Deviance", ",.1f"),
    "aic": Column("AIC", ",.1f"),
    "bic": Column("BIC", ",.1f"),
    "e2": Column("Mean error, %", ".2f"),
    "residual_variance": Column("Residual variance", ".2f"),
    "converged": Column("Converged"),
}
_HOW_TO_READ = (
    "The information criteria, Akaike’s (AIC) and the Bayesian (BIC), weigh the fit against the "
    "number of parameters; lower is better. The mean error is of the fitted rates, without its "
    "sign and relative to the observed, over cells with deaths. The variance of the Pearson "
    "residuals is near 1 when only chance is left. All of these describe the past: a closer fit "
    "need not forecast better, which only a backtest can show."
)
_FAMILIES = {
    "poisson-log": "Poisson deaths, with a model of the log of the rate",
    "poisson-logit": "Poisson deaths, with a model of the logit of the chance of dying",
    "binomial-logit": "Binomial deaths, with a model of the logit of the chance of dying",
}
_NOT_COMPARABLE = (
    "These fits differ in their cells or in their distribution, so their criteria compare only "
    "within a group."
)


def fit_page(fits: Fits) -> Page:
    """The data and the ranking of each population, then the particulars of its fits."""
    # Data without a name are of one population if they have the same cells.
    populations = _split(fits, lambda fit: (fit.data.name or comparison_key(fit)[1:], fit.data.sex))
    rankings = [compare(own) for own in populations]
    # Every population's best fit is drawn before any population's second best.
    places = {
        name: place for table in rankings[:MOST_ROWS] for place, name in enumerate(table.index)
    }
    drawn = sorted(places, key=places.__getitem__)[:_MOST_DRAWN]
    several, in_full = len(populations) > 1, len(fits) <= _MOST_DRAWN_IN_FULL

    sections = [_overview(populations, rankings)] if several else []
    # Missing cells are left out of the notes, since the facts on the data give them.
    others = {name: notes_but_for("missing-cells", fit) for name, fit in fits.items()}
    if notes := merged({name: convergence_notes(fits[name]) for name in fits}) + merged(others):
        sections.append(Section("Notes", [Notes(notes)]))
    if len(drawn) < len(fits):
        text = f"Plots are drawn for {_MOST_DRAWN} fits, taking the best of each population first. "
        if len(populations) > MOST_ROWS:
            text += f"Only the first {MOST_ROWS} populations have a section. "
        text += "To see another in full, write a report on it alone."
        sections.append(Section("What is shown", [Text(text)]))
    for own, ranking in list(zip(populations, rankings, strict=True))[:MOST_ROWS]:
        draw = ranking.index[0] in drawn
        data, ranked = _data(own, draw), _criteria(own, ranking, draw)
        if several:
            sections.append(Section(_describe(own), [*ranked, *data]))
        else:
            heading = "Ranking" if len(own) > 1 else "Goodness of fit"
            sections += [Section(heading, [*ranked, Text(_HOW_TO_READ)]), Section("Data", data)]
        for name in ranking.index:
            pictures = _pictures(own[name], in_full, places[name] == 0) if name in drawn else []
            sections.append(Section(name, [_particulars(own[name]), *pictures], minor=several))

    if several:
        title = f"{counted(len(fits), 'fit')} to {counted(len(populations), 'population')}"
        return Page(title, "Fits are ranked within each population, by BIC.", sections)
    what = next(iter(fits)) if len(fits) == 1 else counted(len(fits), "model")
    return Page(f"{what} on {_describe(fits)}", _finding(rankings[0]), sections)


def group_page(fit: GroupFit) -> Page:
    """The populations drawn together, before the particulars of each."""
    together = [picture(draw, fit) for draw in plots.drawings_of(fit).values()]
    sections = [Section("The group", [Facts(criteria(fit)), *together]), *fit_page(fit).sections]
    state = "The fit converged." if fit.converged else "The fit did not converge."
    return Page(fit.title(), f"{state} The populations were fitted together.", sections)


def _split(fits: Fits, key: Callable[[Fit[Any]], object]) -> list[Fits]:
    """The fits in sets that share a `key`, in the order in which those first come."""
    sets: dict[object, dict[str, Fit[Any]]] = {}
    for name, fit in fits.items():
        sets.setdefault(key(fit), {})[name] = fit
    return list(sets.values())


def _describe(fits: Fits) -> str:
    return next(iter(fits.values())).data.describe()


def _best(ranking: pd.DataFrame) -> str | None:
    """The converged fit of least BIC, if all the fits compare."""
    sound = ranking.index[ranking["converged"] & np.isfinite(ranking["bic"])]
    return None if "group" in ranking or sound.empty else str(sound[0])


def _finding(ranking: pd.DataFrame) -> str:
    """The sentence under the title of a page on one population."""
    if "group" in ranking:
        return _NOT_COMPARABLE
    if (best := _best(ranking)) is None:
        return "No fit converged to a finite likelihood, so the estimates are unreliable."
    error = f"fitted rates are on average {ranking['e2'][best]:.2f}% from the observed."
    if len(ranking) == 1:
        return f"The fit converged, and its {error}"
    among = "" if ranking["converged"].all() else " of the fits that converged"
    return f"{best} has the lowest BIC{among}. Its {error}"


def convergence_notes(fit: Fit[Any]) -> list[Note]:
    """A note if the fit did not converge. It names no fit, so that those of many fits merge."""
    note = Note("not-converged", "The fit did not converge, so its figures are unreliable.")
    return [] if fit.converged else [note]


def notes_but_for(code: str, fit: Fit[Any]) -> list[Note]:
    """The fit's notes, without those of a cause that has its own place on the page."""
    return [note for note in fit.notes if note.code != code]


def _overview(populations: list[Fits], rankings: list[pd.DataFrame]) -> Section:
    """A row for each population, with its best fit."""
    rows = pd.DataFrame(
        {"data": _describe(own), "fits": len(own), "best": best, "e2": ranking["e2"].get(best)}
        for own, ranking, best in zip(populations, rankings, map(_best, rankings), strict=True)
    )
    columns = {"data": Column("Population")}
    if not all(map(_is_part_of_a_group, populations)):  # A group has one fit for each population.
        columns |= {"fits": Column("Fits", "d"), "best": Column("Lowest BIC")}
    table = table_of(rows, columns | {"e2": _CRITERIA["e2"]})
    return Section("Populations", [table, Text(_HOW_TO_READ)])


def _criteria(fits: Fits, ranking: pd.DataFrame, draw: bool) -> list[Block]:
    """One population's table of criteria, and the plot that compares its fits."""
    shown = ranking.assign(converged=ranking["converged"].map({True: "yes", False: "NO"}))
    blocks: list[Block] = [table_of(shown.reset_index(drop=_is_part_of_a_group(fits)), _CRITERIA)]
    if "group" in ranking:
        blocks.append(Notes([_NOT_COMPARABLE]))
    if draw and 1 < len(fits) <= MOST_ROWS:
        blocks.append(picture(plots.plot_comparison, fits))
    return blocks


def _is_part_of_a_group(fits: Fits) -> bool:
    """Whether this is one population of a group. Its key then names no model, so is not shown."""
    return len(fits) == 1 and next(iter(fits.values())).model.fits_group


def _data(fits: Fits, draw: bool) -> list[Block]:
    """Each distinct surface that was fitted, and a picture of the first."""
    surfaces = _split(fits, lambda fit: fit.data.fingerprint())
    blocks: list[Block] = []
    for own in surfaces:
        data = next(iter(own.values())).data
        whose = [("Used by", ", ".join(own))] if len(surfaces) > 1 else []
        blocks.append(Facts([*whose, *data_facts(data)]))
        if draw and own is surfaces[0]:
            blocks.append(picture(plots.plot_surface, data))
    return blocks


def data_facts(data: Surface) -> list[tuple[str, str]]:
    """What the data hold, and what of it has no weight."""
    used = data.cells.weights > 0
    deaths, exposures, weights = (cells[used] for cells in data.cells)
    facts = [
        ("Data", data.describe()),
        ("Cells with weight", f"{used.sum():,} of {used.size:,}"),
        ("In those cells", f"{deaths.sum():,.0f} deaths, {exposures.sum():,.0f} person-years"),
        ("Cells with no deaths", f"{(deaths == 0).sum():,}"),
        ("Missing", data.missing_note() or "none"),
        ("Masked", _masked(data)),
    ]
    if (weights != 1).any():
        facts.append(("Weights", f"from {weights.min():.3g} to {weights.max():.3g}"))
    return [*facts, ("SHA-256", data.fingerprint())]


def _masked(data: Surface) -> str:
    """The cells that have data but no weight, as whole years, ages and cohorts where they are."""
    used = data.cells.weights > 0
    masked = ~used & (data.cells.exposures > 0)
    if not masked.any():
        return "none"
    rest, parts = masked.copy(), []
    for what, labels in (
        ("years", data.cell_labels("year")),
        ("ages", np.broadcast_to(data.ages[:, None], data.shape)),
        ("cohorts", data.cell_labels("cohort")),
    ):
        if what == "cohorts" and (data.age_widths > 1).any():
            continue  # A band of ages holds several cohorts.
        if (whole := np.setdiff1d(labels[rest], labels[used])).size:
            parts.append(f"{what} {spans(whole, most=40)}")
            rest &= ~np.isin(labels, whole)
    if rest.any():
        ages, years = data.ages[rest.any(axis=1)], data.cell_labels("year")[rest]
        parts.append(f"{rest.sum():,} scattered over ages {spans(ages)} and years {spans(years)}")
    return f"{counted(int(masked.sum()), 'cell')} with data but zero weight: {'; '.join(parts)}"


def _particulars(fit: Fit[Any]) -> Facts:
    """The rows of the fit's summary that the table of criteria lacks, and its likelihood."""
    model, converged, *_ = criteria(fit)
    return Facts([model, ("Likelihood", _FAMILIES[fit.family]), converged, *fit.details()])


def _pictures(fit: Fit[Any], in_full: bool, best: bool) -> list[Block]:
    """All of a fit's plots or the main two, and a forecast if it is shown in full or is best."""
    drawings = plots.drawings_of(fit)
    kinds = list(drawings) if in_full else ["parameters", "residuals"]
    distinct = {drawings[kind].__name__: drawings[kind] for kind in kinds}  # Kinds may share one.
    blocks: list[Block] = [picture(draw, fit) for draw in distinct.values()]
    if not (fit.converged and (in_full or best)):
        return blocks
    try:
        forecast = fit.forecast(_HORIZON)
    except MortcoreError as refusal:
        return [*blocks, Text(f"No forecast is drawn. {refusal}")]
    lead = Text(f"The next {_HORIZON} years, with the default settings of a forecast:")
    fan = picture(forecast_plots.plot_fan, forecast, ages=None, title=fit.title())
    return [*blocks, lead, fan, Notes(forecast.notes)]
