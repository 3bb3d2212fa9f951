"""Group models on the command line."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.estimation.registry import named_models
from tests.models.groups.populations import two_countries

GROUP = two_countries()


@pytest.fixture(autouse=True)
def table(run):
    rows = {
        (data.name, data.sex): pd.DataFrame({"deaths": data.deaths.stack(), "exposures": 1e5})
        for data in GROUP.values()
    }
    pd.concat(rows, names=["country", "sex"]).to_csv("all.csv")


@pytest.mark.parametrize("name", [n for n, e in named_models().items() if e.model().fits_group])
def test_a_group_is_saved_as_one_file_and_forecast_from_it(run, name):
    expected = named_models()[name].model().fit(GROUP).forecast(2)
    assert (
        f"on {len(expected)} populations" in run(f"fit all.csv -m {name} --out group.mort").stdout
    )
    for source in ("group.mort", f"all.csv -m {name}"):
        printed = run(f"forecast {source} --horizon 2 --format csv").stdout
        tables = pd.read_csv(io.StringIO(printed), index_col="population")
        for member, forecast in expected.items():
            np.testing.assert_allclose(tables.loc[member, ["2015", "2016"]], forecast.q, rtol=1e-9)


def test_a_whole_and_its_model_are_settings(run):
    run("fit all.csv -m hierarchical:whole=A:model=cbd --out group.mort")
    assert mc.load("group.mort").model == mc.Hierarchical("A", mc.CBD())


def test_a_fit_that_misses_the_deaths_says_so(run):
    assert "where there were" in run("fit all.csv -m tvc:order=1 --population A").stderr


def test_one_member_of_a_saved_group_is_exported(run):
    run("fit all.csv -m li-lee --out group.mort")
    assert "XTbML file holds one" in run("forecast group.mort --out q.xml", 2).stderr
    run("forecast group.mort --population A --sex male --out a.xml")
    run("forecast group.mort --population 'A male' --out a.csv")
    q = mc.load("group.mort").forecast(30)["A male"].q
    np.testing.assert_allclose(pd.read_csv("a.csv", index_col=0), q)
    assert "Choose from" in run("forecast group.mort --population C", 2).stderr


def test_single_and_group_models_run_side_by_side(run):
    fits = json.loads(run("fit all.csv -m lc,cae --out fits/ --format json").stdout)["fits"]
    assert [fit["model"] for fit in fits] == ["lc", "cae"] * 4
    assert len(list(Path("fits").iterdir())) == 5
    assert isinstance(mc.load("fits/group_cae.mort"), mc.GroupFit)


def test_one_population_is_no_group(run):
    result = run("fit all.csv --population A --sex male -m pooled", 2)
    assert "--model ensemble" in " ".join(result.stderr.split())
