"""A loaded fit is the fit that was saved, and its file needs no mortcore to read."""

import dataclasses
import hashlib
import importlib
import json
import pkgutil
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.estimation import storage
from mortcore.estimation.registry import storable_class
from mortcore.projection.index_models import IndexModel
from tests.expected import ignoring
from tests.storage.make_fixtures import FAMILIES, members, small_fit, small_surface


def reloaded(fit, folder):
    fit.save(folder / "fit.mort")
    return mc.load(folder / "fit.mort")


@pytest.mark.parametrize("family", FAMILIES)
@ignoring("doubtful-closure", "implausible-forecast")
def test_a_loaded_fit_forecasts_and_simulates_identically(family, tmp_path):
    fit = small_fit(family)
    loaded = reloaded(fit, tmp_path)

    assert type(loaded) is type(fit)
    assert loaded.model == fit.model
    assert loaded.summary() == fit.summary()
    for before, after in zip(members(fit), members(loaded), strict=True):
        assert after.params.keys() == before.params.keys()
        assert all(after.params[name].equals(table) for name, table in before.params.items())
        ours, theirs = (each.forecast(40, jump_off="observed") for each in (before, after))
        np.testing.assert_array_equal(ours.limits(0.95), theirs.limits(0.95))
        bases = (f.simulate(20, seed=1) if f.has_interval else f for f in (ours, theirs))
        np.testing.assert_array_equal(*(b.annuity(age=65, year=2004, interest=0.03) for b in bases))

    loaded.save(tmp_path / "again.mort")
    assert (tmp_path / "again.mort").read_bytes() == (tmp_path / "fit.mort").read_bytes()


def test_gaps_weights_bands_and_names_survive(tmp_path):
    rng = np.random.default_rng(1)
    exposures = np.full((5, 9), 1e4)
    deaths = rng.poisson(exposures * np.geomspace(0.01, 0.2, 5)[:, None]).astype(float)
    deaths[1, 2], exposures[3, 4] = np.nan, 0
    data = mc.Surface(
        deaths,
        exposures,
        ages=range(65, 90, 5),
        years=[*range(2000, 2005), *range(2006, 2010)],
        weights=rng.uniform(0.5, 1, deaths.shape),
        open_ended=True,
        name='Åland "<b>" ../x',
        sex="female",
    )
    fit = mc.CBD().fit_quietly(data)
    loaded = reloaded(fit, tmp_path)
    assert repr(loaded.data) == repr(data)
    assert loaded.notes == fit.notes != ()
    for table in ("deaths", "exposures", "weights"):
        pd.testing.assert_frame_equal(getattr(loaded.data, table), getattr(data, table))


def test_a_fit_that_did_not_converge_still_says_so(tmp_path):
    fit = mc.CBD().fit(small_surface())
    fit.converged = False
    with pytest.warns(mc.ConvergenceWarning["not-converged"]):
        reloaded(fit, tmp_path).forecast(1)


def test_a_fit_too_short_to_forecast_loads(tmp_path):
    fit = mc.CBD().fit(small_surface().select(years=(2002, 2003)))
    assert reloaded(fit, tmp_path).loglik == fit.loglik


def test_the_documented_layout_is_enough_to_read_a_file(tmp_path):
    fit = mc.LeeCarter().fit(small_surface())
    fit.save(tmp_path / "fit.mort")
    with zipfile.ZipFile(tmp_path / "fit.mort") as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(files["manifest.json"], parse_constant=pytest.fail)
    assert (manifest["format"], manifest["version"]) == ("mortcore-fit", 1)
    assert manifest["library_version"] == mc.__version__
    assert manifest["fit"]["model"]["class"] == "LeeCarter"
    assert manifest["fit"]["model"]["settings"]["components"] == 1

    ages, years = manifest["rates"]["shape"]
    rates = struct.unpack(f"<{ages * years}d", files[manifest["rates"]["file"]])
    assert rates[2 * years + 5] == fit.rates.loc[67, 1985]

    surface = manifest["surfaces"][manifest["fit"]["surface"]]
    labels = surface["ages"] + surface["age_widths"] + surface["columns"]
    tables = b"".join(files[surface[key]["file"]] for key in ("deaths", "exposures", "weights"))
    hashed = b"year 0" + struct.pack(f"<{len(labels)}d", *labels) + tables
    assert surface["fingerprint"] == hashlib.sha256(hashed).hexdigest()

    sums = dict(line.split("  ")[::-1] for line in files.pop("SHA256SUMS").decode().splitlines())
    assert sums == {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}


def test_settings_are_strict_json():
    encoded = storage.encode_setting((np.int64(3), np.float64(0.5), float("inf"), None, ("a",)))
    assert json.dumps(encoded, allow_nan=False) == '[3, 0.5, {"float": "inf"}, null, ["a"]]'


def test_a_users_own_class_is_refused_before_a_file_is_made(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Mine(mc.CBD):
        pass

    with pytest.raises(mc.MortcoreError, match="only mortcore's own models"):
        Mine().fit(small_surface()).save(tmp_path / "fit.mort")
    assert not list(tmp_path.iterdir())


def test_whatever_can_be_saved_can_be_loaded():
    for module in pkgutil.walk_packages(mc.models.__path__, "mortcore.models."):
        importlib.import_module(module.name)
    waiting = [mc.Model, IndexModel, mc.Ensemble]
    for kind in waiting:
        waiting += kind.__subclasses__()
        if kind.__module__.startswith("mortcore.") and not kind.__abstractmethods__:
            assert storable_class(kind.__name__) is kind


def test_a_fit_past_the_limit_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "MAX_BYTES", 1000)
    with pytest.raises(mc.MortcoreError, match="too large"):
        mc.CBD().fit(small_surface()).save(tmp_path / "fit.mort")
