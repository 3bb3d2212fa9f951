"""The ensemble through a pandemic, at the oldest ages, in towns and under the plausibility check.

Reads the folders hmd/ and hmd-2025/ under MORTCORE_DATA, and prints the figures of
docs/ensemble.md: for the default, its first revision, and with neither shocks nor age rules.
"""

import argparse
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

import mortcore as mc

PANDEMIC = ("BEL", "CHE", "ESP", "FRATNP", "JPN", "LTU", "NLD", "POL", "PRT", "SWE", "USA")
TEN = ("AUS", "CHE", "ESP", "FRATNP", "GBR_NP", "JPN", "NLD", "PRT", "SWE", "USA")
ENSEMBLES = {
    "default": mc.Ensemble(),
    "revision 1": mc.Ensemble(revision=1),
    "plain": mc.Ensemble(shocks=None, age_rules=False),
}
SINGLE_MODELS = (
    *(mc.LeeCarter, mc.RenshawHaberman, mc.APC, mc.CBD, mc.M6, mc.M7, mc.M8, mc.Plat),
    *(mc.TVC, mc.HyndmanUllah, mc.KinkedCBD, mc.CohortLeeCarter, mc.ClassicLeeCarter),
    *(mc.PSpline, mc.WhittakerHenderson, mc.APCI, mc.MPStyle),
)
AGE_GROUPS = pd.IntervalIndex.from_tuples([(0, 19), (20, 49), (50, 89), (90, 104)], closed="both")


def read(folder: str, codes: Iterable[str], ages: tuple[int, int], first: int) -> list[mc.Surface]:
    """Both sexes of each country."""
    paths = [Path(os.environ["MORTCORE_DATA"], folder, code) for code in codes]
    return list(mc.read_populations(paths, ages=ages, years=(first, None), trim=True).values())


def pandemic(model: mc.Ensemble, codes: Iterable[str]) -> dict[str, float]:
    """E2 on 2023–24 from each origin, and how far the 1960 cohort's e65 moves between origins."""
    errors, expectancies = [], []
    for data in read("hmd-2025", codes, (50, 89), 1970):
        origins = [year for year in range(2019, 2024) if year in data.years]
        forecasts = {
            year: model.fit(data.select(years=(None, year))).forecast(6) for year in origins
        }
        later = data.rates.loc[:, 2023:2024]
        relative = {year: forecasts[year].rates / later - 1 for year in range(2019, 2023)}
        errors.append({year: 100 * gaps.abs().mean(axis=None) for year, gaps in relative.items()})
        expectancies.append([each.life_expectancy(65, cohort=1960) for each in forecasts.values()])
    moves = pd.DataFrame(expectancies).diff(axis=1).abs()
    return {f"E2 from {year}": error for year, error in pd.DataFrame(errors).mean().items()} | {
        "mean move": moves.mean(axis=None),
        "mean largest move": moves.max(axis=1).mean(),
        "largest move": moves.max(axis=None),
    }


def oldest_ages(model: mc.Ensemble, codes: Iterable[str]) -> dict[str, float]:
    """Expected over actual deaths at 98–104, and the absolute log error at 90–104.

    Each is taken over the last five years of a forecast for 15 years, or for 30 from 1989.
    """
    rows = []
    for data in read("hmd", codes, (50, 104), 1950):
        row = {}
        for origin, horizon in ((1989, 30), (1994, 15), (1999, 15), (2004, 15)):
            deaths = data.deaths.loc[90:, origin + horizon - 4 : origin + horizon]
            if deaths.shape[1] < 5:
                continue
            rates = model.fit(data.select(years=(None, origin))).forecast(horizon).rates
            expected = (rates * data.exposures).loc[90:, deaths.columns]
            ratio = expected.loc[98:].sum().sum() / deaths.loc[98:].sum().sum()
            row[f"expected / actual from {origin}"] = ratio
            errors = np.log(expected / deaths[deaths > 0])
            row[f"log error from {origin}"] = errors.abs().mean(axis=None)
        rows.append(row)
    return pd.DataFrame(rows).mean().to_dict()


def smoothness(model: mc.Ensemble, codes: Iterable[str]) -> dict[str, float]:
    """The root mean square step between ages in the tenth year's improvement, in points."""
    steps = []
    for data in read("hmd", codes, (0, 110), 1750):
        log_rates = np.log(model.fit(data).forecast(10).rates.to_numpy())
        steps.append(100 * np.sqrt(np.mean(np.diff(log_rates[:, 8] - log_rates[:, 9]) ** 2)))
    return {"mean step": np.mean(steps), "largest step": max(steps)}


def towns(model: mc.Ensemble, codes: Iterable[str]) -> dict[str, float]:
    """Five towns of 10,000 thinned from each population, against its own rates in 2017–19."""
    random, rows = np.random.default_rng(1), []
    for data in read("hmd", codes, (0, 100), 1980):
        deaths, exposures = data.deaths.loc[:, :2019].round(), data.exposures.loc[:, :2019]
        share = 10_000 / exposures.iloc[:, -1].sum()
        truth = (deaths / exposures).iloc[:, -3:].mean(axis=1)
        for _ in range(5):
            thinned = random.binomial(deaths.astype(int), share)
            town = mc.Surface(
                thinned, share * exposures.to_numpy(), ages=data.ages, years=deaths.columns
            )
            rates = model.fit(town).rates.iloc[:, -3:].mean(axis=1)
            gain = life_expectancy(rates) - life_expectancy(truth)
            rows.append([rates.loc[1:14].mean() / truth.loc[1:14].mean(), gain])
    return dict(zip(["rates at 1–14 / true", "e0 − true"], np.mean(rows, axis=0), strict=True))


def life_expectancy(rates: pd.Series) -> float:
    """The years lived within the ages of `rates`."""
    alive = np.exp(-rates.cumsum())
    return (alive.shift(fill_value=1) + alive).sum() / 2


def intervals(model: mc.Ensemble, codes: Iterable[str]) -> dict[str, float]:
    """In 2015–19, by age group: the coverage and the interval score of 95% intervals."""
    found = {}
    for origin in (1989, 2004):
        populations = [
            data.exclude(years=[year for year in data.years if origin < year < 2015])
            for data in read("hmd", codes, (0, 104), 1950)
        ]
        by_age = mc.backtest(populations, model, origins=origin, horizon=2019 - origin).by_age()
        groups = pd.cut(by_age.index.get_level_values("age"), AGE_GROUPS)
        means = by_age.groupby(groups, observed=True)[["coverage", "interval_score"]].mean()
        for (score, ages), value in means.unstack().items():
            found[f"{score} at {ages.left}–{ages.right} from {origin}"] = value
    return found


def plausibility(codes: Iterable[str]) -> pd.DataFrame:
    """By model: 30-year forecasts, those absurd at 50–89, and those that draw a warning."""
    rows = []
    for data in (each for ages in ((50, 89), (0, 100)) for each in read("hmd", codes, ages, 1960)):
        last = data.deaths.iloc[:, -5:].sum(axis=1) / data.exposures.iloc[:, -5:].sum(axis=1)
        for model in (mc.Ensemble, *SINGLE_MODELS):
            with warnings.catch_warnings(record=True, action="always") as caught:
                ratios = model().fit(data).forecast(30).rates.div(last, axis=0).loc[50:89]
            absurd = not ((ratios > 1 / 20) & (ratios < 3)).all(axis=None)
            warned = any("implausible" in str(warning.message) for warning in caught)
            rows.append((model.__name__, 1, absurd, warned, absurd and not warned))
    columns = ["model", "forecasts", "absurd", "warned", "absurd in silence"]
    return pd.DataFrame(rows, columns=columns).groupby("model", sort=False).sum()


def main() -> None:
    checks = {"pandemic": (pandemic, PANDEMIC), "oldest": (oldest_ages, TEN)}
    checks |= {check.__name__: (check, TEN) for check in (smoothness, towns, intervals)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=[*checks, "plausibility"])
    parser.add_argument("--countries", nargs="+", help="HMD codes, in place of the usual ones")
    arguments = parser.parse_args()
    if "MORTCORE_DATA" not in os.environ:
        parser.error("Set MORTCORE_DATA to the folder that holds hmd/ and hmd-2025/.")

    with warnings.catch_warnings(action="ignore", category=mc.DataWarning):
        if arguments.check in checks:
            check, codes = checks[arguments.check]
            codes = arguments.countries or codes
            table = pd.DataFrame({name: check(model, codes) for name, model in ENSEMBLES.items()})
        else:
            every = sorted(os.listdir(Path(os.environ["MORTCORE_DATA"], "hmd")))
            table = plausibility(arguments.countries or every)
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
