"""APCI. The reference figures are from an independent NumPy fit of the same objective."""

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.surfaces import synthetic

DATA = synthetic(5, n_ages=50, n_years=14)  # ages 60–109


def falls(fit, horizon):
    log_rates = np.log(pd.concat([fit.rates.iloc[:, -1], fit.forecast(horizon).rates], axis=1))
    return -log_rates.diff(axis=1).iloc[:, 1:].set_axis(range(1, horizon + 1), axis=1)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, (9715.620479, 46.88440289, 0.09443638646, 0.00608826733, 0.00754948217)),
        (
            {"log_smoothing": (7, 9, 7.5, 7)},
            (10149.73524, 45.33917258, 0.09356573413, 0.008009251552, 0.007580310931),
        ),
        (
            {"year_weights": {2019: 0}},
            (9312.031657, 46.32027641, 0.09493298875, 0.004213613401, 0.007559773659),
        ),
    ],
)
def test_fits_match_the_reference(hmd, settings, expected):
    fit = mc.APCI(**settings).fit(hmd("GBRTENW", "male").select(ages=(20, 100), years=(1979, 2019)))
    found = fit.deviance, fit.n_params, fit.rates.loc[85, 2019], *fit.initial_improvements.loc[85]
    assert found == pytest.approx(expected)


def test_the_five_constraints_hold():
    params = mc.APCI().fit(DATA).params
    for name, count in (("kappa", 2), ("gamma", 3)):
        powers = np.vander(np.linspace(0, 1, len(params[name])), count)
        np.testing.assert_allclose(params[name] @ powers, 0, atol=1e-9)


def test_each_part_converges_along_its_own_line():
    fit = mc.APCI(0.02, log_smoothing=(7, 7, 4, 4)).fit(DATA)
    found, (by_age, by_cohort) = (
        falls(fit, 45),
        (each for _, each in fit.initial_improvements.items()),
    )

    def left(elapsed, period):
        return 1 - 3 * (elapsed / period) ** 2 + 2 * (elapsed / period) ** 3

    expected = 0.02 + (by_age[70] - 0.02) * left(5, 20) + by_cohort[65] * left(5, 35)
    assert found.loc[70, 5] == pytest.approx(expected)
    assert found.loc[62, 10] == pytest.approx(
        (0.02 + by_age[62]) / 2
    )  # no cohort younger than the data
    target = 0.02 * 6 / 25
    expected = target + (0.6 * by_age[100] - target + 0.8 * by_cohort[100]) * left(2, 5)
    assert found.loc[104, 2] == pytest.approx(expected)
    assert found.loc[[60, 85, 95, 109], 45].tolist() == pytest.approx([0.02, 0.02, 0.012, 0.0008])


def test_the_addition_and_the_midpoint_share_shape_the_path():
    fit = mc.APCI(0.01, initial_addition=0.005, midpoint_share=0.75).fit(DATA)
    gap = fit.initial_improvements.loc[62, "age_period"] + 0.005 - 0.01
    assert falls(fit, 10).loc[62, 10] == pytest.approx(0.01 + 0.75 * gap)


def test_year_weights_apply_once_and_hide_a_shock():
    shocked = DATA.with_deaths(DATA.cells.deaths * np.where(DATA.years == 2013, 1.3, 1))
    fit = mc.APCI(year_weights=pd.Series({2013: 0, 2012: 0.25})).fit(shocked)
    calm = mc.APCI(year_weights={2012: 0.25}).fit(DATA.exclude(years=2013))
    for other in (calm, fit.model.fit(fit.data)):
        ours, theirs = (each.forecast(5, jump_off="observed").rates for each in (fit, other))
        np.testing.assert_allclose(ours, theirs, 1e-9)
    with pytest.warns(mc.DataWarning["years-not-in-data"], match="names 2020, which the data lack"):
        mc.APCI(year_weights={2020: 0}).fit(DATA)


def test_a_whole_file_keeps_its_infants_and_its_tail(hmd):
    data = hmd("LUX", "male").select(years=(1979, 2019))
    with pytest.warns(mc.DataWarning["missing-cells"], match="no exposure"):
        fit = mc.APCI().fit(data)
    expected = (fit.rates * data.exposures).sum(axis=1)
    assert fit.converged
    assert expected[0] == pytest.approx(data.deaths.loc[0].sum(), rel=0.02)
    assert fit.forecast(60).rates.loc[110].tolist() == pytest.approx(
        [fit.rates.loc[110, 2019]] * 60
    )


def test_the_forecast_is_a_single_path_and_a_basis():
    slow, fast = (mc.APCI(rate).fit(DATA).forecast(1) for rate in (0.0, 0.02))
    with pytest.raises(mc.MortcoreError, match="single path"):
        slow.interval()
    terms = {"age": 65, "year": 2014, "interest": 0.03}
    assert fast.annuity(**terms) > 1.01 * slow.annuity(**terms)


def test_the_plot_joins_fitted_and_projected_improvements():
    fit = mc.APCI().fit(DATA)
    drawn = fit.plot("improvement").axes[0].collections[0].get_array().reshape(50, -1)
    np.testing.assert_allclose(drawn[:, 12], 100 * fit.initial_improvements.sum(axis=1), atol=1e-9)
    np.testing.assert_allclose(drawn[:, 13:], 100 * falls(fit, 25), atol=1e-9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"long_term_rate": 1.5}, "0.015 for 1.5%"),
        ({"year_weights": [2020, 2021]}, "Give a dict"),
        ({"year_weights": {2020: 25}}, "year_weights at 2020 is 25"),
        ({"log_smoothing": 7}, "four powers of ten"),
        ({"log_smoothing": (1e7, 1e9, 1e7, 1e7)}, "from -3 to 13"),
        ({"period_convergence": {50: -1}}, "period_convergence at 50"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(mc.MortcoreError, match=message):
        mc.APCI(**settings)


@pytest.mark.parametrize("model", [mc.APCI(), mc.PSpline(penalty="cohort")])
def test_bands_of_ages_have_no_cohorts(model):
    banded = mc.Surface(*(each[::5] for each in (DATA.deaths, DATA.exposures)))
    with pytest.raises(mc.MortcoreError, match="band of ages mixes"):
        model.fit(banded)
