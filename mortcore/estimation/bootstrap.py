"""Parameter uncertainty, by refitting to resampled deaths."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import whole_number
from mortcore._notes import warn
from mortcore._replication import chosen_seed, thread_map
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.resampling import Method, Resampler
from mortcore.projection.distribution import Mixture
from mortcore.projection.forecast import Forecast
from mortcore.projection.gaussian import Projection
from mortcore.projection.options import ForecastOptions, with_options_as_keywords

if TYPE_CHECKING:
    from mortcore.estimation.fit import Fit

MAX_REPLICATES = 1_000_000


def bootstrap_together(
    fits: Mapping[str, Fit[Any]],
    refit: Callable[[Mapping[str, Surface]], Mapping[str, Fit[Any]]],
    replicates: int,
    seed: int | None,
    method: Method,
    workers: int | None,
) -> dict[str, Bootstrap]:
    """Bootstrap fits that are estimated at once. A replicate fails for all of them or for none."""
    count = whole_number("The number of replicates", replicates, 1, MAX_REPLICATES)
    seed = chosen_seed(seed)
    resamplers = {name: Resampler(fit, method, seed, name) for name, fit in fits.items()}

    def attempt(number: int) -> dict[str, Fit[Any]] | str:
        try:
            again = refit({name: resample(number) for name, resample in resamplers.items()})
        except (MortcoreError, np.linalg.LinAlgError) as error:
            return str(error)
        if not all(fit.converged for fit in again.values()):
            return "It did not converge."
        # Their deaths are dropped, since they can be drawn again and would outweigh the rest.
        return {name: _with_data(again[name], fit.data) for name, fit in fits.items()}

    results = thread_map(attempt, range(count), workers)
    kept = {number: result for number, result in enumerate(results) if not isinstance(result, str)}
    failed = count - len(kept)
    report_failures([result for result in results if isinstance(result, str)], count, "replicates")
    return {
        name: Bootstrap(fit, method, resamplers[name], {n: kept[n][name] for n in kept}, failed)
        for name, fit in fits.items()
    }


def report_failures(reasons: Sequence[str], count: int, noun: str) -> None:
    """Warn if some of `count` refits failed for these `reasons`, and raise if all did."""
    if reasons:
        message = f"{len(reasons):,} of {count:,} {noun} failed. The first: {reasons[0]}"
        if len(reasons) == count:
            raise MortcoreError(message, "Try a simpler model, or ages with more deaths.")
        warn(Note("failed-refits", f"{message} They are left out."))


def _with_data(fit: Fit[Any], data: Surface) -> Fit[Any]:
    """The same estimates beside other deaths, with nothing cached."""
    return type(fit)(
        fit.model, data, fit.estimates, n_params=fit.n_params, notes=fit.notes, parts=fit.parts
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
        """The fit to the deaths as they were observed."""
        self.method = method
        """How the deaths were resampled."""
        self.seed = resampler.seed
        """The seed that was given or drawn, which repeats these replicates."""
        self.failed = failed
        """How many replicates were refused or did not converge, and are left out."""
        self._resampler = resampler
        self._replicates = replicates

    def __len__(self) -> int:
        return len(self._replicates)

    def each_fit(self) -> Iterator[Fit[Any]]:
        """Each replicate beside its own deaths, one at a time."""
        return (
            _with_data(fit, self._resampler(number)) for number, fit in self._replicates.items()
        )

    @property
    def params(self) -> dict[str, FloatArray]:
        """Each entry of `fit.params` as a plain array, with replicates along a first axis."""
        return {name: stack.copy() for name, stack in self._params.items()}

    @cached_property
    def _params(self) -> dict[str, FloatArray]:
        labelled: dict[str, Any] = self.fit.params
        stacks = {name: np.empty((len(self), *entry.shape)) for name, entry in labelled.items()}
        for place, fit in enumerate(self.each_fit()):
            for name, entry in fit.params.items():
                aligned = entry.shape == labelled[name].shape
                stacks[name][place] = entry if aligned else entry.reindex_like(labelled[name])
        return stacks

    @property
    def rates(self) -> FloatArray:
        """The replicates' fitted rates, as (replicates, ages, years or cohorts)."""
        return np.stack([fit.rate_array for fit in self.each_fit()])

    @with_options_as_keywords
    def forecast(self, horizon: int, options: ForecastOptions) -> Forecast:
        """Forecast as `Fit.forecast` does, with parameter uncertainty as well.

        Parameters
        ----------
        horizon : int
            The number of years to project.
        jump_off : {"fitted", "observed"}
            The rates of the last year to start from.
        lookback : int, optional
            Estimate the model of the period indices on this many of the last years.
        period_model : RandomWalk or ARIMA, optional
            Replaces the default model of the period indices.
        cohort_model : RandomWalk or ARIMA, optional
            Replaces the default model of the cohort effect.
        cohort_lookback : int, optional
            Estimate that model on this many of the last cohorts.
        drift_uncertainty : bool
            Whether intervals and scenarios allow for the error in the trend.

        Returns
        -------
        Forecast
            Its central rates are those of the original fit. Its intervals and scenarios mix the
            replicates.
        """
        return self.forecast_quietly(horizon, options).checked()

    def forecast_quietly(self, horizon: int, options: ForecastOptions) -> Forecast:
        """`forecast` without its warnings."""
        central = self.fit.forecast_quietly(horizon, options).projection
        mixture = Mixture(partial(self._projections, horizon, options))
        return Forecast(self, options, central, mixture)

    def _projections(self, horizon: int, options: ForecastOptions) -> list[Projection]:
        from_fitted = dataclasses.replace(options, jump_off="fitted")
        projections = []
        for fit in self.each_fit():
            projection = fit.forecast_quietly(horizon, from_fitted).projection
            if options.jump_off == "observed":  # the real observations, not the resampled ones
                shift = _with_data(fit, self.fit.data).jump_off_shift(projection)
                projection = projection._replace(centre=projection.centre + shift[:, None])
            projections.append(projection._replace(indices={}))
        return projections

    @property
    def model(self) -> Any:
        """The model of the original fit."""
        return self.fit.model

    def period_view(self) -> tuple[Surface, FloatArray]:
        """The original fit's data and rates, with years across."""
        return self.fit.period_view()

    @property
    def group(self) -> Mapping[str, Surface] | None:
        """That of the original fit."""
        return self.fit.group

    def recipe(self) -> dict[str, Any]:
        """What a manifest says of it."""
        replicates = len(self) + self.failed
        return {"replicates": replicates, "method": self.method, "seed": self.seed, "fit": self.fit}

    def title(self) -> str:
        """The replicates and their fit, in a line."""
        return f"{len(self):,} {self.method} replicates of {self.fit.title()}"

    def __repr__(self) -> str:
        return f"<Bootstrap: {self.title()}; {self.failed:,} failed>"
