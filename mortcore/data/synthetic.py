"""Synthetic populations, drawn from a stated model, for trying things out and for benchmarks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import whole_number
from mortcore.data.source import Source
from mortcore.data.surface import Surface

if TYPE_CHECKING:
    import pandas as pd

_AGES = np.arange(101)
_YEARS = np.arange(1950, 2024)
_PANDEMIC_YEAR = 2020
_MOST_POPULATIONS = 1_000_000


@dataclass(frozen=True)
class _Recipe:
    """The features of one kind of synthetic population."""

    label: str
    births: float
    """Births a year, which set the size of the population."""
    level: float = 0.0
    """Added to every log rate."""
    pace: float = 1.0
    """Multiplies the yearly improvement."""
    kinks: tuple[int, int] | None = None
    """The birth years between which each cohort does better than the last."""
    pandemic: float = 0.0
    """Added to the log rates of the old in the pandemic year."""


_RECIPES = (
    _Recipe("steady", births=400_000, level=-0.2),
    _Recipe("kinked", births=350_000, level=0.1, pace=0.8, kinks=(1900, 1930)),
    _Recipe("pandemic", births=250_000, pace=1.1, pandemic=0.2),
    _Recipe("small", births=2_500, level=-0.1),
)


def demo(count: int = len(_RECIPES), *, seed: int = 0) -> dict[str, Surface]:
    """Synthetic populations of ages 0–100 in 1950–2023, by name.

    The first four are one with steady improvement, one with cohort kinks, one with a pandemic in
    2020, and one so small that many cells have no deaths. Further ones repeat these kinds with
    other sizes, levels and paces. A population depends only on its place and on `seed`.

    Parameters
    ----------
    count : int, default 4
        How many populations to draw.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    dict of str to Surface
        The populations. Their deaths are Poisson, around a Lee–Carter model with a second index.

    Examples
    --------
    >>> list(mc.demo())
    ['synthetic steady', 'synthetic kinked', 'synthetic pandemic', 'synthetic small']
    """
    return {name: source.read() for name, source in demo_sources(count, seed=seed).items()}


def demo_records(count: int = 20_000, *, seed: int = 0) -> pd.DataFrame:
    """The records of a synthetic pension scheme, which is complete from 2014 to 2023.

    A man's force of mortality is exp(0.105 × age − 11.4) as 2020 begins, and falls by 1.5% a year.
    It is multiplied by 0.7 for women, 0.8 in the high band and 1.6 after ill health.

    Parameters
    ----------
    count : int, default 20,000
        How many pensioners to draw. About a fifth of them die.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        The columns id, sex, date_of_birth, entry, date_of_death and amount, and the factors band
        ("basic" or "high") and health ("good" or "ill", at retirement).

    Examples
    --------
    >>> mc.read_records(mc.demo_records(1000), start=2014, end=2023).counts["people"]
    1000
    """
    import pandas as pd

    count = whole_number("count", count, 1, 10**8)
    random = np.random.default_rng(whole_number("seed", seed, 0))
    entries = np.maximum(random.uniform(1990, 2023.99, count), 2014)
    ages = 60 + np.where(
        entries > 2014, random.uniform(0, 7, count), 40 * random.beta(1.2, 2.6, count)
    )
    female, ill = random.random((2, count)) < [[0.45], [0.1]]
    amounts = random.lognormal(8.7, 0.8, count).round()
    high = amounts >= 10_000
    forces = (
        np.exp(0.105 * ages - 11.4 - 0.015 * (entries - 2020)) * 0.7**female * 0.8**high * 1.6**ill
    )
    rise = 0.105 - 0.015  # This is the yearly rise in one person's log force.
    deaths = entries + np.log1p(rise * random.exponential(1 / forces)) / rise
    days = ((np.array([entries - ages, entries, deaths]) - 1970) * 365.25).astype("M8[D]")
    columns = {
        "id": np.arange(1, count + 1),
        "sex": pd.Categorical.from_codes(1 - female, pd.Index(["female", "male"])),
        "date_of_birth": days[0],
        "entry": days[1],
        "date_of_death": pd.Series(days[2]).where(days[2] < np.datetime64("2024")),
        "amount": amounts,
        "band": pd.Categorical.from_codes(1 * high, pd.Index(["basic", "high"])),
        "health": pd.Categorical.from_codes(1 * ill, pd.Index(["good", "ill"])),
    }
    return pd.DataFrame(columns)


def demo_sources(count: int = len(_RECIPES), *, seed: int = 0) -> dict[str, Source]:
    """The populations of `demo`, each drawn only when it is read."""
    count = whole_number("count", count, 1, _MOST_POPULATIONS)
    seed = whole_number("seed", seed, 0)
    return {_name(place): Source(partial(_draw, place, seed)) for place in range(count)}


def _name(place: int) -> str:
    repeat, kind = divmod(place, len(_RECIPES))
    return f"synthetic {_RECIPES[kind].label}" + (f" {repeat + 1}" if repeat else "")


def _draw(place: int, seed: int) -> Surface:
    """The population at a place in the list, which has a random stream of its own."""
    random = np.random.default_rng([seed, place])
    recipe = _RECIPES[place % len(_RECIPES)]
    if place >= len(_RECIPES):
        recipe = replace(
            recipe,
            births=recipe.births * random.lognormal(0, 0.4),
            level=recipe.level + random.normal(0, 0.1),
            pace=recipe.pace * random.lognormal(0, 0.15),
        )
    rates = np.exp(_log_rates(recipe, random))
    exposures = _exposures(recipe, rates)
    deaths = random.poisson(rates * exposures)
    surface = Surface(deaths, exposures, ages=_AGES, years=_YEARS, name=_name(place))
    surface.provenance = "synthetic"
    return surface


def _log_rates(recipe: _Recipe, random: np.random.Generator) -> FloatArray:
    """Lee–Carter with a second, slow index that tilts the ages, and the recipe's features."""
    x = _AGES[:, None]
    infancy = 0.025 / (1 + 3 * x) ** 1.6
    accidents = 0.0005 * np.exp(-(((x - 22) / 7) ** 2))
    ageing = 1 / (1 + np.exp(10.2 - 0.1 * x))
    loading = 0.004 + 0.026 * np.exp(-x / 25) + 0.012 * np.exp(-(((x - 65) / 25) ** 2))
    index = np.cumsum(random.normal(-recipe.pace, 1.2, len(_YEARS)))
    tilt = np.cumsum(random.normal(0, 0.008, len(_YEARS)))
    log_rates = np.log(infancy + 0.0004 + accidents + ageing) + recipe.level
    log_rates = log_rates + loading * index + (x - 70) / 50 * tilt
    if recipe.kinks:
        first, last = recipe.kinks
        log_rates -= 0.012 * (np.clip(_YEARS - x, first, last) - first)
    log_rates += recipe.pandemic * (_YEARS == _PANDEMIC_YEAR) / (1 + np.exp((50 - x) / 8))
    return log_rates


def _exposures(recipe: _Recipe, rates: FloatArray) -> FloatArray:
    """Each cohort's births, with a boom around 1960, thinned by the rates that it lives through."""
    hazard = np.cumsum(rates, axis=0)  # those born before the first year meet that year's rates
    for age in _AGES[1:]:
        hazard[age, 1:] = hazard[age - 1, :-1] + rates[age, 1:]
    boom = 1 + 0.25 * np.exp(-(((_YEARS - _AGES[:, None] - 1960) / 12) ** 2))
    return np.maximum(np.round(recipe.births * boom * np.exp(rates / 2 - hazard), 2), 0.01)
