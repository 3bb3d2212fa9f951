"""Writes one small saved fit for each family, and the forecast that it must give.

    python -m tests.storage.make_fixtures

The data are synthetic. Once a format is released, its files must never be made again: they stand
for the files that users hold.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import mortcore as mc
from mortcore.models.storage import VERSION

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
    "tvc": lambda: mc.TVC(),
    "hyndman-ullah": lambda: mc.HyndmanUllah(order=2),
    "kinked": lambda: mc.KinkedCBD(kinks=1),
    "cohort-lee-carter": lambda: mc.CohortLeeCarter(),
    "ensemble": lambda: mc.Ensemble(
        [mc.CBD(), mc.Forecaster(mc.LeeCarter(), 15, period_model=mc.ARIMA())]
    ),
    "default-ensemble": lambda: mc.Ensemble(),
}


def small_surface():
    """Ten ages by 24 years of a synthetic population, with one year excluded."""
    data = mc.demo(2)["synthetic kinked"].select(ages=(65, 74), years=(1980, 2003))
    return data.exclude(years=1990)


def outcome(fit):
    """The central rates and their 95% limits, at every third age."""
    forecast = fit.forecast(HORIZON)
    return np.array([forecast.rates, *forecast.interval(0.95)])[:, ::3, [0, -1]]


def main():
    folder = FOLDER / f"format-{VERSION}"
    folder.mkdir(exist_ok=True)
    lines = []
    for name, model in FAMILIES.items():
        fit = model()._fit_quietly(small_surface())
        assert fit.converged, name
        fit.save(folder / f"{name}.mort")
        lines.append(f' "{name}": {json.dumps(outcome(fit).tolist(), allow_nan=False)}')
    (folder / "forecasts.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
