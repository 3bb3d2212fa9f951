import numpy as np
import pandas as pd
import pytest

import mortcore as mc


def walk(seed=1, shocks=(), length=60):
    """A synthetic walk from 1960, whose bounded steps cannot themselves look like outliers."""
    steps = np.random.default_rng(seed).uniform(-1, 1, length) - 0.8
    series = pd.Series(steps.cumsum(), range(1960, 1960 + length))
    for year, shock in dict(shocks).items():
        series[year] += shock
    return series


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "shocks",
    [
        {},
        {1990: 8},
        {1990: -8},
        {1960: 8},
        {2019: 8},
        {1990: 8, 1991: 9},
        {2018: 8, 2019: 9},
        {1970: -7, **dict.fromkeys(range(1990, 1996), 15)},
    ],
    ids=["none", "high", "low", "first", "last", "adjacent", "last two", "war"],
)
def test_planted_outliers_are_found_and_no_others(seed, shocks):
    found = mc.find_outliers(walk(seed, shocks))
    assert found.index.tolist() == list(shocks)
    np.testing.assert_allclose(found["effect"], list(shocks.values()), atol=2.5)


def test_a_random_walks_outlier_has_a_closed_form():
    series = walk(shocks={1990: 8})
    changes = series.diff().dropna()
    scale = 1.483 * (changes - changes.median()).abs().median()
    effect = series[1990] - (series[1989] + series[1991]) / 2
    found = mc.find_outliers(series).loc[1990]
    assert found["effect"] == pytest.approx(effect)
    assert found["statistic"] == pytest.approx(effect * np.sqrt(2) / scale)


def test_an_outlier_beside_a_gap_is_measured_against_the_line_across_it():
    series = walk(shocks={1990: 9}).drop(range(1991, 2000))
    found = mc.find_outliers(series)
    assert found.index.tolist() == [1990]
    line = np.interp(1990, [1989, 2000], series[[1989, 2000]])
    assert found["effect"].item() == pytest.approx(series[1990] - line)
    pd.testing.assert_frame_equal(found, mc.find_outliers(series.reindex(range(1950, 2030))))


def test_order_scale_and_trend_do_not_matter():
    series = walk(shocks={1975: 6, 2019: -7})
    moved = (5 - 1e-3 * series + 0.2 * series.index.to_numpy())[::-1]
    np.testing.assert_allclose(
        mc.find_outliers(moved)["statistic"], -mc.find_outliers(series)["statistic"], rtol=1e-6
    )


@pytest.mark.parametrize(("length", "critical"), [(50, 3), (250, 3.5), (450, 4)])
def test_the_critical_value_rises_with_the_length(length, critical):
    for seed in range(3):
        series = pd.Series(np.random.default_rng(seed).standard_t(4, length).cumsum())
        found = mc.find_outliers(series)
        pd.testing.assert_frame_equal(found, mc.find_outliers(series, critical=critical))
        assert (found["statistic"].abs() >= critical).all()
    assert len(mc.find_outliers(series, critical=critical - 1)) > len(found)


def test_autoregression_reveals_an_outlier_that_persistent_steps_hide():
    steps = np.random.default_rng(2).uniform(-1, 1, 200)
    for place in range(1, 200):
        steps[place] += 0.95 * steps[place - 1]
    series = pd.Series(steps.cumsum())
    series[100] += 2.5
    assert 100 not in mc.find_outliers(series).index
    assert mc.find_outliers(series, ar_order=1).index.tolist() == [100]


def test_a_bending_trend_is_no_outlier_under_a_changing_drift():
    series = walk(length=100, shocks={2020: 9}) + 0.2 * np.minimum(np.arange(100) - 20, 0) ** 2
    assert 1960 in mc.find_outliers(series).index
    assert mc.find_outliers(series, drift_span=20).index.tolist() == [2020]


def test_a_series_without_noise():
    line = pd.Series(0.1 * np.arange(30))
    assert mc.find_outliers(line).empty
    assert mc.find_outliers(0 * line).empty
    assert mc.find_outliers(line + (line.index == 7)).index.tolist() == [7]


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (np.arange(30.0), {}, "Series indexed by year"),
        (walk()[:9], {}, "Use more years"),
        (walk()[::2], {}, "consecutive years"),
        (walk(shocks={1990: np.inf}), {}, "infinite in 1990"),
        (pd.Series(["a", "b"]), {}, "not all numbers"),
        (pd.concat([walk(), walk()]), {}, "repeat"),
        (walk().rename({2019: 20190}), {}, "1960 to 20190"),
        (walk(), {"critical": 0.05}, "critical is"),
        (walk(), {"ar_order": -1}, "ar_order"),
        (walk(), {"drift_span": 2}, "drift_span"),
    ],
)
def test_bad_input(series, options, message):
    with pytest.raises(mc.MortcoreError, match=message):
        mc.find_outliers(series, **options)


@pytest.mark.parametrize(
    ("code", "sex", "last", "years"),
    [
        ("USA", "female", 2023, [2020, 2021, 2022]),
        ("USA", "male", 2023, [2020, 2021, 2022]),
        ("USA", "male", 2021, [2020, 2021]),
        ("USA", "male", 2020, [2020]),
        ("USA", "male", 2019, []),
        ("SWE", "female", 2023, [2020]),
        ("SWE", "male", 2023, [2020]),
    ],
)
def test_the_pandemic_in_a_period_index(hmd, code, sex, last, years):
    data = hmd(code, sex, folder="hmd-2025").select(ages=(50, 89), years=(1970, last))
    found = mc.find_outliers(mc.LeeCarter().fit(data).params["k1"])
    assert found.loc[2010:].index.tolist() == years
    assert len(found.loc[:2009]) <= 1
    assert (found.loc[years, "effect"] > 0).all()
    assert mc.LeeCarter().fit(data.exclude(years=found.index)).n_obs == data.deaths.size - 40 * len(
        found
    )
