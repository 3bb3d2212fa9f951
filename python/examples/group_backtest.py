"""The figures of docs/groups.md: the group models' accuracy, and how their errors move together.

    MORTCORE_DATA=folder python python/examples/group_backtest.py

The folder holds Human Mortality Database files as hmd/SWE/Deaths_1x1.txt and so on.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mortcore as mc

LEFT_OUT = ("GBR_NP", "RUS")  # the first repeats GBRTENW, and the second ends in 2014
SMALL = ("ISL", "LUX")  # whose errors are mostly chance
BACKTESTS = {"15 years": ((1989, 1994, 1999, 2004), 15), "7 years": ((2006, 2009, 2012), 7)}
MODELS = [
    mc.LeeCarter(),
    mc.CommonAgeEffect(),
    mc.LiLee(),
    mc.ProductRatio(),
    mc.Ensemble(),
    mc.PooledEnsemble(),
]


def accuracy(group: dict[str, mc.Surface]) -> pd.DataFrame:
    """Mean E2, its ratio to Lee–Carter's, and the coverage of 95% intervals."""
    tables = {}
    for label, (origins, horizon) in BACKTESTS.items():
        models = {type(model).__name__: model for model in MODELS}
        table = mc.backtest(group, models, origins=origins, horizon=horizon).summary()
        table = table.assign(ratio=table["e2"] / table.loc["LeeCarter", "e2"])
        tables[label] = table[["e2", "ratio", "coverage"]]
    return pd.concat(tables, axis=1)


def correlations(group: dict[str, mc.Surface]) -> pd.DataFrame:
    """Of errors in the mean log rate over each ten ages: as they were, and in scenarios."""
    names = [name for name, data in group.items() if data.name not in SMALL]
    past: dict[tuple[int, str], list[np.ndarray]] = {}
    for origin in range(1979, 2005, 5):
        known = {name: data.select(years=(None, origin)) for name, data in group.items()}
        forecasts = mc.PooledEnsemble().fit(known).forecast(15)
        scenarios = forecasts.simulate(200, seed=origin)
        for ahead in (1, 5, 15):
            year = origin + ahead
            centre = np.log([forecasts[name].rates[[year]] for name in names])
            observed = np.log([group[name].rates[[year]] for name in names])
            simulated = np.log([scenarios[name].rates[:, ahead - 1] for name in names])
            for kind, logs in (("past errors", observed), ("scenarios", simulated)):
                errors = (logs - centre).reshape(len(names), 4, 10, -1).mean(axis=2)
                past.setdefault((ahead, kind), []).append(errors.reshape(len(names), -1))
    countries = np.array([group[name].name for name in names])
    alike, pairs = countries[:, None] == countries, ~np.eye(len(names), dtype=bool)
    rows = {}
    for case, blocks in past.items():
        products = np.hstack(blocks) @ np.hstack(blocks).T  # about zero: a common bias counts
        products /= np.sqrt(np.outer(products.diagonal(), products.diagonal()))
        rows[case] = products[alike & pairs].mean(), products[~alike].mean()
    return pd.DataFrame(rows, ["Sexes of one country", "Other countries"])


def main() -> None:
    if "MORTCORE_DATA" not in os.environ:
        sys.exit("Set MORTCORE_DATA to the folder that holds hmd/.")
    warnings.simplefilter("ignore", mc.DataWarning)
    folder = Path(os.environ["MORTCORE_DATA"], "hmd")
    everyone = mc.read_populations(folder, ages=(50, 89), years=(1960, None), trim=True)
    group = {name: data for name, data in everyone.items() if data.name not in LEFT_OUT}
    print(accuracy(group).round(3).to_string(), end="\n\n")
    print("Correlations, by years ahead", correlations(group).round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
