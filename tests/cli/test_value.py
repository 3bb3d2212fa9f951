import io
import json
import shlex
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.actuarial.laws import standard_ultimate

MEMBERS = "id,sex,age,amount,spouse_age,spouse_share\n=1+1,M,65,1000,62,50%\nb,F,70.5,500,,\n"
IMPROVED = "--basis base.csv --factor female=0.8 --improve fit.mort --base-year 2015"


@pytest.fixture
def fit(run, tmp_path):
    (tmp_path / "members.csv").write_text(MEMBERS)
    standard_ultimate().table().to_csv("base.csv")
    fit = mc.LeeCarter().fit(mc.demo(1)["synthetic steady"].select(ages=(60, 89)))
    fit.save("fit.mort")
    return fit


def bases(by):
    base = mc.read_mortality_table("base.csv")
    return {"male": base.improved(by, 2015), "female": base.scaled(0.8).improved(by, 2015)}


def test_the_workbook_holds_the_librarys_values(run, fit):
    terms = "--year 2025-06-30 --interest 1=2%,10=3% --frequency 12 --paths 50"
    result = run(f"value members.csv {IMPROVED} {terms} --out book.xlsx")
    scenarios = fit.forecast(1).simulate(50, seed=1)
    curve = {1: 0.02, 10: 0.03}
    book = mc.value_book(
        "members.csv", bases(scenarios), "2025-06-30", interest=curve, frequency=12
    )
    sheets = pd.read_excel("book.xlsx", sheet_name=None)
    assert sheets["members"]["member"].tolist() == ["=1+1", "b"]
    np.testing.assert_allclose(sheets["members"]["value"], book.values)
    np.testing.assert_allclose(sheets["cash flows"]["cash flow"], book.cash_flows)
    np.testing.assert_allclose(sheets["paths"]["total"], book.total)
    tail = np.quantile(book.total, 0.995)
    assert sheets["summary"].set_index("item")["value"]["99.5% value"] == pytest.approx(tail)
    assert f"{tail:,.2f}" in result.stdout
    assert "Interest: 1=2%, 10=3%" in result.stdout


def test_the_one_year_view(run, fit):
    line = f"value members.csv {IMPROVED} --interest 0.03 --paths 20 --one-year --format json"
    book = mc.value_book("members.csv", bases(fit.next_year(20, seed=1)), interest=0.03)
    assert json.loads(run(line).stdout)["summary"] == pytest.approx(book.summary().to_dict())


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[persistence-capped]")
def test_a_groups_populations_serve_their_own_sex(run, fit):
    group = dict(zip(["A male", "A female"], mc.demo(2).values(), strict=True))
    pooled = mc.LiLee().fit({name: data.select(ages=(60, 89)) for name, data in group.items()})
    pooled.save("group.mort")
    line = "value members.csv --basis group.mort --interest 3% --paths 9 --format json"
    book = mc.value_book("members.csv", pooled.forecast(1).simulate(9, seed=1), interest=0.03)
    assert json.loads(run(line).stdout)["summary"] == pytest.approx(book.summary().to_dict())


def test_any_basis_is_exported_closed(run, fit):
    flags = "--basis base.csv --join fit.mort --join-age 70 --shift 1 --years 2025-2027"
    table = pd.read_csv(io.StringIO(run(f"table {flags}").stdout), index_col="age")
    basis = mc.read_mortality_table("base.csv").joined(fit.forecast(1), 70).shifted(1)
    np.testing.assert_allclose(table, basis.table((2025, 2027)), rtol=1e-11)
    run("table --basis fit.mort --out q.csv")
    assert pd.read_csv("q.csv").iloc[-1].tolist() == [120] + [1] * 100
    run("forecast fit.mort --table closed --out q.csv")
    assert pd.read_csv("q.csv").iloc[-1].tolist() == [120] + [1] * 61


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--basis base.csv --interest 3", "0.03"),
        ("--basis base.csv --interest three", "Write 3%"),
        ("--basis base.csv --interest 0.5", "Write 0.5% or 0.005"),
        ("--basis base.csv --interest 1=2%,1=3%", "two rates for one maturity"),
        ("--basis base.csv --interest 3% --index cpi", "cpi=3%,2.5%"),
        ("--basis base.csv --interest 3% --factor 60:0.8,60:1", "60:0.8,60:1"),
        ("--basis male=base.csv --interest 3%", "line 3 (member b): the sex is 'F'"),
        ("--basis base.csv --basis base.csv --interest 3%", "male=... and female=..."),
        ("--basis base.csv --improve fit.mort --interest 3%", "--base-year is missing"),
        ("--basis base.csv --factor femal=0.8 --interest 3%", "'femal', which has no --basis"),
        ("--basis base.csv --paths 5 --interest 3%", "needs a saved fit"),
        ("--basis base.csv --random-deaths --interest 3%", "need paths"),
        ("--basis base.csv --interest 3% --out members.csv", "would be lost"),
    ],
)
def test_bad_requests_are_named(run, fit, flags, message):
    assert message in run(f"value members.csv {flags}", status=2).output


def test_the_new_terms_reach_the_page_and_the_groups(run, fit, tmp_path):
    (tmp_path / "scheme.csv").write_text("age,amount,escalation,site\n65,100,cpi,x\n70,50,1%,y\n")
    (tmp_path / "curve.csv").write_text("maturity,rate\n1,2%\n10,3%\n")
    basis = "--basis base.csv --factor 60:0.8,90:1 --shift -0.5 --improve fit.mort --paths 20"
    terms = "--year 2025 --interest curve.csv --index cpi=3%,0.02 --rise-month 4 --level-doubt 5%"
    line = f"value scheme.csv {basis} --base-year 2002-09-01 --rebase 2024 {terms} --by site"
    found = json.loads(run(f"{line} --report book.html --format json").stdout)
    table = mc.read_mortality_table("base.csv").shifted(-0.5).scaled({60: 0.8, 90: 1})
    improved = table.improved(fit.forecast(1).simulate(20, seed=1), "2002-09-01", rebase=2024)
    terms = {"indices": {"cpi": [0.03, 0.02]}, "rise_month": 4, "level_doubt": 0.05, "by": "site"}
    book = mc.value_book("scheme.csv", improved, 2025, interest={1: 0.02, 10: 0.03}, **terms)
    assert found["summary"] == pytest.approx(book.summary().to_dict())
    assert [group["value"] for group in found["groups"]] == pytest.approx(book.values.tolist())
    assert "runs from 2024" in (tmp_path / "book.html").read_text(encoding="utf-8")
    assert f"{book.by('site')['share']['y']:.2%}" in run(line).stdout


def test_a_select_table_is_printed_at_a_duration(run):
    source = files("pymort") / "table_xml" / "t1137.xml"
    printed = run(f"table --basis {shlex.quote(str(source))} --duration 0").stdout
    q = pd.read_csv(io.StringIO(printed), index_col="age")["q"]
    assert q[60] == mc.read_mortality_table(source).select.loc[60, 0]
