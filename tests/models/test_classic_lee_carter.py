"""ClassicLeeCarter. The reference figures are from R's demography 2.0."""

import numpy as np
import pytest

import mortcore as mc
from tests.expected import ignoring
from tests.surfaces import synthetic


@pytest.mark.parametrize(
    ("adjust", "k", "rate", "lower"),
    [
        (None, -58.03452078, 0.006679813, 0.004893045184),
        ("deaths", -62.79078423, 0.006518262, 0.004251030114),
        ("poisson", -62.45859486, 0.006548371, 0.004449209188),
        ("e0", -60.7593668, 0.006513054, 0.004757875476),
    ],
)
def test_fits_and_forecasts_match_r(hmd, adjust, k, rate, lower):
    data = hmd("GBRTENW", "male").select(ages=(0, 99), years=(1950, 2017))
    fit = mc.ClassicLeeCarter(adjust).fit(data)
    params, forecast = fit.params, fit.forecast(30)
    assert (params["a"][99], params["b1"][99]) == pytest.approx((-0.6961311628, 0.002768538439))
    assert params["k1"][2017] == pytest.approx(k)
    assert (forecast.rates.loc[65, 2047], forecast.interval()[0].loc[65, 2047]) == pytest.approx(
        (rate, lower)
    )


def test_gaps_and_weights_give_the_weighted_least_squares():
    data = synthetic(1, masked=0.1, weighted=True).exclude(years=2005)
    fit = mc.ClassicLeeCarter(None).fit(data)
    b, k = fit.params["b1"], fit.params["k1"].dropna()
    weighted = (data.weights * np.log(data.rates / fit.rates))[k.index]
    assert (b.sum(), k.sum(), len(k)) == pytest.approx((1, 0, 15), abs=1e-9)
    np.testing.assert_allclose([*weighted.sum(axis=1), *weighted @ k, *b @ weighted], 0, atol=1e-7)


def test_zero_deaths_follow_the_stated_rule_and_totals_still_match():
    data = synthetic(2, exposure=150, n_years=30)
    with pytest.warns(mc.DataWarning["zero-deaths"], match="half a death"):
        fit = mc.ClassicLeeCarter().fit(data)
    usual = data.exposures.mul(data.deaths.sum(axis=1) / data.exposures.sum(axis=1), axis=0)
    counted = data.deaths.where(data.deaths > 0, usual.clip(upper=0.5))
    np.testing.assert_allclose(fit.params["a"], np.log(counted / data.exposures).mean(axis=1))
    np.testing.assert_allclose((fit.rates * data.exposures).sum(), data.deaths.sum(), 1e-8)


@ignoring("unadjusted-years")
def test_a_year_that_no_k_matches_is_named_and_left():
    k, exposures = np.linspace(-1, 1, 9), np.full((3, 9), 1e5)
    deaths = exposures * np.exp(-4 + np.outer([1.0, -0.8, 0.1], k))
    deaths[:, 4] *= 0.7  # loadings of both signs put a floor under the total
    data = mc.Surface(deaths, exposures, ages=range(3), years=range(2000, 2009))
    fit, plain = (mc.ClassicLeeCarter(adjust).fit(data) for adjust in ("deaths", None))
    assert "No k matches in 2004," in fit.notes[0]
    assert fit.params["k1"][2004] == plain.params["k1"][2004]


@pytest.mark.parametrize("adjust", ["deaths", "poisson", "e0"])
@ignoring("implausible-forecast", "interpolated-ages", "missing-cells", "zero-deaths")
def test_the_thin_top_of_a_whole_file_follows_its_neighbours(hmd, adjust):
    fit = mc.ClassicLeeCarter(adjust).fit(hmd("ISL", "female").select(years=(1950, None)))
    assert fit.converged
    assert "deaths in too few years" in " ".join(fit.notes)
    assert fit.forecast(30).rates.loc[105:].stack().between(0.1, 3).all()


def test_an_unknown_adjustment_is_refused():
    with pytest.raises(mc.MortcoreError, match="adjust is 'dt'"):
        mc.ClassicLeeCarter("dt")
