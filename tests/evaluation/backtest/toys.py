"""Synthetic populations, and a model that can be told how to go wrong."""

import os
import signal
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import mortcore as mc
from mortcore.estimation.group import GroupModel
from mortcore.projection.gaussian import Driver, Projection


def population(seed, size=1e5, ages=range(60, 70), years=range(1980, 2011)):
    """Gompertz rates that fall as a random walk with drift."""
    random = np.random.default_rng(seed)
    index = np.cumsum(random.normal(-0.02, 0.02, len(years)))
    rates = np.exp(0.09 * np.array(ages)[:, None] - 10 + index)
    exposures = np.full(rates.shape, size)
    return mc.Surface(random.poisson(rates * size), exposures, ages=ages, years=years)


def populations(count):
    return {f"p{seed}": population(seed) for seed in range(count)}


class CarriedFit(mc.Fit):
    family = "poisson-log"
    params = property(lambda self: {})

    def compute_predictor(self):
        deaths, exposures, _ = self.data.cells
        return np.log((deaths + 0.5) / (exposures + 1))

    def project(self, horizon, options):
        centre = self.predictor[:, -1:] + self.model.drift * np.arange(1, horizon + 1)
        centre[: self.model.blank_ages] = np.nan
        if self.model.single_path:
            return Projection.single_path("log", centre)
        driver = Driver(np.full((1, len(centre)), 0.02), np.tri(horizon))
        return Projection("log", centre, (driver,), {})


@dataclass(frozen=True)
class Carried(mc.Model):
    """Carries the last year's rates forward at a given drift."""

    drift: float = -0.02
    blank_ages: int = 0
    fails_at: tuple[int, ...] = ()
    stalls_at: tuple[int, ...] = ()
    single_path: bool = False

    def estimate(self, data, start):
        if data.columns[-1] in self.fails_at:
            raise ZeroDivisionError("told to fail")
        converged = data.columns[-1] not in self.stalls_at
        return CarriedFit(self, data, {}, n_params=0, converged=converged)


@dataclass(frozen=True)
class Lazy:
    """A source that logs each reading, and kills its process at the first `kills` of them."""

    seed: int
    log: Path
    kills: int = 0

    def read(self):
        with self.log.open("a") as log:
            print(self.seed, os.getpid(), file=log)
        if [seed for seed, _ in readings(self.log)].count(self.seed) <= self.kills:
            os.kill(os.getpid(), signal.SIGKILL)
        return population(self.seed)


def lazy_populations(count, log, kills=None):
    return {f"p{seed}": Lazy(seed, log, (kills or {}).get(seed, 0)) for seed in range(count)}


def readings(log):
    """The (seed, process) of each reading so far."""
    return [tuple(map(int, line.split())) for line in log.read_text().splitlines()]


@dataclass(frozen=True)
class Together(GroupModel):
    """Carries every member forward at their mean drift. It can log its origins."""

    log: Path | None = None

    def estimate_group(self, group, start):
        origin = max(data.columns[-1] for data in group.values())
        if self.log:
            with self.log.open("a") as log:
                print(origin, os.getpid(), file=log)
        totals = [np.log(data.cells.deaths.sum(axis=0)) for data in group.values()]
        drift = float(np.mean([np.diff(total).mean() for total in totals]))
        return {name: Carried(drift).estimate(data, None) for name, data in group.items()}


def on_disk(folder):
    """All that is in a folder, to the byte."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.scores, expected.scores, check_exact=True)
    pd.testing.assert_frame_equal(result.by_age(), expected.by_age(), check_exact=True)
    pd.testing.assert_frame_equal(result.summary(), expected.summary(), check_exact=True)
    pd.testing.assert_frame_equal(result.annuities, expected.annuities, check_exact=True)
    assert result.notes == expected.notes
