"""What the ensemble costs, and what a backtest saves by sharing fits between origins."""

import timeit

import numpy as np
import pytest

import mortcore as mc
from benchmarks.results import duration
from tests.surfaces import synthetic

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


def seconds(model, data, repeat):
    return min(timeit.repeat(lambda: model.fit(data).forecast(30), number=1, repeat=repeat))


@pytest.mark.parametrize("ages", [(50, 89), (0, 100)])
def test_one_fit_and_forecast_in_lee_carters(record, hmd, ages):
    data = hmd("SWE", "male").select(ages=ages, years=(1960, 2019))
    ours, unit = seconds(mc.Ensemble(), data, 20), seconds(mc.LeeCarter(), data, 200)
    record.figure(
        f"Ensemble fit and forecast, ages {ages[0]}–{ages[1]}, 60 years",
        f"{duration(ours)}, or {ours / unit:.0f} Lee–Carters",
    )


@pytest.mark.filterwarnings("ignore::mortcore.DataWarning")
def test_a_whole_download(record, hmd):
    taken = seconds(mc.Ensemble(), hmd("NLD", "male", folder="hmd-2025"), 5)
    record.figure("Ensemble fit and forecast, ages 0–110+, 174 years", duration(taken))


def test_ten_times_the_cells_without_clipping(record):
    """test_growth.py clips cohorts, which keeps TVC from sharing work between origins."""
    usual, large = (
        seconds(mc.Ensemble(), synthetic(1, ages, years, exposure=1e6, drift=-1 / years), 5)
        for ages, years in ((40, 50), (100, 200))
    )
    record.figure(
        "Ensemble fit and forecast, from 40 × 50 to 100 × 200 unclipped synthetic cells",
        f"{duration(usual)} to {duration(large)}",
    )
