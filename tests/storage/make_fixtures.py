"""Writes a small saved fit for each family that has none, and the forecast that it must give.

    python -m tests.storage.make_fixtures

The data are synthetic. The files stand for those that users hold, so none is ever written again.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import mortcore as mc
from mortcore.estimation.storage import VERSION

FOLDER = Path(__file__).parent
HORIZON = 5

FAMILIES = {
    "lee-carter": lambda: mc.LeeCarter(),
    "renshaw-haberman": lambda: mc.RenshawHaberman(),
    "apc": lambda: mc.APC(),
    "cbd": lambda: mc.CBD(order=3),
    "m6": lambda: mc.M6(),
    "m7": lambda: mc.M7(family="binomial-logit"),
    "m8": lambda: mc.M8(),
    "plat": lambda: mc.Plat(),
    "gapc": lambda: mc.GAPC(["free", lambda x: x - 70], offset=pd.Series(-0.1, range(65, 75))),
    "mp-style": lambda: mc.MPStyle(long_term={70: 0.012, 115: 0}),
    "tvc": lambda: mc.TVC(),
    "hyndman-ullah": lambda: mc.HyndmanUllah(order=2),
    "p-spline": lambda: mc.PSpline(),
    "p-spline-by-cohort": lambda: mc.PSpline(penalty="cohort", reach=2, keep_shape=True),
    "whittaker-henderson": lambda: mc.WhittakerHenderson((2, 3), reach=3, overdispersion=True),
    "apci": lambda: mc.APCI(0.0125, {2003: 0.25}, initial_addition=0.002, midpoint_share=0.6),
    "classic-lee-carter": lambda: mc.ClassicLeeCarter(),
    "kinked": lambda: mc.KinkedCBD(kinks=1),
    "cohort-lee-carter": lambda: mc.CohortLeeCarter(),
    "ensemble": lambda: mc.Ensemble(
        [mc.CBD(), mc.Forecaster(mc.LeeCarter(), 15, period_model=mc.ARIMA())]
    ),
    "default-ensemble": lambda: mc.Ensemble(),
    "ensemble-with-shocks": lambda: mc.Ensemble(shocks=[2002, 2003]),
    "ensemble-revision-2": lambda: mc.Ensemble(shocks=[2003]),
    "lee-carter-with-shocks": lambda: mc.Forecaster(mc.LeeCarter(), shocks=[2003]),
    "li-lee": lambda: mc.LiLee(),
    "common-age-effect": lambda: mc.CommonAgeEffect(),
    "product-ratio": lambda: mc.ProductRatio(order=2),
    "pooled-ensemble": lambda: mc.PooledEnsemble(),
    "hierarchical": lambda: mc.Hierarchical(),
}


def small_surface():
    """Ten ages by 24 years of a synthetic population, with one year excluded."""
    data = mc.demo(2)["synthetic kinked"].select(ages=(65, 74), years=(1980, 2003))
    return data.exclude(years=1990)


def small_group():
    """That surface, and a synthetic one that ends two years sooner."""
    other = mc.demo(2)["synthetic steady"].select(ages=(65, 74), years=(1980, 2001))
    return {"kinked": small_surface(), "steady": other}


def small_fit(family):
    model = FAMILIES[family]()
    return model.fit_quietly(
        small_group() if getattr(model, "fits_group", False) else small_surface()
    )


def members(fit):
    """The fits of single populations in a fit."""
    return list(fit.values()) if isinstance(fit, mc.GroupFit) else [fit]


def outcome(fit):
    """The central rates and their 95% limits, at every third age."""
    if isinstance(fit, mc.GroupFit):
        return np.array([outcome(member) for member in fit.values()])
    forecast = fit.forecast(HORIZON)
    return np.array([forecast.rates, *forecast.limits(0.95)])[:, ::3, [0, -1]]


def recorded(path):
    """A fixture's forecast: in a file of its own, or in the one that the first release wrote."""
    own = path.with_suffix(".json")
    if own.exists():
        return json.loads(own.read_text())
    return json.loads(path.with_name("forecasts.json").read_text())[path.stem]


def make(name, folder):
    """Write one fixture. An existing one is refused."""
    path = folder / f"{name}.mort"
    if path.exists():
        raise FileExistsError(f"{path} is a fixture. Give a new one another name.")
    fit = small_fit(name)
    assert fit.converged, name
    folder.mkdir(exist_ok=True)
    with path.with_suffix(".json").open("x") as file:
        print(json.dumps(outcome(fit).tolist()), file=file)
    fit.save(path)


if __name__ == "__main__":
    for missing in FAMILIES.keys() - {path.stem for path in FOLDER.glob("format-*/*.mort")}:
        make(missing, FOLDER / f"format-{VERSION}")
