import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import mortcore as mc
from mortcore.evaluation.backtest.significance import holm, p_value, p_value_in_these_years
from tests.evaluation.backtest.toys import Carried, populations


def test_without_overlap_one_population_gets_students_test():
    differences = np.random.default_rng(0).normal(0.4, 1, (1, 12))
    ours = p_value(differences, np.ones((1, 12)), np.arange(0, 60, 5), horizon=5)
    assert ours == pytest.approx(stats.ttest_1samp(differences[0], 0).pvalue)


@pytest.mark.parametrize(
    ("count", "origins", "horizon"), [(1, 16, 15), (20, 16, 15), (20, 8, 7), (5, 30, 5)]
)
def test_false_alarms_are_rare_despite_overlap_and_shared_years_and_real_leads_are_found(
    count, origins, horizon
):
    random, ours, naive, lead = np.random.default_rng(1), [], [], []
    for _ in range(400):
        years = origins + horizon - 1
        shocks = random.normal(size=years) + random.normal(size=(count, years))
        differences = np.lib.stride_tricks.sliding_window_view(shocks, horizon, axis=1).sum(axis=2)
        ours.append(p_value(differences, np.ones(differences.shape), np.arange(origins), horizon))
        real = differences + 5 * horizon / np.sqrt(origins) * np.sqrt(1 + 1 / count)
        lead.append(p_value(real, np.ones(real.shape), np.arange(origins), horizon))
        naive.append(differences.mean() / differences.std() * np.sqrt(differences.size))
    assert np.mean(np.array(ours) < 0.05) <= 0.05
    assert np.mean(np.array(lead) < 0.05) > 0.85
    assert np.mean(np.abs(naive) > 1.96) > 0.4


def test_a_lead_that_rests_on_one_population_is_noise():
    differences = np.random.default_rng(2).normal(0, 0.01, (4, 20))
    differences[0] += 5
    assert p_value(differences, np.ones((4, 20)), np.arange(20), 1) > 0.2


def test_with_the_years_given_it_is_students_test_on_the_populations():
    differences = np.random.default_rng(3).normal(0.2, 1, (9, 12))
    ours = p_value_in_these_years(differences, np.ones((9, 12)))
    assert ours == pytest.approx(stats.ttest_1samp(differences.mean(axis=1), 0).pvalue)


def test_holm_matches_statsmodels():
    raw = np.array([0.04, 0.001, 0.03, 0.6, 0.7])
    adjusted = holm(np.insert(raw, 2, np.nan))
    assert np.isnan(adjusted[2])
    np.testing.assert_allclose(np.delete(adjusted, 2), multipletests(raw, method="holm")[1])


def test_the_summary_tells_a_real_gap_from_noise():
    models = {"true": Carried(), "twin": Carried(), "near": Carried(-0.021), "far": Carried(0.03)}
    result = mc.backtest(populations(6), models, origins=range(1985, 2007), horizon=4, workers=1)
    for score in ("e2", "interval_score"):
        verdicts = result.summary(score).verdict
        assert verdicts.tolist() == ["best", "within noise", "within noise", "worse"]
        assert verdicts.index[-1] == "far"
    one_origin = mc.backtest(populations(6), models, origins=2000, horizon=4, workers=1)
    assert one_origin.summary().verdict["far"] == "worse in these years"
    one_case = mc.backtest(populations(1), models, origins=2000, horizon=4, workers=1)
    assert one_case.summary().verdict.tolist() == ["best", *["untested"] * 3]
