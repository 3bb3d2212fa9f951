"""The one-year view: simulate next year's deaths, refit, and forecast again."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import BoolArray, FloatArray
from mortcore._checks import counted, whole_number
from mortcore._notes import warn
from mortcore._replication import chosen_seed, seed_key, thread_map
from mortcore.actuarial.basis import Basis
from mortcore.actuarial.closure import OPEN_AGE
from mortcore.actuarial.grid import Closing, Grid
from mortcore.actuarial.paths import MAX_VALUES, Paths, as_slice
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.bootstrap import report_failures
from mortcore.kernels import _resample
from mortcore.projection.forecast import Forecast
from mortcore.projection.gaussian import to_rates
from mortcore.projection.lookup import ClosedForecast, ModelCells

if TYPE_CHECKING:
    from mortcore.estimation.fit import Fit

Fits = Mapping[str, "Fit[Any]"]
Refit = Callable[[Mapping[str, Surface], Fits], Fits]
"""Fits new surfaces, holding the automatic choices of some earlier fits."""

_FAILURES = MortcoreError, np.linalg.LinAlgError
_MOST_REFITS = 1_000_000
# The rates that are kept serve a base table of this many years ago, and a life of this age.
_YEARS_BACK, _YOUNGEST = 20, 20


def look_ahead(
    fits: Fits,
    forecasts: Mapping[str, Forecast],
    refit: Refit,
    refits: int,
    seed: int | None,
    workers: int | None,
) -> dict[str, NextYear]:
    """Refit one population, or those of a group together, in each of `refits` worlds."""
    refits = whole_number("The number of refits", refits, 1, _MOST_REFITS)
    paths = Paths(refits, chosen_seed(seed), workers, one_year=True)
    worlds = _Worlds(fits, forecasts, refit, paths)
    first_age = min(int(forecast.ages[0]) for forecast in forecasts.values())
    failures = worlds.run(_YEARS_BACK, OPEN_AGE + 1 - min(first_age, _YOUNGEST))
    report_failures(failures, refits, "refits")
    return {name: NextYear(worlds, name) for name in fits}


def refit_each(surfaces: Mapping[str, Surface], fits: Fits) -> Fits:
    """The `Refit` of populations that are fitted on their own."""
    return {name: fits[name].refit(data) for name, data in surfaces.items()}


class NextYear(Basis[FloatArray]):
    """The central forecasts that could be made a year from now. Made by `Fit.next_year`.

    It is a basis with a path for each refit that succeeded, and `len` counts them. Its central
    rates and its default valuation year are those of today's forecast.

    Attributes
    ----------
    seed : int
        The seed that was given or drawn, which repeats these refits.
    failed : int
        How many refits were refused or did not converge, and are left out.
    """

    def __init__(self, worlds: _Worlds, name: str) -> None:
        self._worlds, self._name = worlds, name
        self.seed = worlds.paths.seed
        self.failed = len(worlds.paths.missing)

    def __len__(self) -> int:
        return self._worlds.paths.size - self.failed

    def grid(self, closing: Closing) -> Grid:
        """Each refit's fitted and projected rates, closed as a forecast's are.

        Parameters
        ----------
        closing : Closing
            How the rates continue past the last age.

        Returns
        -------
        Grid
            The cells, with a path for each refit.
        """
        today = ClosedForecast(self._worlds.forecasts[self._name], closing)
        return today.grid(self._worlds.paths, self._simulator)

    def _simulator(self, cells: ModelCells) -> Callable[[range], FloatArray]:
        steps = cells.columns - len(cells.forecast.data.columns)
        back, rates = self._worlds.rates(self._name, -int(steps.min()), int(steps.max()) + 1)
        places = cells.rows * rates.shape[2] + steps + back
        flat = rates.reshape(len(rates), -1)
        return lambda paths: flat[as_slice(paths)].take(places, 1).T.astype(float, order="C")

    def recipe(self) -> dict[str, Any]:
        """What a manifest says of it."""
        forecast = self._worlds.forecasts[self._name]
        return {"refits": self._worlds.paths.size, "seed": self.seed, "forecast": forecast}

    def __repr__(self) -> str:
        title = self._worlds.forecasts[self._name].past.title()
        refits = counted(len(self), "refit")
        return f"<NextYear: {refits}, seed {self.seed}, of {title}; {self.failed:,} failed>"


class _Worlds:
    """Next year's deaths in each world, and the rates that a refit to them gives.

    A world is one simulated outcome of next year, for all the populations at once.
    """

    def __init__(
        self, fits: Fits, forecasts: Mapping[str, Forecast], refit: Refit, paths: Paths
    ) -> None:
        self.forecasts, self.paths, self._refit = forecasts, paths, refit
        self._longer = {name: _one_year_longer(fits[name], forecasts[name]) for name in fits}
        self._deaths: dict[str, FloatArray] = {}
        self._axes = {name: fit.data.by for name, fit in fits.items()}
        self._first = next(iter(fits.values()))
        expected = self._arranged(self._longer)
        try:
            self._start = refit(expected, fits)
            self._project(self._start, 1)
        except _FAILURES:  # A held bandwidth, for one, may not reach across recent shock years.
            self._start = self._plain_fit(expected)
        else:
            # A fit made of parts can reuse today's parts. Any other is refitted sooner from a fit
            # that already has the extra year.
            self._start = fits if self._first.parts else self._start
        self._kept: tuple[int, int, dict[str, NDArray[np.float32]]] = 0, 0, {}

    @cached_property
    def _model(self) -> Any:
        """The model with its automatic choices open, which costs a whole fit if it was saved."""
        return self._first.as_asked() or self._first.model

    def _plain_fit(self, surfaces: Mapping[str, Surface]) -> Fits:
        """A plain fit, which makes its automatic choices again."""
        if self._model.fits_group:
            return self._model.fit_quietly(surfaces)
        return {name: self._model.fit_quietly(data) for name, data in surfaces.items()}

    def _project(self, fits: Fits, horizon: int) -> dict[str, Forecast]:
        """The forecasts of some refits, with today's options."""
        if not all(fit.converged for fit in fits.values()):
            raise MortcoreError("It did not converge.")
        return {
            n: fit.forecast_quietly(horizon, self.forecasts[n].options) for n, fit in fits.items()
        }

    def _forecasts_in(self, path: int, horizon: int) -> dict[str, Forecast]:
        """Leaving a world out would bias the rest, so a plain fit stands in for a failed refit."""
        surfaces = self._data(path)
        try:
            return self._project(self._refit(surfaces, self._start), horizon)
        except _FAILURES:
            return self._project(self._plain_fit(surfaces), horizon)

    def rates(self, name: str, back: int, ahead: int) -> tuple[int, NDArray[np.float32]]:
        """The number of past years kept, and (paths, ages, years) that reach at least as asked."""
        if back > self._kept[0] or ahead > self._kept[1]:
            self.run(max(back, self._kept[0]), max(ahead, self._kept[1]))
        back, _, rates = self._kept
        return back, rates[name]

    def run(self, back: int, ahead: int) -> list[str]:
        """Refit in every world, keep the rates of those years, and say why any refit failed."""
        today = {
            name: _window(forecast.extended(ahead), back + ahead, ahead)
            for name, forecast in self.forecasts.items()
        }
        if (values := self.paths.size * sum(each.size for each in today.values())) > 2 * MAX_VALUES:
            raise MortcoreError(
                f"These refits' rates would take {values * 4 / 2**30:,.1f} GiB. Ask for fewer, "
                "with several seeds in turn, or fit fewer ages."
            )
        self._deaths = self._deaths or {
            name: _next_deaths(name, self.forecasts[name], data, self.paths)
            for name, data in self._longer.items()
        }
        rates = {
            n: np.empty((self.paths.size, *each.shape), np.float32) for n, each in today.items()
        }
        unseen = {name: data.cells.weights[:, -1] == 0 for name, data in self._longer.items()}

        def in_world(path: int) -> str | None:
            try:
                for name, forecast in self._forecasts_in(path, ahead - 1).items():
                    _store_rates(forecast, rates[name][path], today[name], unseen[name])
            except _FAILURES as error:
                for name, each in today.items():
                    rates[name][path] = each
                return str(error)
            return None

        reasons = thread_map(in_world, range(self.paths.size), self.paths.workers)
        missing = {path for path, reason in enumerate(reasons) if reason}
        self.paths = self.paths._replace(missing=self.paths.missing | missing)
        self._kept = back, ahead, rates
        return [reason for reason in reasons if reason]

    def _data(self, path: int) -> dict[str, Surface]:
        """Each population's data, ending in the deaths of one world."""
        surfaces = {}
        for name, data in self._longer.items():
            deaths = data.cells.deaths.copy()
            deaths[:, -1] = self._deaths[name][path]
            surfaces[name] = data.with_deaths(deaths)
        return self._arranged(surfaces)

    def _arranged(self, surfaces: Mapping[str, Surface]) -> dict[str, Surface]:
        """The surfaces with years or cohorts across, as their fits have them."""
        return {name: data.rearrange(self._axes[name]) for name, data in surfaces.items()}


def _store_rates(
    forecast: Forecast, out: NDArray[Any], today: FloatArray, unseen: BoolArray
) -> None:
    """Fill `out` with the fitted and projected rates that end in the forecast's last year.

    They are copied straight from the projection if all are finite, which is quickest. An age that
    is `unseen` next year may lack some fitted rates, and then keeps `today`'s.
    """
    link, centre, past = *forecast.projection[:2], out.shape[1] - forecast.horizon
    fitted = forecast.past.period_view()[1][:, -past:]
    if fitted.shape[1] == past:
        out[:, :past], out[:, past:] = fitted, to_rates(link, centre.astype(out.dtype))
        if out.min() > 0 and out.max() < np.inf:
            return
    out[:] = _window(forecast, out.shape[1], forecast.horizon)
    np.copyto(out[:, :past], today[:, :past], where=unseen[:, None] & np.isnan(out[:, :past]))
    if not np.isfinite(out[today > 0]).all():
        raise MortcoreError("Some of its rates are not finite.")


def _window(forecast: Forecast, years: int, horizon: int) -> FloatArray:
    """The `years` of rates that end `horizon` years after the data; NaN before the data."""
    rates = forecast.joined_rates[:, : len(forecast.data.columns) + horizon][:, -years:]
    lacking = years - rates.shape[1]
    return np.pad(rates, ((0, 0), (lacking, 0)), constant_values=np.nan) if lacking else rates


def _one_year_longer(fit: Fit[Any], forecast: Forecast) -> Surface:
    """The data, and a year with each age's latest exposure and the deaths that are expected.

    An age that was given no weight gets none, and nor does a cohort that was clipped.
    """
    data = fit.data if fit.data.by == "year" else forecast.data
    _, exposures, weights = data.cells
    rows = np.arange(len(data.ages))

    def latest(values: FloatArray) -> FloatArray:
        return values[rows, -1 - (values[:, ::-1] > 0).argmax(axis=1)]

    exposure, weight = latest(exposures), latest(weights)
    if weights[:, -1].any():
        diagonals = data.cell_labels("cohort")
        clipped = np.setdiff1d(diagonals[exposures > 0], diagonals[weights > 0])
        weight[np.isin(np.minimum(diagonals[:, -1] + 1, diagonals.max()), clipped)] = 0
    return Surface(
        np.column_stack([data.deaths, exposure * np.nan_to_num(forecast.rate_array[:, 0])]),
        np.column_stack([data.exposures, exposure]),
        weights=np.column_stack([weights, weight]),
        ages=data.ages,
        years=range(data.columns[0], data.columns[-1] + 2),
        age_widths=data.age_widths,
        open_ended=data.open_ended,
        name=data.name,
        sex=data.sex,
    )


def _next_deaths(name: str, forecast: Forecast, longer: Surface, paths: Paths) -> FloatArray:
    """Poisson deaths about next year's rates on each path, as (paths, ages)."""
    if forecast.has_interval:
        rates = forecast.simulate(paths.size, seed=paths.seed, workers=paths.workers).rates[:, 0]
    else:
        text = (
            f"{forecast.past.title()} forecasts a single path, so next year's deaths vary by "
            "chance alone and the risk is understated."
        )
        warn(Note("no-trend-risk", text, "For capital, use a model such as Ensemble."))
        rates = forecast.rate_array[:, :1].repeat(paths.size, axis=1)
    means = np.nan_to_num(np.ascontiguousarray(rates.T)) * longer.cells.exposures[:, -1]
    key = seed_key(paths.seed, f"next year {name or (longer.name, longer.sex)}")
    deaths = np.empty(means.shape)
    for path in range(paths.size):
        _resample.draw_poisson(key, path, means[path], deaths[path])
    return deaths
