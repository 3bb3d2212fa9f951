"""What the ensemble costs, and what a backtest saves by sharing fits between origins."""

import numpy as np
import pytest

import mortcore as mc
from benchmarks.results import duration

ORIGINS = range(1989, 2005)
GROUP = "Ensemble at 16 origins of one population, ages 50–89"


@pytest.fixture(scope="module")
def data(hmd):
    return hmd("SWE", "male").select(ages=(50, 89), years=(1960, 2019))


def backtest(data):
    result = mc.backtest(data, mc.Ensemble(), origins=ORIGINS, horizon=15, workers=1)
    return result.scores["e2"].to_numpy()


def afresh(data):
    errors = []
    for origin in ORIGINS:
        forecast = mc.Ensemble().fit(data.select(years=(None, origin))).forecast(15).rates
        errors.append(100 * (forecast / data.rates[forecast.columns] - 1).abs().mean())
    return np.concatenate(errors)


@pytest.mark.benchmark(group=GROUP)
@pytest.mark.ours
def test_sharing_fits_between_origins(benchmark, data):
    errors = benchmark.pedantic(backtest, (data,), rounds=5, warmup_rounds=1)
    np.testing.assert_allclose(errors, afresh(data), rtol=1e-6)


@pytest.mark.benchmark(group=GROUP)
@pytest.mark.baseline("mortcore, fitting each origin afresh")
def test_fitting_each_origin_afresh(benchmark, data):
    errors = benchmark.pedantic(afresh, (data,), rounds=3)
    np.testing.assert_allclose(errors, backtest(data), rtol=1e-6)


@pytest.mark.parametrize("ages", [(50, 89), (0, 100)])
def test_one_fit_and_forecast(benchmark, record, hmd, ages):
    data = hmd("SWE", "male").select(ages=ages, years=(1960, 2019))
    forecast = benchmark.pedantic(
        lambda: mc.Ensemble().fit_quietly(data).forecast(30), rounds=5, warmup_rounds=1
    )
    assert np.isfinite(forecast.rates.to_numpy()).all()
    if benchmark.stats:
        label = f"Ensemble fit and forecast, ages {ages[0]}–{ages[1]}, 60 years"
        record.figure(label, duration(benchmark.stats.stats.median))
