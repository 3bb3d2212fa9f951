"""Random movements that are smooth over age."""

import math
from functools import lru_cache

import numpy as np

from mortcore._arrays import FloatArray

_VARIANCE_LEFT_OUT = 0.002


def age_correlation(ages: FloatArray, scale: float) -> FloatArray:
    """Matérn 3/2 correlations, which fall to about a half between ages `scale` apart."""
    distance = math.sqrt(3) / scale * np.abs(ages[:, None] - ages)
    return (1 + distance) * np.exp(-distance)


def age_patterns(ages: FloatArray, scale: float) -> FloatArray:
    """(patterns, ages): the few loadings that give those correlations, and a variance of one."""
    return _patterns(tuple(ages.tolist()), scale).copy()


@lru_cache(maxsize=16)
def _patterns(ages: tuple[float, ...], scale: float) -> FloatArray:
    variances, vectors = np.linalg.eigh(age_correlation(np.array(ages), scale))
    kept = np.cumsum(variances) > _VARIANCE_LEFT_OUT * len(ages)
    patterns = (vectors[:, kept] * np.sqrt(variances[kept])).T[::-1]
    signs = np.where(patterns[:, :1] < 0, -1, 1)  # so that a seed means the same on any machine
    return np.ascontiguousarray(signs * patterns / np.linalg.norm(patterns, axis=0))
