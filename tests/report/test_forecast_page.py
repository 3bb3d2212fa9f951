"""The report on forecasts, against the calls that give each of its figures."""

import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mortcore as mc
from mortcore._notes import collecting
from mortcore.cli import main
from mortcore.projection.options import ForecastOptions
from mortcore.report import forecast_page, track_record
from mortcore.report.blocks import Text
from tests.report.pages import Page
from tests.surfaces import synthetic

pytestmark = [
    pytest.mark.usefixtures("undrawn"),
    # The synthetic population ends at age 71, and its index happens to leap in the last years.
    pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[doubtful-closure]"),
    pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[recent-shock]"),
]

SECTIONS = [
    "Life expectancy",
    "Death rates",
    "Improvements",
    "Annuity values",
    "Years set aside",
    "Warnings and notes",
    "Backtest on the same data",
    "How to reproduce this page",
]


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr("mortcore.report.history.PATHS", 64)


def population(name="A", seed=1):
    data = synthetic(seed, n_years=24)
    return mc.Surface(data.deaths, data.exposures, name=name)


def ranged(central, values, digits):
    low, high = np.quantile(values, [0.025, 0.975])
    return f"{central:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def under(page, heading):
    """The rows of the first table that has this heading, as dicts."""
    start = next(place for place, row in enumerate(page.rows) if heading in row)
    headings, rows = page.rows[start], []
    for row in page.rows[start + 1 :]:
        if row[0] in page.of("th"):
            break
        rows.append(dict(zip(headings, row, strict=True)))
    return rows


def test_every_figure_is_that_of_the_forecast(written):
    data = population().exclude(years=[2021])
    forecast = mc.LeeCarter().fit(data).forecast(10)
    page, paths = written(forecast, ages=[70, 64], interest=0.045), forecast.simulate(64, seed=0)
    assert page.of("h2") == SECTIONS
    both = forecast, paths
    period = [each.life_expectancy(64, year=2033) for each in both]
    cohort = [each.life_expectancy(70, cohort=1954) for each in both]
    annuity = [each.annuity(64, 2024, interest=0.045) for each in both]
    assert under(page, "Period in 2033")[0]["Period in 2033"] == ranged(*period, 1)
    assert under(page, "Cohort in 2024")[1]["Cohort in 2024"] == ranged(*cohort, 1)
    assert under(page, "Starting in 2024")[0]["Starting in 2024"] == ranged(*annuity, 2)
    deaths = ranged(1000 * forecast.q.loc[70, 2033], 1000 * paths.q[10, -1], 1)
    assert under(page, "In 2033")[1]["In 2033"] == deaths
    assert page.of("b")[1::2] == [f"{period[0]:.1f} years", f"{annuity[0]:.2f}"]
    assert f"to {period[0]:.1f} in 2033, with a 95% range" in page.of("p")[0]

    trend = np.sqrt(forecast.life_table(year=2020)["m"] * forecast.life_table(year=2022)["m"])
    excess = data.deaths[2021].sum() / (data.exposures[2021] * trend).sum() - 1
    assert [*under(page, "Years")[0].values()] == ["2021", f"{excess:+.1%}".replace("-", "−")]
    result = mc.backtest(data, mc.LeeCarter(), origins=[2011, 2013, 2015], horizon=8, workers=1)
    error = result.summary()["e2"].item()
    assert f"the model’s death rates were out by {error:.1f}%" in page.of("p")[1]


def test_the_track_record_scores_an_annuity_at_the_pages_interest(written, undrawn):
    page = written(mc.CBD().fit(population()).forecast(2), ages=65, interest=0.05)
    settings = {"origins": [2011, 2013, 2015], "horizon": 8, "annuities": 64, "interest": 0.05}
    summary = mc.backtest(population(), mc.CBD(), **settings).summary().iloc[0]
    (row,) = under(page, "Annuity error, %")
    assert row["Annuity error, %"] == f"{summary.annuity_error:.2f}"
    assert row["Above 95% point"] == f"{summary.above_95:.1%}"
    assert "aged 64 just after the origin, at 5% interest" in page.text  # The data end at 71.
    assert "Each model has 3 outcomes" in page.text


def test_each_spell_set_aside_has_its_own_excess(written):
    whole = population()
    deaths = whole.deaths.astype(float)
    deaths[[2005, 2006]] *= 2
    data = mc.Surface(deaths, whole.exposures).exclude(years=[2005, 2006, 2021])
    rows = under(written(mc.LeeCarter().fit(data).forecast(2), ages=65), "Years")
    years, excess = zip(*(row.values() for row in rows), strict=True)
    assert years == ("2005–2006", "2021")
    assert [round(float(each[:-1].replace("−", "-")) / 100) for each in excess] == [1, 0]


def test_a_shock_is_told_from_a_year_that_the_user_excluded(written):
    forecast = mc.Forecaster(mc.CBD(), shocks=[2010]).forecast(population().exclude(years=2005), 2)
    years = [row["Years"] for row in under(written(forecast, ages=65), "Years")]
    assert years == ["2005", "2010, as a shock"]


def test_a_baseline_that_fails_is_dropped_and_a_model_that_fails_is_named(written, monkeypatch):
    class Brittle(mc.LeeCarter):
        def fit_quietly(self, data, start=None):
            if data.columns[-1] == 2013:
                raise mc.MortcoreError("No.")
            return super().fit_quietly(data)

    monkeypatch.setattr(track_record, "_BASELINE", mc.Forecaster(Brittle()))
    page = written(mc.CBD().fit(population()).forecast(2), ages=65)
    alone = mc.backtest(population(), mc.CBD(), origins=[2011, 2013, 2015], horizon=8, workers=1)
    assert f"were out by {alone.summary()['e2'].item():.1f}%" in page.text
    assert (
        page.of("li")[-1]
        == "There is no baseline, since Lee–Carter cannot be fitted at every origin."
    )
    monkeypatch.undo()
    assert written(Brittle().fit(population()).forecast(2), ages=65).of("li")[-2:] == [
        "Brittle failed at 2013.",
        "The figures are over 2 of 3 forecasts.",
    ]


def test_the_backtest_makes_the_automatic_choices_afresh(written, monkeypatch, tmp_path):
    tried, backtest = [], track_record.backtest
    monkeypatch.setattr(
        track_record,
        "backtest",
        lambda *given, **more: tried.append(given[1]) or backtest(*given, **more),
    )
    for model in (mc.TVC(), mc.TVC(order=4)):
        fit = model.fit(population())
        fit.save(tmp_path / "fit.mort")
        assert fit.model != model
        assert "flatters" not in written(fit.forecast(2), ages=65).text
        assert tried[-1]["TVC"].model == model
        assert all("TVC" in models for models in tried)  # The baseline has no run of its own.
        # Of a saved fit, only a default can be told from what it chose.
        page = written(mc.load(tmp_path / "fit.mort").forecast(2), ages=65)
        assert ("flatters" in page.text) == (tried[-1]["TVC"].model != model) == (model != mc.TVC())


def test_models_side_by_side_and_the_code_that_repeats_them(written, tmp_path, monkeypatch):
    data = population()
    walk = mc.LeeCarter().fit(data).bootstrap(2, seed=3).forecast(5, period_model=mc.RandomWalk())
    page = written({"walk": walk, "path": mc.APCI().fit(data).forecast(9)}, ages=65)
    walk_row, path_row = under(page, "Life expectancy at 65 in 2028")
    assert [walk_row["Model"], path_row["Model"]] == ["walk", "path"]
    assert all("(" in cell for cell in list(walk_row.values())[1:])
    assert not any("(" in cell for cell in path_row.values())
    assert "no range for path" in page.text
    assert "nan" not in page.text.split()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.html").unlink()
    exec(page.of("pre")[0], {"data": data})
    assert Page(tmp_path / "page.html").rows == page.rows


def test_a_group_is_backtested_whole_and_a_member_alone_is_not(written):
    group = {"A": population("A", 1), "B": population("B", 2)}
    forecasts = mc.LiLee().fit_quietly(group).forecast_quietly(5, ForecastOptions())
    page = written(forecasts, ages=65)
    assert page.of("h1") == ["Mortality forecast to 2028: A, B"]
    result = mc.backtest(group, mc.LiLee(), origins=[2011, 2013, 2015], horizon=8, workers=1)
    errors = [row["Mean error in rates, %"] for row in under(page, "Mean error in rates, %")]
    assert errors == [f"{error:.1f}" for error in result.by_population()["e2"]]
    assert len(errors) == 2
    assert "needs the whole group" in written(forecasts["A"], ages=65).text


def test_warnings_come_before_the_figures_and_name_their_model(written):
    data = mc.demo()["synthetic pandemic"].select(ages=(60, 89), years=(2000, 2020))
    fits = {"blind": mc.LeeCarter().fit(data), "wary": mc.CBD().fit(data.exclude(years=2020))}
    with pytest.warns(mc.DataWarning["recent-shock"]):
        forecasts = {name: fit.forecast(3) for name, fit in fits.items()}
    fits["wary"].converged = False
    page = written(forecasts, ages=65)
    assert page.of("li")[0].startswith(f"blind: {forecasts['blind'].notes[0]}")
    assert page.of("li")[1].startswith("wary: The fit did not converge")
    assert page.source.index("<li>") < page.source.index("<table")


def test_another_threads_warning_reaches_its_caller_and_not_the_page(written, monkeypatch):
    deaths = population().deaths.astype(float)
    deaths.iloc[0, 0] = np.nan
    gappy, filters = mc.Surface(deaths, population().exposures), []

    def warn_elsewhere(*_, **__):
        filters.append(list(warnings.filters))
        thread = threading.Thread(target=mc.CBD().fit, args=[gappy])
        thread.start()
        thread.join()
        return Text("")

    forecast = mc.CBD().fit(population()).forecast(2)
    monkeypatch.setattr(forecast_page, "picture", warn_elsewhere)
    with pytest.warns(mc.DataWarning["missing-cells"]) as caught:
        page, own_filters = written(forecast, ages=65), list(warnings.filters)
    assert filters == [own_filters] * 3
    assert len(caught) == 3
    assert gappy.missing_note() not in page.text


@pytest.mark.parametrize("provenance", ["hmd", "table"])
def test_hmd_is_credited_for_its_own_data_alone(written, provenance):
    data = population("HMD's")
    data.provenance = provenance
    page = written(mc.CBD().fit(data).forecast(2), ages=65)
    assert ("Source" in page.facts) == (provenance == "hmd")


def test_a_page_stops_at_the_last_cohort_that_the_longest_forecast_can_follow(written):
    with collecting():  # Any model is implausible after a thousand years.
        forecast = mc.LeeCarter().fit(population()).forecast(1000)
    page = written(forecast, ages=65)
    last = int(page.of("h1")[0].split()[3].rstrip(":"))
    assert 2023 + 900 < last < 2023 + 1000
    assert f"Cohorts after {last} would outlive" in page.text


def test_the_command_writes_the_page_and_the_table(tmp_path):
    page, table = tmp_path / "page.html", tmp_path / "e.csv"
    line = "forecast --demo --population steady --ages 70-89 --years 2000- --horizon 2 -m cbd,lc"
    more = f"--report {page} --report-ages 75 --interest 0.02 --table expectancy --out {table}"
    result = CliRunner().invoke(main, f"{line} {more}".split())
    assert result.exit_code == 0, result.output
    written = Page(page)
    assert written.facts["Command"] == f"mortcore {line} {more}"
    assert [row["Model"] for row in under(written, "Model")] == ["CBD", "LeeCarter"]
    assert "Annuity of 1 a year at 75, at 2%" in written.of("th")
    first = pd.read_csv(table).query("age == 75").iloc[0]
    assert written.rows[1][1].startswith(f"{first['period']:.1f} (")


def test_a_lifelong_table_leaves_the_page_its_usual_horizon(tmp_path):
    page, table = tmp_path / "page.html", tmp_path / "q.csv"
    line = "forecast --demo --population steady --ages 70-89 --years 2000-2019 -m lc --table closed"
    assert CliRunner().invoke(main, f"{line} --report {page} --out {table}".split()).exit_code == 0
    assert pd.read_csv(table).columns[-1] == "2070"
    assert Page(page).of("h1") == ["Mortality forecast to 2049: synthetic steady"]
