"""Projects kinked lines. The kinks age with their cohorts, and joined lines stay joined.

A segment with too little history to have a trend is grouped with its older neighbours. Each group
has a line, and each cohort keeps its last distance from that line. The result is then laid on the
year's own kinked lines by least squares.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore.data.surface import Surface
from mortcore.estimation.families import FAMILIES
from mortcore.models.kinked.settings import KinkSettings
from mortcore.projection.gaussian import Driver, IndexSeries, Projection
from mortcore.projection.index_models import IndexForecast, RandomWalk
from mortcore.projection.options import ForecastOptions

_LEAST_CELLS = 4  # As in the paper, a year with fewer does not count in a segment's trend.
_LEAST_YEARS = 10
_RANK_TOLERANCE = 1e-10


class Lines(NamedTuple):
    """What is projected of a fit."""

    model: KinkSettings[Any]
    data: Surface
    kinks: tuple[int, ...]
    predictor: FloatArray
    informative: BoolArray


class _SegmentGroup(NamedTuple):
    """Neighbouring segments that share one line and its trend."""

    segments: range
    lines: FloatArray
    """Intercepts and slopes as (2, years); NaN in a year that does not count."""


def project(fit: Lines, horizon: int, options: ForecastOptions) -> Projection:
    """The distribution of the fit's predictor over the next `horizon` years."""
    data, pooled = fit.data, fit.model.trends == "pooled"
    terms = np.stack([np.ones(len(data.ages)), data.ages - data.ages.mean()])
    index_model = options.period_model or RandomWalk()
    history = _lines_through(fit.predictor, fit.informative, terms[1], least=2)
    common = index_model.project(history, horizon, options.lookback)

    centre, drivers = terms.T @ common.mean, common.period_drivers(terms)
    if fit.kinks:
        future = _FutureSegments(fit, history, terms, horizon, options.lookback)
        if pooled:
            trends = [_departure(group, future.whole, horizon) for group in future.groups]
            departures, own_drivers = future.lay_out(trends, remove_slope=True)
            centre, drivers = centre + departures, drivers + own_drivers
        else:
            trends = [index_model.project(group.lines, horizon) for group in future.groups]
            centre, drivers = future.lay_out(trends, remove_slope=False)

    ahead = _lines_through(centre, np.ones(centre.shape, dtype=bool), terms[1], least=2)
    series = common._replace(mean=ahead).joined(history)
    indices = {f"k{term + 1}": IndexSeries(int(data.columns[0]), series[term]) for term in (0, 1)}
    link = FAMILIES[fit.model.family].link
    return Projection(link, np.ascontiguousarray(centre[:, common.gap :]), drivers, indices)


def _lines_through(values: FloatArray, used: BoolArray, x: FloatArray, least: int) -> FloatArray:
    """Each column's least-squares intercept and slope; NaN if it uses fewer than `least` cells."""
    counts = used.sum(axis=0)
    counts = np.where(counts >= least, counts, np.nan)
    values, mean_x = np.where(used, values, 0.0), x @ used / counts
    centred = used * (x[:, None] - mean_x)
    slopes = (centred * values).sum(axis=0) / (centred * centred).sum(axis=0)
    return np.stack([values.sum(axis=0) / counts - slopes * mean_x, slopes])


def _departure(group: _SegmentGroup, whole: FloatArray, horizon: int) -> IndexForecast:
    """A random walk for a group's line less the whole line, with its drift credibility-weighted.

    A segment enters the table a few cells at a time, so its own drift is far noisier than that of
    the whole line. The two are weighted by their precisions.
    """
    own, common, relative = (
        RandomWalk().project(lines, horizon) for lines in (group.lines, whole, group.lines - whole)
    )
    prior, noise = _drift_covariance(common), _drift_covariance(relative)
    credibility = prior @ np.linalg.pinv(prior + noise, _RANK_TOLERANCE, hermitian=True)
    last = whole.shape[1] - 1 - common.gap
    start = group.lines[:, last : last + 1] - whole[:, last : last + 1]
    shocks = tuple(
        innovation._replace(mixing=innovation.mixing @ credibility.T)
        for innovation in relative.shocks
    )
    return IndexForecast(start + credibility @ (own.mean - common.mean - start), shocks, common.gap)


def _drift_covariance(walk: IndexForecast) -> FloatArray:
    mixing = next(innovation.mixing for innovation in walk.shocks if innovation.source == "drift")
    return mixing.T @ mixing


class _FutureSegments:
    """The groups of segments in the last fitted year, and the cells that they go on to cover."""

    def __init__(
        self,
        fit: Lines,
        history: FloatArray,
        terms: FloatArray,
        horizon: int,
        lookback: int | None,
    ) -> None:
        self._fit, self._terms = fit, terms
        self._last = int(np.flatnonzero(np.isfinite(history[0]))[-1])
        self._gap = history.shape[1] - 1 - self._last
        self.whole = history.copy()
        if lookback is not None:
            self.whole[:, : max(self._last + 1 - lookback, 0)] = np.nan
        self._past = self._segments_of(fit.data.cell_labels("cohort"))
        self._steps = np.arange(1, self._gap + horizon + 1)
        cohorts = fit.data.columns[self._last] + self._steps[:, None] - fit.data.ages
        self._ahead = self._segments_of(cohorts)  # (steps, ages)
        self._basis = self._lines_allowed(cohorts)
        self._solver = np.linalg.pinv(self._basis, _RANK_TOLERANCE)
        self.groups = self._group_segments()

    def _segments_of(self, cohorts: IntArray) -> IntArray:
        return np.searchsorted(self._fit.kinks, cohorts, side="right")

    def _lines_allowed(self, cohorts: IntArray) -> FloatArray:
        """A basis for each future year's kinked lines, as (steps, ages, columns)."""
        straight = np.broadcast_to(self._terms.T, (*cohorts.shape, 2))
        older_by = np.array(self._fit.kinks) - cohorts[:, :, None]
        jumps = [] if self._fit.model.joined else [older_by > 0]
        return np.concatenate([straight, np.maximum(older_by, 0), *jumps], axis=2)

    def _group(self, segments: range) -> _SegmentGroup:
        used = self._fit.informative & np.isfinite(self.whole[0]) & _among(self._past, segments)
        lines = _lines_through(self._fit.predictor, used, self._terms[1], _LEAST_CELLS)
        return _SegmentGroup(segments, lines)

    def _group_segments(self) -> list[_SegmentGroup]:
        """From the youngest on, gather segments until their line has a trend to follow.

        It must also rise with age, since it will be extended to older ages.
        """
        needed = min(_LEAST_YEARS, np.isfinite(self.whole[0]).sum())
        oldest, end = int(self._past[-1, self._last]), len(self._fit.kinks) + 1
        groups = []
        for first in range(end - 1, oldest - 1, -1):
            group = self._group(range(first, end))
            if group.lines[1, self._last] > 0 and np.isfinite(group.lines[0]).sum() >= needed:
                groups.append(group)
                end = first
        if not groups:
            return [_SegmentGroup(range(oldest, end), self.whole)]
        if end > oldest:
            groups[-1] = self._group(range(oldest, groups[-1].segments.stop))
        return groups

    def _cohort_offsets(self) -> FloatArray:
        """Each future cell's cohort's distance from its group's line in the last fitted year."""
        last, rows = self._last, np.arange(self._terms.shape[1])
        offsets = self._fit.predictor[:, last].copy()
        for segments, lines in self.groups:
            offsets -= _among(self._past[:, last], segments) * (lines[:, last] @ self._terms)
        known = self._fit.informative[:, last]
        return np.interp(rows - self._steps[:, None], rows[known], offsets[known])

    def lay_out(
        self, trends: list[IndexForecast], remove_slope: bool
    ) -> tuple[FloatArray, tuple[Driver, ...]]:
        """Spread each group's trend over its cells, as (ages, steps), and give their drivers.

        With `remove_slope`, the overall slope is left to the whole line. Otherwise the slope
        of the youngest ages would in time be applied to all of them.
        """
        x = self._terms[1]

        def on_lines(values: FloatArray) -> FloatArray:
            laid = (self._basis @ (self._solver @ values[..., None]))[..., 0]
            return laid - remove_slope * (laid * x).sum(axis=-1, keepdims=True) * x / (x @ x)

        centre, drivers = on_lines(self._cohort_offsets()).T, []
        for group, trend in zip(self.groups, trends, strict=True):
            loadings = on_lines(self._terms[:, None] * _among(self._ahead, group.segments))
            centre += np.einsum("isx,is->xs", loadings, trend.mean)
            for mixing, response, source in trend.shocks:
                mixed = np.einsum("ji,isx->jxs", mixing, loadings[:, self._gap :], order="C")
                drivers.append(Driver(mixed, response[self._gap :], source))
        return centre, tuple(drivers)


def _among(segments: IntArray, chosen: range) -> BoolArray:
    return (segments >= chosen.start) & (segments < chosen.stop)
