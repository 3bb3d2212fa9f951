"""Zhao and Sweeting's Tables 2, 3 and 4 beside the published values, and the best kinks.

    MORTCORE_DATA=folder python python/papers/zhao_sweeting.py [--figures DIR]

The folder holds ew-2014/deaths.csv and exposures.csv: England & Wales males, from the Human
Mortality Database. The published values are from "Modelling the Cohort Effect in CBD Models Using
a Piecewise Linear Approach" (Pensions Institute, PI-1205), which used an older release of the data.
"""

import argparse
import os
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import mortcore as mc

STANDARD = {
    "M1": mc.LeeCarter(),
    "M2": mc.RenshawHaberman(cohort_loading="free", cohort_trend=True),
    "M3": mc.APC(),
    "M5": mc.CBD(),
    "M6": mc.M6(),
    "M7": mc.M7(),
    "M8": mc.M8(),
}
KINKS = {
    "NM1": (1900,),
    "NM2": (1900, 1920),
    "NM3": (1900, 1919, 1920),
    "NM4": (1900, 1919, 1920, 1921),
    "NM5": (1900, 1919, 1920, 1921, 1928),
}
PAPER = pd.DataFrame(
    [
        ("M1", 102, -10664.31, None, -22061.54, -21332.64, 4.1, None, None),
        ("M2", 203, -7819.672, None, -17094.88, -15643.96, 2.2, None, None),
        ("M3", 144, -8468.919, None, -17970.34, -16942.15, 3.7, None, None),
        ("M5", 88, -11228.28, None, -23087.54, -22460.45, 5.9, None, None),
        ("M6", 159, -8000.152, None, -17140.35, -16004.71, 2.4, None, None),
        ("M7", 202, -7792.837, None, -17034.04, -15590.28, 2.1, None, None),
        ("M8", 161, -7937.458, None, -17029.31, -15879.33, 2.3, None, None),
        ("NM1", 116, -9781.566, -10853.25, -22068.07, -21710.63, 4.2, 1446.714, 28),
        ("NM2", 140, -8949.035, -9667.43, -20281.62, -19344.63, 4.1, 832.531, 24),
        ("NM3", 165, -8307.100, -8759.38, -18780.70, -17529.10, 2.8, 641.935, 25),
        ("NM4", 188, -8109.642, -8563.73, -18704.38, -17138.25, 2.5, 197.458, 23),
        ("NM5", 204, -7966.134, -8447.57, -18786.21, -16906.29, 2.4, 143.508, 16),
    ],
    columns=["model", "k", "l (MLE)", "l (GA)", "BIC", "AIC", "var(Z)", "ratio", "d.f."],
).set_index("model")

Fits = dict[str, mc.Fit]


def beside_the_paper(rows: dict[str, dict[str, float]]) -> pd.DataFrame:
    """Each of our columns, followed by the published one."""
    ours = pd.DataFrame(rows).T
    sources = {"mortcore": ours, "paper": PAPER.loc[ours.index]}
    names = [name for name in PAPER if name in ours]
    return pd.DataFrame({(name, by): sources[by][name] for name in names for by in sources})


def table_2(fits: Fits, split: Fits) -> pd.DataFrame:
    """The paper's criteria have the opposite sign to mortcore's, so higher is better here."""
    rows = {}
    for name, fit in fits.items():
        rows[name] = {"k": fit.n_params, "l (MLE)": fit.loglik, "BIC": -fit.bic, "AIC": -fit.aic}
        if name in KINKS:
            genetic = mc.KinkedCBD(KINKS[name], solver="genetic").fit(fit.data)
            rows[name] |= {"l (MLE)": split[name].loglik, "l (GA)": genetic.loglik}
    return beside_the_paper(rows).astype({("k", "mortcore"): int})


def table_3(fits: Fits) -> pd.DataFrame:
    """The variance of the standardised residuals."""
    return beside_the_paper(
        {name: {"var(Z)": fit.residual_variance()} for name, fit in fits.items()}
    )


def table_4(fits: Fits, split: Fits) -> pd.DataFrame:
    """The paper's ratio is a difference of split likelihoods; the test is of joined lines."""
    rows, tests, unjoined = {}, {}, fits | split
    for smaller, larger in pairwise(["M5", *KINKS]):
        tests[larger] = mc.likelihood_ratio_test(fits[smaller], fits[larger])
        ratio = unjoined[larger].loglik - unjoined[smaller].loglik
        rows[larger] = {"ratio": ratio, "d.f.": tests[larger].degrees_of_freedom}
    table = beside_the_paper(rows).astype({("d.f.", "mortcore"): int, ("d.f.", "paper"): int})
    table["joined", "2(l2 - l1)"] = [test.statistic for test in tests.values()]
    table["joined", "p"] = [f"{test.p_value:.1e}" for test in tests.values()]
    return table


def beside_p_splines(fits: Fits) -> pd.DataFrame:
    """The paper leaves out M4, which is P-splines. Their k is an effective number."""
    data = fits["M5"].data
    splines = {f"M4 by {by}": mc.PSpline(penalty=by).fit(data) for by in ("period", "cohort")}
    rows = {
        name: (fit.n_params, fit.loglik, -fit.bic, fit.residual_variance())
        for name, fit in (fits | splines).items()
    }
    return pd.DataFrame(rows, ["k", "l", "BIC", "var(Z)"]).T.sort_values("BIC", ascending=False)


def best_kinks(data: mc.Surface, joined: bool) -> pd.DataFrame:
    """The paper's kinks, those that its method finds in these data, and the proved best."""
    rows = {}
    for name, kinks in KINKS.items():
        models = {
            "paper's": mc.KinkedCBD(kinks, joined),
            "one at a time": mc.KinkedCBD(len(kinks), joined, search="sequential"),
            "best": mc.KinkedCBD(len(kinks), joined, search="exact"),
        }
        for label, model in models.items():
            fit = model.fit(data)
            years = " ".join(map(str, fit.kinks))
            rows[name, label] = years, fit.loglik, fit.n_params, -fit.bic, fit.proved
    return pd.DataFrame(rows, ["kinks", "l", "k", "BIC", "proved"]).T.infer_objects()


def draw(fits: Fits, split: Fits, folder: Path) -> None:
    """M6's parameters, each new model's parameters and lines, the gaps, and the residuals."""
    from matplotlib.figure import Figure

    figures = {"m6": fits["M6"].plot(), "surface": fits["M5"].data.plot()}
    for name in KINKS:
        figures[f"{name.lower()}-parameters"] = fits[name].plot()
        figures[f"{name.lower()}-lines"] = fits[name].plot("lines")
    figures["nm4-split-lines"] = split["NM4"].plot("lines")

    figure = figures["residuals"] = Figure(figsize=(11, 6), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, name in zip(grid.flat, ["M5", *KINKS], strict=True):
        z = fits[name].residuals("pearson")
        mesh = axes.pcolormesh(z.columns, z.index, np.ma.masked_invalid(z), cmap="RdBu_r")
        mesh.set_clim(-6, 6)
        axes.set(title=name, xlabel="Year", ylabel="Age")
        axes.label_outer()
    figure.colorbar(mesh, ax=grid, label="Standardised residual", extend="both")

    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"zhao-sweeting-{name}.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description="Reproduce Zhao and Sweeting's tables.")
    parser.add_argument("--figures", type=Path, metavar="DIR", help="draw the figures here")
    figures = parser.parse_args().figures
    if "MORTCORE_DATA" not in os.environ:
        parser.error("set MORTCORE_DATA to the folder that holds ew-2014/")
    folder = Path(os.environ["MORTCORE_DATA"], "ew-2014")
    data = mc.read_table(folder / "deaths.csv", exposures=folder / "exposures.csv")
    data = data.select(ages=(60, 89), years=(1961, 2004)).clip_cohorts(4)

    models = STANDARD | {name: mc.KinkedCBD(kinks) for name, kinks in KINKS.items()}
    fits = {name: model.fit(data) for name, model in models.items()}
    split = {name: mc.KinkedCBD(kinks, joined=False).fit(data) for name, kinks in KINKS.items()}
    tables = {
        "Table 2. For NM1–NM5, l (MLE) is of split lines and the rest is of joined lines. The "
        "paper's AIC is\n2l - 2 log10(k), where ours is 2l - 2k. For M2, M3 and M6–M8 its k "
        "is 8 higher, the number of clipped cohorts.": table_2(fits, split),
        "Table 3. The variance of the standardised residuals.": table_3(fits),
        "Table 4. Each model against the one before. The paper's ratio is l2 - l1 of split lines, "
        "not twice that.\nThe p-values take the kinks as given, which flatters kinks that were "
        "searched for.": table_4(fits, split),
        "The best kinks for joined lines.": best_kinks(data, joined=True),
        "The best kinks for split lines.": best_kinks(data, joined=False),
        "With P-splines, which the paper leaves out; the best BIC first.": beside_p_splines(fits),
    }
    print("England & Wales males aged 60–89 in 1961–2004, less four cohorts at each end.")
    for title, table in tables.items():
        print(f"\n{title}\n{table.to_string(float_format='{:.2f}'.format, na_rep='')}")
    if figures:
        draw(fits, split, figures)


if __name__ == "__main__":
    main()
