"""The fitting kernels as a user's Numba or Cython code reaches them."""

import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import mortcore as mc
from mortcore.kernels import fit_cbd, fit_lee_carter
from tests.surfaces import synthetic

DATA = synthetic(masked=0.1, weighted=True)


def test_the_array_fits_equal_the_models():
    @numba.njit
    def both(deaths, exposures, weights, ages, by_age, by_year):
        status = fit_lee_carter(deaths, exposures, weights, by_age[0], by_age[1], by_year[0])
        return status + fit_cbd(deaths, exposures, weights, ages, by_year[1], by_year[2])

    by_age, by_year = np.empty((2, 12)), np.empty((3, 16))
    deaths = np.asfortranarray(np.where(DATA.weights > 0, DATA.deaths, np.nan))
    assert both(deaths, *DATA.cells[1:], DATA.ages, by_age, by_year) == 0
    lc, cbd = mc.LeeCarter().fit(DATA).params, mc.CBD().fit(DATA).params
    np.testing.assert_allclose(by_age, [lc["a"], lc["b1"]])
    np.testing.assert_allclose(by_year, [lc["k1"], cbd["k1"], cbd["k2"]])


def test_bad_arrays_give_a_status_and_no_numbers():
    deaths, exposures, weights = (plane.copy() for plane in DATA.cells)
    a, b, k = np.zeros(12), np.zeros(12), np.zeros(16)
    assert fit_lee_carter(deaths, exposures, weights, a, b, k[:5]) == 2
    assert fit_lee_carter(-deaths, exposures, weights, a, b, k) == 2
    assert np.isnan(np.concatenate([a, b, k])).all()


def test_the_cython_example_builds_and_agrees(tmp_path):
    program = Path(__file__).parents[2] / "python/examples/cython_extension/run.py"
    output = subprocess.check_output([sys.executable, program], cwd=tmp_path, text=True)
    name, data = next(iter(mc.demo().items()))
    rates = mc.LeeCarter().fit(data.select(ages=(60, 89))).rates.loc[65]
    fall = np.log(rates.iloc[0] / rates.iloc[-1]) / (len(rates) - 1)
    assert f"{name}: mortality at 65 fell by {fall:.3%} a year" in output


def test_a_missing_core_says_how_to_build_it(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(ImportError, match="make build"):
        exec(Path(mc.kernels.__file__).read_text(), {})


def test_whole_number_outputs_are_bad_input():
    data = synthetic()
    a, b, k = np.zeros(12, int), np.zeros(12), np.zeros(16)
    assert fit_lee_carter(*data.cells, a, b, k) == 2
