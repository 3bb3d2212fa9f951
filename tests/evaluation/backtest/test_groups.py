from concurrent.futures import Future

import numpy as np
import pytest
from distributed import KilledWorker

import mortcore as mc
from mortcore.estimation.registry import named_models
from tests.evaluation.backtest.toys import (
    Carried,
    Together,
    assert_same,
    on_disk,
    population,
    populations,
    readings,
)
from tests.twins import scores as twin

ORIGINS = range(1995, 1999)


def run(data, models, **settings):
    return mc.backtest(data, models, **{"origins": ORIGINS, "horizon": 3, "workers": 1} | settings)


@pytest.mark.parametrize(("window", "clip"), [(None, 0), (12, 2)])
def test_rows_are_what_fitting_the_group_by_hand_gives(window, clip):
    group, model = populations(3), mc.Forecaster(mc.LiLee(), window, jump_off="observed")
    scores = run(group, model, origins=1999, clip=clip).scores
    years = (2000 - window if window else None, 1999)
    pasts = {name: data.select(years=years).clip_cohorts(clip) for name, data in group.items()}
    forecasts = mc.LiLee().fit(pasts).forecast(3, jump_off="observed")
    for name, rows in scores.groupby("population", observed=True):
        rates = forecasts[name].rates
        observed = group[name].rates[rates.columns].values
        for score, values in twin.point_scores(rates.values, observed, np.ones(10)).items():
            np.testing.assert_allclose(rows[score], values, rtol=1e-6, atol=1e-9)


def test_a_member_is_scored_as_a_single_model_with_its_forecast_would_be():
    twins = {"a": population(0), "b": population(0)}
    totals = np.log(population(0).deaths.loc[:, :1998].sum())
    models = {"group": Together(), "alone": Carried(totals.diff().mean(), blank_ages=2)}
    scores = run(twins, models, origins=1998).scores.set_index("model").loc[:, "e1":"cells"]
    np.testing.assert_allclose(scores.loc["group"], scores.loc["alone"], rtol=1e-9)
    assert set(scores.cells) == {8}


GROUP_MODELS = [name for name, entry in named_models().items() if entry.model_type.fits_group]


@pytest.mark.parametrize("name", GROUP_MODELS)
def test_a_group_model_sees_no_population_past_the_origin(name):
    """Whatever becomes of the other members after it, one member's scores stay as they are."""
    group, model = populations(4), named_models()[name].model_type()
    after = group["p1"].columns > 1999
    changed = {
        "p1": group["p1"].with_deaths(group["p1"].cells.deaths * np.where(after, 3, 1)),
        "p2": group["p2"].select(years=(None, 1999)),
        "late": population(9, years=range(2000, 2011)),
    }
    before, later, wider = (
        run(data, model, origins=origin).scores.query("population == 'p0'").loc[:, "e1":"cells"]
        for data, origin in [
            (group, 1999),
            (group | changed, 1999),
            (group | {"p3": population(8)}, 1999),
        ]
    )
    assert before.notna().all(axis=None)
    np.testing.assert_array_equal(later, before)
    assert not np.array_equal(wider, before)


def test_a_member_that_cannot_be_read_or_fitted_fails_alone(tmp_path):
    empty = population(5).with_deaths(np.zeros((10, 31)))
    result = run(populations(2) | {"gone": tmp_path / "absent.csv", "empty": empty}, Together())
    statuses = result.failures.groupby("population").status.unique().map(list).to_dict()
    assert statuses == {"empty": ["failed"], "gone": ["unreadable"]}
    assert result.summary().e2.iloc[0] == run(populations(2), Together()).summary().e2.iloc[0]


def test_mistakes_are_refused_and_write_nothing(tmp_path):
    with pytest.raises(mc.MortcoreError, match="is a group model, and there is one population"):
        run(populations(1), Together(), out=tmp_path / "out")
    with pytest.raises(mc.MortcoreError, match="No origin can be scored"):
        run(populations(2), Together(), out=tmp_path / "out", origins=2050)
    assert not on_disk(tmp_path)


class Failing:
    """An executor that works on the spot, and raises `error` from one task on."""

    def __init__(self, error, places):
        self.error, self.places, self.count = error, places, 0

    def submit(self, call, task):
        future, self.count = Future(), self.count + 1
        if self.count in self.places:
            future.set_exception(self.error)
        else:
            future.set_result(call(task))
        return future


def test_a_stopped_run_resumes_without_fitting_an_origin_again(tmp_path):
    models, out = {"lc": mc.LeeCarter(), "together": Together(tmp_path / "log")}, tmp_path / "out"
    with pytest.raises(mc.MortcoreError, match="executor stopped"):
        run(populations(3), models, out=out, executor=Failing(OSError(), [3, 4]))
    resumed, again = (run(populations(3), models, out=out) for _ in range(2))
    assert [origin for origin, _ in readings(tmp_path / "log")] == list(ORIGINS)
    for result in (again, mc.open_backtest(out), run(populations(3), models)):
        assert_same(result, resumed)


def test_an_origin_whose_workers_died_is_tried_again_by_the_next_run(tmp_path):
    dying = Failing(KilledWorker("task", None, 1), [2, 5])
    crashed = run(populations(2), Together(), out=tmp_path, executor=dying).failures
    assert set(zip(crashed.origin, crashed.status, strict=True)) == {(1996, "crashed")}
    with pytest.warns(mc.DataWarning["results-remade"], match="The group"):
        assert run(populations(2), Together(), out=tmp_path).failures.empty


@pytest.mark.parametrize("change", [{"p1": population(7)}, {"p9": population(9)}])
def test_a_change_to_one_member_remakes_the_results_of_all(tmp_path, change):
    run(populations(3), Together(), out=tmp_path)
    with pytest.warns(mc.DataWarning["results-remade"], match="made afresh"):
        result = run(populations(3) | change, Together(), out=tmp_path)
    assert_same(result, run(populations(3) | change, Together()))
