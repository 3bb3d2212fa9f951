import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.evaluation.backtest.scoring import OriginForecast, PopulationScorer
from mortcore.projection.gaussian import Driver, Projection
from tests.evaluation.backtest.toys import Carried, population, populations
from tests.twins import annuities as twin

pytestmark = pytest.mark.kernel
YEARS = 8
STEPS = np.arange(YEARS)


def run(data, models=None, **settings):
    settings = {"origins": 2000, "horizon": YEARS, "workers": 1, "annuities": 61} | settings
    return mc.backtest(data, models or Carried(), **settings)


def cohort(table, age, origin=2000):
    return np.array([table.loc[age + step, origin + 1 + step] for step in STEPS])


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[implausible-forecast]")
@pytest.mark.parametrize("model", [mc.LeeCarter(), mc.CBD(), mc.M6()], ids=repr)
def test_a_row_is_what_valuing_and_simulating_by_hand_gives(model):
    data = population(3, ages=range(60, 90))
    row = run(data, model, interest=0.04).annuities.iloc[0]
    forecast = model.fit(data.select(years=(None, 2000))).forecast(YEARS)
    by_hand = forecast.annuity(61, 2001, interest=0.04, term=YEARS, timing="immediate")
    assert row["forecast"] == pytest.approx(by_hand, rel=1e-9)
    assert row["outcome"] == pytest.approx(twin.value(cohort(data.rates, 61), 0.04), rel=1e-12)
    exposures, random = cohort(data.exposures, 61), np.random.default_rng(0)
    values = twin.path_values(forecast.projection, 1 + STEPS, exposures, 0.04, 20_000, random)
    assert row["quantile"] == pytest.approx(twin.quantile(values, row["outcome"]), abs=0.015)


def every_kind_of_driver(link, spread):
    random, ages = np.random.default_rng(1), 10
    centre = np.linspace(-4, -3, ages)[:, None] - 0.02 * STEPS
    drivers = (
        Driver(spread * random.uniform(0, 1, (2, ages)), np.tri(YEARS)),
        Driver(spread * random.normal(0, 0.3, (3, ages, YEARS)), STEPS[:, None] + 1.0, "drift"),
        Driver(np.full((1, ages), spread), np.tri(YEARS + ages), shifts=np.arange(ages)[::-1]),
    )
    return Projection(link, centre, drivers, {})


@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize(
    ("size", "spread"), [(1e7, 0.02), (1e5, 0.0), (2_000, 0.02), (200, 0.05), (30, 0.02)]
)
def test_quantiles_agree_with_plain_simulation_in_the_middle_and_the_tails(link, size, spread):
    """The outcomes are paths of the forecast itself, whose place among 100,000 is known."""
    projection, exposures = every_kind_of_driver(link, spread), np.full(YEARS, size)
    random = np.random.default_rng(2)
    values = twin.path_values(projection, STEPS, exposures, 0.0, 100_000, random)
    for level, tolerance in [(0.02, 0.006), (0.5, 0.025), (0.95, 0.01), (0.995, 0.0025)]:
        outcome = np.quantile(values, level, method="lower")
        deaths = np.zeros((10, 1 + YEARS))
        deaths[0, 1] = -size * np.log(outcome / YEARS)  # All in the first year give that value.
        data = mc.Surface(
            deaths, np.full(deaths.shape, size), ages=range(60, 70), years=range(2000, 2001 + YEARS)
        )
        scorer = PopulationScorer(data, YEARS, 0.95, [60], 0.0)
        _, found, quantile = scorer.annuities(2000, OriginForecast(projection, 0))[0]
        assert found == pytest.approx(outcome, rel=1e-13)
        assert quantile == pytest.approx(twin.quantile(values, outcome), abs=tolerance)


def test_a_cohort_with_no_deaths_ties_with_the_paths_that_have_none():
    data = population(0, size=2).with_deaths(np.zeros((10, 31)))
    projection = Projection("log", np.full((10, YEARS), np.log(0.02)), (), {})
    scorer = PopulationScorer(data, YEARS, 0.95, [60], 0.03)
    quantile = scorer.annuities(2000, OriginForecast(projection, 0))[0, 2]
    assert quantile == pytest.approx(1 - np.exp(-0.02 * 2 * YEARS) / 2, abs=0.02)


def test_a_group_models_quantiles_keep_the_correlation_between_years():
    group = populations(3)
    rows = run(group, mc.LiLee()).annuities.set_index("population")
    pasts = {name: data.select(years=(None, 2000)) for name, data in group.items()}
    forecasts = mc.LiLee().fit(pasts).forecast(YEARS)
    for name, data in group.items():
        scorer = PopulationScorer(data, YEARS, 0.95, [61], 0.03)
        whole = scorer.annuities(2000, OriginForecast(forecasts[name].projection, 0))[0]
        np.testing.assert_allclose(rows.loc[name, "forecast":].astype(float), whole, rtol=1e-9)


def test_a_cohort_surface_with_empty_last_years_gives_the_same_annuities():
    deaths = population(0).deaths
    deaths[[1999, 2000]] = np.nan
    data = mc.Surface(deaths, population(0).exposures)
    by_year, by_cohort = (
        run(d, mc.LeeCarter()).annuities for d in (data, data.rearrange("cohort"))
    )
    assert by_year.notna().all(axis=None)
    pd.testing.assert_frame_equal(by_cohort, by_year, rtol=1e-4)


def test_the_force_is_constant_within_a_band_of_ages():
    data = population(0, ages=range(50, 90, 5))
    rates = [data.rates.loc[(61 + step) // 5 * 5, 2001 + step] for step in STEPS]
    assert run(data).annuities["outcome"][0] == pytest.approx(twin.value(np.array(rates), 0.03))


def test_the_summary_averages_the_annuities_that_the_models_share():
    models = {
        "flat": Carried(0.0),
        "frail": Carried(fails_at=(1996,)),
        "path": Carried(single_path=True),
    }
    result = run(populations(4), models, origins=range(1994, 2006), annuities=[60, 62])
    assert list(result.annuities) == [
        "population",
        "model",
        "origin",
        "age",
        "forecast",
        "outcome",
        "quantile",
    ]
    rows = result.annuities.query("origin != 1996 and origin <= 2002")
    error = 100 * (rows["forecast"] / rows["outcome"] - 1)
    passed = {
        name: (rows["quantile"] > point).where(rows["model"] != "path").astype(float)
        for name, point in [("above_95", 0.95), ("above_99_5", 0.995)]
    }
    expected = pd.DataFrame({"annuity_bias": error, "annuity_error": error.abs(), **passed})
    for table, keys in [
        (result.summary(), ["model"]),
        (result.by_population(), ["model", "population"]),
    ]:
        means = expected.groupby([rows[key] for key in keys]).mean()
        np.testing.assert_allclose(table.loc[means.index, means.columns], means)
    summary = result.summary()
    assert summary.above_95["flat"] > summary.above_99_5["flat"] > summary.above_95["frail"]
    assert summary.annuity_bias["flat"] < 0
    note = next(note for note in result.notes if note.code == "unscored-annuities")
    assert "64 of 88" in note
    assert "64 outcomes, but they come from 16 calendar years" in " ".join(str(result).split())


def test_an_annuity_that_lacks_a_year_or_an_age_is_unknown_and_changes_no_other_score():
    data = {
        "whole": population(0),
        "gap": population(0).exclude(years=[2005]),
        "young": population(0, ages=range(55, 65)),
    }
    result = run(data)
    known = result.annuities.set_index("population").loc[:, "forecast":].notna()
    assert known.values.tolist() == [[True] * 3, [True, False, False], [False] * 3]
    plain = run(data, annuities=None)
    pd.testing.assert_frame_equal(result.scores, plain.scores, check_exact=True)
    assert plain.annuities.empty
    assert "annuity_bias" not in plain.summary()
    with pytest.raises(mc.MortcoreError, match=r"Pass annuities=\[65\]"):
        plain.plot("annuities")


def test_an_open_age_group_is_no_single_age():
    closed = population(0)
    opened = mc.Surface(closed.deaths, closed.exposures, open_ended=True)
    assert run(closed, annuities=62).annuities.notna().all(axis=None)
    with pytest.raises(mc.MortcoreError, match="needs ages 62–69, below any open age group"):
        run(opened, annuities=62)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"annuities": [61, 65]}, "annuity at 65 for 8 years needs ages 65–72"),
        ({"annuities": [59]}, "annuity at 59"),
        ({"annuities": [61.5]}, "annuity's age is 61.5"),
        ({"annuities": "65"}, "annuity's age is '65'"),
        ({"annuities": True}, "annuity's age is True"),
        ({"interest": 3}, "Write 3% as 0.03"),
        ({"annuities": None, "interest": 0.03}, r"Add annuities=\[65\]"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(change, message, monkeypatch):
    monkeypatch.delattr(Carried, "estimate")
    with pytest.raises(mc.MortcoreError, match=message):
        run(populations(2), **change)


def test_the_plot_shows_the_share_of_outcomes_above_each_point():
    result = run(populations(3), {"a": Carried(), "b": Carried(0.0)}, origins=range(1990, 2001))
    figure = result.plot("annuities")
    figure.draw_without_rendering()
    for point, column in [(95, "above_95"), (99.5, "above_99_5")]:
        drawn = np.interp(point, *figure.axes[1].lines[1].get_data())
        assert drawn == pytest.approx(100 * result.summary()[column]["b"])
