import numpy as np
import pytest

import mortcore as mc
from mortcore.kernels import _smoother
from tests.models.cohort_lee_carter.synthetic import AGES, COHORTS, YEARS, cohorts, true_rates
from tests.twins import cohort as twin

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("first_row", [0, 3])
@pytest.mark.parametrize("smoothing", [(0, 0), (1e4, 300), (1e3, 10, 1e3), (1e3, 1e3, 10)])
def test_the_fit_is_that_of_block_updates(smoothing, first_row):
    components = len(smoothing) - 1
    data = cohorts(components=components)
    fit = mc.CohortLeeCarter(
        components, smoothing=smoothing, outliers=[], smooth_from=55 + first_row
    ).fit(data)
    blocks = twin.fit_by_blocks(data, smoothing, first_row, tolerance=1e-11)
    np.testing.assert_allclose(np.log(fit.rates), blocks.log_rates, atol=1e-5)

    expected = data.cells.exposures * np.exp(blocks.log_rates)
    information = np.vstack([expected.sum(axis=1), blocks.indices**2 @ expected.T])
    curves = twin.effective_dimension(information, smoothing, first_row)
    assert fit.n_params == pytest.approx(curves + components * (len(COHORTS) - 2), abs=1e-3)


@pytest.mark.parametrize("ages", [1, 2, 3, 4, 30])
@pytest.mark.parametrize("first_row", [0, 1, 40])
def test_the_banded_trace_is_the_dense_one(ages, first_row):
    information = np.random.default_rng(ages).lognormal(3, 2, (3, ages))
    weights = np.array([0, 7, 1e5])
    assert _smoother.effective_dimension(information, weights, first_row) == pytest.approx(
        twin.effective_dimension(information, weights, first_row)
    )


def test_the_dimension_runs_from_every_informed_age_down_to_a_line():
    information = np.array([[5.0, 0, 3, 9, 2, 0]])
    assert _smoother.effective_dimension(information, np.zeros(1), 0) == 4
    assert _smoother.effective_dimension(information, np.full(1, 1e9), 0) == pytest.approx(2)
    with pytest.raises(ValueError, match="one weight"):
        _smoother.effective_dimension(information, np.zeros(2), 0)


@pytest.mark.parametrize("components", [1, 2])
def test_the_unseen_corner_is_completed(components):
    fit = mc.CohortLeeCarter(components).fit(cohorts(components=components, lives=1e7))
    assert fit.data.rates.isna().to_numpy().sum() == 300
    np.testing.assert_allclose(fit.rates, true_rates(components), rtol=0.02)


@pytest.mark.parametrize("period_effect", [False, True])
@pytest.mark.parametrize("components", [1, 2])
def test_the_reported_parameters_give_the_rates(components, period_effect):
    fit = mc.CohortLeeCarter(components, period_effect, outliers=[]).fit(cohorts(components=2))
    params = fit.params
    log_rates = params["a"].to_numpy()[:, None]
    for number in range(1, components + 1):
        assert params[f"b{number}"].sum() == pytest.approx(1)
        assert params[f"k{number}"].sum() == pytest.approx(0, abs=1e-9)
        log_rates = log_rates + np.outer(params[f"b{number}"], params[f"k{number}"])
    if period_effect:
        log_rates = log_rates + params["g"].to_numpy()[YEARS - YEARS.min()]
    seen = fit.data.cells.weights > 0
    assert fit.converged
    assert fit.rates.notna().all(axis=None)
    np.testing.assert_allclose(np.log(fit.rates).to_numpy()[seen], log_rates[seen])


@pytest.mark.parametrize("components", [1, 2])
def test_the_default_search_is_as_good_as_a_whole_grid(components):
    data = cohorts(components=components)
    found = mc.CohortLeeCarter(components, outliers=[]).fit(data)
    whole = mc.CohortLeeCarter(components, outliers=[], grid=10.0 ** np.arange(1, 8)).fit(data)
    assert len(whole.smoothing_scores) == {1: 7 * 7, 2: 7 * 28}[components]
    assert found.bic <= whole.bic + 0.1
    for fit in (found, whole):
        best = fit.smoothing_scores.sort_values("bic").iloc[0]
        assert tuple(best[: components + 1]) == fit.model.smoothing
        assert best["bic"] == pytest.approx(
            fit.deviance + fit.n_params * np.log(fit.n_obs), abs=0.01
        )


@pytest.mark.parametrize("period_effect", [False, True])
def test_two_steps_keep_shocks_out_of_the_completed_rates(period_effect):
    data = cohorts(lives=1e6, shocks={1980: 0.4, 2013: 0.2, 2014: 0.25})
    fit = mc.CohortLeeCarter(period_effect=period_effect).fit(data)
    effects = fit.outlier_scores["effect"]
    np.testing.assert_allclose(effects[[1980, 2013, 2014]], [0.4, 0.2, 0.25], atol=0.02)
    assert not fit.data.cells.weights[np.isin(YEARS, fit.model.outliers)].any()
    np.testing.assert_allclose(fit.rates, true_rates(), rtol=0.03)
    assert fit.model.fit(data).rates.equals(fit.rates)
    assert fit.forecast(1).years.tolist() == [2015]

    naive = mc.CohortLeeCarter(period_effect=period_effect, outliers=False).fit(data)
    assert np.abs(naive.rates / true_rates() - 1).max(axis=None) > 0.1
    with pytest.raises(mc.MortcoreError, match="did not look"):
        _ = naive.outlier_scores


def test_cohorts_seen_at_too_few_ages_are_flagged():
    data = cohorts(last_year=2001)
    with pytest.warns(
        mc.DataWarning["flagged-cohorts"],
        match="Cohorts 1943–1944 have deaths at fewer than 5 ages",
    ):
        fit = mc.CohortLeeCarter(outliers=[]).fit(data)
    assert fit.flagged.tolist() == [1943, 1944]
    assert fit.rates.columns[fit.rates.isna().any()].tolist() == [1943, 1944]
    assert fit.life_expectancy().loc[1943:].isna().all(axis=None)
    with pytest.raises(mc.MortcoreError, match="too few ages"):
        fit.life_table(1944)
    assert fit.forecast(1).life_table(cohort=1944)["e"].iloc[0] > fit.life_table(1930)["e"].iloc[0]
    assert not mc.CohortLeeCarter(outliers=[], min_ages=3).fit(data).flagged.size


def test_a_completion_that_runs_away_is_named():
    rates = np.exp(-4 + np.outer(np.where(AGES < 85, 0.001, 0.08), COHORTS - 1900))
    deaths = np.where(YEARS <= 2004, 1e6 * rates, np.nan)
    data = mc.Surface(deaths, np.full(rates.shape, 1e6), ages=AGES, cohorts=COHORTS)
    with pytest.warns(
        mc.DataWarning["implausible-completion"],
        match="Cohorts 1924–1944 run on to rates over 3 times",
    ):
        mc.CohortLeeCarter(smoothing=(0, 0), outliers=[]).fit(data)


def test_zero_deaths_are_fitted_as_they_are():
    data = cohorts(lives=150)
    fit = mc.CohortLeeCarter(outliers=[]).fit(data)
    assert (data.deaths == 0).to_numpy().sum() > 50
    assert fit.converged
    assert fit.n_obs == np.count_nonzero(YEARS <= 2014)
    expected = (data.cells.exposures * fit.rates.to_numpy()).sum()
    assert expected == pytest.approx(data.cells.deaths.sum())


def test_what_could_not_be_done_is_noted():
    with pytest.warns(
        mc.DataWarning["years-not-in-data"], match="outliers 2020 are not years of the data"
    ):
        fit = mc.CohortLeeCarter(outliers=2020).fit(cohorts().select(cohorts=(None, 1920)))
    assert fit.model.outliers == ()
    with pytest.warns(
        mc.DataWarning["unseen-ages"], match="No fitted cohort is seen at ages 85–94"
    ):
        mc.CohortLeeCarter(outliers=[]).fit(cohorts().select(cohorts=(1930, None)))
    with pytest.warns(mc.DataWarning["no-outlier-search"], match="No outliers were looked for"):
        mc.CohortLeeCarter().fit(cohorts().select(ages=(55, 59), cohorts=(1900, 1904)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"components": 3}, "components"),
        ({"period_effect": "no"}, "True or False"),
        ({"smoothing": (1, 2, 3)}, "Give 2 numbers"),
        ({"smoothing": (1, -2)}, "a number from 0"),
        ({"smoothing": (1, np.nan)}, "a number from 0"),
        ({"smoothing": "auto"}, "a number from 0"),
        ({"grid": []}, "a number from 0"),
        ({"grid": [1], "smoothing": (1, 1)}, "only one"),
        ({"outliers": ["1918"]}, "year in outliers"),
        ({"outliers": True}, "year in outliers"),
        ({"smooth_from": -1}, "smooth_from"),
        ({"components": 2, "min_ages": 1}, "min_ages"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(mc.MortcoreError, match=message):
        mc.CohortLeeCarter(**settings)


def test_data_that_cannot_be_completed():
    with pytest.raises(mc.MortcoreError, match="needs 4 cohorts"):
        mc.CohortLeeCarter().fit(cohorts().select(ages=(55, 58)))
    data = cohorts()
    with pytest.raises(mc.MortcoreError, match="single years of age"):
        mc.CohortLeeCarter().fit(mc.Surface(data.deaths[::5], data.exposures[::5]))
