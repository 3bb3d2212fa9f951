"""TVC against its NumPy twins and against Lee–Carter; Hyndman–Ullah's splines against SciPy."""

from timeit import repeat

import numpy as np
import pytest

import mortcore as mc
from mortcore.models.hyndman_ullah import _roughness
from tests.twins import smoothing as twin

ORDER = 4
SEPARABLE = "TVC fit choosing its bandwidth, 40 × 62 cells"
GENERAL = "TVC fit choosing its bandwidth, 40 × 62 cells with clipped cohorts"
SPLINES = "Hyndman–Ullah fit, 40 × 62 cells"
TWINS = {SEPARABLE: twin.separable_fit, GENERAL: twin.general_fit}
PATHS = [pytest.param(group, marks=pytest.mark.benchmark(group=group)) for group in TWINS]
path_cases = pytest.mark.parametrize("group", PATHS, ids=["separable", "general"])

# The forecast's bandwidth is given, so that both sides make the same one choice.
SMOOTHER = mc.TVC(order=ORDER, forecast_bandwidth=10)


@pytest.fixture(scope="module")
def surfaces(hmd):
    data = hmd("GBR_NP", "male").select(ages=(50, 89), years=(1950, 2011))
    return {SEPARABLE: data, GENERAL: data.clip_cohorts(3)}


def assert_same_fit(fit, scores, logits):
    np.testing.assert_allclose(fit.bandwidth_curve, scores, rtol=1e-9)
    np.testing.assert_allclose(fit.rates, np.log1p(np.exp(logits)), rtol=1e-9)


@path_cases
@pytest.mark.ours(target=20)
def test_tvc_fit(benchmark, surfaces, group):
    data = surfaces[group]

    def fit_with_logits():
        fit = SMOOTHER.fit(data)
        return fit, fit.predictor  # lazy, but the twin computes it too

    fit, _ = benchmark.pedantic(fit_with_logits, rounds=50, iterations=20, warmup_rounds=2)
    assert_same_fit(fit, *TWINS[group](data, ORDER, fit.bandwidth_curve.index.to_numpy()))


@path_cases
@pytest.mark.baseline("NumPy, vectorised over bandwidths and years")
def test_tvc_twin(benchmark, surfaces, group):
    fit = SMOOTHER.fit(surfaces[group])
    arguments = surfaces[group], ORDER, fit.bandwidth_curve.index.to_numpy()
    assert_same_fit(fit, *benchmark.pedantic(TWINS[group], arguments, rounds=50, warmup_rounds=2))


@pytest.mark.parametrize(("group", "cells"), [(SEPARABLE, "complete"), (GENERAL, "clipped")])
def test_automatic_tvc_in_lee_carters(benchmark, record, surfaces, group, cells):
    def run(model):
        return model.fit(surfaces[group]).forecast(15)

    forecast = benchmark.pedantic(run, (mc.TVC(),), rounds=50, iterations=5, warmup_rounds=2)
    assert np.isfinite(forecast.interval()).all()
    if benchmark.stats:
        model = mc.LeeCarter()
        lee_carter = np.median(repeat(lambda: run(model), number=5, repeat=50)) / 5
        record.figure(
            f"Automatic TVC fit and forecast, 40 × 62 cells, {cells}",
            f"{benchmark.stats.stats.median / lee_carter:.1f} Lee–Carters",
            "at most 10",
        )


def hyndman_ullah_by_scipy(data):
    deaths, exposures, _ = data.cells
    rough, grid = twin.roughness(data.ages), _roughness(data.ages.astype(float).tobytes())[1]
    start, curves = int(np.searchsorted(data.ages, 65)), []
    for values, weights in zip(np.log(deaths / exposures).T, deaths.T, strict=True):
        penalties = grid * weights.mean()
        best = penalties[twin.mallows_cp(values, weights, rough, penalties).argmin()]
        curves.append(twin.rising_spline(values, weights, rough, best, start))
    mean = np.mean(curves, axis=0)
    scores, sizes, components = np.linalg.svd(curves - mean, full_matrices=False)
    return np.exp(mean + (scores * sizes)[:, :6] @ components[:6]).T


@pytest.mark.benchmark(group=SPLINES)
@pytest.mark.ours
def test_hyndman_ullah(benchmark, surfaces):
    data = surfaces[SEPARABLE]
    fit = benchmark.pedantic(mc.HyndmanUllah().fit, (data,), rounds=100, warmup_rounds=2)
    np.testing.assert_allclose(fit.rates, hyndman_ullah_by_scipy(data), rtol=1e-7)


@pytest.mark.benchmark(group=SPLINES)
@pytest.mark.baseline("dense NumPy and SciPy")
def test_hyndman_ullah_twin(benchmark, surfaces):
    data = surfaces[SEPARABLE]
    rates = benchmark.pedantic(hyndman_ullah_by_scipy, (data,), rounds=5)
    np.testing.assert_allclose(mc.HyndmanUllah().fit(data).rates, rates, rtol=1e-7)
