"""Forecasts of a known law, built without fitting anything. The population is synthetic."""

from dataclasses import dataclass, field

import numpy as np

import mortcore as mc
from mortcore.projection.gaussian import Driver, Projection, from_rates, to_rates
from mortcore.projection.index_models import walk_responses
from mortcore.projection.options import ForecastOptions

YEARS = np.arange(1990, 2012)


def kannisto(ages, years=2011):
    """Logistic in age, and improving by 1.5% a year."""
    odds = np.exp(-10.5 + 0.1 * ages - 0.015 * (years - 2011))
    return odds / (1 + odds)


@dataclass
class Handmade:
    """Stands in for a fit, with one driver of every kind."""

    ages: np.ndarray = field(default_factory=lambda: np.arange(60, 90))
    link: str = "log"
    law: object = kannisto
    open_ended: bool = False
    noise: float = 1.0
    model = group = None

    def forecast(self, horizon):
        return self.forecast_quietly(horizon, ForecastOptions())

    def rate_array(self, years):
        return self.law(self.ages[:, None], years) * np.ones((len(self.ages), len(years)))

    def period_view(self):
        rates = self.rate_array(YEARS)
        exposures = np.full(rates.shape, 1e4)
        data = mc.Surface(
            rates * exposures, exposures, ages=self.ages, years=YEARS, open_ended=self.open_ended
        )
        return data, to_rates(self.link, from_rates(self.link, rates))

    def forecast_quietly(self, horizon, options):
        walk, trend = walk_responses(horizon)
        tilt = np.linspace(-1, 1, len(self.ages))
        shifts = self.ages[-1] - self.ages
        lags = np.subtract.outer(np.arange(horizon + shifts[0]), np.arange(horizon) + shifts[0])
        fading = (1 + tilt)[None, :, None] / np.arange(1, horizon + 1)
        drivers = (
            Driver(self.noise * np.array([0.02 - 0.005 * tilt, 0.005 * tilt]), walk),
            Driver(self.noise * np.full((1, len(tilt)), 0.002), trend, "drift"),
            Driver(
                self.noise * np.full((1, len(tilt)), 0.03),
                np.where(lags >= 0, 0.7 ** np.abs(lags), 0),
                shifts=shifts,
            ),
            Driver(self.noise * 0.02 * fading, np.ones((horizon, 1)), "parameter"),
        )
        centre = from_rates(self.link, self.rate_array(YEARS[-1] + np.arange(1, horizon + 1)))
        return mc.Forecast(self, options, Projection(self.link, centre, drivers, {}))

    def title(self):
        return "a handmade law"
