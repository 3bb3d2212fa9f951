"""Each standard model's public `.fit` against pystmomo and R's gnm, on England & Wales males.

A peer counts only if it comes within 0.01 of our log-likelihood. Neither has the Poisson-logit
family, so the CBD models race as binomial.
"""

import shutil
import subprocess
import timeit
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pystmomo
import pytest
from pystmomo.core.age_functions import CallableAgeFun, ConstantAgeFun, NonParametricAgeFun

import mortcore as mc
from benchmarks.results import duration

BINOMIAL = {"family": "binomial-logit"}
LEE_CARTER = "Mult(age, year)"
YOUTH = [CallableAgeFun(lambda x: x.mean() - x), CallableAgeFun(lambda x: (x.mean() - x).clip(0))]


class Race(NamedTuple):
    model: mc.Model
    pystmomo: object
    gnm_terms: str
    ages: tuple[int, int] = (55, 89)

    def data(self, england_wales):
        return england_wales.select(ages=self.ages).clip_cohorts(3 if self.ages[0] else 0)


RACES = {
    "Lee–Carter, 101 × 51 cells": Race(mc.LeeCarter(), pystmomo.lc(), LEE_CARTER, (0, 100)),
    "Lee–Carter": Race(mc.LeeCarter(), pystmomo.lc(), LEE_CARTER),
    "Renshaw–Haberman, free trend": Race(
        mc.RenshawHaberman(cohort_trend=True),
        pystmomo.StMoMo("log", True, (NonParametricAgeFun(),), ConstantAgeFun()),
        f"{LEE_CARTER} + cohort",
    ),
    "APC": Race(mc.APC(), pystmomo.apc(), "year + cohort"),
    "CBD": Race(mc.CBD(**BINOMIAL), pystmomo.cbd(), "year:x"),
    "M6": Race(mc.M6(**BINOMIAL), pystmomo.m6(), "year:x + cohort"),
    "M7": Race(mc.M7(**BINOMIAL), pystmomo.m7(), "year:x + year:I(x^2) + cohort"),
    "M8, pivot 110": Race(mc.M8(110, **BINOMIAL), pystmomo.m8(xc=110), "year:x + cohort:pivot"),
    "Plat": Race(
        mc.Plat(),
        pystmomo.StMoMo("log", True, (ConstantAgeFun(), *YOUTH), ConstantAgeFun()),
        "year + year:x + year:pmax(-x, 0) + cohort",
    ),
}


def seconds(task, number):
    """The median of five timings."""
    return float(np.median(timeit.repeat(task, number=number, repeat=5))) / number


def enter(record, name, peer, time, deviance, fit):
    assert deviance > fit.deviance - 0.02, f"{peer} found a higher likelihood"
    if deviance < fit.deviance + 0.02:
        record.baseline(f"Fit {name}", peer, time)
    else:
        shortfall = f"{(deviance - fit.deviance) / 2:,.2f} short, after {duration(time)}"
        record.figure(f"{peer}'s log-likelihood for {name}, not counted", shortfall)


@pytest.mark.ours(target=500)
@pytest.mark.parametrize("name", RACES)
def test_mortcore(benchmark, england_wales, name):
    """The likelihood is read, since the peers compute theirs as they fit."""
    benchmark.group = f"Fit {name}"
    model, data = RACES[name].model, RACES[name].data(england_wales)
    assert model.fit(data).converged
    assert benchmark(lambda: model.fit(data).loglik) < 0


@pytest.mark.parametrize("name", RACES)
def test_pystmomo(england_wales, record, name):
    race, fits = RACES[name], []
    data = race.data(england_wales)
    deaths, exposures, weights = data.cells
    at_risk = exposures + deaths / 2 if race.model.family == "binomial-logit" else exposures

    def fit():
        fits.append(race.pystmomo.fit(deaths, at_risk, data.ages, data.years, wxt=weights))

    with warnings.catch_warnings(action="ignore"):
        time = timeit.timeit(fit, number=1)
        time = time if time > 5 else seconds(fit, 1)
    enter(record, name, "pystmomo", time, fits[0].deviance, race.model.fit(data))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with gnm (r-cran-gnm)")
@pytest.mark.parametrize("name", RACES)
def test_gnm(england_wales, record, tmp_path, name):
    race = RACES[name]
    data = race.data(england_wales)
    cells = pd.DataFrame({"deaths": data.deaths.stack(), "exposure": data.exposures.stack()})
    cells = cells[data.weights.stack() > 0].assign(centre=data.ages.mean())
    cells.assign(lives=cells.exposure + cells.deaths / 2).to_csv(tmp_path / "cells.csv")
    family = race.model.family
    command = ["Rscript", Path(__file__).with_name("gnm.R"), tmp_path / "cells.csv", family]
    command += ["age" if family == "poisson-log" else "year", f"deaths ~ {race.gnm_terms}"]
    record.versions["gnm"], time, deviance = subprocess.check_output(command, text=True).split()
    enter(record, name, "gnm", float(time), float(deviance), race.model.fit(data))


def test_lee_carter_in_passes_of_exp(england_wales, record):
    model, values = mc.LeeCarter(), np.log(england_wales.rates.to_numpy())
    passes = seconds(lambda: model.fit(england_wales), 200) / seconds(lambda: np.exp(values), 2000)
    record.figure("Lee–Carter on 101 × 51 cells, in `numpy.exp` passes", f"{passes:.0f}", "60")


def test_forecasts_cost_no_more_than_fits(england_wales, record):
    data, shares = england_wales.select(ages=(55, 89)).clip_cohorts(3), {}
    for model in (mc.LeeCarter(), mc.APC(), mc.CBD(), mc.M6(), mc.M7(), mc.M8(110), mc.Plat()):
        fit = model.fit(data)
        forecast = seconds(lambda fit=fit: fit.forecast(15), 200)
        shares[type(model).__name__] = forecast / seconds(lambda m=model: m.fit(data), 200)
    worst = max(shares, key=shares.get)
    label = f"A 15-year forecast against its fit, at worst ({worst})"
    record.figure(label, f"{shares[worst]:.2f} times", "1 time")
