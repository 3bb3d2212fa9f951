"""The warning of a pandemic in the last years."""

import warnings

import numpy as np
import pytest

import mortcore as mc
from mortcore.kernels._series import standardised_rises
from mortcore.projection.shocks import recent_shocks
from tests.surfaces import synthetic, with_deaths


def shocked(year, factor, seed=0):
    data = synthetic(seed, n_years=40, drift=-0.015)
    return with_deaths(data, data.deaths * np.where(data.years == year, factor, 1))


@pytest.mark.kernel
@pytest.mark.parametrize("seed", range(5))
def test_rises_match_numpy(seed):
    data = synthetic(seed, masked=0.2, weighted=True).exclude(years=[2003, 2015], ages=61)
    deaths, exposures = (plane * data.cells.weights for plane in data.cells[:2])
    standard = deaths.sum(axis=1) / exposures.sum(axis=1).clip(1e-300)
    known = np.flatnonzero(deaths.sum(axis=0))
    levels = np.log(deaths.sum(axis=0)[known] / (standard @ exposures)[known])
    columns, rises = standardised_rises(*data.cells)
    assert columns == known.tolist()
    np.testing.assert_allclose(rises, np.diff(levels), atol=1e-13)


@pytest.mark.parametrize("seed", range(5))
def test_only_a_recent_rise_is_found(seed):
    assert recent_shocks(shocked(2039, 1.3, seed)) == [2039]
    assert recent_shocks(shocked(2037, 1.3, seed)) == [2037]
    assert recent_shocks(shocked(2035, 1.3, seed)) == []
    assert recent_shocks(shocked(2039, 0.7, seed)) == []
    assert recent_shocks(shocked(2039, 1.0, seed)) == []


def test_years_without_weight_are_stepped_over():
    assert recent_shocks(shocked(2038, 1.3).exclude(years=2038)) == []
    assert recent_shocks(shocked(2036, 1.3).exclude(years=[2035, 2038, 2039])) == [2036]


def test_too_few_years_say_nothing():
    assert recent_shocks(shocked(2039, 1.3).select(years=(2035, None))) == []


@pytest.mark.parametrize("model", [mc.LeeCarter(), mc.TVC(), mc.Ensemble(shocks=None)], ids=repr)
def test_a_forecast_warns_unless_the_year_is_excluded(hmd, model):
    data = hmd("USA", "male").select(ages=(50, 89), years=(1960, 2020))
    with pytest.warns(mc.DataWarning, match="leap in death rates in 2020") as caught:
        model.fit(data).forecast(10)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        model.fit(data.exclude(years=2020)).forecast(10)


def test_a_year_that_the_model_excluded_itself_is_not_warned_of(hmd):
    data = hmd("USA", "male").select(ages=(50, 89), years=(1960, 2020))
    with warnings.catch_warnings(record=True, action="always") as caught:
        mc.CohortLeeCarter(outliers=[2020]).fit(data).forecast(10)
    assert not [warning for warning in caught if "leap" in str(warning.message)]
