"""Follows lives through the cells of their tables. Every inner loop runs across paths."""

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.kernels._elementary import CERTAIN, decay
from mortcore.kernels._jit import kernel, prefer_wide_vectors


@kernel
def weigh_survival(
    rates: FloatArray,
    rows: IntArray,
    lived: FloatArray,
    lengths: FloatArray,
    weights: FloatArray,
    uniform: bool,
    out: FloatArray,
) -> None:
    """Add to `out[k, path]` each `weights[k, step]` times the chance that all survive the step.

    In a step a life has the force `rates[rows[life, step], path]`, and starts `lived[life, step]`
    into its year of age. With `uniform`, deaths are spread evenly over that year instead.
    """
    prefer_wide_vectors()
    paths = rates.shape[1]
    alive, hazard = np.ones(paths), np.zeros(paths)
    for step in range(len(lengths)):
        length = lengths[step]
        for life in range(len(rows)):
            row, start = rows[life, step], lived[life, step]
            if uniform:
                for p in range(paths):
                    q = 1.0 - decay(rates[row, p])
                    alive[p] *= max(1.0 - (start + length) * q, 0.0) / (1.0 - start * q)
            else:
                for p in range(paths):
                    hazard[p] += length * (CERTAIN if rates[row, p] > CERTAIN else rates[row, p])
        if not uniform:
            for p in range(paths):
                alive[p] = decay(hazard[p])
        for k in range(len(weights)):
            weight = weights[k, step]
            if weight != 0.0:
                for p in range(paths):
                    out[k, p] += weight * alive[p]
