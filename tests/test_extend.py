"""A registered model of the user's is a model like any other."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import mortcore as mc
from mortcore import extend
from mortcore.estimation import registry
from tests.manual import BLOCK, ROOT
from tests.surfaces import synthetic

EXAMPLE = BLOCK.findall((ROOT / "docs" / "writing-a-model.md").read_text(encoding="utf-8"))[0][1]
DATA = synthetic(5, n_ages=20, n_years=30)


@pytest.fixture
def plugin(tmp_path):
    """Runs the command with the manual's example installed as another package."""
    (tmp_path / "my_models.py").write_text(EXAMPLE, encoding="utf-8")
    (about := tmp_path / "mine-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[mortcore.models]\nmine = my_models\n")
    path = os.pathsep.join([str(tmp_path), str(Path(mc.__file__).parents[1])])

    def run(*words):
        command = [sys.executable, "-m", "mortcore", *words]
        environment = os.environ | {"PYTHONPATH": path}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    return run


def test_the_command_fits_saves_and_loads_an_installed_model(plugin, tmp_path):
    one = "--demo", "--population", "steady"
    plugin("fit", *one, "--model", "reduced-plat", "--out", "own.mort")
    loaded = plugin("forecast", "own.mort", "--format", "csv")
    assert loaded == plugin("forecast", *one, "--model", "reduced-plat", "--format", "csv")
    assert len(loaded.splitlines()) == 41
    assert b"my_models" not in (tmp_path / "own.mort").read_bytes()
    with pytest.raises(mc.MortcoreError, match=r"no 'ReducedPlat'. Import the module"):
        mc.load(tmp_path / "own.mort")


def test_names_are_not_taken_from_other_models():
    @dataclass(frozen=True)
    class Mine(mc.CBD): ...

    @dataclass(frozen=True)
    class LeeCarter(mc.CBD): ...

    with pytest.raises(mc.MortcoreError, match=r"lc belongs to .*LeeCarter"):
        extend.register("lc")(Mine)
    with pytest.raises(mc.MortcoreError, match="LeeCarter belongs to"):
        extend.register("other")(LeeCarter)
    assert "other" not in registry.named_models()
    with pytest.raises(mc.MortcoreError, match="Cannot save"):
        LeeCarter().fit(DATA).save("never.mort")


def test_register_needs_its_brackets_and_a_dataclass():
    class Plain(mc.CBD): ...

    with pytest.raises(mc.MortcoreError, match=r'@register\("my-model"\)'):
        extend.register(Plain)
    with pytest.raises(mc.MortcoreError, match="not a dataclass"):
        extend.register("plain")(Plain)


def test_an_option_that_a_model_does_not_declare_is_refused():
    with pytest.raises(mc.MortcoreError, match="period_model does not apply: TVC"):
        mc.TVC().fit(DATA).forecast(5, lookback=20, period_model=mc.ARIMA())


def test_populations_share_the_draws_of_the_drivers_that_they_have_in_common():
    forecast = mc.LeeCarter().fit(DATA).forecast(5)

    def paths(projection):
        own = mc.Forecast(forecast.past, forecast.options, projection)
        return np.log(own.simulate(4000, seed=1).rates[0, -1])

    def member(name):
        size = np.full((1, 20), 0.02)
        drivers = tuple(extend.Driver(size, np.tri(5), identity=who) for who in (name, "world"))
        return forecast.projection._replace(drivers=drivers[:: 1 if name == "a" else -1])

    a, b = (paths(member(name)) for name in "ab")
    assert np.corrcoef(a, b)[0, 1] == pytest.approx(0.5, abs=0.04)
    np.testing.assert_array_equal(a, paths(member("a")))
