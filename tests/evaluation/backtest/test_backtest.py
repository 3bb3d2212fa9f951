from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.report.backtest_plots import PLOTS
from tests.evaluation.backtest.toys import Carried, assert_same, population, populations
from tests.twins import scores as twin

SETTINGS = {"origins": range(1995, 2001), "horizon": 4, "workers": 1}


def run(data=None, models=None, **settings):
    data = populations(3) if data is None else data
    return mc.backtest(data, Carried() if models is None else models, **SETTINGS | settings)


@dataclass(frozen=True)
class Spy(Carried):
    calls: list = field(default_factory=list, repr=False)

    def estimate(self, data, start):
        self.calls.append((data, start, super().estimate(data, start)))
        return self.calls[-1][2]


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[implausible-forecast]")
@pytest.mark.parametrize(("window", "clip"), [(None, 0), (12, 2)])
@pytest.mark.parametrize("model", [mc.LeeCarter(), mc.M6()])
def test_rows_are_what_fitting_and_forecasting_by_hand_gives(model, window, clip):
    data = population(1, size=2_000)
    scores = run(data, mc.Forecaster(model, jump_off="observed"), window=window, clip=clip).scores
    assert (scores.status == "ok").all()
    for origin, rows in scores.groupby("origin"):
        past = data.select(years=(origin - window + 1 if window else None, origin))
        rates = model.fit(past.clip_cohorts(clip)).forecast(4, jump_off="observed").rates
        expected = twin.point_scores(rates.values, data.rates[rates.columns].values, np.ones(10))
        for score, values in expected.items():
            np.testing.assert_allclose(rows[score], values, rtol=1e-4, atol=1e-6)


def test_origins_ascend_and_each_fit_starts_from_the_last():
    spy = Spy()
    run(population(0), {"spy": spy}, origins=[2000, 1990, 1995, 1990], window=12)
    assert [data.columns[[0, -1]].tolist() for data, _, _ in spy.calls] == [
        [1980, 1990],
        [1984, 1995],
        [1989, 2000],
    ]
    assert [start for _, start, _ in spy.calls] == [None, spy.calls[0][2], spy.calls[1][2]]


def test_a_forecasters_window_overrides_the_backtests():
    own, other = Spy(), Spy()
    run(population(0), {"own": mc.Forecaster(own, 9), "other": other}, window=5)
    assert {data.shape[1] for data, _, _ in own.calls} == {9}
    assert {data.shape[1] for data, _, _ in other.calls} == {5}


def test_a_forecaster_forecasts_from_its_window_with_its_options():
    data, options = population(0), {"jump_off": "observed", "lookback": 6}
    by_hand = mc.LeeCarter().fit(data.select(years=(2001, None))).forecast(3, **options)
    forecaster = mc.Forecaster(mc.LeeCarter(), 10, **options)
    pd.testing.assert_frame_equal(forecaster.forecast(data, 3).rates, by_hand.rates)
    assert repr(forecaster) == "Forecaster(LeeCarter(), window=10, jump_off='observed', lookback=6)"


def test_the_summary_is_the_mean_of_the_rows():
    result = run(models={"flat": Carried(0.0), "true": Carried()})
    rows = result.scores.assign(
        e3=lambda t: t.e3**2, life_expectancy_error=lambda t: t.life_expectancy_error.abs()
    )
    assert len(rows) == 3 * 2 * 6 * 4
    columns = ["e1", "e2", "e3", "coverage", "interval_score", "life_expectancy_error"]
    for table, keys in [
        (result.summary().loc[["flat", "true"]], ["model"]),
        (result.by_horizon(), ["model", "horizon"]),
        (result.by_population(), ["model", "population"]),
    ]:
        means = rows.groupby(keys, observed=True)[columns].mean().assign(e3=lambda t: t.e3**0.5)
        np.testing.assert_allclose(table[columns], means)
    assert result.summary()["rank"].to_dict() == {"true": 1, "flat": 2}
    assert result.notes == ()


def test_scores_by_age_are_those_of_each_age_alone():
    data = {"young": population(0), "old": population(1, ages=range(65, 75))}
    by_age = run(data).by_age().loc["Carried()"]
    assert by_age.index.tolist() == list(range(60, 75))
    alone = run({name: one.select(ages=(67, 67)) for name, one in data.items()}).summary()
    columns = ["e1", "e2", "e3", "log_rmse", "coverage", "interval_score"]
    np.testing.assert_allclose(by_age.loc[67, columns], alone[columns].iloc[0])


def test_failures_are_rows_and_the_ranking_keeps_to_shared_cases():
    frail = Carried(fails_at=(1996,), stalls_at=(1999,))
    result = run(models={"sound": Carried(), "frail": frail})
    rows = result.scores.query("status != 'ok'")
    assert len(rows) == 3 * 2 * 4
    assert rows.e2.isna().all()
    assert set(zip(rows.origin, rows.status, rows.reason, strict=True)) == {
        (1996, "failed", "ZeroDivisionError: told to fail"),
        (1999, "not converged", "The fit did not converge in 0 iterations."),
    }
    assert len(result.failures) == 6
    assert "6 FITS HAVE NO SCORES" in repr(result)

    summary, shared = result.summary(), run(origins=[1995, 1997, 1998, 2000])
    np.testing.assert_allclose(summary.e2, shared.summary().e2.iloc[0])
    np.testing.assert_allclose(result.by_age().loc["sound"], shared.by_age())
    assert summary[["cases", "failed"]].values.tolist() == [[12, 0], [12, 6]]
    assert [note.code for note in result.notes] == ["unscored-fits", "unshared-cases"]
    assert "12 of 18 cases" in " ".join(summary.attrs["notes"])


def test_a_model_that_mostly_fails_does_not_take_the_others_cases():
    result = run(models={"frail": Carried(fails_at=tuple(range(1996, 2001))), "sound": Carried()})
    summary = result.summary()
    assert summary.verdict.to_dict() == {"sound": "best", "frail": "not ranked"}
    assert summary.cases.tolist() == [18, 0]
    assert "frail is not ranked: it has 3 of 18 cases." in result.notes
    np.testing.assert_allclose(result.by_age(), run().by_age())


def test_models_with_no_case_in_common_are_not_ranked_against_each_other():
    models = [Carried(fails_at=(1995,)), Carried(fails_at=(1996,))]
    assert run(models=models, origins=[1995, 1996]).summary().verdict.tolist() == [
        "best",
        "not ranked",
    ]


def test_every_table_exists_when_everything_fails():
    result = run(models=Carried(blank_ages=10))
    assert set(result.failures.reason) == {"The forecast has no finite rate."}
    assert result.summary().verdict.tolist() == ["not ranked"]
    assert result.by_age().empty
    assert result.by_horizon().empty
    with pytest.raises(mc.MortcoreError, match="No model has scores"):
        PLOTS["age"](result)


def test_cells_that_one_model_leaves_blank_are_scored_for_none():
    result = run(models={"whole": Carried(), "patchy": Carried(blank_ages=3)})
    older = run({name: data.select(ages=(63, None)) for name, data in populations(3).items()})
    for _, rows in result.scores.groupby("model", observed=True):
        np.testing.assert_allclose(rows.loc[:, "e1":"cells"], older.scores.loc[:, "e1":"cells"])
    assert result.notes == (
        "patchy gave no forecast for 216 cells, so no model is scored on those.",
    )


def test_years_past_the_data_and_excluded_years_are_not_scored():
    data = population(0).exclude(years=[2008])
    result = run(data, mc.LeeCarter(), origins=[1970, 2006, 2008, 2010])
    status = result.scores.pivot(index="origin", columns="horizon", values="status")
    assert (status == "ok").values.tolist() == [[0, 0, 0, 0], [1, 0, 1, 1], [1, 1, 0, 0], [0] * 4]
    assert set(status.values.ravel()) == {"ok", "no data"}
    assert result.failures.origin.tolist() == [1970, 2010]
    across_the_gap = run(data, mc.LeeCarter(), origins=2007).scores.e2[1:3]
    np.testing.assert_allclose(result.scores.e2[8:10], across_the_gap, rtol=1e-5)


def test_cells_with_no_deaths_count_for_coverage_but_not_for_relative_errors():
    data = population(0, size=100)
    result = run(data, mc.CBD(), origins=2000)
    zeros = (data.deaths.loc[:, 2001:2004] == 0).sum()
    assert result.scores.zero_cells.tolist() == zeros.tolist()
    assert (result.scores.cells == 10).all()
    assert np.isfinite(result.scores.loc[:, "e1":"cells"]).all(axis=None)
    assert f"skip {zeros.sum()} cells with no deaths" in result.notes[0]


def test_age_bands_serve_period_models_and_fail_cohort_models_with_the_reason():
    data = population(0, ages=range(50, 90, 5))
    result = run(data, {"lc": mc.LeeCarter(), "apc": mc.APC()})
    assert result.summary().verdict.to_dict() == {"lc": "best", "apc": "not ranked"}
    assert result.failures.reason.str.contains("band").all()


@pytest.mark.parametrize("window", [None, 8])
def test_a_cohort_surface_is_masked_at_the_origin_and_scored_by_calendar_year(window):
    deaths = population(0).deaths
    deaths[[1997, 1998]] = np.nan  # two origins whose last years are empty
    data = mc.Surface(deaths, population(0).exposures)
    by_year, by_cohort = (
        run(one, mc.LeeCarter(), window=window).scores for one in (data, data.rearrange("cohort"))
    )
    assert (by_year.status == "ok").sum() == 19
    pd.testing.assert_frame_equal(by_cohort, by_year, rtol=1e-4)


def test_an_unreadable_population_stops_no_other(tmp_path):
    result = run({"gone": tmp_path / "absent.csv", "here": population(0)})
    assert set(result.failures.population) == {"gone"}
    assert set(result.failures.status) == {"unreadable"}
    assert result.failures.reason.str.contains("absent.csv").all()
    assert result.summary().e2.iloc[0] == run(population(0)).summary().e2.iloc[0]


def test_paths_give_what_their_surfaces_give(tmp_path):
    data, path = population(0), tmp_path / "long.csv"
    long = pd.DataFrame({"deaths": data.deaths.stack(), "exposure": data.exposures.stack()})
    long.to_csv(path)
    for given in (path, [str(path)], {"named": path}):
        np.testing.assert_array_equal(run(given).scores.e2, run(data).scores.e2)


def test_a_single_path_has_errors_but_no_interval_scores():
    result = run(models={"path": Carried(single_path=True), "band": Carried()})
    for table in (result.scores.set_index("model"), result.by_age(), result.by_horizon()):
        path, band = table.loc["path"], table.loc["band"]
        np.testing.assert_array_equal(path.e2, band.e2)
        assert path[["coverage", "interval_score"]].isna().all(axis=None)
        assert band[["coverage", "interval_score"]].notna().all(axis=None)
    assert result.summary("interval_score").verdict.tolist() == ["best", "not ranked"]
    assert result.summary("interval_score").p_value.isna().all()
    assert result.notes == ("path gives a single path, so it has no interval to score.",)


def test_editing_what_a_result_hands_out_changes_nothing_later():
    models = {"a": Carried(fails_at=(1996,)), "b": Carried(0.0)}
    result = run(models=models)
    for table in (result.scores, result.failures, result.summary(), result.by_population()):
        for column, name in enumerate(table):
            table.iloc[0, column] = table[name].iloc[-1]
        del table[table.columns[0]]
    result.model_settings.clear()
    assert_same(result, run(models=models))
    assert list(result.model_settings) == ["a", "b"]


def test_lists_are_named_after_their_members():
    named = mc.Surface(population(0).deaths, population(0).exposures, name="A", sex="male")
    result = run([named, population(1)], [Carried(0.0), mc.Forecaster(Carried(), 5)])
    assert result.populations == ("A male", "population 2")
    assert result.models == ("Carried(drift=0.0)", "Forecaster(Carried(), window=5)")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": {}}, "no populations"),
        ({"data": pd.DataFrame([[1.0]])}, "not a DataFrame"),
        ({"models": []}, "no models"),
        ({"models": "lc"}, "not a model"),
        ({"models": [Carried]}, "with its brackets"),
        ({"models": [Carried(), Carried()]}, "Two models are called"),
        ({"origins": []}, "origins"),
        ({"origins": range(10**15)}, "origins"),
        ({"origins": "1990-2000"}, "An origin is '1990-2000'"),
        ({"origins": [2010, 2050]}, "data cover 1980–2010"),
        ({"horizon": 0}, "horizon is 0"),
        ({"window": 1}, "window is 1"),
        ({"clip": -1}, "clip is -1"),
        ({"level": 95}, "level is 95"),
        ({"workers": 0}, "workers is 0"),
        ({"executor": "dask"}, "executor is 'dask'"),
        ({"out": 3}, "out is 3"),
    ],
)
def test_bad_arguments_are_refused_by_name(change, message):
    with pytest.raises(mc.MortcoreError, match=message):
        run(**change)


def test_progress_goes_to_standard_error_and_by_default_only_on_a_terminal(capsys):
    run()
    assert capsys.readouterr() == ("", "")
    run(progress=True)
    shown = capsys.readouterr()
    assert shown.out == ""
    assert "3/3" in shown.err


@pytest.mark.parametrize(
    ("kind", "table", "score"),
    [
        ("horizon", "by_horizon", "e2"),
        ("age", "by_age", "e2"),
        ("coverage", "by_horizon", "coverage"),
    ],
)
def test_plots_draw_the_tables(kind, table, score):
    result = run(models={"_a $x^$": Carried(), "b": Carried(0.0)})
    figure = PLOTS[kind](result)
    figure.draw_without_rendering()
    drawn = figure.axes[0].lines[1].get_ydata()
    np.testing.assert_array_equal(drawn, getattr(result, table)()[score]["b"])
    names = [text.get_text().strip() for text in figure.legends[0].get_texts()]
    assert names[1:] == ["b", *["a perfect forecast"] * (kind == "horizon")]
