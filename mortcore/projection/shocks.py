"""Finds a pandemic or a war in the last years, which no model can tell from a turn in the trend."""

import math
from itertools import pairwise
from statistics import median

from mortcore.data.surface import Surface
from mortcore.kernels._series import standardised_rises

_RECENT_YEARS = 3
_FEWEST_CHANGES, _MOST_CHANGES = 10, 40
_LEAST_RISE = 0.03
_SHOCKING = 4  # standard deviations
_DEVIATIONS_PER_MAD = 1.4826


def recent_shocks(data: Surface) -> list[int]:
    """Those of the last years with weight in which age-standardised mortality leapt."""
    known, rises = standardised_rises(*data.cells)
    if len(rises) < _FEWEST_CHANGES or max(rises[-_RECENT_YEARS:]) < _LEAST_RISE:
        return []

    dates, rises = data.columns[known[-_MOST_CHANGES - 1 :]].tolist(), rises[-_MOST_CHANGES:]
    steps = [(rise, end - start) for rise, (start, end) in zip(rises, pairwise(dates), strict=True)]
    drift = median(rise / gap for rise, gap in steps)
    surprises = [(rise - drift * gap) / math.sqrt(gap) for rise, gap in steps]
    limit = _SHOCKING * _DEVIATIONS_PER_MAD * median(map(abs, surprises))
    recent = range(-_RECENT_YEARS, 0)
    return [dates[i] for i in recent if surprises[i] > limit and rises[i] >= _LEAST_RISE]
