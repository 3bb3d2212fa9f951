"""`graduate`. The reference figures are from R's WH 2.0.0."""

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.surfaces import synthetic
from tests.twins import penalised as twin

DATA = synthetic(1, n_ages=14, n_years=7, exposure=3000)
DEATHS, EXPOSURES = DATA.deaths[2000], DATA.exposures[2000]


def test_by_age_at_fixed_smoothing_matches_r(hmd):
    data = hmd("GBRTENW", "male").select(ages=(50, 99))
    graduation = mc.graduate(data.deaths[2017], data.exposures[2017], smoothing=1e4)
    assert graduation.smoothing == 1e4
    assert (graduation.deviance, graduation.n_params) == pytest.approx((44.58245258, 16.2020867))
    assert (graduation.rates[99], graduation.standard_errors[99]) == pytest.approx(
        (0.46309412, 0.0260493)
    )
    longer = graduation.extend(ages=(50, 110))
    assert (longer.rates[110], longer.standard_errors[110]) == pytest.approx(
        (1.274191955, 0.2803604)
    )


@pytest.mark.parametrize(
    ("code", "first", "order", "theirs"),
    [("GBRTENW", 50, 2, 55.31458581), ("GBRTENW", 50, 3, 58.55136981), ("ISL", 30, 2, 39.14197861)],
)
def test_chosen_smoothing_is_as_likely_as_rs(hmd, code, first, order, theirs):
    data = hmd(code, "male").select(ages=(first, 99), years=(2017, 2017))
    chosen = mc.graduate(data.deaths[2017], data.exposures[2017], order=order).smoothing
    assert twin.Twin(data.cells, order=(order, 2)).laml((chosen, 0)) == pytest.approx(
        theirs, abs=1e-6
    )


def test_a_table_matches_r_in_both_forms(hmd):
    data = hmd("GBRTENW", "male").select(ages=(50, 89), years=(1970, 2017))
    longer = mc.graduate(data.deaths, data.exposures, smoothing=(1e3, 1e4)).extend(
        years=(None, 2027)
    )
    assert longer.rates.loc[89, [2017, 2027]].tolist() == pytest.approx([0.1578423586, 0.139367695])
    assert longer.standard_errors.loc[65, 2027] == pytest.approx(0.0725843682)
    normal = mc.graduate(data.deaths, data.exposures, order=3, smoothing=1e5, form="normal")
    assert (normal.deviance, normal.n_params) == pytest.approx((6436.874201, 117.6245421))
    assert normal.rates.loc[89, 2017] == pytest.approx(0.1575855985)


def test_an_extension_on_every_side_is_the_dense_formula():
    smoothing, order = (30.0, 200.0), (3, 2)
    graduation = mc.graduate(DATA.deaths, DATA.exposures, order=order, smoothing=smoothing)
    longer = graduation.extend(ages=(58, 77)).extend(years=(1999, 2009))
    fitted = twin.Twin(DATA.cells, order=order).fit(smoothing)
    by_age, by_year = twin.Twin(np.ones((3, 20, 11)), order=order).penalties
    penalty = (smoothing[0] * by_age + smoothing[1] * by_year).toarray()
    old = np.pad(np.ones(DATA.shape, bool), ((2, 4), (1, 3))).ravel("F")
    own = np.linalg.inv(penalty[~old][:, ~old])
    gains = -own @ penalty[~old][:, old]
    rates, errors = (np.ravel(each, "F")[~old] for each in (longer.rates, longer.standard_errors))
    np.testing.assert_allclose(np.log(rates), gains @ fitted.log_rates, rtol=1e-8)
    np.testing.assert_allclose(
        errors**2, np.diag(own + gains @ fitted.covariance() @ gains.T), 1e-6
    )
    assert longer.rates.loc[60:73, 2000:2006].equals(graduation.rates)


def test_it_keeps_the_total_and_mean_age_of_deaths_and_fills_missing_ages():
    deaths, exposures = DEATHS.drop([63, 64]), EXPOSURES.drop([63, 64])
    graduation = mc.graduate(deaths[::-1], exposures)
    assert graduation.rates.index.tolist() == list(range(60, 74))
    excess = (graduation.rates * exposures - deaths).dropna()
    assert (excess.sum(), excess @ excess.index) == pytest.approx((0, 0), abs=1e-6)
    lower, upper = graduation.interval(0.9)
    np.testing.assert_allclose(np.log(upper / lower), 3.28970725 * graduation.standard_errors)
    np.testing.assert_allclose(graduation.q, 1 - np.exp(-graduation.rates))


def test_overdispersion_undoes_duplicate_policies():
    rng, ages = np.random.default_rng(4), np.arange(30, 100)
    exposures = pd.Series(2e4, ages)
    lives = pd.Series(rng.poisson(exposures * np.exp(0.1 * ages - 10 + np.sin(ages / 9) / 5)), ages)
    single = mc.graduate(lives, exposures)
    nine = mc.graduate(9 * lives, 9 * exposures, overdispersion=True)
    assert 6 < nine.dispersion < 13
    np.testing.assert_allclose(nine.standard_errors, single.standard_errors, rtol=0.2)


def test_bands_graduate_but_do_not_extend():
    deaths, exposures = (each.groupby(each.index // 2 * 2).sum() for each in (DEATHS, EXPOSURES))
    graduation = mc.graduate(deaths, exposures)
    assert graduation.rates.index.equals(deaths.index)
    with pytest.raises(mc.MortcoreError, match="Bands"):
        graduation.extend(ages=(60, 90))


def test_cells_that_are_left_out_are_named():
    with pytest.warns(
        mc.DataWarning["deaths-without-exposure"], match="ages 61 have deaths but no exposure"
    ):
        mc.graduate(DEATHS, EXPOSURES.mask(EXPOSURES.index == 61, 0))
    with pytest.warns(mc.DataWarning["zero-deaths"], match="ages 62 have no deaths"):
        mc.graduate(DEATHS.mask(DEATHS.index == 62, 0), EXPOSURES, form="normal")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"deaths": DEATHS.to_numpy()}, "Give two Series"),
        ({"deaths": DEATHS.mask(DEATHS.index == 67, -3)}, "deaths at age 67 are -3"),
        ({"deaths": DEATHS[1:]}, "differ at 60"),
        ({"deaths": 0 * DEATHS}, "Only 0 cells have deaths"),
        ({"smoothing": -1}, "smoothing is -1"),
        ({"smoothing": (1, 2, 3)}, "a pair"),
        ({"order": 0}, "order is 0"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(mc.MortcoreError, match=message):
        mc.graduate(**{"deaths": DEATHS, "exposures": EXPOSURES} | changes)


def test_plots_draw_the_graduated_rates():
    for graduation in (mc.graduate(DEATHS, EXPOSURES), mc.graduate(DATA.deaths, DATA.exposures)):
        longer = graduation.extend(ages=(60, 80))
        last = pd.DataFrame(longer.rates).iloc[:, -1]
        np.testing.assert_allclose(longer.plot().axes[0].lines[-1].get_ydata(), last)
