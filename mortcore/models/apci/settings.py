"""The settings of the APCI model, each table among them, and their checks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray
from mortcore._checks import MAX_AGE, whole_number
from mortcore.errors import MortcoreError
from mortcore.estimation.model import FitT, Model
from mortcore.smoothing.checks import number

Table = Mapping[int, float] | tuple[tuple[int, float], ...]
"""Values by age or year: a dict, a Series or pairs. A model holds it as sorted pairs."""

_FASTEST = 0.2  # a larger yearly rate was surely meant in per cent
_LONGEST = 200.0


@dataclass(frozen=True, repr=False)
class APCISettings(Model[FitT]):
    """The checked settings of `APCI`, which explains them."""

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

    def __post_init__(self) -> None:
        settings = self.__dict__  # stored as plain numbers, so that they hash and save
        for name in ("long_term_rate", "initial_addition"):
            settings[name] = number(
                name, settings[name], -_FASTEST, _FASTEST, ", as 0.015 for 1.5%"
            )
        settings["midpoint_share"] = number("midpoint_share", self.midpoint_share, -2, 2)
        settings["smooth_from"] = whole_number("smooth_from", self.smooth_from, 0, MAX_AGE)
        if np.shape(self.log_smoothing) != (4,):
            raise MortcoreError(
                f"log_smoothing is {self.log_smoothing!r}. Give four powers of ten, for alpha, "
                "beta, kappa and gamma, such as (7, 9, 7, 7)."
            )
        settings["log_smoothing"] = tuple(
            number("An entry of log_smoothing", power, -3, 13) for power in self.log_smoothing
        )
        for name in ("long_term_taper", "initial_taper"):
            settings[name] = _table(name, settings[name], 10)
        for name in ("period_convergence", "cohort_convergence"):
            settings[name] = _table(name, settings[name], _LONGEST)
        given = self.year_weights
        empty = given is None or (isinstance(given, Mapping | tuple | list) and not given)
        settings["year_weights"] = None if empty else _table("year_weights", given, 1)


def looked_up(table: Table, ages: ArrayLike) -> FloatArray:
    """Linear between the table's ages, and level beyond them."""
    known, values = np.array(table, dtype=float).T
    return np.interp(np.asarray(ages, dtype=float), known, values)


def _table(name: str, given: Any, most: float) -> Table:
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
