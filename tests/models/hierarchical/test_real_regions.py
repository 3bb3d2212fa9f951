"""Australia's states, California's counties and a sample of British men."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import mortcore as mc
from tests.models.groups.populations import ignoring

PROGRAM = Path(__file__).parents[3] / "python" / "examples" / "regions_backtest.py"


@ignoring("missing-cells")
@ignoring("shock-years")
@ignoring("deaths-misfit")
@ignoring("component-dropped")
def test_states_are_forecast_better_than_by_pooling_and_their_gaps_are_covered(data_dir):
    program = runpy.run_path(str(PROGRAM))
    _, states, origins, horizon = next(program["studies"](data_dir))
    scores = program["scores"](states, origins[::3], horizon, paths=100)
    assert scores["Hierarchical"] < scores["PooledEnsemble"]
    assert 0.88 < scores["gaps covered"] < 0.98


@ignoring("missing-cells")
@ignoring("unknown-age")
@ignoring("absent-rows")
@ignoring("doubtful-closure")
def test_counties_with_suppressed_counts_run_with_the_defaults(data_dir):
    counties = mc.read_populations(data_dir / "regions/california-counties.csv")
    with pytest.warns(mc.DataWarning["total-filled"]):
        forecasts = mc.Hierarchical().fit(counties).forecast(10)
    years = {name: each.life_expectancy(0, year=2017) for name, each in forecasts.items()}
    assert max(years, key=years.get) == "Marin County, CA"
    assert years["total"] - 8 < min(years.values()) < years["total"] - 5


def test_a_sample_of_men_moves_with_their_nation_and_less_with_its_women(hmd):
    nation = {
        s: hmd("GBR_NP", s).select(ages=(50, 99), years=(1970, 2014)) for s in ("male", "female")
    }
    men = nation["male"].select(years=(2010, None))
    deaths = men.labelled(np.random.default_rng(1).poisson(men.deaths / 1000))
    group = nation | {"scheme": mc.Surface(deaths, men.exposures / 1000, sex="male")}
    paths = mc.Hierarchical("GBR_NP").fit(group).forecast(1).simulate(1000, seed=1)
    own, other, _ = np.corrcoef([each.annuity(70, 2015, interest=0.03) for each in paths.values()])[
        2
    ]
    assert 0.7 < own < 0.95
    assert other < own - 0.2
