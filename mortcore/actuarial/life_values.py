"""Checks the terms of a benefit on one life or a few, and gives its present value."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mortcore._checks import MAX_HORIZON, number
from mortcore.actuarial.benefits import Benefit, Schedule
from mortcore.actuarial.cohorts import oldest_age
from mortcore.actuarial.contracts import (
    LARGEST_RISE,
    MULTIPLIERS,
    Conventions,
    Lives,
    Terms,
    checked_indices,
)
from mortcore.actuarial.grid import Grid, on_paths, stacked
from mortcore.actuarial.interest import Interest, forces_of_interest, spot_rates
from mortcore.actuarial.terms import Moment, valuation_time
from mortcore.actuarial.valuing import Statuses, Valuation
from mortcore.errors import MortcoreError


def checked_lives(basis: int, ages: Any, duration: float | None, multiplier: float) -> Lives:
    """Lives of some ages, which are already checked, on the basis in that position."""
    ages = np.array(ages, float, ndmin=1)
    if duration is not None:
        advice = f"Give the years since selection, from 0 to the age of {ages.min():g}."
        duration = number("duration", duration, 0, ages.min(), advice)
    multiplier = number("multiplier", multiplier, *MULTIPLIERS)
    return Lives(basis, ages, math.inf if duration is None else duration, multiplier)


def present_value(
    benefits: Callable[[Schedule], Iterator[Benefit]],
    grids: Sequence[Grid],
    lives: Sequence[Lives],
    statuses: Statuses,
    given: Terms,
    year: Moment | None,
    interest: Interest,
    *,
    indices: Mapping[str, Any] | None = None,
    **conventions: Any,
) -> Any:
    """The total value: a number, or an array if any basis has paths.

    The sums of money in `given` are already checked. Its other terms are as the user gave them.
    """
    named, now = checked_indices(indices), valuation_time(year, grids)
    forces = forces_of_interest(spot_rates(interest))
    shared = Conventions(now, forces, indices=tuple(named.values()), **conventions)
    terms = _checked(given, list(named), needs_term=benefits is Schedule.endowment)
    for each in lives:
        grid, oldest = grids[each.basis], each.age.max()
        if oldest >= grid.top_age + 1 and oldest >= oldest_age(grid, now):
            raise MortcoreError(
                f"Nobody reaches age {int(oldest)} on this basis, which ends at {grid.top_age}. "
                "Correct the age, or use a table that goes further."
            )
    last_test = math.inf
    # A table may end before the term does, and yet reach the last payment.
    if terms.term < math.inf and not shared.continuous:
        years = math.ceil(terms.deferral + terms.term) + 2
        schedule = Schedule(terms, shared, [], years)
        last_test = max((each.last_test for each in benefits(schedule)), default=0)
    valuation = Valuation(grids, lives, terms, shared, benefits, statuses, last_test=last_test)
    if valuation.paths is None:
        return float(valuation.central[0].sum())

    def totals(rates: list[Any], _paths: range | None) -> Any:
        return valuation.on_paths(rates[0] if len(rates) == 1 else stacked(rates))

    return on_paths(valuation.paths, valuation.lookups, totals)[0]


def _checked(given: Terms, indices: list[str], *, needs_term: bool) -> Terms:
    terms: dict[str, Any] = {
        "deferral": number("deferral", given.deferral, 0, MAX_HORIZON),
        "guarantee": number("guarantee", given.guarantee, 0, MAX_HORIZON),
        "married": number("married", given.married, 0, 1),
        "term": math.inf,
    }
    if given.term is not None or needs_term:
        advice = f"Give the years that it lasts, above 0 and up to {MAX_HORIZON:,}."
        terms["term"] = number("term", given.term, 1e-6, MAX_HORIZON, advice)
    if terms["guarantee"] > terms["term"]:
        raise MortcoreError(
            f"The guarantee of {given.guarantee:g} years is longer than the term of "
            f"{given.term:g}. Shorten it, or lengthen the term."
        )
    for name in ("escalation", "revaluation"):
        if isinstance(rise := getattr(given, name), str) and rise in indices:
            terms |= {name: 0.0, f"{name}_index": indices.index(rise)}
        else:
            advice = "Write 3% a year as 0.03, or give the name of one of indices=."
            terms[name] = number(name, rise, -LARGEST_RISE, LARGEST_RISE, advice)
    return given._replace(**terms)
