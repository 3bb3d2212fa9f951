"""The error of a perfect forecast, the ratio to a baseline, and the summary in words."""

import numpy as np
import pytest

import mortcore as mc
from tests.evaluation.backtest.toys import Carried, population, populations

SETTINGS = {"origins": range(1990, 2006), "horizon": 5, "workers": 1}


@pytest.mark.parametrize(("size", "tolerance"), [(150, 0.06), (1_000, 0.03), (100_000, 0.02)])
def test_the_perfect_error_is_what_the_true_rates_score_on_synthetic_deaths(size, tolerance):
    """From half a death a cell to thousands."""
    ages, years = np.arange(50, 90), np.arange(1980, 2011)
    means = size * np.exp(0.09 * ages[:, None] - 10 - 0.015 * (years - 1980))
    deaths = np.random.default_rng(size).poisson(means, (20, *means.shape))
    data = [mc.Surface(each, np.full(means.shape, size), ages=ages, years=years) for each in deaths]
    result = mc.backtest(data, Carried(), **SETTINGS | {"origins": [1990, 1995, 2000, 2005]})
    ratios = (means / np.where(deaths > 0, deaths, np.nan))[:, :, 11:]
    truth = {
        "e2": 100 * np.nanmean(np.abs(ratios - 1), axis=1).mean(),
        "e3": 100 * np.sqrt(np.nanmean((ratios - 1) ** 2, axis=1).mean()),
        "log_rmse": np.sqrt(np.nanmean(np.log(ratios) ** 2, axis=1).mean()),
    }
    for score, value in truth.items():
        assert result.summary(score).perfect.iloc[0] == pytest.approx(value, rel=tolerance)
    assert result.summary("interval_score").perfect.isna().all()


def test_the_perfect_error_keeps_to_the_cells_and_cases_that_are_compared():
    data = population(0, size=2_000)
    patchy = mc.backtest(data, [Carried(), Carried(blank_ages=3, fails_at=(1990,))], **SETTINGS)
    fewer = SETTINGS | {"origins": range(1991, 2006)}
    older = mc.backtest(data.select(ages=(63, None)), Carried(), **fewer)
    np.testing.assert_allclose(patchy.summary().perfect, older.summary().perfect.iloc[0])
    np.testing.assert_allclose(patchy.by_horizon().perfect_e2[:5], older.by_horizon().perfect_e2)


@pytest.fixture(scope="module")
def result():
    data = {"small": population(0, size=500), "large": population(1, size=1e7)}
    return mc.backtest(data, {"flat": Carried(0.0), "lc": mc.LeeCarter()}, **SETTINGS)


@pytest.mark.parametrize(("asked", "baseline"), [(None, "lc"), ("flat", "flat")])
def test_every_population_counts_alike_in_the_ratio_to_the_baseline(result, asked, baseline):
    table = result.by_population(baseline=asked)
    ratios = table.e2.unstack() / table.e2[baseline]
    np.testing.assert_allclose(table.relative_e2.unstack(), ratios)
    summary = result.summary(baseline=asked)
    assert summary.attrs["baseline"] == baseline
    np.testing.assert_allclose(summary.relative[ratios.index], np.sqrt(ratios.prod(axis=1)))
    assert table.perfect_e2["lc", "small"] > 50 * table.perfect_e2["lc", "large"]


def test_an_unknown_baseline_is_refused(result):
    with pytest.raises(mc.MortcoreError, match="Choose from 'flat', 'lc'"):
        result.summary(baseline="cbd")


def test_what_is_printed_has_coverage_and_words_and_programs_keep_their_values(result, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    summary = result.summary()
    assert summary.verdict.tolist() == ["best", "within noise"]
    assert " coverage " in repr(summary)
    for text in (str(result), result._repr_html_()):
        assert f"{summary.coverage.iloc[0]:.1%}" in text
        assert "worse, but unproven" in text
        assert f"mean error of {summary.perfect.iloc[0]:.2f}%" in text.replace("\n", " ")
        assert "within noise" not in text
        assert "e2" not in text.lower()


def test_a_model_with_the_best_score_is_never_called_worse():
    tied = mc.backtest(populations(2), {"a": Carried(), "b": Carried()}, **SETTINGS)
    assert tied.summary().finding.tolist() == ["best", "tied for best"]
