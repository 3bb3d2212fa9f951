"""The ensemble against every single model, on Human Mortality Database populations.

Reads the folder hmd/ under MORTCORE_DATA, and prints the tables of docs/choosing-a-model.md.
"""

import argparse
import os
from pathlib import Path

import pandas as pd

import mortcore as mc

DESIGN = ("AUS", "CHE", "ESP", "FRATNP", "GBR_NP", "JPN", "NLD", "PRT", "SWE", "USA")
HELD_OUT = ("BEL", "GBRTENW", "HUN", "ISL", "LUX", "RUS")
BACKTESTS = {"standard": (range(1989, 2005), 15), "later": (range(2005, 2013), 7)}
MODELS = {
    "lc": mc.LeeCarter(),
    "lc2": mc.LeeCarter(components=2),
    "rh": mc.RenshawHaberman(),
    "apc": mc.APC(),
    "cbd": mc.CBD(),
    "m6": mc.M6(),
    "m7": mc.M7(),
    "m8": mc.M8(),
    "plat": mc.Plat(),
    "tvc": mc.TVC(),
    "hu": mc.HyndmanUllah(),
    "kink": mc.KinkedCBD(),
    "cohort-lc": mc.CohortLeeCarter(),
    "lc-svd": mc.ClassicLeeCarter(),
    "pspline": mc.PSpline(),
    "wh": mc.WhittakerHenderson(),
    "apci": mc.APCI(),
    "mp": mc.MPStyle(),
}


def read(codes: list[str]) -> dict[str, mc.Surface]:
    """Both sexes of each country, at ages 50–89 from 1960."""
    folder = Path(os.environ["MORTCORE_DATA"], "hmd")
    return mc.read_populations([folder / code for code in codes], ages=(50, 89), years=(1960, None))


def accuracy(populations: dict[str, mc.Surface], models: dict[str, object]) -> pd.DataFrame:
    """Mean E2, its ratio to Lee–Carter's and the coverage of 95% intervals, in each backtest."""
    tables = {}
    for name, (origins, horizon) in BACKTESTS.items():
        # Every model keeps all the cases that it can do, so one that fails costs the rest none.
        scores = mc.backtest(populations, models, origins=origins, horizon=horizon).scores
        by_model = scores.groupby("model", observed=True)
        table = by_model[["e2", "coverage"]].mean()
        table.insert(1, "ratio", table["e2"] / table.loc["lc", "e2"])
        failed = scores[scores["status"].isin(["failed", "not converged"])]
        table["failed"] = failed.groupby("model", observed=False).size() // horizon
        tables[name] = table
    return pd.concat(tables, axis=1).sort_values(("standard", "e2"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--countries", nargs="+", help="HMD codes, in place of the two groups")
    arguments = parser.parse_args()
    if "MORTCORE_DATA" not in os.environ:
        parser.error("Set MORTCORE_DATA to the folder that holds hmd/.")

    models = {name: MODELS[name] for name in ("lc", *arguments.models)}
    models["ensemble"] = mc.Ensemble()
    models["plain ensemble"] = mc.Ensemble(shocks=None, age_rules=False)
    # A fit's model lists the default members. The first is the one to beat.
    some_data = mc.demo(1)["synthetic steady"].select(ages=(50, 89), years=(2000, None))
    models["its first member"] = mc.Ensemble().fit(some_data).model.members[0]
    groups = {"Seen during design": DESIGN, "Held out": HELD_OUT}
    if arguments.countries:
        groups = {"Chosen": arguments.countries}
    for title, codes in groups.items():
        print(f"{title}: {', '.join(codes)}")
        print(accuracy(read(codes), models).to_string(float_format="{:#.4g}".format), end="\n\n")


if __name__ == "__main__":
    main()
