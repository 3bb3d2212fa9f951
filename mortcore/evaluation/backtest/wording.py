"""A backtest's scores and verdicts as people read them, on a terminal or a page."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from mortcore._columns import Column

if TYPE_CHECKING:
    import pandas as pd

SCORE_NAMES = {
    "e1": "bias",
    "e2": "mean error",
    "e3": "root mean square error",
    "log_rmse": "log error",
    "coverage": "coverage",
    "interval_score": "interval score",
    "life_expectancy_error": "life expectancy error",
}

LOSSES = ("e2", "e3", "log_rmse", "interval_score", "life_expectancy_error")
"""The scores that can rank models."""

FINDINGS = {
    "best": "best",
    "worse": "clearly worse",
    "worse in these years": "worse in these years",
    "within noise": "worse, but unproven",
    "untested": "worse, but untested",
    "not ranked": "not ranked",
}
"""By verdict."""

_FORMATS = {"coverage": ".1%", "log_rmse": ".4f", "interval_score": ".3f"}
_MEANINGS = {
    "e3": "The root mean square error gives more weight to large misses.",
    "log_rmse": "The log error is the root mean square of log(forecast / observed).",
    "interval_score": "The interval score is an interval's width plus a penalty for each miss.",
    "life_expectancy_error": "The life expectancy error is in years, over the ages scored.",
}
_DOUBTS = {
    "worse in these years": '"Worse in these years": the gap holds across the populations, but '
    "other decades might reverse it.",
    "within noise": '"Unproven": there are too few independent years and populations to rule out '
    "luck. That does not make a model as good as the best.",
    "untested": '"Untested": one population at one origin cannot tell skill from luck.',
}


def column(score: str) -> Column:
    """A score's heading and number format."""
    unit = " %" if score in ("e1", "e2", "e3") else ""
    return Column(SCORE_NAMES[score] + unit, _FORMATS.get(score, ".2f"))


def columns(rank_by: str) -> dict[str, Column]:
    """The heading and number format of each column that is worth printing; text has no format."""
    return {
        rank_by: column(rank_by),
        "relative": Column("vs baseline", ".2f"),
        "e2": column("e2"),
        "perfect_e2": Column("if perfect %", ".2f"),
        "relative_e2": Column("vs baseline", ".2f"),
        "e1": column("e1"),
        "coverage": column("coverage"),
        "finding": Column("finding"),
    }


def readable(summary: pd.DataFrame, shown: dict[str, Column]) -> pd.DataFrame:
    """Some columns of `Backtest.summary`, as text under their headings."""
    import pandas as pd

    texts = {
        heading: ["-" if pd.isna(value) else format(value, form) for value in summary[name]]
        for name, (heading, form) in shown.items()
        if name in summary
    }
    return pd.DataFrame(texts, summary.index.rename(None))


def legend(summary: pd.DataFrame, level: float) -> list[str]:
    """Short paragraphs on what the columns mean."""
    rank_by, perfect = summary.attrs["rank_by"], summary["perfect"].max()
    meanings = [
        "The mean error is how far forecast death rates were from the observed, and the bias is "
        f"how far above. Coverage is the share inside the {100 * level:g}% intervals.",
        *filter(None, [_MEANINGS.get(rank_by)]),
    ]
    if len(summary) > 1:
        meanings.append(
            f'The baseline is "{summary.attrs["baseline"]}"; in a ratio to it, every population '
            "counts alike."
        )
    paragraphs = [" ".join(meanings)]
    if not math.isnan(perfect):
        size = f"{perfect:.4f}" if rank_by == "log_rmse" else f"{perfect:.2f}%"
        paragraphs.append(
            f"A perfect forecast would still have a {SCORE_NAMES[rank_by]} of {size}, because "
            "deaths vary by chance."
        )
    return paragraphs


def doubts(summary: pd.DataFrame) -> list[str]:
    """What those of its findings mean that are not clear cut."""
    return [text for verdict, text in _DOUBTS.items() if FINDINGS[verdict] in {*summary["finding"]}]
