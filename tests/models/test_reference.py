"""Real data against R's StMoMo 0.4.1 and against independent NumPy and R prototypes."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.expected import ignoring
from tests.twins.newton import cell_terms

STMOMO_MODELS = {
    "lc": mc.LeeCarter,
    "lc2": partial(mc.LeeCarter, 2),
    "rh1": partial(mc.RenshawHaberman, "constant", cohort_trend=True),
    "rh": partial(mc.RenshawHaberman, "free", cohort_trend=True),
    "apc": mc.APC,
    "cbd": mc.CBD,
    "m6": mc.M6,
    "m7": mc.M7,
    "m8": partial(mc.M8, 110),
    "plat": mc.Plat,
}
POPULATIONS = "AUS BEL CHE ESP FRATNP GBRTENW GBR_NP HUN ISL JPN LUX NLD PRT RUS SWE USA"


def loglik_of_the_parameters(fit):
    """From the labelled estimates alone, so that a higher figure is a point of the same model."""
    row, column = np.nonzero(fit.data.cells.weights)
    ages, years, params = fit.data.ages[row], fit.data.years[column], fit.params
    predictor = params["a"][ages].to_numpy()
    terms = ("b1", "k1", years), ("b2", "k2", years), ("b0", "g", years - ages)
    for loading, index, labels in terms:
        if index in params:
            reach = params[loading][ages].to_numpy() if loading in params else 1
            predictor = predictor + reach * params[index][labels].to_numpy()
    deaths, exposures, _ = (plane[row, column] for plane in fit.data.cells)
    return cell_terms(fit.family, predictor, deaths, exposures)[0].sum()


@pytest.mark.parametrize("number", range(24))
@ignoring("missing-cells")
def test_stmomo(number, data_dir, hmd, england_wales):
    table = pd.read_csv(data_dir.parent / "reference" / "gapc.csv")
    assert len(table) == 24
    row = table.iloc[number]
    data = england_wales if row.population == "ew-2014" else hmd(row.population, row.sex)
    data = data.select(ages=(row.age_min, row.age_max), years=(row.year_min, row.year_max))
    family = {"log": "poisson-log", "binomial": "binomial-logit"}[row.family]
    fit = STMOMO_MODELS[row.model](family=family).fit(data.clip_cohorts(row["clip"]))
    assert fit.converged
    assert (fit.n_params, fit.n_obs) == (row.n_params, row.n_obs)
    assert fit.loglik > row.loglik - 0.001
    if row.starts == 1 or row.population == "ew-2014":  # elsewhere StMoMo may miss the highest peak
        assert fit.loglik < row.loglik + 0.001
    else:
        assert fit.loglik == pytest.approx(loglik_of_the_parameters(fit), abs=1e-4)
    if not np.isnan(row.m_first_age_h20):
        rates = fit.forecast(20).rates.to_numpy()
        ours = rates[0, 19], rates[len(rates) // 2, 9], rates[-1, 19]
        theirs = row.m_first_age_h20, row.m_middle_age_h10, row.m_last_age_h20
        assert ours == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "loglik", "n_params"),
    [
        (mc.CBD(), -10900.933, 88),
        (mc.M6(), -8039.405, 151),
        (mc.M7(), -7813.852, 194),
        (mc.M8(110), -7937.296, 152),
    ],
    ids=repr,
)
def test_poisson_logit(england_wales, model, loglik, n_params):
    fit = model.fit(england_wales.select(ages=(60, 89), years=(1961, 2004)).clip_cohorts(4))
    assert (fit.loglik, fit.n_params) == (pytest.approx(loglik, abs=0.001), n_params)


@pytest.mark.parametrize(
    ("code", "loglik"),
    [
        ("USA", -14684.81),
        ("NLD", -8654.85),
        ("JPN", -12415.41),
        ("SWE", -8350.28),
        ("FRATNP", -10407.65),
    ],
)
def test_renshaw_haberman_with_its_trend_held(hmd, code, loglik):
    data = hmd(code, "male").select(ages=(55, 89), years=(1970, 2019)).clip_cohorts(3)
    fit = mc.RenshawHaberman().fit(data)
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=0.01)


def test_a_freed_trend_that_runs_away_is_not_called_converged(hmd):
    data = hmd("SWE", "male").select(ages=(55, 89), years=(1970, 2019)).clip_cohorts(3)
    with pytest.warns(mc.ConvergenceWarning["not-converged"]):
        assert not mc.RenshawHaberman(cohort_trend=True).fit(data).converged


@pytest.mark.parametrize("code", POPULATIONS.split())
def test_every_default_converges(hmd, code):
    models = [mc.LeeCarter, mc.RenshawHaberman, mc.APC, mc.CBD, mc.M6, mc.M7, mc.M8, mc.Plat]
    for sex in ("female", "male"):
        data = hmd(code, sex).select(ages=(55, 89), years=(1970, 2014)).clip_cohorts(3)
        assert [model for model in models if not model().fit(data).converged] == []


def test_the_estimated_pivot_beats_every_given_one(england_wales):
    data = england_wales.select(ages=(60, 89), years=(1961, 2004)).clip_cohorts(4)
    fit = mc.M8().fit(data)
    assert fit.n_params == 153
    assert fit.loglik >= max(mc.M8(pivot).fit(data).loglik for pivot in np.arange(-50.5, 250, 3))
    assert fit.model.fit(data).loglik == pytest.approx(fit.loglik)


def test_a_cohort_with_no_deaths_does_not_poison_the_forecast(hmd):
    data = hmd("ISL", "female").select(ages=(20, 95), years=(1970, 2019))
    with pytest.warns(mc.DataWarning["no-estimate"], match="[Cc]ohorts? .*199.* no deaths"):
        fit = mc.APC().fit(data)
    assert fit.converged
    recent = data.select(ages=(20, 24), years=(2005, None))
    observed = recent.cells.deaths.sum() / recent.cells.exposures.sum()
    assert observed / 5 < fit.forecast(10).rates.loc[20, 2029] < observed * 5


def test_the_war_years_of_belgium_are_reported_once(hmd):
    data = hmd("BEL", "male").select(ages=(50, 89), years=(1900, 1939))
    with pytest.warns(mc.DataWarning["missing-cells"], match="200 cells .*1914–1918") as caught:
        fit = mc.LeeCarter().fit(data)
    assert len(caught) == 1
    assert fit.params["k1"].loc[1914:1918].isna().all()


@ignoring("recent-shock")
def test_a_wild_forecast_from_a_converged_fit_is_warned_of(hmd):
    data = hmd("SWE", "male").select(ages=(55, 89))
    with pytest.warns(mc.DataWarning["implausible-forecast"], match="implausible: the rate at age"):
        mc.M7().fit(data.clip_cohorts(3)).forecast(20)
    with warnings.catch_warnings(action="error"):
        mc.M7().fit(data.select(years=(1970, 2019)).clip_cohorts(3)).forecast(50)


@ignoring("missing-cells", "no-estimate")
def test_ages_too_thin_for_their_loading_are_named(hmd):
    with pytest.warns(
        mc.DataWarning["unsettled-trend"], match="too few cells to settle the trend at ages 1"
    ):
        assert mc.LeeCarter().fit(hmd("ISL", "female").select(years=(1970, 2018))).converged


@ignoring("missing-cells")
def test_rates_above_one_are_fitted(hmd):
    data = hmd("SWE", "male").select(ages=(90, 110), years=(1950, 2000))
    assert data.rates.max().max() > 1
    for family in ("poisson-log", "poisson-logit", "binomial-logit"):
        fit = mc.CBD(family=family).fit(data)
        assert fit.converged
        assert 0 < fit.q.min().min() < fit.forecast(50).q.max().max() <= 1
