"""The APCI model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.registry import register
from mortcore.models.apci.estimation import solve
from mortcore.models.apci.fit import APCIFit
from mortcore.models.apci.settings import APCISettings
from mortcore.smoothing.checks import require_single_ages

_LEAST_LINES = 4
_LONGEST_HISTORY = 75


@register("apci", "CMI-style: smoothed improvements that converge to a long-term rate")
@dataclass(frozen=True, repr=False)
class APCI(APCISettings[APCIFit]):
    """log m = α(x) + β(x) (t − mean t) + κ(t) + γ(t − x), smoothed and projected CMI-style.

    The forecast is a single path, on which the last year's improvements converge to
    `long_term_rate`, a yearly fall in log m. `year_weights`, such as {2020: 0, 2022: 0.25}, caps
    the weight of those years. The other settings hold the method's constants and tables.
    """

    fit_type = APCIFit

    def estimate(self, data: Surface, start: Any) -> APCIFit:
        require_single_ages(data, "APCI")
        notes, weights = [], dict(self.year_weights or ())
        if weights:
            caps = [weights.get(year, np.inf) for year in data.columns.tolist()]
            data = Surface(
                data.deaths,
                data.exposures,
                weights=np.minimum(data.cells.weights, caps),
                open_ended=data.open_ended,
                name=data.name,
                sex=data.sex,
            )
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
        estimates, dimension, converged, steps = solve(data, self.log_smoothing, self.smooth_from)
        return APCIFit(
            self,
            data,
            estimates,
            n_params=dimension,
            converged=converged,
            iterations=steps,
            notes=notes,
        )
