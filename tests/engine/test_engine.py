"""The compiled engine against a dense NumPy twin, on synthetic data."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import mortcore as mc
from mortcore.engine import newton as engine
from mortcore.engine.predictor import FREE, Predictor
from tests.expected import ignoring
from tests.surfaces import synthetic, with_deaths
from tests.twins import newton

pytestmark = pytest.mark.kernel

FAMILIES = ["poisson-log", "poisson-logit", "binomial-logit"]
ANY_SIZE = [mc.LeeCarter(), mc.LeeCarter(2), mc.APC(), mc.CBD(), mc.M6(), mc.M7(), mc.Plat()]
ANY_SIZE += [mc.RenshawHaberman(), mc.RenshawHaberman("free"), mc.M8(65)]


def growing(ages):
    return np.exp(ages / 10)


def cases(ages):
    """Each model, with its terms written out for the twin."""
    one, x = np.ones(len(ages)), ages - ages.mean()
    return {
        "lc": (mc.LeeCarter, {}, True, [None], None),
        "lc2": (mc.LeeCarter, {"components": 2}, True, [None, None], None),
        "apc": (mc.APC, {}, True, [one], one),
        "cbd": (mc.CBD, {}, False, [one, x], None),
        "cbd4": (mc.CBD, {"order": 4}, False, [one, x, x**2, x**3], None),
        "m6": (mc.M6, {}, False, [one, x], one),
        "m7": (mc.M7, {}, False, [one, x, x**2], one),
        "m8": (mc.M8, {"pivot_age": 100}, False, [one, x], 100.0 - ages),
        "plat": (mc.Plat, {}, True, [one, x, np.maximum(-x, 0)], one),
        "level": (mc.GAPC, {"period": []}, True, [], None),
        "age-cohort": (mc.GAPC, {"period": [], "cohort": "constant"}, True, [], one),
        "mixed": (mc.GAPC, {"period": ["constant", "free"]}, True, [one, None], None),
        "no level": (mc.GAPC, {"period": [one, "free"], "level": False}, False, [one, None], None),
        "own": (mc.GAPC, {"period": [np.sqrt], "cohort": np.log}, True, [ages**0.5], np.log(ages)),
    }


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", cases(np.arange(60, 63)))
def test_fit_equals_the_twin(name, family):
    seed = sum(map(ord, name + family))
    data = synthetic(seed, 9 + seed % 5, 9 + seed % 9, masked=0.04, weighted=True)
    model, settings, *terms = cases(data.ages)[name]
    fit = model(**settings, family=family).fit(data)
    loglik, rank, predictor = newton.fit(family, data, *terms)
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    assert fit.n_params == rank
    np.testing.assert_allclose(fit.predictor[data.cells.weights > 0], predictor, atol=1e-6)


@pytest.mark.parametrize("place", range(len(ANY_SIZE)))
@ignoring("not-converged", "diverging-rates", "no-estimate", "undetermined-parameters")
def test_any_small_table_is_refused_or_fitted_honestly(place):
    """Most tables converge, and each that claims to has a vanishing score along its first index."""
    converged, refusals = 0, []
    for seed in range(place, 30 * len(ANY_SIZE), len(ANY_SIZE)):
        rng = np.random.default_rng(seed)
        shape, exposure = rng.integers(1, 20, 2), 10 ** rng.uniform(1, 6)
        data = synthetic(seed, *shape, exposure, rng.uniform(0, 0.5), weighted=True)
        try:
            fit = ANY_SIZE[place].fit(data)
        except mc.MortcoreError as error:
            refusals.append(str(error))
            continue
        if fit.converged:
            converged += 1
            deaths, exposures, weights = data.cells
            used = (weights > 0) & np.isfinite(fit.predictor)
            score = np.zeros(data.shape)
            cells = fit.predictor[used], deaths[used], exposures[used]
            score[used] = weights[used] * newton.cell_terms(fit.family, *cells)[1]
            along = np.nan_to_num(fit.estimates["loadings"][1]) @ score
            assert np.abs(along).max() < 1e-5 * np.sqrt(deaths.sum())
            assert np.isfinite(fit.loglik)
    assert converged >= 10
    assert len(refusals) <= 12
    assert all("needs at least" in refusal for refusal in refusals)


@pytest.mark.parametrize("level", [True, False])
@pytest.mark.parametrize(
    ("period", "cohort"),
    [
        ([np.ones_like, growing], growing),
        ([np.ones_like, np.positive, growing], growing),
        ([growing], np.ones_like),
        ([np.ones_like, np.cos, np.sin], np.ones_like),
        ([np.ones_like, np.positive], lambda ages: np.abs(ages - 64.5)),
    ],
)
def test_the_parameter_count_is_the_rank_of_the_design(period, cohort, level):
    """Exponential and periodic loadings leave shapes of g undetermined that are no polynomials."""
    data = synthetic(1, 12, 16).clip_cohorts(1)
    fit = mc.GAPC(period, cohort, level=level).fit(data)
    (row, column), ages = np.nonzero(data.cells.weights), data.ages.astype(float)
    blocks = [np.eye(16)[column] * loading(ages)[row, None] for loading in period]
    blocks += [np.eye(27)[column - row + 11] * cohort(ages)[row, None], np.eye(12)[row] * level]
    design = np.hstack(blocks)
    design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    assert fit.converged
    assert fit.n_params == np.linalg.matrix_rank(design, 1e-11)
    deaths, exposures, _ = (plane[row, column] for plane in data.cells)
    assert np.abs(design.T @ (deaths - exposures * fit.rate_array[row, column])).max() < 1e-3


@pytest.mark.parametrize("model", [mc.LeeCarter(), mc.M7(), mc.RenshawHaberman("free")], ids=repr)
def test_a_warm_start_saves_steps_and_changes_nothing(model):
    data = synthetic(3, 20, 25).clip_cohorts(2)
    cold = model.fit(data)
    warm = cold.refit(data)
    assert warm.iterations < cold.iterations
    pd.testing.assert_frame_equal(warm.rates, cold.rates, rtol=1e-7)


def test_an_offset_is_a_known_part_of_the_predictor():
    data = synthetic(4)
    table = np.random.default_rng(4).normal(0, 0.1, (12, 20))
    offset = pd.DataFrame(table, data.ages, range(2000, 2020))
    fit = mc.GAPC(offset=offset, family="poisson-logit").fit(data)
    loglik, _, _ = newton.fit("poisson-logit", data, True, [None], offset=table[:, :16])
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)

    scaled = mc.Surface(data.deaths, data.exposures * np.exp(table[:, :16]))
    plain = mc.LeeCarter().fit(scaled).forecast(4).rates * np.exp(table[:, 16:])
    pd.testing.assert_frame_equal(mc.GAPC(offset=offset).fit(data).forecast(4).rates, plain)
    with pytest.raises(mc.MortcoreError, match="offset lacks years 2020"):
        fit.forecast(5)


@pytest.mark.parametrize("weights", [(50.0, 300.0), (50.0, 3.0, 3000.0)])
def test_the_penalised_fit_is_the_constrained_optimum(weights):
    data, count = synthetic(5, 8, 9, exposure=5_000), len(weights) - 1
    deaths, exposures, _ = data.cells
    predictor = Predictor(data.midpoints(), level=True, period=[FREE] * count)
    smoothing = engine.Smoothing(np.array(weights), first_row=1)
    solution = engine.solve(predictor, "poisson-log", data, smoothing=smoothing)

    def loss(vector):
        loadings, raw = (
            vector[: 8 * count + 8].reshape(-1, 8),
            vector[8 * count + 8 :].reshape(-1, 9),
        )
        basis, triangle = np.linalg.qr((raw - raw.mean(axis=1, keepdims=True)).T)
        eta = loadings[0][:, None] + loadings[1:].T @ (basis * np.sign(np.diag(triangle))).T
        roughness = (np.diff(loadings[:, 1:], 2) ** 2).sum(axis=1)
        return (exposures * np.exp(eta) - deaths * eta).sum() + roughness @ weights / 2

    found = np.concatenate([solution.estimates[name].ravel() for name in ("loadings", "indices")])
    nudged = found + np.random.default_rng(0).normal(0, 0.01, found.shape)
    assert solution.converged
    assert loss(found) == pytest.approx(optimize.minimize(loss, nudged).fun, abs=1e-3)


@ignoring("undetermined-parameters")
def test_a_runaway_fit_says_so_and_names_the_place():
    data = synthetic(6)
    deaths = data.deaths
    deaths.loc[:70, 2005] = 0  # only the last age dies, so that year's slope has no maximum
    with (
        pytest.warns(mc.ConvergenceWarning["not-converged"]),
        pytest.warns(
            mc.DataWarning["diverging-rates"],
            match="run off towards zero at ages 60–.* in years 2005",
        ),
    ):
        fit = mc.CBD().fit(with_deaths(data, deaths))
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)
    with pytest.warns(mc.ConvergenceWarning["not-converged"]):
        fit.forecast(3)


def test_instruction_sets_agree():
    program = (
        "import mortcore as mc; from tests.surfaces import synthetic\n"
        "data = synthetic(1, 21, 30).clip_cohorts(2)\n"
        "print(mc.kernels.instruction_set())\n"
        "for model in mc.LeeCarter(), mc.M7(), mc.RenshawHaberman(family='binomial-logit'):\n"
        "    fit = model.fit(data); print(fit.loglik, *fit.rate_array[::5, 15])\n"
        "    print(*fit.forecast(9).rate_array[0])"
    )
    results = {}
    for cap in ("baseline", "avx2", "none"):
        environment = os.environ | {"MORTCORE_ISA": cap}
        output = subprocess.check_output(
            [sys.executable, "-c", program], env=environment, text=True
        )
        used, *numbers = output.split()
        results[used] = np.array(numbers, float)
    for numbers in results.values():
        np.testing.assert_allclose(numbers, results.get("neon", results.get("baseline")), rtol=1e-8)
