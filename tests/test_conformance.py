"""Every registered model keeps the contract, and the suite catches those that do not."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import mortcore as mc
from mortcore import extend
from mortcore.estimation.registry import named_models
from tests.expected import ignoring
from tests.surfaces import synthetic

EVERY_MODEL = {
    name: entry.model()
    for name, entry in named_models().items()
    if entry.model_type.__module__.startswith("mortcore.") and not entry.model_type.fits_group
}
EVERY_MODEL["gapc"] = mc.GAPC(["constant", "free"], cohort=np.sqrt)
DATA = synthetic(11, n_ages=20, n_years=35)

every_model = pytest.mark.parametrize("model", EVERY_MODEL.values(), ids=EVERY_MODEL)


@every_model
def test_it_keeps_the_contract(model):
    extend.check_model(model)


@every_model
@ignoring("flagged-cohorts", "implausible-forecast", "rearranged")
def test_it_fits_closely_and_survives_pickling(model):
    fit = model.fit(DATA)
    assert fit.errors()["e2"] < 10
    back = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(back.forecast(8).limits(0.9), fit.forecast(8).limits(0.9))
    np.testing.assert_array_equal(back.forecast(8).rates, fit.forecast(8).rates)


@every_model
@ignoring("flagged-cohorts", "rearranged")
def test_nothing_that_a_fit_hands_out_can_change_it(model):
    fit = model.fit(DATA)
    before = fit.summary(), fit.forecast(3).rates
    names = [name for name in dir(fit) if not name.startswith("_")]
    for value in (getattr(fit, name, None) for name in names if name != "outlier_scores"):
        for each in value.values() if isinstance(value, dict) else [value]:
            if hasattr(each, "iloc"):
                each.iloc[:] = each.iloc[::-1].to_numpy()
            elif isinstance(each, np.ndarray) and each.flags.writeable:
                each[...] = 0
    assert fit.summary() == before[0]
    assert fit.forecast(3).rates.equals(before[1])


@every_model
def test_too_little_data_is_refused(model):
    with pytest.raises(mc.MortcoreError):
        model.fit(DATA.select(ages=(60, 60), years=(2000, 2001))).forecast(1)


class FaultyFit(extend.Fit):
    family = "poisson-log"

    @property
    def params(self):
        return {"level": self.rates.iloc[:, 0]}

    def compute_predictor(self):
        return self.estimates["level"][:, None].repeat(self.data.shape[1], axis=1)

    def project(self, horizon, options):
        centre = self.predictor[:, -1:].repeat(horizon, axis=1)
        if self.model.fault == "no drivers":
            return extend.Projection("log", centre, (), {})
        centre -= 0.001 * horizon * (self.model.fault == "horizon") + getattr(self, "unsaved", 0)
        return extend.Projection.single_path("log", centre)


@extend.register()
@dataclass(frozen=True)
class Faulty(extend.Model):
    fault: str | None = None
    fit_type = FaultyFit

    def estimate(self, data, start):
        deaths, exposures, weights = (plane[:, -5:] for plane in data.cells)
        level = np.log(((deaths * weights).sum(axis=1) + 0.5) / (exposures * weights).sum(axis=1))
        if self.fault == "start" and start is not None:
            level = (level + start.estimates["level"]) / 2
        if self.fault == "crash":
            level += 0 * deaths[:, 4]
        fit = FaultyFit(self, data, {"level": level}, n_params=len(level))
        if self.fault == "state":
            fit.unsaved = 0.01
        return fit


def test_a_sound_single_path_passes():
    extend.check_model(Faulty())


@pytest.mark.parametrize(
    ("fault", "promise"),
    [
        ("horizon", "A longer horizon"),
        ("no drivers", "an interval is empty"),
        ("state", "A saved fit is the same fit"),
        ("start", "starts from an earlier origin"),
        ("crash", "Two cells.*IndexError"),
    ],
)
def test_a_broken_promise_is_named(fault, promise):
    with pytest.raises(AssertionError, match=promise):
        extend.check_model(Faulty(fault))
