import pytest

import mortcore as mc

COUNTRIES = ["GBR_NP", "USA", "AUS", "NLD", "JPN", "FRATNP", "ESP", "CHE", "SWE", "PRT"]


@pytest.fixture(scope="module")
def twenty(hmd):
    return [
        hmd(country, sex).select(ages=(50, 89), years=(1960, None))
        for country in COUNTRIES
        for sex in ("female", "male")
    ]


def test_the_standard_backtest_gives_the_documented_figures(twenty):
    models = {
        "lc": mc.LeeCarter(),
        "observed": mc.Forecaster(mc.LeeCarter(), jump_off="observed"),
        "recent": mc.Forecaster(mc.LeeCarter(), window=20),
        "textbook": mc.Forecaster(mc.LeeCarter(), drift_uncertainty=False),
    }
    summary = mc.backtest(twenty, models, origins=range(1989, 2005), horizon=15).summary()
    assert (summary.cases == 320).all()
    assert summary.e2[["lc", "observed", "recent"]].round(2).tolist() == [9.38, 8.85, 7.85]
    assert summary.coverage[list(models)].round(3).tolist() == [0.85, 0.883, 0.841, 0.822]


def test_the_later_backtest_does_too(twenty):
    summary = mc.backtest(twenty, mc.LeeCarter(), origins=range(2005, 2013), horizon=7).summary()
    assert round(summary.e2.iloc[0], 2) == 6.61
    assert round(summary.coverage.iloc[0], 3) == 0.815


@pytest.mark.parametrize(("country", "first"), [("ISL", 1960), ("BEL", 1900)])
def test_all_ages_are_scored_despite_empty_cells_and_zero_deaths(hmd, country, first):
    data = hmd(country, "female").select(ages=(0, 100), years=(first, None))
    result = mc.backtest(data, mc.LeeCarter(), origins=[first + 16, first + 30], horizon=10)
    scored = result.scores.query("status == 'ok'")
    assert result.failures.empty
    assert len(scored) == (18 if country == "BEL" else 20)  # it has no data for 1914–1918
    assert scored.loc[:, "e1":"cells"].notna().all(axis=None)


def test_cohort_and_period_models_meet_on_the_cells_of_a_cohort_surface(hmd):
    data = hmd("SWE", "female", "cohort").select(ages=(50, 89), cohorts=(1880, None))
    models = {"cohort": mc.CohortLeeCarter(), "period": mc.LeeCarter()}
    result = mc.backtest(data, models, origins=2000, horizon=5)
    assert (result.scores.cells == 40).all()

    past = data.select(years=(None, 2000), cohorts=(None, 1950))
    with pytest.warns(mc.DataWarning["flagged-cohorts"]):
        rates = mc.CohortLeeCarter().fit(past).forecast(5).rates
    by_hand = 100 * (rates / data.rearrange("year").rates.loc[:, 2001:2005] - 1).abs().mean()
    assert result.by_horizon().e2["cohort"].tolist() == pytest.approx(by_hand.tolist(), rel=1e-4)
