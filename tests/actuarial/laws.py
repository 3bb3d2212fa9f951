"""Bases of a known law."""

import numpy as np
import pandas as pd

import mortcore as mc

AGES, YEARS = np.arange(20, 111), np.arange(2020, 2140)


def improving(level):
    """Synthetic q by age and year, which is 1 from age 110."""

    def law(ages, years):
        force = level * np.exp(0.1 * (ages - 65) - 0.012 * (np.minimum(years, YEARS[-1]) - 2025))
        return np.where(ages >= 110, 1.0, -np.expm1(-force))

    return law


def table_of(law):
    return mc.MortalityTable(pd.DataFrame(law(AGES[:, None], YEARS), AGES, YEARS))


def standard_ultimate():
    """The Standard Ultimate Life Table: Makeham's law with A 0.00022, B 2.7e-6 and c 1.124."""
    ages = np.arange(20, 131)
    hazard = 0.00022 + 2.7e-6 * 1.124**ages * 0.124 / np.log(1.124)
    return mc.MortalityTable(pd.Series(np.append(-np.expm1(-hazard[:-1]), 1), ages))


MEN, WOMEN = improving(0.012), improving(0.007)
