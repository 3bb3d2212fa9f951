import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.models.cohort_lee_carter.synthetic import (
    AGES,
    COHORTS,
    LAST_YEAR,
    YEARS,
    cohorts,
    true_rates,
)
from tests.twins.cohort import roughness_matrix


@pytest.mark.parametrize(
    ("method", "components", "surfaces"),
    [("hessian", 1, 60), ("hessian", 2, 20), ("bootstrap", 1, 30)],
)
def test_intervals_cover_the_truth(method, components, surfaces):
    """Each synthetic surface has its own smoothing chosen. Run with -s to see the figures."""
    truth = true_rates(components)
    lives = np.array([mc.life_table(rates, ages=AGES)["e"].iloc[0] for rates in truth.T])
    covered = []
    for seed in range(surfaces):
        fit = mc.CohortLeeCarter(components, outliers=[]).fit(cohorts(seed, components))
        bootstrap = fit.bootstrap(40, seed=seed, workers=1) if method == "bootstrap" else None
        lower, upper = fit.interval(bootstrap=bootstrap)
        inside = ((lower < truth) & (truth < upper)).to_numpy()
        table = fit.life_expectancy(bootstrap=bootstrap)
        shares = inside[YEARS <= LAST_YEAR], inside[YEARS > LAST_YEAR]
        shares += ((table["lower"] < lives) & (lives < table["upper"]),)
        covered.append([share.mean() for share in shares])
    coverage = pd.DataFrame(covered, columns=["seen rates", "completed rates", "e"]).mean()
    print(method, components, coverage.round(3).to_dict())
    assert coverage.between(0.92, 0.98).all()


@pytest.mark.parametrize("period_effect", [False, True])
@pytest.mark.parametrize("components", [1, 2])
def test_the_hessian_is_that_of_a_dense_design_matrix(components, period_effect):
    from scipy.linalg import block_diag, null_space

    data = cohorts(components=2).select(ages=(55, 74), cohorts=(1925, 1944))
    smoothing = (1e4, 100, 1e3)[: components + 1]
    fit = mc.CohortLeeCarter(components, period_effect, smoothing, outliers=[]).fit(data)
    rows, columns = np.nonzero(data.cells.weights)
    by_age, by_cohort, by_year = (
        np.eye(at.max() + 1)[at] for at in (rows, columns, rows + columns)
    )
    ks = np.array([fit.params[f"k{number + 1}"] for number in range(components)])
    bs = np.array([fit.params[f"b{number + 1}"] for number in range(components)])
    lengths = np.linalg.norm(ks, axis=1, keepdims=True)
    ks, bs = ks / lengths, bs * lengths

    blocks = [by_age, *(by_age * k[columns, None] for k in ks)]
    blocks += [by_cohort * b[rows, None] for b in bs]
    free = [np.eye(20 * (components + 1)), *[null_space([np.ones(20), *ks])] * components]
    if period_effect:
        blocks.append(by_year)
        free.append(null_space(np.vander(np.arange(by_year.shape[1]), 2).T))
    design = np.hstack(blocks) @ block_diag(*free)
    expected = (data.exposures * fit.rates).to_numpy()[rows, columns]
    information = design.T @ (expected[:, None] * design)
    curves = slice(20 * (components + 1))
    lighter = information.copy()
    penalty = np.kron(np.diag(smoothing), roughness_matrix(20))
    information[curves, curves] += penalty
    variance = fit.dispersion * np.einsum(
        "ij,ji->i", design, np.linalg.solve(information, design.T)
    )
    lighter[curves, curves] += penalty / 30
    pull = 29 / 30 * penalty @ np.concatenate([fit.params["a"], *bs])
    variance += (design @ np.linalg.inv(lighter)[:, curves] @ pull) ** 2

    spread = np.log(fit.interval(0.9)[1] / fit.rates).to_numpy()[rows, columns]
    np.testing.assert_allclose(spread, 1.6448536 * np.sqrt(variance), rtol=1e-4)


@pytest.fixture(scope="module")
def fit():
    return mc.CohortLeeCarter(outliers=[]).fit(cohorts())


@pytest.mark.parametrize("closure", ["kannisto", "truncate"])
def test_life_expectancy_is_the_life_tables_and_both_methods_agree(fit, closure):
    hessian = fit.life_expectancy(65, closure=closure)
    for cohort in COHORTS[::11]:
        table = fit.life_table(cohort, closure=closure)
        assert hessian.loc[cohort, "e"] == pytest.approx(table.loc[65, "e"])
    resampled = fit.life_expectancy(65, closure=closure, bootstrap=fit.bootstrap(300, seed=1))
    np.testing.assert_allclose(
        hessian["upper"] - hessian["e"], resampled["e"] - resampled["lower"], rtol=0.2
    )


def test_overdispersion_widens_the_hessians_limits_as_it_does_the_residual_bootstraps():
    data = cohorts(lives=10_000)
    fit = mc.CohortLeeCarter(outliers=[]).fit(mc.Surface(4 * data.deaths, 4 * data.exposures))
    assert fit.dispersion == pytest.approx(4, rel=0.1)
    bootstrap = fit.bootstrap(100, seed=1, method="residual")
    widths = [np.log(fit.interval(bootstrap=by)[1] / fit.rates) for by in (None, bootstrap)]
    assert np.median(widths[0] / widths[1]) == pytest.approx(1, abs=0.15)


def test_bad_requests(fit):
    other = fit.model.fit(cohorts(1)).bootstrap(2, seed=1)
    for request, message in [
        (lambda: fit.interval(95), "level"),
        (lambda: fit.interval(bootstrap=200), "own"),
        (lambda: fit.life_expectancy(bootstrap=other), "own"),
        (lambda: fit.life_expectancy(0), "from 55 to 94"),
        (lambda: fit.life_expectancy(closure="none"), "closure"),
        (lambda: fit.life_table(1950), "cohort is 1950"),
    ]:
        with pytest.raises(mc.MortcoreError, match=message):
            request()
