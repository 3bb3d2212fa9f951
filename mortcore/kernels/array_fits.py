"""The compiled Lee–Carter and CBD fits on plain arrays, callable from Python or from `@njit`.

Tables have ages down and years across. Each function fills its outputs and returns a status:
0 converged, 1 not converged, 2 bad input, 3 out of memory. An age or year with no deaths gets NaN.
"""

import ctypes
from typing import Any

import numba
import numpy as np
from numba.extending import get_cython_function_address

from mortcore._arrays import FloatArray

_BAD_INPUT = 2


def _compiled(name: str) -> Any:
    sizes, arrays = [ctypes.c_ssize_t] * 2, [ctypes.c_void_p] * 6
    address = get_cython_function_address("mortcore.kernels.fitting", name)
    return ctypes.CFUNCTYPE(ctypes.c_int, *sizes, *arrays)(address)


# Their addresses change from run to run, so the wrappers below cannot be cached on disk.
_fit_lee_carter, _fit_cbd = _compiled("fit_lee_carter"), _compiled("fit_cbd")


@numba.njit(nogil=True)  # type: ignore[untyped-decorator]
def _doubles(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(np.asarray(values, np.float64))


@numba.njit(nogil=True)  # type: ignore[untyped-decorator]
def _holds_fractions(out: FloatArray) -> bool:
    return bool(np.full(1, 0.5, out.dtype)[0] == 0.5)


@numba.njit(nogil=True)  # type: ignore[untyped-decorator]
def _hand_over(values: FloatArray, out: FloatArray) -> None:
    for i in range(len(values)):
        out[i] = values[i]


@numba.njit(nogil=True)  # type: ignore[untyped-decorator]
def fit_lee_carter(
    deaths: FloatArray,
    exposures: FloatArray,
    weights: FloatArray,
    a: FloatArray,
    b: FloatArray,
    k: FloatArray,
) -> int:
    """Poisson deaths with log m = a[age] + b[age] k[year]; b sums to one and k to zero."""
    n_ages, n_years = deaths.shape
    if not deaths.shape == exposures.shape == weights.shape == (len(a), len(k)) or len(b) != n_ages:
        return _BAD_INPUT
    if not (_holds_fractions(a) and _holds_fractions(b) and _holds_fractions(k)):
        return _BAD_INPUT
    d, e, w = _doubles(deaths), _doubles(exposures), _doubles(weights)
    level, loading, index = np.empty(n_ages), np.empty(n_ages), np.empty(n_years)
    status = _fit_lee_carter(
        n_ages, n_years, d.ctypes, e.ctypes, w.ctypes, level.ctypes, loading.ctypes, index.ctypes
    )
    _hand_over(level, a)
    _hand_over(loading, b)
    _hand_over(index, k)
    return status


@numba.njit(nogil=True)  # type: ignore[untyped-decorator]
def fit_cbd(
    deaths: FloatArray,
    exposures: FloatArray,
    weights: FloatArray,
    ages: FloatArray,
    k1: FloatArray,
    k2: FloatArray,
) -> int:
    """Poisson deaths with logit q = k1[year] + k2[year] (age − mean age) and q = 1 − exp(−m)."""
    n_ages, n_years = deaths.shape
    if not deaths.shape == exposures.shape == weights.shape == (len(ages), len(k1)):
        return _BAD_INPUT
    if len(k2) != n_years or not (_holds_fractions(k1) and _holds_fractions(k2)):
        return _BAD_INPUT
    d, e, w, x = _doubles(deaths), _doubles(exposures), _doubles(weights), _doubles(ages)
    level, slope = np.empty(n_years), np.empty(n_years)
    status = _fit_cbd(
        n_ages, n_years, d.ctypes, e.ctypes, w.ctypes, x.ctypes, level.ctypes, slope.ctypes
    )
    _hand_over(level, k1)
    _hand_over(slope, k2)
    return status
