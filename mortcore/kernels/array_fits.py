"""The compiled Lee–Carter and CBD fits on plain arrays, callable from Python or from `@njit`."""

import ctypes
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import get_cython_function_address

from mortcore._arrays import FloatArray
from mortcore.kernels._jit import FunctionT

_BAD_INPUT = 2
# The addresses of the fits change from run to run, so these wrappers cannot be cached on disk.
_uncached: Callable[[FunctionT], FunctionT] = numba.njit(nogil=True)


def _compiled(name: str) -> Any:
    """A function of `fitting.pxd`, in the form that Numba can call."""
    sizes, arrays = [ctypes.c_ssize_t] * 2, [ctypes.c_void_p] * 6
    address = get_cython_function_address("mortcore.kernels.fitting", name)
    return ctypes.CFUNCTYPE(ctypes.c_int, *sizes, *arrays)(address)


_fit_lee_carter, _fit_cbd = _compiled("fit_lee_carter"), _compiled("fit_cbd")


@_uncached
def _doubles(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(np.asarray(values, np.float64))


@_uncached
def _holds_fractions(out: FloatArray) -> bool:
    """False for an array of integers, which would truncate the estimates in silence."""
    return bool(np.full(1, 0.5, out.dtype)[0] == 0.5)


@_uncached
def _copy(values: FloatArray, out: FloatArray) -> None:
    """`out[:] = values`, as a loop, which Numba compiles far sooner."""
    for i in range(len(values)):
        out[i] = values[i]


@_uncached
def fit_lee_carter(
    deaths: FloatArray,
    exposures: FloatArray,
    weights: FloatArray,
    a: FloatArray,
    b: FloatArray,
    k: FloatArray,
) -> int:
    """Poisson deaths with log m = a[age] + b[age] k[year]; b sums to one and k to zero.

    Parameters
    ----------
    deaths, exposures, weights : numpy.ndarray
        Ages down and years across. A cell with zero weight or exposure is skipped.
    a, b, k : numpy.ndarray
        Arrays of floats that receive the estimates. An age or year with no deaths gets NaN.

    Returns
    -------
    int
        0 if the fit converged, 1 if not, 2 for bad input and 3 for no memory.
    """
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
    _copy(level, a)
    _copy(loading, b)
    _copy(index, k)
    return status


@_uncached
def fit_cbd(
    deaths: FloatArray,
    exposures: FloatArray,
    weights: FloatArray,
    ages: FloatArray,
    k1: FloatArray,
    k2: FloatArray,
) -> int:
    """Poisson deaths with logit q = k1[year] + k2[year] (age − mean age) and q = 1 − exp(−m).

    Parameters
    ----------
    deaths, exposures, weights : numpy.ndarray
        Ages down and years across. A cell with zero weight or exposure is skipped.
    ages : numpy.ndarray
        The age of each row.
    k1, k2 : numpy.ndarray
        Arrays of floats that receive the estimates. A year with no deaths gets NaN.

    Returns
    -------
    int
        0 if the fit converged, 1 if not, 2 for bad input and 3 for no memory.
    """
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
    _copy(level, k1)
    _copy(slope, k2)
    return status
