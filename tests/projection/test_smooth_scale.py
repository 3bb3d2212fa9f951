import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortcore as mc
from mortcore.projection.smooth_scale import smooth_scale


@pytest.fixture(scope="module")
def fit():
    return mc.LeeCarter().fit(mc.demo(1).popitem()[1].select(ages=(55, 89)))


@pytest.mark.parametrize("width", [1, 5])
def test_a_residual_in_the_step_to_the_forecast_is_no_improvement(width):
    ages = np.arange(40, 90, width)
    cells = np.ones((len(ages), 10))
    data = mc.Surface(cells, 100 * cells, ages=ages, years=range(2000, 2010))
    q = np.outer(1e-4 * 1.08**ages, 0.98 ** np.arange(15))
    q[:, 10:] *= 1.1
    scale = mc.ImprovementScale(smooth_scale(data, -np.log1p(-q), 5)).rates
    assert scale.columns.tolist() == list(range(2001, 2015))
    assert_allclose(scale.loc[40:75], 0.02, atol=5e-5)
    assert_allclose(scale.loc[102], 0.01, atol=1e-4)
    assert (scale.loc[115] == 0).all()


def test_it_is_smoother_than_the_forecast_and_worth_the_same(fit):
    forecast = fit.forecast(50)
    scale, year = forecast.improvement_scale(), int(forecast.years[0])
    raw = 1 - forecast.q[year + 1] / forecast.q[year]
    assert np.diff(scale.rates.loc[:89, year + 1], 2).std() < np.diff(raw, 2).std() / 5
    value = (
        mc.MortalityTable(forecast.q[year]).improved(scale, year).annuity(65, year, interest=0.03)
    )
    assert value == pytest.approx(forecast.annuity(65, interest=0.03), rel=0.005)


def test_it_depends_neither_on_the_horizon_nor_on_the_jump_off(fit):
    short = fit.forecast(1).improvement_scale().rates
    assert_allclose(fit.forecast(30).improvement_scale().rates[short.columns], short, atol=1e-12)
    observed = fit.forecast(1, jump_off="observed").improvement_scale().rates
    assert_allclose(observed, short, atol=2e-4)
