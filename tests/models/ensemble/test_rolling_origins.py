"""A model's forecasts from many origins in one call, against a fit at each."""

import numpy as np
import pytest

import mortcore as mc
from mortcore.extend import RollingOrigins
from tests.surfaces import synthetic, with_deaths

ORIGINS = [5, 6, 9, 17, 24, 30, 44]


def without_deaths(data):
    deaths = data.deaths
    deaths.loc[62, 2028] = 0
    return with_deaths(data, deaths)


@pytest.mark.kernel
@pytest.mark.parametrize(
    "change",
    [
        lambda data: data,
        lambda data: data.exclude(years=[2000, 2011, *range(2019, 2024), 2029]),
        without_deaths,
    ],
    ids=["whole", "gaps", "no deaths"],
)
@pytest.mark.parametrize(
    "component",
    [
        mc.Forecaster(mc.TVC()),
        mc.Forecaster(mc.TVC(half_deaths=True)),
        mc.Forecaster(mc.LeeCarter()),
        mc.Forecaster(mc.LeeCarter(), 20, jump_off="observed"),
    ],
    ids=repr,
)
def test_shared_work_equals_a_fit_at_each_origin(component, change, fitted_years):
    data = change(synthetic(3, n_years=45))
    found, last_fit = component.model.forecast_from_origins(
        RollingOrigins(component, data, ORIGINS, 15, None)
    )
    needs_stand_ins = change is without_deaths and component.model == mc.TVC()
    assert set(fitted_years) == ({2030, 2044} if needs_stand_ins else {2044})
    assert last_fit.data.years[-1] == 2044
    assert_as_fitted_alone(found, component, data)


@pytest.mark.parametrize(
    "component",
    [
        mc.Forecaster(mc.TVC(order=2)),
        mc.Forecaster(mc.TVC(), 10),
        mc.Forecaster(mc.LeeCarter(2)),
        mc.Forecaster(mc.LeeCarter(), lookback=5),
        mc.Forecaster(mc.LeeCarter(), shocks=[2003]),
        mc.Forecaster(mc.CBD()),
    ],
    ids=repr,
)
def test_other_settings_are_fitted_at_each_origin(component, fitted_years):
    data = synthetic(3, n_years=45)
    found, _ = component.model.forecast_from_origins(
        RollingOrigins(component, data, ORIGINS, 15, None)
    )
    assert fitted_years == [2000 + origin for origin in ORIGINS]
    assert_as_fitted_alone(found, component, data, tolerance=1e-6)


@pytest.mark.parametrize("model", [mc.Ensemble(), mc.PooledEnsemble()], ids=repr)
def test_kernels_get_64_bit_columns_where_the_default_integer_has_32(model, monkeypatch):
    """As in NumPy 1.26 on Windows, whose arrays of Python integers are narrower than indices."""
    group = {name: synthetic(seed, n_years=27) for seed, name in enumerate("ab")}
    data = group if model.fits_group else group["a"]

    def narrowed(make):
        def made(*arguments, **keywords):
            result = make(*arguments, **keywords)
            typed = "dtype" in keywords or any(isinstance(each, type) for each in arguments)
            inherited = isinstance(arguments[0], np.ndarray)
            return result if typed or inherited or result.dtype != np.int64 else result.astype("i4")

        return made

    with monkeypatch.context() as windows:
        for name in ("array", "asarray", "arange"):
            windows.setattr(np, name, narrowed(getattr(np, name)))
        narrow = model.fit(data).forecast(5)
    wide = model.fit(data).forecast(5)
    assert (
        narrow["a"].rates.equals(wide["a"].rates)
        if model.fits_group
        else narrow.rates.equals(wide.rates)
    )


@pytest.fixture
def fitted_years(monkeypatch):
    """The last year of each whole fit that a forecaster makes."""
    years, fit_quietly = [], mc.Forecaster.fit_quietly

    def watched(self, data, *others):
        years.append(data.years[-1])
        return fit_quietly(self, data, *others)

    monkeypatch.setattr(mc.Forecaster, "fit_quietly", watched)
    return years


def assert_as_fitted_alone(found, component, data, tolerance=1e-10):
    for origin, log_rates in zip(ORIGINS, found, strict=True):
        fit = component.fit_quietly(data.select(years=(None, 2000 + origin)))
        alone = fit.forecast_quietly(15, component.options).rate_array
        np.testing.assert_allclose(log_rates, np.log(alone), atol=tolerance, rtol=0)
