"""Reading a pension basis and a select table from XTbML, against pymort on the same files."""

from importlib.resources import files

import numpy as np
import pytest
from pymort import MortXML

import mortcore as mc

FOLDER = files("pymort") / "table_xml"
PRI_2012, MP_2020, VBT_2015 = (FOLDER / f"t{identity}.xml" for identity in (3534, 3610, 3265))

pytestmark = pytest.mark.benchmark(group="Read Pri-2012, MP-2020 and the 2015 VBT")


def with_mortcore():
    select = mc.read_mortality_table(VBT_2015)
    found = mc.read_mortality_table(PRI_2012).q, mc.read_improvement_scale(MP_2020).rates
    return [each.to_numpy().ravel() for each in (*found, select.select, select.q)]


def with_pymort():
    read = (MortXML(path.read_text("utf-8")) for path in (PRI_2012, MP_2020, VBT_2015))
    return [table.Values["vals"].to_numpy() for each in read for table in each.Tables]


@pytest.mark.parametrize(
    ("timed", "other"),
    [
        pytest.param(with_mortcore, with_pymort, marks=pytest.mark.ours, id="mortcore"),
        pytest.param(with_pymort, with_mortcore, marks=pytest.mark.baseline("pymort"), id="pymort"),
    ],
)
def test_reading_tables(benchmark, timed, other):
    found = benchmark.pedantic(timed, rounds=7, warmup_rounds=1)
    np.testing.assert_array_equal(np.concatenate(found), np.concatenate(other()))
