"""The limits of a ratio of deaths, and the usual tests of a graduation on deaths by age."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mortcore._arrays import FloatArray

if TYPE_CHECKING:
    import pandas as pd

_LEAST_EXPECTED = 5.0
_LARGE = 1.959963984540054  # One normal deviate in twenty is larger.


def with_limits(sums: pd.DataFrame, level: float) -> pd.DataFrame:
    """Add the ratio, Garwood's limits and z to sums of actual, expected and variance.

    By amounts, the limits are those of the number of equal lives whose deaths would vary as much.
    """
    from scipy.special import gammaincinv

    actual, expected, variance = (sums[name] for name in ("actual", "expected", "variance"))
    size, tail = (variance / expected).fillna(1), (1 - level) / 2
    return sums.drop(columns="variance").assign(
        ratio=actual / expected,
        lower=np.where(actual > 0, gammaincinv(actual / size, tail), 0) * size / expected,
        upper=gammaincinv(actual / size + 1, 1 - tail) * size / expected,
        z=(actual - expected) / np.sqrt(variance),
    )


def pooled(actual: FloatArray, expected: FloatArray, variance: FloatArray) -> FloatArray:
    """Neighbouring ages joined until each group expects enough deaths to be about normal."""
    starts = [0]
    for stop in range(1, len(actual) + 1):
        deaths, spread = expected[starts[-1] : stop].sum(), variance[starts[-1] : stop].sum()
        if deaths**2 >= _LEAST_EXPECTED * spread > 0:
            starts.append(stop)
    starts = starts[:-1] or [0]  # What is left over joins the last group.
    return np.add.reduceat([actual, expected, variance], starts, axis=1)


def fit_tests(
    actual: FloatArray, expected: FloatArray, parameters: float, variance: FloatArray
) -> pd.DataFrame:
    """Each test's statistic, its mean if the basis is right, and its p-value."""
    import pandas as pd
    from scipy import stats

    actual, expected, variance = pooled(actual, expected, variance)
    z = (actual - expected) / np.sqrt(variance)
    count, freedom = len(z), len(z) - parameters
    large = int((np.abs(z) > _LARGE).sum())
    signs = z[z != 0] > 0
    positive, runs = int(signs.sum()), int((np.diff(signs * 1, prepend=0) > 0).sum())
    # Stevens: given the signs, the number of positive runs is hypergeometric.
    groups = stats.hypergeom(len(signs), len(signs) - positive + 1, positive)
    mixed = 0 < positive < len(signs)
    total = (actual - expected).sum() / np.sqrt(variance.sum())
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
