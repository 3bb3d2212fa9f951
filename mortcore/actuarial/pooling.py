"""Values a large book on paths, in a time that hardly depends on the number of its members.

Each expected payment on the central rates is shared among *model lives*, of whole ages and at
whole years, and a path moves it by their survival. That is nearly exact. What error is left is
estimated from a sample of the members, who are valued both ways on every path. The sample grows
until, on some extreme paths, the result is close enough to that from a far larger sample.
"""

from collections.abc import Callable, Iterator
from functools import cache, reduce

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.actuarial.grid import stacked
from mortcore.actuarial.paths import Paths
from mortcore.actuarial.valuing import Batch, Valuation

Measure = Callable[[FloatArray], FloatArray]
"""From rates as (cells, paths), it gives the total, or each year's cash flow, on each path."""
Entries = tuple[IntArray, FloatArray]
"""The keys and the weights of a `Pool`."""

# The manual promises 1e-4 of the total on every path, and 1e-3 of the largest year's cash flow in
# a quantile. The trials must do better, since the most extreme paths are not among them.
_TOLERANCE, _CASH_FLOW_TOLERANCE = 2e-5, 5e-4
_TRIAL_PATHS, _EXTREMES = 128, 4
_FIRST_SAMPLE, _CHECKING_SAMPLE = 24, 1944
# Pooling costs about as much as this many series of payments do on each path, and as this many
# paths do for each series.
_SERIES_PER_PATH, _PATHS_PER_SERIES = 300, 24
# A life is shared among model lives whose multipliers are near its own. Far ones would do harm,
# since a path can raise their survival by many orders more than the life's.
_STEPS_TO_DOUBLE, _UNMULTIPLIED = 3, 22
_MULTIPLIERS = 2.0 ** ((np.arange(40) - _UNMULTIPLIED) / _STEPS_TO_DOUBLE)
_NEGLIGIBLE = 1e-17


def quickest(valuation: Valuation, paths: Paths, *, cash_flows: bool) -> Measure:
    """The quickest way to value a book on `paths` that is accurate enough."""

    def exactly(policies: Valuation) -> Measure:
        return lambda rates: policies.on_paths(rates, cash_flows)

    series = len(valuation) * valuation.conventions.periods
    if series * paths.size <= _SERIES_PER_PATH * paths.size + _PATHS_PER_SERIES * series:
        return exactly(valuation)
    values, flows = valuation.central
    if not 0 < values.sum() < np.inf:
        return exactly(valuation)
    # Alike members then follow one another, which keeps pools small and makes samples even.
    order = np.argsort(np.floor(valuation.rows[0]) * len(valuation.cells) + valuation.rows[1])
    whole, values = valuation.only(order), values[order]
    central, pool = flows[:, None] if cash_flows else values.sum(), Pool(whole, cash_flows)
    entries = pool.entries(whole)

    @cache
    def corrected(size: int) -> Measure:
        """The pool of all the members but a sample, who are valued exactly."""
        if 2 * size >= len(whole):
            return exactly(whole)
        if not size:
            pooled = pool.changes(entries)
            return lambda rates: central + pooled(rates)
        # A systematic sample, in which a member's chance is in proportion to their value.
        picks = np.diff(np.round(np.cumsum(values) * (size / values.sum())), prepend=0)
        which = np.flatnonzero(picks)
        sample = whole.only(which, picks[which] * values.sum() / size / values[which])
        keys, weights = pool.entries(sample)
        rest = pool.changes(_summed(entries, (keys, -weights)))
        unsampled = central - exactly(sample)(whole.rates)
        return lambda rates: unsampled + rest(rates) + exactly(sample)(rates)

    chunk = next(paths.chunks(_TRIAL_PATHS))
    trials = stacked([lookup.rates(chunk) for lookup in whole.lookups])
    ranked = np.argsort(corrected(0)(trials).sum(axis=0))
    trials = trials.take(ranked.take(range(-_EXTREMES, _EXTREMES), mode="wrap"), axis=1)
    tried, size = cache(lambda size: corrected(size)(trials)), 0
    allowed = np.max(central) * (_CASH_FLOW_TOLERANCE if cash_flows else _TOLERANCE)
    while np.abs(tried(size) - tried(max(9 * size, _CHECKING_SAMPLE))).max() > allowed:
        size = max(3 * size, _FIRST_SAMPLE)
    return corrected(size)


class Pool:
    """The model lives of a book: each row of its cohorts, with each model multiplier.

    An *entry* is a sum of expected payments, discounted unless `cash_flows` are wanted. Its key
    holds the year that two model lives must reach for it, those lives, and its row of the result.
    """

    def __init__(self, book: Valuation, cash_flows: bool) -> None:
        self._book, self._cash_flows = book, cash_flows
        self._nobody = len(book.cells) * len(_MULTIPLIERS)
        self._shape = book.span + 2, self._nobody + 1, self._nobody + 1, book.span

    def entries(self, policies: Valuation) -> Entries:
        """The keys and the weights of some of the book's payments."""
        hazards, span = policies.hazards(policies.rates), policies.span
        # A few policies at a time bound the memory. Multipliers need far more model lives.
        size = 768 if np.ndim(policies.lives[0].multiplier) else 8_192

        def of_some(start: int) -> Iterator[Entries]:
            for batch in policies.only(slice(start, start + size)).batches():
                for part in _on_joint_lives(batch):
                    flows = np.zeros((part.payments[0].size, span))
                    policies.run(part, hazards, flows, discounted=not self._cash_flows)
                    yield self._shared_out(part, flows)

        starts = range(0, len(policies), size)
        return reduce(_summed, (_summed(*of_some(start)) for start in starts))

    def _shared_out(self, batch: Batch, flows: FloatArray) -> Entries:
        """Share each series' `flows` among the whole ages and years on either side of its own."""
        from scipy.sparse import csc_array

        tested, _, paid_in = batch.payments[:3]
        year, part = np.divmod(tested + self._book.conventions.now % 1, 1)
        rows, (node, by_node) = batch.lives[0], _by_multiplier(batch.lives[1, 0])
        # The axes are the year, one life's age, the other's and the multiplier, before the series.
        nearness = [_nearness(each % 1, part) for each in rows] + [np.ones((2, 1, 1, 1))]
        shares = np.array([1 - part, part])[:, None, None] * nearness[0][:, :, None]
        shares = (shares * nearness[1][:, None])[:, :, :, None] * by_node[:, None]
        corners = np.indices(shares.shape[:4]).reshape(4, -1)

        # Series that have the same corners are added up together.
        offset = year if batch.tested_once else year - paid_in
        alike = np.array(np.broadcast_arrays(offset, rows[0], rows[-1], node), int).reshape(4, -1)
        codes = np.ravel_multi_index(
            tuple(alike - alike.min(axis=1)[:, None]), np.ptp(alike, 1) + 1
        )
        _, first, group = np.unique(codes, return_index=True, return_inverse=True)
        count = corners.shape[1]
        places = (group[:, None] * count + np.arange(count)).ravel()
        by_series = shares.reshape(count, -1).T.ravel(), places, np.arange(len(group) + 1) * count
        matrix = csc_array(by_series, shape=(len(first) * count, len(group)))
        matrix.eliminate_zeros()
        weights = matrix @ flows

        reached, one, other, node = (alike[:, first, None] + corners[:, None]).reshape(4, -1)
        one, other = one * len(_MULTIPLIERS) + node, other * len(_MULTIPLIERS) + _UNMULTIPLIED
        which, years = np.nonzero(np.abs(weights) > _NEGLIGIBLE * np.abs(weights).max())
        key = (
            reached[which] + (0 if batch.tested_once else years),
            one[which],
            other[which] if batch.status == 2 else self._nobody,
            years if self._cash_flows else 0,
        )
        return np.ravel_multi_index(key, self._shape), weights[which, years]

    def changes(self, summed: Entries) -> Measure:
        """How much some entries change from the central rates to any others."""
        from mortcore.kernels.books import pool_changes

        keys, weights = summed
        entries, book = np.column_stack(np.unravel_index(keys, self._shape)), self._book
        last = np.full(self._nobody + 1, -1)
        np.maximum.at(last, entries[:, 1:3].ravel(), np.repeat(entries[:, 0], 2))
        used = np.flatnonzero(last[:-1] >= 0)
        entries[:, 1:3] = used.searchsorted(entries[:, 1:3])
        rows, nodes = np.divmod(used, len(_MULTIPLIERS))
        needed = np.arange(book.span - 1) < np.maximum(last[used, None], 1)
        lives = np.where(needed, book.cells[rows], -1), _MULTIPLIERS[nodes]
        central = book.rates[:, 0].copy(), book.conventions.now % 1

        def measure(rates: FloatArray) -> FloatArray:
            out = np.zeros((book.span if self._cash_flows else 1, rates.shape[1]))
            pool_changes(
                np.require(rates, requirements=["C", "W"]), *central, *lives, entries, weights, out
            )
            return out

        return measure


def _on_joint_lives(batch: Batch) -> Iterator[Batch]:
    """A benefit as payments while the member lives, the spouse does, and (negatively) both do."""
    own, share = batch.shares
    for lives, amounts in ([0], own), ([1], share), ([0, 1], -share):
        if amounts.any():
            shares = np.array([amounts, np.zeros(len(amounts))])
            yield batch._replace(lives=batch.lives.take(lives, 1), shares=shares, status=len(lives))


def _by_multiplier(multipliers: FloatArray) -> tuple[IntArray, FloatArray]:
    """The first of the three nearest model multipliers, and Lagrange's weights on the three."""
    nearest = np.round(_STEPS_TO_DOUBLE * np.log2(multipliers)).astype(int) + _UNMULTIPLIED
    if (multipliers == 1).all():
        return nearest, np.ones((1, 1))
    nodes = _MULTIPLIERS[nearest + np.array([[-1], [0], [1]])]
    others = np.array([np.roll(nodes, step, axis=0) for step in (1, 2)])
    return nearest - 1, ((multipliers - others) / (nodes - others)).prod(axis=0)


def _nearness(past: FloatArray, part: FloatArray) -> FloatArray:
    """How a life between two rows is shared between them, at the start and the end of a year.

    The life is `past` the younger row, and must survive `part` of the year. With these shares,
    which are (end, row, series, policy), its hazard is interpolated exactly.
    """
    start = np.minimum(past, 1 - part) / (1 - part)
    end = np.maximum(past + part - 1, 0) / np.maximum(part, 1e-300)
    return np.array([[1 - start, start], [1 - end, end]])


def _summed(*parts: Entries) -> Entries:
    """Each key once and in order, with the total of its weights."""
    keys, weights = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(keys, kind="stable")  # which is quick on parts that are in order already
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return keys[order[firsts]], np.add.reduceat(weights[order], firsts)
