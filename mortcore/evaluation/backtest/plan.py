"""What a backtest is asked to do, and what it records for each population."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.forecaster import Forecaster
from mortcore.evaluation.backtest.chance import CHANCE_SUMS
from mortcore.evaluation.backtest.scoring import SUMS, PopulationScorer

STATUSES = ("ok", "not converged", "failed", "no data", "unreadable", "crashed")

FitIndex = tuple[int, int]
"""The positions of a model and an origin in the plan."""


class Plan(NamedTuple):
    """What is done to every population."""

    forecasters: Mapping[str, Forecaster]
    origins: tuple[int, ...]
    horizon: int
    window: int | None
    clip: int
    level: float
    annuities: tuple[int, ...] = ()
    """The ages of the lives whose annuities are scored."""
    interest: float = 0.0

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of models, origins and horizon steps."""
        return len(self.forecasters), len(self.origins), self.horizon

    def scorer(self, data: Surface) -> PopulationScorer:
        """What scores the forecasts of this population."""
        return PopulationScorer(data, self.horizon, self.level, self.annuities, self.interest)

    @property
    def group_fits(self) -> list[FitIndex]:
        """The fits whose model is fitted to all the populations at once."""
        models = [m for m, each in enumerate(self.forecasters.values()) if each.model.fits_group]
        return list(product(models, range(len(self.origins))))


class Failure(NamedTuple):
    """Why a fit has no scores."""

    status: str
    reason: str

    @classmethod
    def of(cls, error: Exception, status: str = "failed") -> Failure:
        """The failure for an exception. One that is not mortcore's own is given with its class."""
        if isinstance(error, MortcoreError):
            return cls(status, error.note)
        return cls(status, f"{type(error).__name__}: {error}")


class PopulationResult(NamedTuple):
    """One population's results."""

    fingerprint: str
    """Of the data; empty if not asked for, or if the data were not reached."""
    failures: dict[FitIndex, Failure]
    missing: IntArray
    """(models,): the cells that each left without a forecast, which no model was scored on."""
    by_year: FloatArray
    """(models, origins, horizon, sums)."""
    ages: IntArray
    succeeded: BoolArray
    """(sets, models): which models succeeded, for each set of origins that agree in this."""
    by_age: FloatArray
    """(sets, models, ages, sums). The sets let a summary keep to the origins that models share."""
    chance: FloatArray
    """(origins, horizon, chance sums): what a perfect forecast would score; NaN if unknown."""
    annuities: FloatArray | None = None
    """(models, origins, annuities, 3): the forecast, outcome and quantile; NaN if unknown."""

    @property
    def has_scores(self) -> bool:
        """Whether any model was scored at any origin."""
        return bool(self.succeeded.any())


def all_failed(models: int, origins: int, horizon: int, failure: Failure) -> PopulationResult:
    """The result of a population that could not be worked on."""
    return PopulationResult(
        fingerprint="",
        failures=dict.fromkeys(product(range(models), range(origins)), failure),
        missing=np.zeros(models, dtype=np.int64),
        by_year=np.zeros((models, origins, horizon, len(SUMS))),
        ages=np.zeros(0, dtype=np.int64),
        succeeded=np.zeros((0, models), dtype=bool),
        by_age=np.zeros((0, models, 0, len(SUMS))),
        chance=np.zeros((origins, horizon, len(CHANCE_SUMS))),
    )
