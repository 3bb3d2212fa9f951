"""Records how a basis's paths are worked out, as the arrays and steps of a basis file.

A `Lookup` is read with a `Recorder` in place of a range of paths. It then works on `Step`s in place
of numbers, and NumPy hands each operation on them back to the recorder. So an adjustment is written
once, for Python and for the C library. docs/basis-files.md specifies what is recorded.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from struct import pack
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray, IntArray
from mortcore.actuarial.paths import Paths, as_slice, chunk_size
from mortcore.errors import MortcoreError

MAGIC, FORMAT = b"\x89MCB\r\n\x1a\n", 1
_INTEGERS, _DOUBLES, _TEXT = 1, 2, 3
_MOST_WORDS = 2**27
# A step's code is its place here. The names are NumPy's, where it has the operation.
_OPERATIONS = (
    *("constant", "stored", "simulate", "close", "take", "exp", "expm1", "log", "log1p", "floor"),
    *("join", "add", "subtract", "multiply", "divide", "minimum", "maximum"),
    *("less", "less_equal", "equal", "where"),
)
# What NumPy has besides, in terms of those.
_REWRITTEN: dict[str, Callable[..., Any]] = {
    "negative": lambda a: a * -1.0,
    "square": lambda a: a * a,
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "not_equal": lambda a, b: 1.0 - np.equal(a, b),
    "power": lambda a, b: np.where(np.equal(b, 0), 1.0, np.exp(b * np.log(a))),
    "clip": lambda a, least, most: np.minimum(np.maximum(a, least), most),
    "broadcast_to": lambda a, _shape: a,
}


class Arrays:
    """The arrays of a basis file. Adding one gives its number, and equal arrays are kept once."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[int, bytes], int] = {}

    def _add(self, kind: int, content: bytes) -> int:
        return self._numbers.setdefault((kind, content), len(self._numbers))

    def integers(self, values: ArrayLike) -> int:
        return self._add(_INTEGERS, np.asarray(values, "<i8").tobytes())

    def doubles(self, values: ArrayLike) -> int:
        return self._add(_DOUBLES, np.asarray(values, "<f8").tobytes())

    def text(self, text: str) -> int:
        encoded = text.encode()
        return self._add(_TEXT, encoded + bytes(8 - len(encoded) % 8))

    def words(self, last: ArrayLike) -> IntArray:
        """The file that ends in the integers `last`, before its length and digests are filled."""
        arrays = [*self._numbers, (_INTEGERS, np.asarray(last, "<i8").tobytes())]
        parts = [MAGIC, pack("<5q", FORMAT, 0, 0, 0, len(arrays))]
        for kind, content in arrays:
            parts += [pack("<2q", kind, len(content) // 8), content]
        return np.frombuffer(bytearray().join(parts), np.int64)


class Recorder:
    """Stands in for every one of `paths` at once, and keeps the steps that are taken."""

    def __init__(self, arrays: Arrays, paths: Paths) -> None:
        self.arrays, self._paths = arrays, paths
        self._steps: dict[tuple[int, ...], int] = {}

    def step(self, operation: str, count: int, a: int = 0, b: int = 0, c: int = 0) -> Step:
        """The `count` numbers that `operation` makes of the steps or arrays numbered a, b and c."""
        words = _OPERATIONS.index(operation), count, a, b, c
        return Step(self, self._steps.setdefault(words, len(self._steps)), count)

    def as_step(self, value: Any, count: int) -> Step:
        """`count` numbers, from a step, a column of constants or one constant."""
        if not isinstance(value, Step):
            if np.shape(value) not in ((), (1,), (1, 1), (count, 1)):
                raise TypeError("A constant must be one number, or a column of them.")
            value = self.step("constant", np.size(value), c=self.arrays.doubles(value))
        return value if len(value) == count else value[np.zeros(count, int)]

    def record(self, read: Callable[[Any], FloatArray]) -> Any:
        """What `read` gives. If it needs real paths or numbers, its results are stored instead."""
        try:
            return read(self)
        except (TypeError, AttributeError):
            count = len(read(range(1)))
        if self._paths.size * count > _MOST_WORDS:
            raise MortcoreError(
                f"These {self._paths.size:,} paths must be stored one by one, which would take "
                "over 1 GiB. Write fewer paths or years."
            )
        stored = np.empty((self._paths.size, count))
        for chunk in self._paths.chunks(chunk_size(count)):
            stored[as_slice(chunk)] = read(chunk).T
        return self.step("stored", count, c=self.arrays.doubles(stored))

    def formula(self, result: Any) -> int:
        """The number of the array of all the steps, of which the last gives `result`."""
        last = self.as_step(result, len(result))
        steps = list(self._steps)
        return self.arrays.integers(steps[: last.number + 1])


class Step(NDArrayOperatorsMixin):
    """The (cells, paths) array that a step will give. What it cannot record is a TypeError."""

    def __init__(self, recorder: Recorder, number: int, count: int) -> None:
        self.recorder, self.number, self.shape = recorder, number, (count, 1)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("A step has no numbers yet.")

    __bool__ = __array__

    def __getitem__(self, rows: Any) -> Step:
        """Some rows, recorded as runs that either count up or repeat, whichever are fewer."""
        if isinstance(rows, tuple) or np.ndim(rows := np.arange(len(self))[rows]) != 1:
            raise TypeError("Only a list of rows can be chosen.")
        if np.array_equal(rows, np.arange(len(self))):
            return self
        gaps = np.diff(rows, prepend=-2)
        stride = int((gaps == 1).sum() >= (gaps == 0).sum())
        starts = np.flatnonzero(gaps != stride)
        runs = np.column_stack([rows[starts], np.diff(starts, append=len(rows))])
        array = self.recorder.arrays.integers([stride, *runs.flat])
        return self.recorder.step("take", len(rows), self.number, c=array)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__":
            return NotImplemented
        return self.__array_function__(ufunc, (), operands, options)

    def __array_function__(self, function: Any, _types: Any, operands: Any, options: Any) -> Any:
        name, recorder = function.__name__, self.recorder
        if options or name not in (*_REWRITTEN, *_OPERATIONS[5:], "concatenate", "vstack"):
            return NotImplemented
        if name in _REWRITTEN:
            return _REWRITTEN[name](*operands)
        if name in _OPERATIONS:
            count = max(len(each) for each in operands if isinstance(each, Step) or np.ndim(each))
            return recorder.step(
                name, count, *(recorder.as_step(x, count).number for x in operands)
            )
        (parts,) = operands
        steps = [recorder.as_step(part, len(part)) for part in parts if len(part)]
        return reduce(
            lambda a, b: recorder.step("join", len(a) + len(b), a.number, b.number), steps
        )
