"""An ensemble's components, tried at rolling origins inside the training years."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Cells, Surface
from mortcore.estimation.fit import Fit
from mortcore.estimation.forecaster import Forecaster
from mortcore.estimation.rolling_origins import RollingOrigins
from mortcore.models.ensemble.improvement import extends

HORIZON = 15
"""How many years ahead the components are tried."""
_ORIGIN_YEARS = 40
"""Origins are taken from this many of the last years with data."""
_LEAST_YEARS = 5
"""An origin needs this many years with data, up to and including itself."""


class Trials(NamedTuple):
    """What the components forecast from each origin, and their fits to all the data."""

    components: tuple[Forecaster, ...]
    step: int
    """The years between origins."""
    data: Surface
    origins: list[int]
    """Columns of the data, ending with its last."""
    forecasts: FloatArray
    """Log rates as (origins, components, ages, horizon), with NaN where a component failed."""
    fits: list[Fit[Any] | str]
    """Each component's fit at the last origin, or the reason why it has none."""

    def against_data(self) -> tuple[FloatArray, Cells]:
        """The forecasts that can be scored, and the cells that they were for.

        Both have origins as a first axis. Years after the data have no weight.
        """
        padded = np.zeros((3, self.data.shape[0], self.data.shape[1] + HORIZON))
        padded[:, :, :-HORIZON] = self.data.cells
        ahead = np.array(self.origins)[:-1, None] + np.arange(1, HORIZON + 1)
        return self.forecasts[:-1], Cells(*padded.take(ahead, axis=2).swapaxes(1, 2).copy())


def run_trials(
    components: tuple[Forecaster, ...], data: Surface, step: int, earlier: Trials | None
) -> Trials:
    """Forecast from an origin every `step` years, and from the last year.

    The `earlier` trials are reused if `data` only adds years to theirs.
    """
    with_data = np.flatnonzero(data.cells.weights.any(axis=0))[_LEAST_YEARS - 1 :]
    # Steps count from the first origin, so that a later year moves none of them.
    spaced = with_data[::step][with_data[::step] >= with_data[-1 - _ORIGIN_YEARS :][:1]]
    origins = sorted({*spaced.tolist(), data.shape[1] - 1})
    forecasts = np.empty((len(origins), len(components), len(data.ages), HORIZON))
    fits: list[Fit[Any] | str] = [""] * len(components)
    done = 0
    if earlier and earlier[:2] == (components, step) and extends(data, earlier.data):
        kept = [earlier.origins.index(origin) for origin in origins if origin in earlier.origins]
        done, fits = len(kept), list(earlier.fits)
        forecasts[:done] = earlier.forecasts[kept]
    for place, component in enumerate(components if origins[done:] else ()):
        start = None if isinstance(fits[place], str) else fits[place]
        remaining = RollingOrigins(
            component, data, origins[done:], HORIZON, start, may_skip=step > 1
        )
        forecasts[done:, place], fits[place] = component.model.forecast_from_origins(remaining)
    return Trials(components, step, data, origins, forecasts, fits)
