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


@pytest.mark.parametrize(("ages", "target"), [((50, 89), 40), ((0, 100), 70)])
def test_one_fit_and_forecast_in_lee_carters(record, hmd, ages, target):
    data = hmd("SWE", "male").select(ages=ages, years=(1960, 2019))
    ours, unit = seconds(mc.Ensemble(), data, 20), seconds(mc.LeeCarter(), data, 200)
    record.figure(
        f"Ensemble fit and forecast, ages {ages[0]}–{ages[1]}, 60 years",
        f"{duration(ours)}, or {ours / unit:.0f} Lee–Carters",
        f"{target} Lee–Carters",
    )


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[missing-cells]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[shock-years]")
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
        f"{duration(usual)} to {duration(large)}, or {large / usual:.1f} times",
        "10 times",
    )


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[component-dropped]")
def test_a_small_town(record, hmd):
    nation = hmd("SWE", "male").select(ages=(0, 100), years=(1980, 2019))
    share = 10_000 / nation.exposures[2019].sum()
    deaths = np.random.default_rng(1).binomial(nation.deaths.round().astype(int), share)
    exposures = share * nation.exposures.to_numpy()
    town = mc.Surface(deaths, exposures, ages=nation.ages, years=nation.years)
    ours, first = seconds(mc.Ensemble(), town, 10), seconds(mc.Ensemble(revision=1), town, 1)
    record.figure(
        "Ensemble fit and forecast for 10,000 people, ages 0–100, 40 years",
        f"{duration(ours)}; {duration(first)} with `revision=1`",
    )


def test_the_size_of_a_saved_fit(record, hmd, tmp_path):
    data = hmd("SWE", "male").select(ages=(0, 100), years=(1960, 2019))
    mc.Ensemble().fit(data).save(tmp_path / "fit.mort")
    size = (tmp_path / "fit.mort").stat().st_size
    record.figure("A saved ensemble, ages 0–100, 60 years", f"{size / 1000:.0f} kB", "500 kB")
