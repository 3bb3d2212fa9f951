"""`mortcore experience`, and records under `mortcore inspect`."""

import json
from pathlib import Path

import pandas as pd
import pytest

import mortcore as mc
from tests.actuarial.test_studies import BASES

LINE = "experience records.csv --basis male=male.csv --basis female=female.csv --end 2023"


@pytest.fixture
def records(run):
    records = mc.demo_records(2000).assign(id=lambda rows: "ZX" + rows["id"].astype(str))
    records.to_csv("records.csv", index=False)
    for sex, basis in BASES.items():
        basis.export(f"{sex}.csv")
    return records


def test_the_command_gives_the_librarys_figures(run, records):
    flags = "--weight amount --exclude-years 2020-2021 --ages 65- --by health,amount"
    printed = run(f"{LINE} {flags} --bands amount=9000 --shrink 5 --fade 70-100 --format json")
    study, options = mc.read_records(records, end=2023), {"exclude_years": [2020, 2021]}
    found = mc.actual_vs_expected(study, BASES, weight="amount", ages=(65, None), **options)
    factors = found.factors(
        ["health", "amount"], bands={"amount": [9000]}, shrink=5, fade=(70, 100)
    )
    tables = json.loads(printed.stdout)
    assert tables["in_all"][0]["ratio"] == pytest.approx(found.ratio)
    multipliers = [row["multiplier"] for row in tables["factors"]]
    assert multipliers == pytest.approx(factors.table["multiplier"].tolist())
    assert run(f"{LINE} --format csv").stdout.startswith("age,year,exposure,actual")
    assert "apply to the factors" in run(f"{LINE} --shrink 5", status=2).stderr


def test_the_workbook_and_the_page_hold_no_persons_row(run, records):
    with open("records.csv", "a", encoding="utf-8") as stream:
        stream.write("ZX9999 withdrew\n")
    printed = run(f"{LINE} --by band --out study.xlsx --report study.html")
    assert "ZX9999" in printed.stderr
    assert "Tests of factors" in printed.stdout
    sheets, page = pd.read_excel("study.xlsx", None), Path("study.html").read_text("utf-8")
    assert sheets["exposure"]["deaths"].sum() == records["date_of_death"].count()
    assert {"by age", "by year", "residuals", "tests", "factors"} < {*sheets}
    for text in page, " ".join(sheet.to_csv() for sheet in sheets.values()):
        assert "were not read" in text
        assert not any(word in text for word in ("ZX9999", "ZX100", str(records.iloc[0, 2].date())))


def test_inspect_tells_records_from_members(run, records):
    printed = run("inspect records.csv").stdout
    assert "as records" in printed
    assert str(records["entry"][0].date()) in printed
    records.drop(columns="entry").to_csv("members.csv", index=False)
    assert "as members" in run("inspect members.csv").stdout
