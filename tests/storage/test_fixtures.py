"""Files of format 1 must open, and forecast as they did, in every later version."""

import json

import numpy as np
import pytest

import mortcore as mc
from mortcore.evaluation.catalogue import MODELS
from tests.storage.make_fixtures import FAMILIES, FOLDER, outcome

FORMAT_1 = FOLDER / "format-1"


@pytest.mark.parametrize("family", FAMILIES)
def test_a_file_of_format_1_gives_its_recorded_forecast(family):
    expected = json.loads((FORMAT_1 / "forecasts.json").read_text())[family]
    np.testing.assert_allclose(outcome(mc.load(FORMAT_1 / f"{family}.mort")), expected, rtol=1e-7)


def test_every_model_has_a_fixture():
    kept = {type(mc.load(path).model).__name__ for path in FORMAT_1.glob("*.mort")}
    assert kept == {entry.class_name for entry in MODELS.values()} | {"GAPC"}
