"""The report on a backtest. Its length does not grow with the number of populations."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mortcore._checks import counted, spans
from mortcore.evaluation.backtest.result import Backtest
from mortcore.report.backtest_plots import PLOTS
from mortcore.report.blocks import (
    MOST_ROWS,
    Block,
    Column,
    Facts,
    Notes,
    Page,
    Section,
    Table,
    Text,
    listed,
    picture,
    table_of,
)

_SCORES = {
    "e1": Column("E1, %", ".2f"),
    "e2": Column("E2, %", ".2f"),
    "e3": Column("E3, %", ".2f"),
    "log_rmse": Column("Log error", ".4f"),
    "life_expectancy_error": Column("Life exp. error", ".3f"),
    "coverage": Column("Coverage", ".1%"),
    "interval_score": Column("Interval score", ".3f"),
}
_NAMES = {
    "e2": "mean absolute error (E2)",
    "e3": "root mean square error (E3)",
    "log_rmse": "log error",
    "life_expectancy_error": "error in life expectancy",
    "interval_score": "interval score",
}
_CENTILES = {"Lowest": 0, "10th centile": 0.1, "Median": 0.5, "90th centile": 0.9, "Highest": 1}
_RANKING = {
    "rank": Column("Rank", "d"),
    "model": Column("Model"),
    **_SCORES,
    "failed": Column("Not scored", ",d"),
    "p_value": Column("p", ".3f"),
    "verdict": Column("Verdict"),
}


def backtest_page(result: Backtest, rank_by: str) -> Page:
    """The ranking, its breakdowns, what failed, and how the backtest was laid out."""
    summary = result.summary(rank_by)
    sections = [Section("Ranking", _ranking(result, summary, rank_by))]
    if summary["rank"].notna().any():
        pictures = [picture(draw, result) for draw in PLOTS.values()]
        sections.append(Section("By horizon and age", pictures))
        if len(result.populations) > 1:
            sections.append(Section("By population", _by_population(result, rank_by)))
    sections += [Section("Fits without scores", _failures(result)), _design(result)]
    several = len(result.populations) > 1
    who = counted(len(result.populations), "population") if several else result.populations[0]
    title = f"Backtest of {counted(len(result.models), 'model')} on {who}"
    return Page(title, _finding(result, summary, rank_by), sections)


def _finding(result: Backtest, summary: pd.DataFrame, rank_by: str) -> str:
    ranked = summary[summary["rank"].notna()]
    if ranked.empty:
        return "No model has scores. The reasons are below."
    best = ranked.iloc[0]
    score = format(best[rank_by], _SCORES[rank_by].format) + "%" * (rank_by in ("e2", "e3"))
    claim = f"the lowest {_NAMES[rank_by]}:" if len(ranked) > 1 else f"a {_NAMES[rank_by]} of"
    finding = (
        f"{best.name} has {claim} {score}. Its {100 * result.level:g}% intervals held "
        f"{best['coverage']:.1%} of the observed rates."
    )
    if close := list(ranked.index[ranked["verdict"] == "within noise"]):
        finding += f" Its lead over {listed(close, 8)} is within noise."
    if local := list(ranked.index[ranked["verdict"] == "worse in these years"]):
        finding += f" Its lead over {listed(local, 8)} is clear in these years only."
    return finding


def _ranking(result: Backtest, summary: pd.DataFrame, rank_by: str) -> list[Block]:
    level = f"{100 * result.level:g}%"
    columns = {key: each for key, each in _RANKING.items() if key != "log_rmse" or key == rank_by}
    return [
        Text(
            "Each model was fitted to the years up to an origin, and its forecast was compared "
            f"with what then happened. The models are ranked by {_NAMES[rank_by]}, over the "
            f"{counted(int(summary['cases'].max()), 'case')} that they share. A case is a "
            "population and an origin."
        ),
        table_of(summary.reset_index(), columns),
        Notes(result.notes),
        Facts(
            [
                (
                    "E1, E2, E3",
                    "The mean, mean absolute and root mean square error of the forecast rates, "
                    "relative to the observed. A positive E1 means that forecasts were too high.",
                ),
                (
                    "Life exp. error",
                    "The mean absolute error, in years, of life expectancy over the ages scored.",
                ),
                (
                    "Coverage",
                    f"The share of observed rates inside the {level} interval, which allows for "
                    f"Poisson noise. Far below {level}, the model understates its uncertainty.",
                ),
                (
                    "Interval score",
                    "An interval's width plus a penalty for a miss; lower is better.",
                ),
                (
                    "p, verdict",
                    "A test against the best model at the 5% level, allowing for overlapping "
                    "origins and for the number of models. “Worse in these years” means that the "
                    "gap holds across the populations, but other decades might reverse it. "
                    "“Within noise” means unproven, not equal.",
                ),
            ]
        ),
    ]


def _by_population(result: Backtest, rank_by: str) -> list[Block]:
    scores = result.by_population()[rank_by].unstack("model").dropna()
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
    rows = [
        [str(name), *(format(value, digits) for value in row), str(row.idxmin())]
        for name, row in shown.iterrows()
    ]
    heads = [Column("Population"), *(Column(str(model), digits) for model in shown), Column("Best")]
    return [
        Text(f"The {_NAMES[rank_by]} across the {counted(len(scores), 'population')} scored:"),
        table_of(spread, columns),
        Text(which),
        Table(heads, rows),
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
        who, which = (listed(cases[key].unique(), 5) for key in ("population", "model"))
        rows.append([f"{len(cases):,}", status, who, which, spans(cases["origin"]), reason])
    headings = ("Status", "Populations", "Models", "Origins", "Reason")
    blocks: list[Block] = [Table([Column("Fits", ",d"), *map(Column, headings)], rows)]
    if rest := reasons[MOST_ROWS:]:
        fits = counted(sum(len(places) for _, places in rest), "more fit")
        blocks.append(Text(f"{fits} had other reasons. The backtest's table of failures has all."))
    return blocks


def _design(result: Backtest) -> Section:
    ages, cells = result.ages, np.array(result.cells)
    window = f"the last {result.window} years" if result.window else "all the years"
    clipped = f"{counted(result.clip, 'cohort')} at each end of a fit's data"
    facts = [
        ("Populations", listed(result.populations, MOST_ROWS)),
        ("Ages", spans(ages, most=40) or "none"),
        *((f"Model {name}", text) for name, text in result.model_settings.items()),
        ("Origins", spans(result.origins, most=40)),
        ("Fitted to", f"{window} up to each origin, unless a model has a window of its own"),
        ("Clipped", clipped if result.clip else "no cohorts"),
        ("Horizon", counted(result.horizon, "year")),
        ("Intervals", f"{100 * result.level:g}%"),
        ("Cells scored", f"{cells.sum():,.0f} for each ranked model; only cells with weight count"),
        (
            "Years not scored",
            f"{(cells == 0).sum():,} of the {cells.size:,} forecast in the shared cases, for "
            "being masked, missing or beyond the data",
        ),
    ]
    return Section("Data and design", [Facts(facts)])
