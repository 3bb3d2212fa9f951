"""Each command gives what the library gives."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymort import MortXML

import mortcore as mc
from mortcore.estimation.registry import named_models

pytestmark = pytest.mark.usefixtures("files")

BACKTEST = "backtest good.csv --origins 2005-2008,2010 --horizon 5 --models lc,cbd --workers 1"
ORIGINS = [2005, 2006, 2007, 2008, 2010]


def csv_of(result):
    return pd.read_csv(io.StringIO(result.stdout), engine="pyarrow")


def json_of(result):
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_the_demo_needs_no_other_flag_and_fits_80_columns(run):
    result = run("backtest --demo")
    assert result.stderr == ""
    assert "4 synthetic populations" in result.stdout
    assert "best" in result.stdout
    assert max(map(len, result.stdout.splitlines())) <= 80


def test_the_standard_backtest_reproduces_lee_carter(run, data_dir):
    countries = ["GBR_NP", "USA", "AUS", "NLD", "JPN", "FRATNP", "ESP", "CHE", "SWE", "PRT"]
    paths = " ".join(f"'{data_dir / 'hmd' / code}'" for code in countries)
    flags = "--sex female,male --ages 50-89 --years 1960- --origins 1989-2004 --horizon 15"
    assert " 9.38 " in run(f"backtest {paths} {flags} --models lc --workers 1").stdout


def test_backtest_passes_its_settings_on(run, surface):
    flags = "--window 12 --clip 2 --level 0.8 --exclude-years 2000 --ages 62-77"
    table = csv_of(run(f"{BACKTEST} {flags} -m lc:jump_off=observed --format csv"))
    models = [mc.LeeCarter(), mc.CBD(), mc.Forecaster(mc.LeeCarter(), jump_off="observed")]
    data = surface.select(ages=(62, 77)).exclude(years=2000)
    result = mc.backtest(data, models, origins=ORIGINS, horizon=5, window=12, clip=2, level=0.8)
    scores = ["e2", "coverage"]
    np.testing.assert_allclose(table[scores], result.summary()[scores], rtol=1e-12)


@pytest.mark.parametrize(
    ("table", "length"),
    [
        ("summary", 2),
        ("horizon", 10),
        ("age", 40),
        ("population", 2),
        ("scores", 50),
        ("failures", 0),
    ],
)
def test_every_backtest_table_in_every_format(run, table, length):
    line = f"{BACKTEST} --table {table} --rank-by log_rmse"
    document = json_of(run(f"{line} --format json"))
    assert len(document["table"]) == len(csv_of(run(f"{line} --format csv"))) == length
    assert document["settings"]["origins"] == ORIGINS
    assert run(line).stdout.count(" lc ") + run(line).stdout.count("\nlc ") == length // 2


def test_a_backtest_scores_annuities(run, surface):
    line = f"{BACKTEST} --annuities 65,70 --interest 2% --out results"
    assert "above 99.5% point" in run(line).stdout
    settings = {"origins": ORIGINS, "horizon": 5, "annuities": [65, 70], "interest": 0.02}
    expected = mc.backtest(surface, [mc.LeeCarter(), mc.CBD()], **settings).annuities
    printed = csv_of(run(f"{line} --table annuities --format csv"))
    for table in (printed, pd.read_csv("results/annuities.csv")):
        np.testing.assert_allclose(table.loc[:, "origin":], expected.loc[:, "origin":], rtol=1e-9)
    assert json_of(run(f"{line} --format json"))["settings"]["annuities"] == [65, 70]
    assert "Add --annuities 65" in run(f"{BACKTEST} --interest 0.02", status=2).stderr
    assert "needs ages 77–81" in run(f"{BACKTEST} --annuities 77", status=2).stderr


def test_default_origins_leave_a_whole_horizon(run):
    document = json_of(run("backtest good.csv -m cbd --horizon 5 --format json"))
    assert document["settings"]["origins"] == list(range(2002, 2015))


def test_a_backtest_resumes_from_its_folder_and_refuses_other_settings(run):
    first = run(f"{BACKTEST} --out results --format csv")
    assert Path("results/summary.csv").read_text() == first.stdout
    assert len(pd.read_parquet("results/scores.parquet")) == 50
    assert run(f"{BACKTEST} --out results --format csv").stdout == first.stdout
    assert "horizon" in run(f"{BACKTEST} --horizon 4 --out results", status=2).stderr


def test_a_dask_scheduler_gives_the_same_table(run):
    from distributed import LocalCluster

    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    expected = run(f"{BACKTEST} --format csv").stdout
    with LocalCluster(n_workers=1, processes=False, **settings) as cluster:
        result = run(f"{BACKTEST} --format csv --scheduler {cluster.scheduler_address}")
        assert cluster.workers[0].state.executed_count == 1
    assert result.stdout == expected


def test_fit_saves_and_describes_the_model(run, surface):
    result = run("fit good.csv --model cbd:order=3:window=20 --clip 2 --out a.mort --format json")
    expected = mc.CBD(order=3).fit(surface.select(years=(2000, None)).clip_cohorts(2))
    (fit,) = json_of(result)["fits"]
    assert fit["loglik"] == mc.load("a.mort").loglik == pytest.approx(expected.loglik, abs=1e-9)
    assert (fit["class"], fit["settings"]["order"]) == ("CBD", 3)
    assert fit["params"].keys() == expected.params.keys()
    assert result.stderr == "Wrote a.mort\n"


@pytest.mark.parametrize("name", [n for n, e in named_models().items() if not e.model().fits_group])
def test_every_model_fits_saves_and_forecasts_by_its_name(run, name):
    (fit,) = json_of(run(f"fit good.csv --clip 3 -m {name} --out a.mort --format json"))["fits"]
    assert fit["class"] == named_models()[name].model_type.__name__
    table = csv_of(run("forecast a.mort --horizon 3 --format csv")).set_index("age")
    np.testing.assert_array_equal(table, mc.load("a.mort").forecast(3).q)


def test_hostile_names_stay_text_and_never_become_paths(run, rows, tmp_path):
    rows["deaths"] = rows["deaths"].abs()
    names = ["../../up", "..\\..\\up", "=1+1", "[bold]x[/]"]
    pd.concat(rows.assign(country=name) for name in names).to_csv("many.csv", index=False)
    assert "'=1+1,lc" in run("fit many.csv --out fits --format csv").stdout
    saved = [mc.load(path).data.name for path in (tmp_path / "fits").iterdir()]
    assert sorted(saved) == sorted(names)
    assert "[bold]x[/]" in run("backtest many.csv -m cbd --table population --workers 1").stdout


def test_compare_ranks_each_population(run):
    line = "compare --demo --population kinked --population steady --years 1990- -m cbd,m6 --clip 3"
    table = csv_of(run(f"{line} --out table.xlsx --format csv"))
    data = mc.demo()["synthetic kinked"].select(ages=(50, 89), years=(1990, None)).clip_cohorts(3)
    assert table.loc[0, ["population", "model"]].tolist() == ["synthetic kinked", "m6"]
    assert table.loc[0, "bic"] == pytest.approx(mc.M6().fit(data).bic)
    np.testing.assert_allclose(pd.read_excel("table.xlsx")["bic"], table["bic"])
    assert len(json_of(run(f"{line} --format json"))["table"]) == 4
    assert f"{table.loc[0, 'bic']:,.1f}" in run(line).stdout


def test_forecast_options_come_from_flags_or_from_the_model(run, surface):
    options = {"jump_off": "observed", "lookback": 15, "drift_uncertainty": False}
    forecast = mc.LeeCarter().fit(surface).forecast(4, period_model=mc.ARIMA(), **options)
    run("fit good.csv --out saved.bin")
    for source in (
        "saved.bin --jump-off observed --lookback 15 --period-model arima-1-1-0",
        "good.csv -m lc:jump_off=observed:lookback=15:period_model=arima --lookback 9",
    ):
        line = f"forecast {source} --no-drift-uncertainty --horizon 4 --table long --format csv"
        upper = forecast.interval()[1].to_numpy().ravel()
        np.testing.assert_allclose(csv_of(run(line))["m_upper"], upper, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[doubtful-closure]")
def test_forecast_writes_a_cohort_as_xtbml(run):
    run("fit good.csv --out a.mort")
    flags = "--cohort 1955 --closure gompertz --close-from 78"
    assert run(f"forecast a.mort {flags} --out a.xml").stdout == ""
    table = (
        mc.load("a.mort").forecast(30).life_table(cohort=1955, closure="gompertz", close_from=78)
    )
    values = MortXML(Path("a.xml").read_text(encoding="utf-8")).Tables[0].Values["vals"]
    assert values.to_dict() == table["q"].to_dict()


def test_several_forecasts_share_one_table(run):
    run("fit good.csv --out late.mort")
    run("fit good.csv --years -2018 --out early.mort")
    run("forecast late.mort early.mort --horizon 2 --out q.csv")
    table = pd.read_csv("q.csv")
    assert list(table) == ["population", "model", "age", "2019", "2020", "2021"]
    assert table.groupby("population")["2019"].count().to_dict() == {
        "early.mort": 20,
        "late.mort": 0,
    }


@pytest.mark.parametrize("flags", ["", "--table long", "--table improvement", "--cohort 1955"])
def test_a_printed_forecast_is_a_narrow_sample(run, flags):
    lines = run(f"forecast good.csv --horizon 100 {flags}").stdout.splitlines()
    assert 8 < len(lines) < 35
    assert max(map(len, lines)) <= 80


def test_reader_flags_settle_an_unusual_table(run, rows, surface):
    rows.loc[7, "deaths"] = surface.deaths.stack().iloc[7]
    rows = rows.rename(columns={"deaths": "Claims, net", "exposures": "Risk"})
    rows.to_csv("odd.csv", index=False, sep=";", decimal=",", encoding="cp1250")
    assert "--columns" in run("fit odd.csv", status=2).stderr
    flags = "--columns 'deaths=Claims, net,exposures=Risk' --decimal , --encoding cp1250"
    loglik = csv_of(run(f"fit odd.csv {flags} --format csv"))["loglik"][0]
    assert loglik == pytest.approx(mc.LeeCarter().fit(surface).loglik)


def test_a_report_names_its_command_and_what_was_left_out(run):
    line = "fit good.csv bad.csv --report page.html"
    assert "Wrote page.html" in run(line, status=3).stderr
    page = Path("page.html").read_text(encoding="utf-8")
    assert f"mortcore {line}" in page
    assert "bad.csv, line 9" in page


def test_compare_and_backtest_hand_their_results_to_the_report(run, monkeypatch):
    calls = []
    monkeypatch.setattr("mortcore.report.html.write_report", lambda *a, **k: calls.append((*a, k)))
    run("compare good.csv -m lc,cbd --report a.html")
    run(f"{BACKTEST} --rank-by e3 --out results --report results/b.html")
    (fits, _, _), (result, path, keywords) = calls
    assert fits["cbd"].model == mc.CBD()
    assert (result.models, path, keywords["rank_by"]) == (("lc", "cbd"), "results/b.html", "e3")


def test_profile_splits_time_between_kernels_and_python(run):
    from mortcore.kernels import _newton

    solve = _newton.solve
    table = csv_of(run("profile good.csv -m lc,tvc,kink:kinks=1 --seconds 0.01 --format csv"))
    parts = table[table["function"].isna()].pivot(index=["model", "step"], columns="part")["ms"]
    assert len(parts) == 6
    np.testing.assert_allclose(parts["kernels"] + parts["Python"], parts["all"])
    assert (parts["kernels"].xs("fit", level="step") > 0).all()
    assert "newton.solve" in run("profile good.csv --seconds 0").stdout
    assert _newton.solve is solve


def test_models_lists_every_name_with_its_settings(run):
    listing = run("models").stdout
    assert all(f"\n{name} " in f"\n{listing}" for name in named_models())
    assert "components=2" in listing
    assert "jump_off=fitted" in listing


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("command", "flag"), [("forecast", "--exclude-years"), ("backtest --horizon 2", "--origins")]
)
def test_a_repeated_list_adds_up(run, command, flag):
    start = f"{command} good.csv -m lc --format csv {flag} 2015"
    assert run(f"{start} {flag} 2012").stdout == run(f"{start},2012").stdout != run(start).stdout


@pytest.mark.usefixtures("files")
def test_one_of_several_populations_may_lack_an_excluded_year(run):
    pd.read_csv("good.csv").query("year < 2019").to_csv("short.csv", index=False)
    result = run("fit good.csv short.csv --exclude-years 2018-2019")
    assert "do not reach the excluded years 2019" in result.stderr
    assert len(re.findall(r"Cells +560", result.stdout)) == 2
    run("fit short.csv --exclude-years 2018-2019", status=2)
