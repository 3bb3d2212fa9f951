"""The smoothing kernels in plain NumPy: the tests' oracles and the benchmarks' baseline."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def kernel_weights(u, kernel="epanechnikov"):
    return np.exp(-(u**2) / 2) if kernel == "gaussian" else np.maximum(1 - u**2, 0)


def observed_logits(data):
    """logit q and its weights; both are zero in a cell that lacks weight or deaths."""
    deaths, exposures, weights = data.cells
    weights = weights * (deaths > 0)
    rates = np.divide(deaths, exposures, out=np.full(deaths.shape, np.log(2)), where=weights > 0)
    return np.log(np.expm1(rates)), weights


def paper_basis(ages, order):
    """1, then the centred powers of age less their means, as (ages, order)."""
    powers = np.vander(ages - np.mean(ages), order, increasing=True)
    powers[:, 1:] -= powers[:, 1:].mean(axis=0)
    return powers


def direct_fit(logits, weights, basis, year, bandwidth, kernel):
    """The paper's equation 10 at one year, as it stands: (levels, slopes, the year's leverage)."""
    lags = np.arange(logits.shape[1]) - year
    design = np.concatenate(
        [basis[:, None, :] * np.ones(len(lags))[:, None], basis[:, None, :] * lags[:, None]], axis=2
    )
    root = np.sqrt(weights * kernel_weights(lags / bandwidth, kernel))
    scale = np.tile(np.abs(basis).max(axis=0), 2)
    design = design * root[:, :, None] / scale
    solver = np.linalg.pinv(design.reshape(root.size, -1)).T.reshape(design.shape)
    levels, slopes = np.split(np.einsum("xtk,xt->k", solver, root * logits) / scale, 2)
    return levels, slopes, np.sum(design[:, year] * solver[:, year])


def score_by_refits(logits, weights, basis, bandwidth, kernel, leave_out):
    """Cross-validation that really refits without each year, cell or age."""
    total = 0.0
    for year in np.flatnonzero(weights.any(axis=0)):
        for ages in [slice(None)] if leave_out == "year" else np.flatnonzero(weights[:, year]):
            kept = weights.copy()
            kept[ages, slice(None) if leave_out == "age" else year] = 0
            levels = direct_fit(logits, kept, basis, year, bandwidth, kernel)[0]
            total += np.sum((weights[:, year] * (logits[:, year] - basis @ levels) ** 2)[ages])
    return total / weights.sum()


def window_sums(rows, bandwidths, powers, own):
    """Kernel sums of lag^power times each row, for all bandwidths and years in one product.

    The result is (powers, bandwidths, rows, years). `own` is the weight of the year itself.
    """
    reach = min(rows.shape[1] - 1, int(max(bandwidths)))
    lags = np.arange(-reach, reach + 1.0)
    kernel = kernel_weights(lags / bandwidths[:, None])
    kernel[:, reach] = own
    padded = np.zeros((len(rows), rows.shape[1] + 2 * reach))
    padded[:, reach:-reach] = rows
    shifted = sliding_window_view(padded, rows.shape[1], axis=1).transpose(1, 0, 2)
    factors = np.concatenate([kernel * lags**power for power in range(powers)])
    return (factors @ shifted.reshape(len(lags), -1)).reshape(powers, len(bandwidths), *rows.shape)


def separable_fit(data, order, bandwidths):
    """(scores, fitted logits at the best bandwidth) of a complete surface, with no loop."""
    logits, _ = observed_logits(data)
    basis = np.linalg.qr(paper_basis(data.ages, order))[0]
    series = basis.T @ logits

    def levels(bandwidths, own):
        s0, s1, s2 = window_sums(np.ones((1, logits.shape[1])), bandwidths, 3, own)
        t0, t1 = window_sums(series, bandwidths, 2, own)
        return (s2 * t0 - s1 * t1) / (s0 * s2 - s1 * s1)

    rest = np.sum((logits - basis @ series) ** 2)
    scores = (((levels(bandwidths, 0) - series) ** 2).sum(axis=(1, 2)) + rest) / logits.size
    return scores, basis @ levels(bandwidths[[scores.argmin()]], 1)[0]


def general_fit(data, order, bandwidths):
    """The same for any weights, by one batched solve over all bandwidths and years."""
    logits, weights = observed_logits(data)
    basis = np.linalg.qr(paper_basis(data.ages, order))[0]
    gram = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1).T @ weights
    cross = basis.T @ (weights * logits)

    def levels(bandwidths, own):
        sums = window_sums(gram, bandwidths, 3, own).swapaxes(2, 3)
        s0, s1, s2 = sums.reshape(3, len(bandwidths), -1, order, order)
        sides = np.concatenate(window_sums(cross, bandwidths, 2, own).swapaxes(2, 3), axis=2)
        return np.linalg.solve(np.block([[s0, s1], [s1, s2]]), sides[..., None])[..., :order, 0]

    left_out = levels(bandwidths, 0)
    moved = (left_out[:, :, None, :] @ gram.T.reshape(-1, order, order))[:, :, 0]
    errors = np.einsum("btk,btk->b", left_out, moved - 2 * cross.T) + np.sum(weights * logits**2)
    scores = errors / weights.sum()
    return scores, basis @ levels(bandwidths[[scores.argmin()]], 1)[0].T


def extrapolate(series, steps, bandwidth, kernel="epanechnikov"):
    """Continue (years, count) a year at a time, taking each forecast as data. NaN is unknown."""
    for _ in range(steps):
        known = np.flatnonzero(~np.isnan(series[:, 0]))
        lags = known - len(series)
        root = np.sqrt(kernel_weights(lags / bandwidth, kernel))
        series = np.vstack([series, np.polyfit(lags, series[known], 1, w=root)[1]])
    return series[-steps:]


def roughness(ages):
    """R, where |R f|² integrates the squared second derivative of f over age^0.4."""
    x = np.asarray(ages, dtype=float) ** 0.4
    rows = np.zeros((len(x) - 2, len(x)))
    for i, (left, right) in enumerate(zip(np.diff(x)[:-1], np.diff(x)[1:], strict=True)):
        rows[i, i : i + 3] = 1 / left, -1 / left - 1 / right, 1 / right
        rows[i] /= np.sqrt((left + right) / 2)
    return rows


def mallows_cp(values, weights, rough, penalties):
    hats = np.linalg.inv(np.diag(weights) + penalties[:, None, None] * (rough.T @ rough)) * weights
    return (values - hats @ values) ** 2 @ weights + 2 * np.trace(hats, axis1=1, axis2=2)


def rising_spline(values, weights, rough, penalty, start):
    """The penalised curve whose steps after position `start` are bounded below by zero."""
    from scipy.optimize import lsq_linear

    accumulate = np.tri(len(values))
    design = np.vstack([np.diag(np.sqrt(weights)), np.sqrt(penalty) * rough]) @ accumulate
    target = np.concatenate([np.sqrt(weights) * values, np.zeros(len(rough))])
    lower = np.where(np.arange(len(values)) > start, 0, -np.inf)
    return accumulate @ lsq_linear(design, target, (lower, np.inf), method="bvls", tol=1e-14).x
