"""Parameter uncertainty, by refitting to resampled deaths."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import whole_number
from mortcore._replication import thread_map
from mortcore.data.surface import Surface
from mortcore.errors import ConvergenceWarning, MortcoreError
from mortcore.models.resampling import Method, Resampler
from mortcore.projection.forecast import Forecast
from mortcore.projection.gaussian import Projection, to_rates
from mortcore.projection.index_models import IndexModel
from mortcore.projection.mixture import mixture_quantiles
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    from mortcore.models.fit import Fit

MAX_REPLICATES = 1_000_000


def run_bootstrap(
    fit: Fit[Any],
    replicates: int,
    *,
    seed: int | None = None,
    method: Method = "semiparametric",
    workers: int | None = None,
) -> Bootstrap:
    """Refit `replicates` times, each from the estimates of `fit`."""
    count = whole_number("The number of replicates", replicates, 1, MAX_REPLICATES)
    resampler = Resampler(fit, method, seed)

    def refit(number: int) -> Fit[Any] | str:
        try:
            replicate = fit._refit(resampler(number))
        except (MortcoreError, np.linalg.LinAlgError) as error:
            return str(error)
        # Its deaths are dropped, since they can be drawn again and would outweigh the rest.
        return _on(replicate, fit.data) if replicate.converged else "It did not converge."

    results = thread_map(refit, range(count), workers)
    kept = {number: got for number, got in enumerate(results) if not isinstance(got, str)}
    if len(kept) < count:
        reason = next(got for got in results if isinstance(got, str))
        message = f"{count - len(kept):,} of {count:,} replicates failed. The first: {reason}"
        if not kept:
            raise MortcoreError(f"{message} Try a simpler model, or ages with more deaths.")
        warnings.warn(f"{message} They are left out.", ConvergenceWarning, stacklevel=3)
    return Bootstrap(fit, method, resampler, kept, count - len(kept))


def _on(fit: Fit[Any], data: Surface) -> Fit[Any]:
    """The same estimates beside other deaths, with nothing cached."""
    return type(fit)(
        fit.model, data, fit._estimates, n_params=fit.n_params, notes=fit.notes, parts=fit._parts
    )


class Bootstrap:
    """The replicates that converged, in order; `len` counts them. Made by `Fit.bootstrap`."""

    def __init__(
        self,
        fit: Fit[Any],
        method: Method,
        resampler: Resampler,
        replicates: dict[int, Fit[Any]],
        failed: int,
    ) -> None:
        self.fit = fit
        self.method = method
        self.seed = resampler.seed
        self.failed = failed
        """How many replicates were refused or did not converge, and are left out."""
        self._resampler = resampler
        self._replicates = replicates

    def __len__(self) -> int:
        return len(self._replicates)

    def _fits(self) -> Iterator[Fit[Any]]:
        """Each replicate beside its own deaths, one at a time."""
        return (_on(fit, self._resampler(number)) for number, fit in self._replicates.items())

    @cached_property
    def params(self) -> dict[str, FloatArray]:
        """Each entry of `fit.params` as a plain array, with replicates along a first axis."""
        labelled: dict[str, Any] = self.fit.params
        stacks = {name: np.empty((len(self), *entry.shape)) for name, entry in labelled.items()}
        for place, fit in enumerate(self._fits()):
            for name, entry in fit.params.items():
                aligned = entry.shape == labelled[name].shape
                stacks[name][place] = entry if aligned else entry.reindex_like(labelled[name])
        return stacks

    @property
    def rates(self) -> FloatArray:
        """The replicates' fitted rates, as (replicates, ages, years or cohorts)."""
        return np.stack([fit._rates for fit in self._fits()])

    def forecast(
        self,
        horizon: int,
        *,
        jump_off: Literal["fitted", "observed"] = "fitted",
        lookback: int | None = None,
        period_model: IndexModel | None = None,
        cohort_model: IndexModel | None = None,
        cohort_lookback: int | None = None,
        drift_uncertainty: bool = True,
    ) -> Forecast:
        """`Fit.forecast`, with parameter uncertainty in its intervals and scenarios.

        The central rates stay those of the original fit.
        """
        options = ForecastOptions(
            jump_off, lookback, period_model, cohort_model, cohort_lookback, drift_uncertainty
        )
        return self._forecast(horizon, options)._checked()

    def _forecast(self, horizon: int, options: ForecastOptions) -> Forecast:
        return _BootstrapForecast(self, options, self.fit._forecast(horizon, options)._projection)

    def _projections(self, horizon: int, options: ForecastOptions) -> list[Projection]:
        from_fitted = dataclasses.replace(options, jump_off="fitted")
        projections = []
        for fit in self._fits():
            projection = fit._forecast(horizon, from_fitted)._projection
            if options.jump_off == "observed":  # the real observations, not the resampled ones
                shift = _on(fit, self.fit.data)._jump_off_shift(projection)
                projection = projection._replace(centre=projection.centre + shift[:, None])
            projections.append(projection._replace(indices={}))
        return projections

    def _period_view(self) -> tuple[Surface, FloatArray]:
        return self.fit._period_view()

    def _title(self) -> str:
        return f"{len(self):,} {self.method} replicates of {self.fit._title()}"

    def __repr__(self) -> str:
        return f"<Bootstrap: {self._title()}; {self.failed:,} failed>"


class _BootstrapForecast(Forecast):
    """An equal mixture of the replicates' forecasts."""

    _past: Bootstrap

    @cached_property
    def _variants(self) -> Sequence[Projection]:
        return self._past._projections(self.horizon, self._options)

    def _limits(self, level: float) -> tuple[FloatArray, FloatArray]:
        lower, upper = mixture_quantiles(self._variants, ((1 - level) / 2, (1 + level) / 2))
        return to_rates(self._projection.link, lower), to_rates(self._projection.link, upper)
