"""TVC's central forecasts from many origins at once.

Each origin chooses its order and bandwidths by how well the forecasts from earlier origins did.
If no cell is masked, a year's coefficients depend on that year alone. Those earlier forecasts are
then the same for every origin, and are made only once.
"""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.rolling_origins import RollingOrigins
from mortcore.kernels._extrapolation import Extrapolator
from mortcore.kernels._likelihood import logits_to_log_rates
from mortcore.models.tvc.extrapolation import CANDIDATES, bandwidth_weights, standard_trials
from mortcore.models.tvc.local_linear import Logits
from mortcore.models.tvc.settings import TVCSettings


def shared_forecasts(model: TVCSettings[Any], origins: RollingOrigins) -> dict[int, FloatArray]:
    """Log rates (ages, horizon), by column, for the earlier origins that can share their work."""
    data, columns, horizon = origins.data, tuple(origins.columns[:-1]), origins.horizon
    logits = _evenly_weighted_years(data, model.half_deaths)
    if not logits.separable or not any(logits.has_age):
        return {}
    served, sources, scored, allowed = _plan(logits.has_year, columns, model.horizon)
    if not served.size:
        return {}
    basis = logits.basis(min(logits.highest_automatic_order, logits.has_age.count(1)))
    series, residuals = logits.yearly(basis, logits.rough_fit)
    paths = np.empty(
        (len(sources), max(horizon, model.horizon), len(basis.values), len(CANDIDATES))
    )
    Extrapolator(series, CANDIDATES, False, paths.shape[1]).paths(sources, paths)

    residual_squares = np.einsum("xt,xt->t", residuals, residuals)
    scores = _scores(paths[:, : model.horizon], sources, scored, series, residual_squares)
    scores = np.where(allowed[:, None], scores, np.inf)
    # Each origin takes the order with the least error, and blends that order's bandwidths.
    last_term = scores.min(axis=2).argmin(axis=1)
    weights = bandwidth_weights(scores[np.arange(len(served)), last_term])
    weights /= weights.sum(axis=1, keepdims=True)

    own = paths[sources.searchsorted(served), :horizon]
    mean = np.einsum("ohkb,ob->okh", own, weights)
    mean *= (np.arange(len(basis.values)) <= last_term[:, None])[:, :, None]
    log_rates = np.ascontiguousarray(basis.values.T @ mean)
    logits_to_log_rates(log_rates.reshape(-1))
    return dict(zip(served.tolist(), log_rates, strict=True))


def _evenly_weighted_years(data: Surface, half_deaths: bool) -> Logits:
    """The logits of the first years, for as long as each has the same weights by age."""
    logits = Logits(data, half_deaths)
    if logits.separable:
        return logits
    weights = np.where(np.isnan(logits.values), 0, logits.weights)
    used = weights.any(axis=0)
    differs = used & (weights != weights[:, [used.argmax()]]).any(axis=0)
    return Logits(data.select(years=(None, int(data.columns[differs.argmax() - 1]))), half_deaths)


@lru_cache(maxsize=64)
def _plan(
    has_year: bytes, origins: tuple[int, ...], steps: int
) -> tuple[IntArray, IntArray, FloatArray, BoolArray]:
    """Work out which past forecasts each origin chooses its settings by.

    Returns the origins that can be served; the `sources`, which are all the years to forecast
    from; which (source, years ahead) pairs each served origin scores, as ones and zeros; and which
    candidate bandwidths each allows.
    """
    known = np.pad(np.frombuffer(has_year, bool), (0, steps))
    years = np.arange(len(has_year))
    targets = years[:, None] + np.arange(1, steps + 1)
    served, scored, allowed = [], [], []
    for origin in np.intersect1d(origins, np.flatnonzero(known)).tolist():
        with suppress(MortcoreError):  # The origin then gets its own fit, which says why.
            bandwidths, earlier = standard_trials(has_year[: origin + 1])
            pairs = np.isin(years, earlier)[:, None] & known[targets] & (targets <= origin)
            if pairs.any() and np.isin(bandwidths, CANDIDATES).all():
                served.append(origin)
                scored.append(pairs)
                allowed.append(np.isin(CANDIDATES, bandwidths))
    pairs = np.reshape(scored, (len(served), *targets.shape))
    sources = np.flatnonzero(pairs.any(axis=(0, 2)) | np.isin(years, served)).astype(np.int64)
    return np.array(served), sources, pairs[:, sources].astype(float), np.array(allowed)


def _scores(
    paths: FloatArray,
    sources: IntArray,
    scored: FloatArray,
    series: FloatArray,
    residual_squares: FloatArray,
) -> FloatArray:
    """Sums of squared errors, (origins, orders, bandwidths), as a fit at each origin has them."""
    targets = np.minimum(sources[:, None] + np.arange(1, paths.shape[1] + 1), len(series) - 1)
    actual = np.nan_to_num(series)
    # Repeating the outcomes for each bandwidth is several times faster than broadcasting them.
    errors = actual[..., None].repeat(paths.shape[-1], axis=-1)[targets]
    errors -= paths
    by_term = np.tensordot(scored, np.square(errors, out=errors), 2)
    # A forecast of low order also errs by all the higher terms, and by the residuals.
    missed = np.column_stack([actual[:, 1:] ** 2, residual_squares])[:, ::-1].cumsum(axis=1)[
        :, ::-1
    ]
    return by_term.cumsum(axis=1) + np.tensordot(scored, missed[targets], 2)[..., None]
