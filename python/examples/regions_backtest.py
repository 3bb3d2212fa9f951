"""The figures of docs/regions.md: how well regions are forecast, and the gaps between them.

    MORTCORE_DATA=folder python python/examples/regions_backtest.py

The folder holds regions/australia.csv, regions/california-counties.csv, and Human Mortality
Database files as hmd/GBR_NP/Deaths_1x1.txt and so on.
"""

import os
import sys
import warnings
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import kl_div

import mortcore as mc

Group = dict[str, mc.Surface]


def studies(folder: Path) -> Iterator[tuple[str, Group, tuple[int, ...], int]]:
    """Each set of parts, with its origins and its horizon."""
    states = mc.read_populations(folder / "regions/australia.csv", ages=(0, 94))
    states = {name: data for name, data in states.items() if data.name != "AUS"}
    yield "Australia's states", states, (1990, 1995, 2000, 2004), 15

    def countries(*codes: str) -> Group:
        paths = [folder / "hmd" / code for code in codes]
        return mc.read_populations(paths, ages=(0, 94), years=(1965, 2017))

    britain = countries("GBR_NP", "GBRTENW")
    for sex in ("female", "male"):
        whole, most = britain.pop(f"GBR_NP {sex}"), britain[f"GBRTENW {sex}"]
        rest = (whole.deaths - most.deaths).clip(lower=0), whole.exposures - most.exposures
        britain[f"rest {sex}"] = mc.Surface(*rest, name="rest", sex=sex)
    yield "England & Wales, and the rest of the UK", britain, (1990, 1996, 2002), 15

    counties = mc.read_populations(folder / "regions/california-counties.csv", ages=(45, None))
    complete = {name: data for name, data in counties.items() if data.weights.all(axis=None)}
    yield "California's counties", complete, (2006, 2008), 8

    europe = countries("BEL", "CHE", "DEUTW", "FRATNP", "ISL", "LUX", "NLD", "SWE")
    yield "Eight countries of Europe", europe, (1990, 1996, 2002), 15


def gaps_covered(forecasts: mc.GroupForecast, later: Group, paths: int) -> list[np.ndarray]:
    """By pair and year, whether a 95% interval held the ratio of two parts' deaths at 50–89."""
    random, scenarios, errors = np.random.default_rng(1), forecasts.simulate(paths, seed=1), {}
    for name, data in later.items():
        rows = (data.ages >= 50) & (data.ages < 90)
        expected = data.exposures.to_numpy()[rows, :, None] * scenarios[name].rates[rows]
        errors[name] = random.poisson(expected.sum(axis=0)).T / data.deaths[rows].sum().to_numpy()
    pairs = [(a, b) for a, b in combinations(later, 2) if later[a].sex == later[b].sex]
    return [np.abs((errors[a] > errors[b]).mean(axis=0) - 0.5) < 0.475 for a, b in pairs]


def deviance(forecasts: mc.GroupForecast, later: Group) -> float:
    """The mean Poisson deviance of a cell."""
    pairs = ((data.deaths, data.exposures * forecasts[name].rates) for name, data in later.items())
    return 2 * float(np.nanmean([kl_div(deaths, expected) for deaths, expected in pairs]))


def scores(parts: Group, origins: tuple[int, ...], horizon: int, paths: int = 1_000) -> pd.Series:
    """Each model's deviance, and the coverage of the gaps, on average over the origins."""
    rows = []
    for origin in origins:
        past, later = (
            {name: data.select(years=years) for name, data in parts.items()}
            for years in ((None, origin), (origin + 1, origin + horizon))
        )
        ours, pooled = (
            m.fit(past).forecast(horizon) for m in (mc.Hierarchical(), mc.PooledEnsemble())
        )
        covered = np.mean(gaps_covered(ours, later, paths))
        rows.append([deviance(ours, later), deviance(pooled, later), covered])
    return pd.Series(np.mean(rows, axis=0), ["Hierarchical", "PooledEnsemble", "gaps covered"])


def main() -> None:
    if "MORTCORE_DATA" not in os.environ:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", mc.DataWarning)
    table = {name: scores(*study) for name, *study in studies(Path(os.environ["MORTCORE_DATA"]))}
    print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    main()
