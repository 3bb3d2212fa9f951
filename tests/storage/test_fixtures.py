"""Saved files must open, and forecast as they did, in every later version."""

import dataclasses
import inspect

import numpy as np
import pytest

import mortcore as mc
from mortcore.estimation.registry import named_models
from mortcore.models.ensemble.improvement import Improvement
from tests.storage.make_fixtures import FOLDER, make, outcome, recorded, small_surface

FIXTURES = sorted(FOLDER.glob("format-*/*.mort"))


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_file_gives_its_recorded_forecast(path):
    np.testing.assert_allclose(outcome(mc.load(path)), recorded(path), rtol=1e-7)


def test_every_model_has_a_fixture():
    ours = {entry.model_type for entry in named_models().values()} | {mc.GAPC}
    kept = {type(mc.load(path).model) for path in FIXTURES}
    assert kept == {model for model in ours if model.__module__.startswith("mortcore.")}


def test_a_fixture_is_never_written_again(tmp_path):
    make("cbd", tmp_path)
    (tmp_path / "cbd.mort").write_text("kept")
    with pytest.raises(FileExistsError):
        make("cbd", tmp_path)
    assert (tmp_path / "cbd.mort").read_text() == "kept"


def test_a_changed_default_leaves_an_older_file_alone(monkeypatch):
    path, defaults = (
        FOLDER / "format-1" / "default-ensemble.mort",
        inspect.unwrap(Improvement.__init__).__kwdefaults__,
    )
    monkeypatch.setitem(defaults, "long_run", 0.05)
    assert Improvement().long_run == 0.05
    np.testing.assert_allclose(outcome(mc.load(path)), recorded(path), rtol=1e-7)


def test_the_filters_constants_are_saved(tmp_path):
    usual = Improvement().fit_quietly(small_surface())
    other = dataclasses.replace(usual.model, long_run=0.04).fit_quietly(small_surface())
    other.save(tmp_path / "other.mort")
    np.testing.assert_array_equal(outcome(mc.load(tmp_path / "other.mort")), outcome(other))
    assert not np.allclose(outcome(other), outcome(usual), rtol=1e-3)
