"""The report on a backtest. Its length does not grow with the number of populations."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mortcore._checks import counted, spans
from mortcore._columns import Column
from mortcore._notes import a_few
from mortcore.evaluation.backtest import annuities, wording
from mortcore.evaluation.backtest.result import Backtest
from mortcore.report.backtest_plots import PLOTS, plot_annuities
from mortcore.report.blocks import (
    MOST_ROWS,
    Block,
    Facts,
    Notes,
    Page,
    Section,
    Table,
    Text,
    picture,
    table_of,
)

_UNITS = {"e1": ", %", "e2": ", %", "e3": ", %", "life_expectancy_error": ", years"}
_SCORES = {
    score: Column(name.capitalize() + _UNITS.get(score, ""), wording.column(score).format)
    for score, name in wording.SCORE_NAMES.items()
}
ANNUITY_COLUMNS = {
    name: Column(heading.capitalize().replace(" %", ", %"), digits)
    for name, (heading, digits) in annuities.COLUMNS.items()
}
_CENTILES = {"Lowest": 0, "10th centile": 0.1, "Median": 0.5, "90th centile": 0.9, "Highest": 1}
_OTHER_SCORES = (
    "The root mean square error gives more weight to large misses. The life expectancy error is "
    "over the ages scored. The interval score is an interval’s width plus a penalty for each miss. "
    "Lower is better in all three. The p-value tests a model against the best, allowing for "
    "overlapping origins and for the number of models."
)


def backtest_page(result: Backtest, rank_by: str, baseline: str | None) -> Page:
    """The ranking, its breakdowns, what failed, and how the backtest was laid out."""
    summary = result.summary(rank_by, baseline=baseline)
    sections = [Section("Ranking", _ranking(result, summary, rank_by))]
    if summary["rank"].notna().any():
        pictures = [picture(draw, result) for draw in PLOTS.values() if draw != plot_annuities]
        sections.append(Section("By horizon and age", pictures))
        if result.annuity_ages:
            table = table_of(summary.reset_index(), {"model": Column("Model")} | ANNUITY_COLUMNS)
            text = map(Text, annuities.explanation(result))
            sections.append(Section("Annuities", [table, *text, picture(plot_annuities, result)]))
        if len(result.populations) > 1:
            sections.append(Section("By population", _by_population(result, rank_by)))
    sections += [Section("Fits without scores", _failures(result)), _design(result)]
    several = len(result.populations) > 1
    who = counted(len(result.populations), "population") if several else result.populations[0]
    title = f"Backtest of {counted(len(result.models), 'model')} on {who}"
    return Page(title, _finding(result, summary, rank_by), sections)


def _finding(result: Backtest, summary: pd.DataFrame, rank_by: str) -> str:
    """The page's opening sentences: which model did best, and how sure that is."""
    ranked = summary[summary["rank"].notna()]
    if ranked.empty:
        return "No model has scores. The reasons are below."
    best = ranked.iloc[0]
    name, unit = wording.SCORE_NAMES[rank_by], "%" * (rank_by in ("e2", "e3"))
    own, perfect = (f"{best[key]:{_SCORES[rank_by].format}}{unit}" for key in (rank_by, "perfect"))
    finding = (
        f"The lowest {name} is that of {best.name}: {own}"
        if len(ranked) > 1
        else f"The {name} of {best.name} is {own}"
    )
    finding += (
        "." if np.isnan(best["perfect"]) else f", where a perfect forecast would have {perfect}."
    )
    if best.name != (baseline := summary.attrs["baseline"]) and np.isfinite(best["relative"]):
        finding += (
            f" In a typical population it is {best['relative']:.2f} times that of {baseline}."
        )
    if np.isfinite(best["coverage"]):
        held = f"{100 * result.level:g}% intervals held {best['coverage']:.1%}"
        finding += f" Its {held} of the observed rates."
    if close := list(ranked.index[ranked["verdict"] == "within noise"]):
        finding += f" Worse, though this backtest cannot rule out luck: {a_few(close, 8)}."
    if local := list(ranked.index[ranked["verdict"] == "worse in these years"]):
        finding += f" Clearly worse in these years, if not in all: {a_few(local, 8)}."
    return finding


def _ranking(result: Backtest, summary: pd.DataFrame, rank_by: str) -> list[Block]:
    first = {"model": Column("Model"), "rank": Column("Rank", "d"), rank_by: _SCORES[rank_by]}
    if len(summary) > 1:
        first["relative"] = Column("Against the baseline", ".2f")
    first |= {score: _SCORES[score] for score in ("e2", "e1", "coverage")}
    first["finding"] = Column("Finding")
    others = ("e3", "life_expectancy_error", "interval_score")
    second = {"model": first["model"], **{score: _SCORES[score] for score in others}}
    second |= {"failed": Column("Fits not scored", ",d"), "p_value": Column("p-value", ".3f")}
    return [
        Text(
            "Each model was fitted to the years up to an origin, and its forecast was compared "
            f"with what then happened. The models are ranked by {wording.SCORE_NAMES[rank_by]}, "
            f"over the {counted(int(summary['cases'].max()), 'case')} that they share. A case is a "
            "population and an origin."
        ),
        table_of(summary.reset_index(), first),
        *map(Text, [*wording.legend(summary, result.level), *wording.doubts(summary)]),
        Notes(result.notes),
        table_of(summary.reset_index(), second),
        Text(_OTHER_SCORES),
        Facts([(f"Model {name}", text) for name, text in result.model_settings.items()]),
    ]


def _by_population(result: Backtest, rank_by: str) -> list[Block]:
    """The spread of each model's score across populations, and the populations one by one."""
    table = result.by_population()
    scores = table[rank_by].unstack("model").dropna()
    digits, least = _SCORES[rank_by].format, scores.min(axis=1)
    spread = pd.DataFrame({heading: scores.quantile(share) for heading, share in _CENTILES.items()})
    spread = spread.assign(model=scores.columns, wins=scores.eq(least, axis=0).sum())
    spread = spread.sort_values("Median", kind="stable")
    columns = {"model": Column("Model"), "wins": Column("Best in", ",d")}
    columns |= {heading: Column(heading, digits) for heading in _CENTILES}
    which = "Each population:"
    shown = scores[spread.index]
    if len(scores) > MOST_ROWS:
        shown = shown.loc[least.nlargest(MOST_ROWS).index]
        which = (
            f"The {MOST_ROWS} populations in which even the best model did worst. "
            "The backtest's table by population has them all."
        )
    columns_shown = {"Population": Column("Population")}
    cells = {"Population": shown.index, "Best": shown.idxmin(axis=1)}
    for place, model in enumerate(shown):  # Keys are positions, since a model may have any name.
        columns_shown[str(place)], cells[str(place)] = Column(str(model), digits), shown[model]
    if rank_by == "e2":
        columns_shown["perfect"] = Column("A perfect forecast", digits)
        cells["perfect"] = table["perfect_e2"].unstack("model").max(axis=1)[shown.index]
    name = wording.SCORE_NAMES[rank_by]
    return [
        Text(f"The {name} across the {counted(len(scores), 'population')} scored:"),
        table_of(spread, columns),
        Text(which),
        table_of(pd.DataFrame(cells), columns_shown | {"Best": Column("Best")}),
    ]


def _failures(result: Backtest) -> list[Block]:
    """A row for each reason. Faults come before years that merely lie outside the data."""
    failures = result.failures
    if failures.empty:
        return [Text("None: every fit converged and was scored.")]
    groups: dict[Any, Any] = failures.groupby(["status", "reason"], sort=False).indices
    reasons = sorted(groups.items(), key=lambda item: (item[0][0] == "no data", -len(item[1])))
    rows = []
    for (status, reason), places in reasons[:MOST_ROWS]:
        cases = failures.iloc[places]
        who, which = (a_few(cases[key].unique(), 5) for key in ("population", "model"))
        rows.append([f"{len(cases):,}", status, who, which, spans(cases["origin"]), reason])
    headings = ("Status", "Populations", "Models", "Origins", "Reason")
    blocks: list[Block] = [Table([Column("Fits", ",d"), *map(Column, headings)], rows)]
    if rest := reasons[MOST_ROWS:]:
        fits = counted(sum(len(places) for _, places in rest), "more fit")
        blocks.append(Text(f"{fits} had other reasons. The backtest's table of failures has all."))
    return blocks


def _design(result: Backtest) -> Section:
    window = f"the last {result.window} years" if result.window else "all the years"
    clipped = f"{counted(result.clip, 'cohort')} at each end of a fit's data"
    facts = [
        ("Populations", a_few(result.populations, MOST_ROWS)),
        ("Ages", spans(result.ages, most=40) or "none"),
        ("Origins", spans(result.origins, most=40)),
        ("Fitted to", f"{window} up to each origin, unless a model has a window of its own"),
        ("Clipped", clipped if result.clip else "no cohorts"),
        ("Horizon", counted(result.horizon, "year")),
        ("Intervals", f"{100 * result.level:g}%"),
        ("Cells scored", f"{result.cells:,} for each ranked model; only cells with weight count"),
    ]
    return Section("Data and design", [Facts(facts)])
