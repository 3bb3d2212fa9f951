"""The usual tests of a graduation, on deaths by age."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mortcore._arrays import FloatArray

if TYPE_CHECKING:
    import pandas as pd

_LEAST_EXPECTED = 5.0
_LARGE = 1.959963984540054  # one normal deviate in twenty is larger


def pooled(actual: FloatArray, expected: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Neighbouring ages joined until each group expects enough deaths to be about normal."""
    starts, running = [0], 0.0
    for place, deaths in enumerate(expected.tolist(), 1):
        running += deaths
        if running >= _LEAST_EXPECTED:
            starts.append(place)
            running = 0.0
    starts = starts[:-1] or [0]  # what is left over joins the last group
    return np.add.reduceat(actual, starts), np.add.reduceat(expected, starts)


def fit_tests(actual: FloatArray, expected: FloatArray, parameters: float) -> pd.DataFrame:
    """Each test's statistic, its mean if the basis is right, and its p-value."""
    import pandas as pd
    from scipy import stats

    actual, expected = pooled(actual, expected)
    z = (actual - expected) / np.sqrt(expected)
    count, freedom = len(z), len(z) - parameters
    large = int((np.abs(z) > _LARGE).sum())
    signs = z[z != 0] > 0
    positive, runs = int(signs.sum()), int((np.diff(signs * 1, prepend=0) > 0).sum())
    # Stevens: given the signs, the number of positive runs is hypergeometric.
    groups = stats.hypergeom(len(signs), len(signs) - positive + 1, positive)
    mixed = 0 < positive < len(signs)
    total = (actual - expected).sum() / np.sqrt(expected.sum())
    centred = z - z.mean()
    serial = centred[1:] @ centred[:-1] / (centred @ centred) if count > 2 and np.ptp(z) else np.nan
    rows = {
        "chi-square": (z @ z, freedom, stats.chi2.sf(z @ z, freedom)),
        "large deviations": (large, count / 20, stats.binom.sf(large - 1, count, 0.05)),
        "signs": (
            positive,
            len(signs) / 2,
            min(2 * stats.binom.cdf(min(positive, len(signs) - positive), len(signs), 0.5), 1),
        ),
        "runs": (runs, *((groups.mean(), groups.cdf(runs)) if mixed else (runs, np.nan))),
        "cumulative deviation": (total, 0, 2 * stats.norm.sf(abs(total))),
        "serial correlation": (
            serial,
            -1 / count,
            stats.norm.sf((serial + 1 / count) * np.sqrt(count)),
        ),
    }
    columns = ["statistic", "expected", "p_value"]
    return pd.DataFrame.from_dict(rows, "index", float, columns).rename_axis("test")
