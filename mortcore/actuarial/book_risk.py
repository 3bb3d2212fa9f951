"""Splits a book's risk into the trend, the level of its mortality, and who dies when."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mortcore._arrays import FloatArray
from mortcore._replication import seed_key
from mortcore.actuarial.book_engine import BookEngine
from mortcore.errors import MortcoreError

TAIL = 0.995

_OUTCOMES = 40_000
_LEVEL_POINTS, _LEVEL_REACH = 6, 4.5  # the book is valued at points within so many deviations
_GROUPS = 256
# Deaths are drawn as often as this many series of payments allow, within these limits.
_SERIES_BUDGET, _DRAWS = 4_000_000, (24, 20_000)


def risk_table(
    engine: BookEngine, trend: FloatArray | None, level_doubt: float, one_year: bool
) -> pd.DataFrame:
    """Each source's spread and margin as shares of the best estimate, and those of all together.

    `trend` is the total on each path, with no other risk in it. The sources are independent.
    """
    if not 0 < (best := engine.valuation.central[0].sum()) < np.inf:
        raise MortcoreError(f"Risk is given as a share of the best estimate, which is {best:g}.")
    outcomes = {} if trend is None else {"trend": trend / best}
    if level_doubt:
        outcomes["level"] = level_factors(engine, level_doubt, _OUTCOMES)
    count = max(_OUTCOMES, 0 if trend is None else len(trend))
    expected = np.prod([np.resize(each, count) for each in outcomes.values()], axis=0)
    outcomes["chance"] = 1 + _chance(engine, one_year) / best
    outcomes["together"] = expected + np.resize(outcomes["chance"], count) - 1
    figures = {name: (each.std(), np.quantile(each, TAIL) - 1) for name, each in outcomes.items()}
    columns = ["standard deviation", f"{TAIL:.1%} margin"]
    return pd.DataFrame(figures, columns).T.rename_axis("one year" if one_year else "run-off")


def level_factors(engine: BookEngine, doubt: float, count: int) -> FloatArray:
    """The value over the best estimate, as every force is multiplied by one lognormal draw.

    The value is smooth in the draw, so a few valuations and a polynomial give it for them all.
    """
    points = _LEVEL_REACH * np.polynomial.chebyshev.chebpts1(_LEVEL_POINTS + 1)
    if not 0 < (book := engine.valuation).central[0].sum() < np.inf:
        return np.ones(count)
    values = [book.on_rates(book.rates * np.exp(doubt * point))[0].sum() for point in points]
    curve = np.polynomial.Polynomial.fit(points, np.log(values), _LEVEL_POINTS)
    return np.exp(curve(_random(engine, "level").standard_normal(count)) - curve(0.0))


def _chance(engine: BookEngine, one_year: bool) -> FloatArray:
    """Outcomes of how far the value departs from its mean by who dies when, on the central rates.

    A large book cannot be drawn often. But groups of persons are independent, so any draw of one
    group can be added to any draw of another, and a few draws make many outcomes.
    """
    valuation, to_draws = engine.drawn_lives(one_year)
    random, persons = _random(engine, "chance"), engine.persons
    series = len(valuation) * valuation.conventions.periods
    paths = valuation.paths_at_once
    count = paths * int(np.clip(_SERIES_BUDGET // series, *_DRAWS) // paths + 1)
    totals = np.zeros((min(persons.max() + 1, _GROUPS), count))
    hazards = np.repeat(valuation.hazards(valuation.rates)[:, :, None], paths, axis=2)
    for some in np.split(totals, count // paths, axis=1):
        draws = to_draws(random.random((persons.max() + 1, 2, paths)))
        for batch in valuation.kept_batches or valuation.batches():
            its = draws[batch.policies]
            values = valuation.run(batch, hazards, None, draws=its, horizon=float(one_year))
            np.add.at(some, persons[batch.policies] % _GROUPS, values)
    departures = (totals - totals.mean(axis=1, keepdims=True)) * np.sqrt(count / (count - 1))
    return sum((random.choice(group, _OUTCOMES) for group in departures), np.zeros(_OUTCOMES))


def _random(engine: BookEngine, purpose: str) -> np.random.Generator:
    return np.random.default_rng(seed_key(engine.paths.seed if engine.paths else 0, purpose))
