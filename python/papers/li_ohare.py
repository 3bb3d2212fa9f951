"""Li and O'Hare's three tables, beside the published values, and their figures.

    MORTCORE_DATA=folder python python/papers/li_ohare.py [--figures DIR]

The folder holds Human Mortality Database files as hmd/SWE/Deaths_1x1.txt and so on. The published
values are from "Semi-parametric Extensions of the Cairns-Blake-Dowd Model: A One-dimensional
Kernel Smoothing Approach" (Longevity 13, 2017), which used an older release of the data.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import mortcore as mc

AGES, FIRST_YEAR, LAST_YEAR = (50, 89), 1950, 2011
ERRORS = ["E1", "E2", "E3"]
AUTOMATIC = "TVC()"
# The paper does not name its model for HU's scores. One whose drift adapts gives its errors.
ADAPTING_DRIFT = mc.ARIMA(0, 2, 1, drift=False)

# Country, the paper's order, then E1, E2 and E3 of TVC, CBD LLKS, CBD MLE and HU.
FIT = """
GBR_NP 4  -0.20  2.45  3.18   -0.18  4.24  5.28    0.98  3.98  5.39    0.04  1.82  2.49
USA    4   0.02  1.85  2.39    0.11  3.33  4.45   -0.31  3.25  4.41    0.04  1.43  1.87
AUS    3   0.07  3.77  4.93    0.13  4.71  6.08    0.47  4.43  5.95    0.10  2.99  3.89
NLD    5  -0.05  2.63  3.38    0.07  4.29  5.34    3.86  4.12  5.39    0.04  2.15  2.81
JPN    3   0.12  3.28  4.13    0.26  4.88  6.20   -0.42  4.41  5.93    0.07  2.51  3.28
FRATNP 6   0.01  2.42  3.25    0.28  6.53  8.25   -0.98  6.33  8.09    0.06  1.76  2.55
ESP    5   0.06  3.58  5.41    0.17  5.17  6.87   -0.50  4.63  6.32    0.04  2.06  2.76
"""
FIVE_YEARS = """
GBR_NP 4  -0.76  2.60  3.47   -0.49  5.23  6.10    2.99  6.60  8.05    1.03  4.98  5.89
USA    4  -1.30  2.76  3.50   -0.91  7.28  8.53    0.85  8.28  9.45    1.32  4.31  5.74
AUS    3  -5.27  5.48  6.24   -4.84  7.95 10.00   -1.93  8.17 10.44   -2.86  5.40  7.66
NLD    5  -3.21  4.49  5.91   -3.05  5.92  7.43    6.14  8.24 10.13    1.53  5.63  6.69
JPN    3   0.29  3.52  4.46    0.62  7.55  8.76   -3.06  8.15  9.17    0.62  3.00  3.87
FRATNP 6  -2.14  3.94  5.12   -1.46 11.72 13.49   -0.13 12.43 14.10    2.96  4.20  5.10
ESP    5   1.55  2.95  3.84    2.03  8.43  9.79   -0.22  8.65  9.95    6.13  6.29  7.35
CHE    4  -2.37  5.14  6.25   -1.90  8.56 10.40   -0.10  9.41 11.40    0.69  5.42  6.62
SWE    5   1.06  3.73  5.30    1.38  7.37  8.83    2.33  8.11  9.90    2.25  4.65  5.71
PRT    5  -0.08  3.66  4.86    0.94 11.92 13.37    0.58 11.70 14.06    4.89  7.16  8.89
"""
FIFTEEN_YEARS = """
GBR_NP 3   6.14  8.57 10.95    6.15  8.64 11.05   16.76 16.83 20.40    7.70 10.74 13.82
USA    2   1.43 10.73 13.86    1.43 10.73 13.86    6.34  9.90 12.50    4.45  8.62 10.54
AUS    2   7.02 11.96 14.50    7.02 11.96 14.50   16.15 16.67 19.83    5.98  9.56 11.59
NLD    2  12.54 13.21 17.16   12.54 13.21 17.16   22.61 22.65 27.83   14.70 15.45 20.54
JPN    2  -0.32  6.39  7.81   -0.32  6.39  7.81   -2.96  7.11  8.98    1.52  7.43  8.64
FRATNP 2   6.07 12.23 14.93    6.07 12.23 14.93    6.92 12.97 16.05    8.15  8.82 11.07
ESP    3   1.56  3.78  4.97    1.88  7.25  8.96    2.87  7.91 10.10    5.55  6.56  8.60
CHE    2   0.63  7.50  9.28    0.63  7.50  9.28    8.74 11.54 14.98    6.21  9.14 11.73
SWE    3  -0.59  4.58  5.90    0.14  6.27  7.96   10.44 11.62 14.76   -0.49  4.94  6.33
PRT    3   4.84  7.76 10.10    5.18 10.01 12.88   11.79 14.36 18.29   12.14 12.67 16.10
"""
TABLES = [
    ("Fit, 1950–2011", 0, FIT),
    ("5-year forecast, 2007–2011", 5, FIVE_YEARS),
    ("15-year forecast, 1997–2011", 15, FIFTEEN_YEARS),
]


def published(table: str) -> Iterator[tuple[str, int, np.ndarray]]:
    """Each country, its order, and a row of errors for each of the four models."""
    for line in table.strip().splitlines():
        country, order, *values = line.split()
        yield country, int(order), np.array(values, dtype=float).reshape(4, 3)


def errors(model: mc.Model, data: mc.Surface, horizon: int) -> list[float]:
    """E1, E2 and E3 of the fit, or of a forecast that has not seen the last `horizon` years."""
    fit = model.fit(data.select(years=(None, LAST_YEAR - horizon)))
    if not horizon:
        return fit.errors().tolist()
    scores = ADAPTING_DRIFT if isinstance(model, mc.HyndmanUllah) else None
    with warnings.catch_warnings(record=True):  # a wild forecast shows in its errors
        rates = fit.forecast(horizon, period_model=scores).rates
    relative = 100 * (rates / data.rates[rates.columns] - 1).to_numpy()
    return [relative.mean(), np.abs(relative).mean(), np.sqrt(np.mean(relative**2))]


def compare(table: str, horizon: int, males: dict[str, mc.Surface]) -> pd.DataFrame:
    """Our errors above the paper's. It has neither the automatic model nor P-splines."""
    rows = {}
    for country, order, theirs in published(table):
        models = {
            "TVC": mc.TVC(order=order),
            "CBD LLKS": mc.TVC(order=2),
            "CBD MLE": mc.CBD(),
            "HU": mc.HyndmanUllah(order=order),
            AUTOMATIC: mc.TVC(),
            "P-splines": mc.PSpline(),
        }
        ours = [errors(model, males[country], horizon) for model in models.values()]
        rows[f"{country}, r = {order}", "mortcore"] = np.ravel(ours)
        rows[f"{country}, r = {order}", "paper"] = np.append(theirs, [np.nan] * 6)
    frame = pd.DataFrame(rows, pd.MultiIndex.from_product([models, ERRORS])).T
    return pd.concat([frame, pd.concat({"Mean": frame.groupby(level=1).mean()})])


def draw(males: dict[str, mc.Surface], folder: Path) -> None:
    """British log rates, and the residuals that TVC leaves in four countries."""
    from matplotlib.figure import Figure

    folder.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes, rates = figure.subplots(), males["GBR_NP"].rates
    figure.colorbar(axes.pcolormesh(rates.columns, rates.index, np.log(rates)), label="log m")
    axes.set(title="GBR_NP males", xlabel="Year", ylabel="Age")
    figure.savefig(folder / "li-ohare-surface.png", dpi=110)

    orders = {country: order for country, order, _ in published(FIT)}
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, country in zip(grid.flat, ("GBR_NP", "USA", "JPN", "FRATNP"), strict=True):
        fit = mc.TVC(order=orders[country]).fit(males[country])
        excess = 100 * (males[country].rates / fit.rates - 1)
        mesh = axes.pcolormesh(excess.columns, excess.index, excess, cmap="RdBu_r", clim=(-10, 10))
        axes.set(title=f"{country} males, order {orders[country]}", xlabel="Year", ylabel="Age")
        axes.label_outer()
    figure.colorbar(mesh, ax=grid, label="Observed rate above TVC's, %", extend="both")
    figure.savefig(folder / "li-ohare-residuals.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description="Reproduce Li and O'Hare's tables.")
    parser.add_argument("--figures", type=Path, metavar="DIR", help="draw the figures here")
    figures = parser.parse_args().figures
    if "MORTCORE_DATA" not in os.environ:
        parser.error("set MORTCORE_DATA to the folder that holds hmd/")
    males = {
        country: mc.read_hmd(Path(os.environ["MORTCORE_DATA"], "hmd", country), sex="male").select(
            ages=AGES, years=(FIRST_YEAR, LAST_YEAR)
        )
        for country, _, _ in published(FIVE_YEARS)
    }
    print(f"Males aged 50–89, errors in per cent. {AUTOMATIC} chooses its own order.")
    for title, horizon, table in TABLES:
        text = compare(table, horizon, males).to_string(float_format="{:.2f}".format, na_rep="")
        print(f"\n{title}\n{text}")
    if figures:
        draw(males, figures)


if __name__ == "__main__":
    main()
