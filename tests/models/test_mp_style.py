import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortcore as mc


def improving(ages, fall=0.02):
    """Synthetic deaths whose q is Gompertz from age 15, and falls by `fall` every year."""
    ages, years = np.array(ages), np.arange(1980, 2021)
    base = 3e-5 * 1.1**ages * np.where(ages == 0, 100, 1)
    rates = -np.log1p(-np.outer(base, (1 - fall) ** (years - 1980)))
    return mc.Surface(1e6 * rates, np.full(rates.shape, 1e6), ages=ages, years=years)


def test_the_graduation_of_us_males_matches_a_numpy_prototype(hmd):
    fit = mc.MPStyle().fit(hmd("USA", "male").select(ages=(15, 97), years=(1950, 2018)))
    ages = [25, 45, 65, 85]
    q = [0.001525080783, 0.003194594398, 0.01591847104, 0.09203469387]
    falls = [-0.03333029329, -0.01335320506, -0.008035524164, 0.01089623586]
    assert_allclose(fit.q.loc[ages, 2016], q, 1e-7)
    assert_allclose(fit.params["jump_off_rate"][ages], falls, 1e-6)


def test_a_steady_fall_goes_on_if_it_is_the_long_term_rate_even_for_infants():
    data = improving(range(91))
    forecast = mc.MPStyle(long_term=0.02).fit(data).forecast(40)
    last = -np.expm1(-data.rates[2020])
    assert_allclose(forecast.q, np.outer(last, 0.98 ** np.arange(1, 41)), 1e-6)
    assert not forecast.has_interval


def test_the_model_is_the_scale_of_its_own_history():
    data = mc.demo(1).popitem()[1].select(ages=(60, 89))
    data = data.exclude(years=data.years[-1])
    fit = mc.MPStyle(long_term={70: 0.015, 115: 0}).fit(data)
    year = fit.jump_off_year
    assert year == data.years[-4]
    scale = mc.ImprovementScale.from_history(fit).converging({70: 0.015, 115: 0}, jump_off=year)
    assert_allclose(scale.rates, fit.scale.rates, atol=1e-12)
    table = mc.MortalityTable(fit.q[year]).improved(scale, year).table((year + 4, year + 33))
    assert_allclose(table.loc[:89], fit.forecast(30).q)


def test_a_flat_scale_converges_to_rates_that_vary_by_age():
    rates = mc.ImprovementScale(0.03).converging({60: 0.02, 100: 0}, jump_off=2020).rates
    assert_allclose(rates.loc[[60, 80, 100], [2020, 2040]], [[0.03, 0.02], [0.03, 0.01], [0.03, 0]])


def test_improvements_taper_from_95():
    rates = mc.MPStyle().fit(improving(range(80, 106))).scale.rates[2000]
    assert_allclose(rates[[90, 95, 105, 115]], [0.02, 0.02, 0.01, 0], atol=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mc.MPStyle(long_term=1.5), "0.01 for 1%"),
        (lambda: mc.MPStyle(periods=10), r"\(10, 20\)"),
        (lambda: mc.MPStyle().fit(improving(range(40, 90, 5))), "single years of age"),
        (lambda: mc.ImprovementScale(0.01).converging(0.01), "jump_off=2016"),
    ],
)
def test_a_mistake_gets_its_remedy(call, message):
    with pytest.raises(mc.MortcoreError, match=message):
        call()
