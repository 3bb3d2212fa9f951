"""Hands a projected table to heavylight, an open-source cash-flow engine, and compares values.

Needs `pip install heavylight`. The population is synthetic.
"""

import heavylight
import numpy as np
import pandas as pd
from numpy.typing import NDArray

import mortcore as mc

Floats = NDArray[np.float64]

AGES, INTEREST, YEARS = np.array([60, 65, 75, 85]), 0.03, 80


class Annuities(heavylight.Model):
    """Annuities-due of 1 a year, for all the lives at once."""

    def alive(self, t: int) -> Floats:
        if t == 0:
            return np.ones(len(self.ages))
        return self.alive(t - 1) * (1 - self.q[self.ages + t - 1, self.first_year + t - 1])

    def present_value(self, t: int) -> Floats:
        return self.alive(t) / (1 + INTEREST) ** t


def closed_table(forecast: mc.Forecast) -> heavylight.Table:
    """q by age and year; `int_bound` gives every later age the last row's value."""
    by_year = {year: forecast.life_table(year=year)["m"] for year in forecast.years}
    rates = pd.concat(by_year, names=["year|int", "age|int_bound"]).swaplevel()
    return heavylight.Table((1 - np.exp(-rates)).rename("q|float").reset_index())


def main() -> None:
    data = next(iter(mc.demo().values())).select(ages=(60, 89))
    forecast = mc.CBD().fit(data).forecast(YEARS)
    model = Annuities(
        proj_len=YEARS, q=closed_table(forecast), ages=AGES, first_year=forecast.years[0]
    )

    print("age  heavylight    mortcore")
    for age, theirs in zip(AGES, model.present_value.sum(), strict=True):
        print(f"{age:>3}{theirs:>12.8f}{forecast.annuity(age, interest=INTEREST):>12.8f}")


if __name__ == "__main__":
    main()
