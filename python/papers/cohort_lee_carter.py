"""The cohort Lee–Carter paper on Swedish females, and the completed cohorts of any populations.

Reads the Human Mortality Database's cohort files in hmd/SWE under MORTCORE_DATA. Given folders,
archives or tables, it instead completes every population in them.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mortcore as mc

AGES, COHORTS, LAST_YEAR = (0, 100), (1900, 1987), 2016
OUTLIERS = [1909, 1918]
SHOWN, HELD_OUT = [1900, 1950, 1987], 20
TABLE_2 = {"M1": (17715, 260, 19991), "M2": (10950, 359, 14088)}


def table_2(fits: dict[str, mc.Fit]) -> pd.DataFrame:
    """Deviance, effective dimension and the paper's BIC, each after the published figure."""
    rows = {}
    for name, fit in fits.items():
        ours = fit.deviance, fit.n_params, fit.smoothing_scores["bic"].min()
        rows[name] = {}
        for label, published, value in zip(("DEV", "ED", "BIC"), TABLE_2[name], ours, strict=True):
            rows[name] |= {f"paper {label}": published, label: round(value, 1)}
        rows[name]["smoothing"] = ", ".join(f"{value:,.0f}" for value in fit.model.smoothing)
    return pd.DataFrame.from_dict(rows, orient="index")


def outlier_years(fits: dict[str, mc.Fit]) -> str:
    """The years found in each model's period effect, with their t statistics."""
    lines = [f"paper  {', '.join(map(str, OUTLIERS))}"]
    for name, fit in fits.items():
        found = fit.outlier_scores["statistic"].dropna()
        lines.append(f"{name:7}" + ", ".join(f"{year} ({t:.1f})" for year, t in found.items()))
    return "\n".join(lines)


def completed(model: mc.Model, data: mc.Surface) -> tuple[mc.Fit, pd.DataFrame]:
    """A fit without the outlying years, and its rates at every age of the cohorts."""
    with warnings.catch_warnings(action="ignore", category=mc.DataWarning):  # of unseen cells
        if isinstance(model, mc.CohortLeeCarter):
            fit = model.fit(data)
            return fit, fit.rates
        fit = model.fit(data.exclude(years=OUTLIERS).rearrange("year"))
        forecast = fit.forecast(AGES[1])
    return fit, pd.concat([forecast.cohort_rates(born) for born in data.cohorts], axis=1)


def beside_p_splines(data: mc.Surface) -> pd.DataFrame:
    """The comparison that the paper leaves open: fit, life expectancy, and years held out."""
    models = {
        "M1": mc.CohortLeeCarter(1, outliers=OUTLIERS),
        "M2": mc.CohortLeeCarter(2, outliers=OUTLIERS),
        "P-splines by cohort": mc.PSpline(penalty="cohort"),
        "P-splines by period": mc.PSpline(),
    }
    origin = LAST_YEAR - HELD_OUT
    earlier = data.select(cohorts=(None, COHORTS[1] - HELD_OUT), years=(None, origin))
    observed = data.rates[earlier.cohorts]
    unseen = observed.where((observed > 0) & earlier.rates.isna())
    rows = {}
    for name, model in models.items():
        fit, rates = completed(model, data)
        bic = fit.deviance + fit.n_params * np.log(fit.n_obs)
        rows[name] = {"DEV": fit.deviance, "ED": fit.n_params, "BIC": bic}
        for born in SHOWN:
            table = mc.life_table(rates[born].to_numpy(), ages=data.ages, sex=data.sex)
            rows[name][f"e0 {born}"] = table["e"].iloc[0]
        rows[name]["E2"] = 100 * (completed(model, earlier)[1] / unseen - 1).abs().mean(axis=None)
    return pd.DataFrame(rows).T


def complete(paths: list[Path], model: mc.CohortLeeCarter, first: int) -> pd.DataFrame:
    """Life expectancy by population and cohort. A population that fails is named and skipped."""
    tables = {}
    for path in paths:
        for name, data in read(path).items():
            try:
                data = data.select(ages=(None, min(data.ages[-1], AGES[1]))).rearrange("cohort")
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", mc.DataWarning)
                    fit = model.fit(data.select(cohorts=(max(data.cohorts[0], first), None)))
                tables[name] = fit.life_expectancy().dropna()
                print(f"{name}: outliers {list(fit.model.outliers)}.", *fit.notes)
            except mc.MortcoreError as error:
                print(f"{name} is left out. {error}")
    if not tables:
        raise SystemExit("No population could be completed.")
    return pd.concat(tables, names=["population"])


def read(path: Path) -> dict[str, mc.Surface]:
    """Cohort data if `path` has them, or else period data to approximate them from."""
    try:
        return mc.read_populations(path, by="cohort")
    except mc.MortcoreError:
        try:
            populations = mc.read_populations(path)
        except mc.MortcoreError as error:
            print(f"{path} is left out. {error}")
            return {}
    print(f"Cohorts in {path} are approximated from period data, as year − age.")
    return populations


def draw(automatic: dict[str, mc.Fit], fits: dict[str, mc.Fit], folder: Path) -> None:
    """The paper's five figures."""
    figures = {}
    for name, fit in fits.items():
        figures[f"1-outliers-{name}"] = automatic[name].plot("outliers")
        figures[f"2-parameters-{name}"] = fit.plot("parameters")
        figures[f"4-5-cohorts-{name}"] = fit.plot("cohorts")
        figures[f"5-residuals-{name}"] = fit.plot("residuals")

    figure = figures["3-rates-by-cohort"] = Figure(figsize=(10, 6), layout="constrained")
    figure.suptitle("Death rates of Swedish females: observed, fitted and completed")
    observed = fits["M1"].data.rates
    for axes, age in zip(figure.subplots(2, 3).flat, (0, 20, 40, 60, 80, 95), strict=True):
        axes.plot(observed.loc[age], ".", color="grey", markersize=3, label="Observed")
        for name, fit in fits.items():
            axes.plot(fit.rates.loc[age], label=name)
        axes.set(title=f"Age {age}", xlabel="Cohort", yscale="log")
    figure.axes[0].legend()

    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"cohort-lee-carter-{name}.png", dpi=110)


def reproduce(folder: Path, figures: Path | None) -> None:
    """Print the paper's results beside ours."""
    data = mc.read_hmd(folder, sex="female", by="cohort")
    data = data.select(ages=AGES, cohorts=COHORTS, years=(None, LAST_YEAR))
    components = {"M1": 1, "M2": 2}
    automatic = {name: mc.CohortLeeCarter(count).fit(data) for name, count in components.items()}
    fits = {
        name: mc.CohortLeeCarter(count, outliers=OUTLIERS).fit(data)
        for name, count in components.items()
    }
    lives = {name: fit.life_expectancy().loc[SHOWN] for name, fit in fits.items()}
    print(f"Swedish females aged 0–100, born in 1900–1987 and seen up to {LAST_YEAR}.")
    print(f"\nOutlier years, with t statistics.\n{outlier_years(automatic)}")
    print(f"\nTable 2, without 1909 and 1918.\n{table_2(fits).to_string()}")
    print(f"\nLife expectancy at birth, with 95% limits.\n{pd.concat(lives, axis=1).round(1)}")
    print(f"\nBeside P-splines. E2 is the mean absolute error, %, with {HELD_OUT} years held out.")
    print(beside_p_splines(data).round(1).to_string())
    if figures:
        draw(automatic, fits, figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="complete these, in place of the paper")
    parser.add_argument("--components", type=int, choices=(1, 2), default=1)
    parser.add_argument("--first-cohort", type=int, default=COHORTS[0], metavar="YEAR")
    parser.add_argument("--out", type=Path, metavar="CSV", help="write every completed cohort here")
    parser.add_argument("--figures", type=Path, metavar="DIR", help="draw the paper's figures here")
    given = parser.parse_args()
    if given.paths:
        if given.figures:
            parser.error("--figures draws the paper's data: give it without paths")
        table = complete(given.paths, mc.CohortLeeCarter(given.components), given.first_cohort)
        by_cohort = table["e"].unstack()
        shown = by_cohort.loc[:, by_cohort.columns % 10 == 0].round(1).to_string(na_rep="")
        print(f"\nLife expectancy at the first age.\n{shown}")
        if given.out:
            table.to_csv(given.out)
    elif given.out:
        parser.error("--out needs the paths of some populations")
    elif "MORTCORE_DATA" in os.environ:
        reproduce(Path(os.environ["MORTCORE_DATA"], "hmd", "SWE"), given.figures)
    else:
        parser.error("set MORTCORE_DATA to the folder that holds hmd/, or give some paths")


if __name__ == "__main__":
    main()
