"""Hands a forecast's projections to the C library, which draws every path."""

import hashlib
import math
from functools import cache
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.actuarial.formula import Arrays, Recorder
from mortcore.actuarial.paths import empty_paths
from mortcore.kernels._libmortcore import Cells, sparse_changes
from mortcore.projection.gaussian import Driver, Projection

_SOURCES = ("process", "drift", "parameter")
_TO_BASE_TWO = 1 / math.log(2)
# With more terms than this in a cell, it pays to visit the cells year by year, since those of one
# year read the same indices.
_FEW_TERMS = 4


class SimulatedCells:
    """Some cells of equally likely `projections`, on any path of the draws that `key` gives.

    `steps` count from the first projected year. A negative one is a past year, whose rate is in
    `central` and is the same on every path.
    """

    def __init__(
        self, projections: Any, key: int, rows: IntArray, steps: IntArray, central: FloatArray
    ) -> None:
        self._projections, self._key = projections, key
        self._rows, self._steps, self._central = rows, steps, central
        self._years = max(int(steps.max()) + 1, 1)
        terms = sum(len(driver.loadings) for driver in projections[0].drivers)
        order = np.argsort(steps, kind="stable") if terms > _FEW_TERMS else np.arange(len(steps))
        cells = [np.ascontiguousarray(each, np.int64) for each in (rows, steps)]
        years = self._years

        @cache
        def compiled(replicate: int) -> Cells:
            arrays = Arrays()
            words = arrays.words(_record(projections[replicate], key, years, arrays))
            return Cells(words, cells[0], cells[1], central, order.astype(np.int64, copy=False))

        self._compiled = compiled

    def fill(self, paths: range, out: FloatArray, offset: int = 0) -> None:
        """Write the rates of `paths`, which share a replicate, across `out` from `offset`."""
        self._compiled(paths.start % len(self._projections)).fill(paths, out, offset)

    def rates(self, paths: range | Recorder) -> FloatArray:
        """The rates of `paths`, as (cells, paths)."""
        if isinstance(paths, Recorder):
            return self._recorded(paths)
        out = empty_paths(len(self._rows), len(paths))
        self.fill(paths, out)
        return out

    def _recorded(self, recorder: Recorder) -> Any:
        """Steps that simulate every age in the years needed, and then pick out these cells."""
        arrays, past = recorder.arrays, self._steps < 0
        if past.all():
            return recorder.as_step(self._central[:, None], len(past))
        records = [_record(each, self._key, self._years, arrays) for each in self._projections]
        count = len(self._projections[0].centre) * self._years
        listed = arrays.integers([arrays.integers(record) for record in records])
        parts: Any = [recorder.step("simulate", count, c=listed), self._central[past, None]]
        places = np.where(past, count + np.cumsum(past) - 1, self._rows * self._years + self._steps)
        return np.concatenate(parts)[places]


def _record(projection: Projection, key: int, years: int, arrays: Arrays) -> list[int]:
    """The first `years` of a projection, as a basis file describes them."""
    centre = projection.centre[:, :years] * _TO_BASE_TWO
    record = [int(projection.link == "logit"), len(centre), years, arrays.doubles(centre)]
    seen = [0] * len(_SOURCES)
    for driver in projection.drivers:
        # A driver is numbered within its source, so that dropping one source leaves the others'
        # draws as they were. One with an identity has a key of its own instead.
        source = _SOURCES.index(driver.source)
        number = seen[source] * len(_SOURCES) + source if driver.identity is None else 0
        seen[source] += 1
        if len(driver.loadings):
            own_key = (key ^ _identity_bits(driver.identity)).to_bytes(8)
            record += [int.from_bytes(own_key, signed=True), number]
            record += _driver_record(driver, len(centre), years, arrays)
    return record


def _driver_record(driver: Driver, ages: int, years: int, arrays: Arrays) -> list[int]:
    """The response is kept as its changes from step to step, since few of those are not zero."""
    loadings = driver.loadings[:, :, :years] if driver.loadings.ndim == 3 else driver.loadings
    shifts = np.zeros(ages, int) if driver.shifts is None else driver.shifts
    steps = years if driver.shifts is None else years + shifts.max()
    starts, columns, changes = sparse_changes(np.asarray(driver.response[:steps], float))
    scaled = arrays.doubles(np.multiply(loadings, _TO_BASE_TWO, dtype=float))
    lists = map(arrays.integers, (shifts, starts, columns))
    return [len(loadings), scaled, *lists, arrays.doubles(changes)]


def _identity_bits(identity: str | None) -> int:
    """What a driver's identity does to the key of its draws."""
    digest = b"" if identity is None else hashlib.blake2b(identity.encode(), digest_size=8).digest()
    return int.from_bytes(digest)
