"""The APCI model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortcore._checks import MAX_AGE, number, spans, whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.model import Model
from mortcore.estimation.registry import register
from mortcore.estimation.settings import store_checked
from mortcore.models.apci.fit import APCIFit
from mortcore.models.apci.solver import solve
from mortcore.smoothing.checks import require_single_ages

Table = Mapping[int, float] | tuple[tuple[int, float], ...]
"""Values by age or year: a dict, a Series or pairs. A model holds it as sorted pairs."""

_LARGEST_RATE = 0.2  # a larger yearly rate was surely meant in per cent
_LONGEST_CONVERGENCE = 200.0
_LEAST_LINES = 4
_LONGEST_HISTORY = 75


@register("apci", "CMI-style: smoothed improvements that converge to a long-term rate")
@dataclass(frozen=True, repr=False)
class APCI(Model[APCIFit]):
    """log m = α(x) + β(x) (t − mean t) + κ(t) + γ(t − x), smoothed and projected CMI-style.

    The forecast is a single path, on which the last year's improvements converge to a long-term
    rate. A table is a dict or a Series by age, linear between its entries and level beyond them.

    Parameters
    ----------
    long_term_rate : float
        The yearly fall in log m that is reached in the end.
    year_weights : dict, optional
        The most weight that each of these years gets, from 0 to 1, as in {2020: 0, 2022: 0.25}.
        `fit.data` has the resulting weights.
    log_smoothing : tuple of four floats
        log₁₀ λ for α, β, κ and γ. A lower third value follows recent years more closely.
    initial_addition : float
        Added to the initial age-period improvement, and tapered as the long-term rate is.
    midpoint_share : float
        The share of the gap to its target that each part has left half-way.
    long_term_taper : table
        Multiplies the long-term rate.
    initial_taper : table
        Ages beyond its first start from this share of the improvements at that first age.
    period_convergence : table
        The years that the age-period part takes to converge.
    cohort_convergence : table
        The same for the cohort part, by age in the last year of the data.
    smooth_from : int
        Younger ages get 10⁻⁷ of the smoothing of α and β, so that childhood keeps its shape.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
    >>> mc.APCI(long_term_rate=0.0125).fit(data).forecast(40).rates.shape
    (30, 40)
    """

    long_term_rate: float = 0.015
    year_weights: Table | None = None
    log_smoothing: tuple[float, float, float, float] = (7.0, 9.0, 7.0, 7.0)
    initial_addition: float = 0.0
    midpoint_share: float = 0.5
    long_term_taper: Table = ((85, 1.0), (110, 0.0))
    initial_taper: Table = ((100, 1.0), (110, 0.0))
    period_convergence: Table = ((50, 10.0), (60, 20.0), (80, 20.0), (95, 5.0))
    cohort_convergence: Table = (
        (10, 0.0),
        (50, 40.0),
        (60, 40.0),
        (95, 5.0),
        (105, 5.0),
        (110, 0.0),
    )
    smooth_from: int = 20

    fit_type = APCIFit

    def __post_init__(self) -> None:
        if np.shape(self.log_smoothing) != (4,):
            raise MortcoreError(
                f"log_smoothing is {self.log_smoothing!r}. Give four powers of ten, for alpha, "
                "beta, kappa and gamma, such as (7, 9, 7, 7)."
            )
        powers = (number("An entry of log_smoothing", each, -3, 13) for each in self.log_smoothing)
        weights = self.year_weights
        empty = weights is None or (isinstance(weights, Mapping | tuple | list) and not weights)
        store_checked(
            self,
            long_term_rate=_rate("long_term_rate", self.long_term_rate),
            year_weights=None if empty else _table("year_weights", weights, 1),
            log_smoothing=tuple(powers),
            initial_addition=_rate("initial_addition", self.initial_addition),
            midpoint_share=number("midpoint_share", self.midpoint_share, -2, 2),
            long_term_taper=_table("long_term_taper", self.long_term_taper, 10),
            initial_taper=_table("initial_taper", self.initial_taper, 10),
            period_convergence=_table("period_convergence", self.period_convergence),
            cohort_convergence=_table("cohort_convergence", self.cohort_convergence),
            smooth_from=whole_number("smooth_from", self.smooth_from, 0, MAX_AGE),
        )

    def estimate(self, data: Surface, start: Any) -> APCIFit:
        require_single_ages(data, "APCI")
        notes, weights = [], dict(self.year_weights or ())
        if weights:
            caps = [weights.get(year, np.inf) for year in data.columns.tolist()]
            data = data.with_weights(np.minimum(data.cells.weights, caps))
            if absent := set(weights) - set(data.columns.tolist()):
                text = f"year_weights names {spans(absent)}, which the data lack."
                notes.append(Note("years-not-in-data", text))
        informative = data.cells.weights * data.cells.deaths > 0
        ages, years = (np.count_nonzero(informative.sum(axis) > 1) for axis in (1, 0))
        if min(ages, years) < _LEAST_LINES:
            raise MortcoreError(
                f"APCI needs at least {_LEAST_LINES} ages and {_LEAST_LINES} years with weight and "
                f"deaths, but there are {ages} and {years} in {data.describe()}. Use more data."
            )
        if years > _LONGEST_HISTORY:
            text = (
                f"APCI gives each age one trend for all {years} years, and so may fit the last "
                "of them badly."
            )
            notes.append(Note("long-history", text, "It is meant for about 40: select those."))
        solution = solve(data, self.log_smoothing, self.smooth_from)
        return solution._replace(notes=tuple(notes)).as_fit(self, data)


def _rate(name: str, given: object) -> float:
    advice = f"Give a number from {-_LARGEST_RATE:g} to {_LARGEST_RATE:g}, as 0.015 for 1.5%."
    return number(name, given, -_LARGEST_RATE, _LARGEST_RATE, advice)


def _table(name: str, given: Any, most: float = _LONGEST_CONVERGENCE) -> Table:
    """A table as sorted pairs, with values from 0 to `most`."""
    try:
        entries = dict(given)
    except (TypeError, ValueError):
        entries = {}
    if not entries:
        example = "{2020: 0, 2021: 0.5}" if name == "year_weights" else "{85: 1, 110: 0}"
        raise MortcoreError(f"{name} is {given!r}. Give a dict, such as {example}.")
    checked = (
        (whole_number(f"A key of {name}", key, 0), number(f"{name} at {key}", value, 0, most))
        for key, value in entries.items()
    )
    return tuple(sorted(checked))
