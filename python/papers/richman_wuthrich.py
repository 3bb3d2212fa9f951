"""Richman and Wüthrich's test of forecasts for many populations, beside the networks' scores.

    MORTCORE_DATA=folder python python/papers/richman_wuthrich.py [--leave-out GBR_NP,RUS]

The folder holds Human Mortality Database files as hmd/SWE/Deaths_1x1.txt and so on. Both sexes of
every country with ten years of data before 2000 are fitted at ages 0–99 in 1950–1999, and scored
on 2000–2016. A series' score is the mean squared error of its death rates, times 10,000.

The networks' scores are for 38 countries, and compare only with a run on the same ones. Small
countries, whose rates at 90–99 are mostly chance, decide the mean.
"""

import argparse
import os
import time
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

import mortcore as mc

AGES, FIRST_YEAR, ORIGIN, LAST_YEAR = (0, 99), 1950, 1999, 2016
LEAST_YEARS = 10
PUBLISHED_MEANS = {
    "Richman and Wüthrich's deep network": 2.68,
    "Perla and others' convolutional network": 2.27,
}
MODELS = (mc.LeeCarter(), mc.LiLee(), mc.Ensemble(), mc.PooledEnsemble())


def read_group(folder: Path, left_out: Iterable[str]) -> dict[str, mc.Surface]:
    """The series that the test takes, over the years that each has."""
    group = mc.read_populations(folder, ages=AGES, years=(FIRST_YEAR, LAST_YEAR), trim=True)
    return {
        name: data
        for name, data in group.items()
        if data.name not in left_out and data.years[0] + LEAST_YEARS - 1 <= ORIGIN < data.years[-1]
    }


def scores(model: mc.Model, group: Mapping[str, mc.Surface]) -> pd.Series:
    """Each series' score. A rate of zero counts as it is, and a cell without exposure does not."""
    past = {name: data.select(years=(None, ORIGIN)) for name, data in group.items()}
    horizon = LAST_YEAR - ORIGIN
    if model.fits_group:
        forecasts = model.fit(past).forecast(horizon)
    else:
        forecasts = {name: model.fit(data).forecast(horizon) for name, data in past.items()}
    squares = {name: (forecasts[name].rates - data.rates) ** 2 for name, data in group.items()}
    return pd.Series({name: 1e4 * table.mean(axis=None) for name, table in squares.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description="Run Richman and Wüthrich's test.")
    parser.add_argument("--leave-out", default="GBR_NP,RUS", help="countries, as GBR_NP,RUS")
    left_out = parser.parse_args().leave_out.split(",")
    if "MORTCORE_DATA" not in os.environ:
        parser.error("set MORTCORE_DATA to the folder that holds hmd/")
    group = read_group(Path(os.environ["MORTCORE_DATA"], "hmd"), left_out)
    warnings.simplefilter("ignore", mc.DataWarning)  # of empty cells at the oldest ages
    rows = {}
    for model in MODELS:
        started = time.perf_counter()
        errors = scores(model, group)
        rows[type(model).__name__] = errors.mean(), errors.median(), time.perf_counter() - started
    table = pd.DataFrame(rows, ["mean", "median", "seconds"]).T
    print(f"{len(group)} series\n{table.to_string(float_format='{:.2f}'.format)}\n")
    for network, mean in PUBLISHED_MEANS.items():
        print(f"Published mean on 76 series: {mean} for {network}")


if __name__ == "__main__":
    main()
