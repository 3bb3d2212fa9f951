"""What a valued book gives a reviewer: groups, sensitivities, a page and a workbook."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.actuarial.laws import MEN, WOMEN, table_of
from tests.handmade import Handmade

TABLES = {"male": table_of(MEN), "female": table_of(WOMEN)}
MEMBERS = pd.DataFrame(
    {
        "id": ["a", "b", "c", "d"],
        "sex": ["M", "F", "F", "M"],
        "age": [65, 58, 80, 90],
        "amount": [1000, 2000, 4000, 1],
        "escalation": ["cpi", 0.02, 0, 0],
        "status": ["pensioner", "pensioner", "dependant", "dead"],
        "Section": ["works", None, "<staff>", "works"],
    }
)
TERMS = {"year": 2025, "interest": {1: 0.02, 10: 0.03}, "indices": {"cpi": [0.03, 0.02]}}


def value(bases=TABLES, members=MEMBERS, **changes):
    return mc.value_book(members, bases, by="Section", **TERMS | changes)


def test_each_sensitivity_is_a_valuation_with_that_change_and_reads_no_file(tmp_path):
    MEMBERS.to_csv(tmp_path / "members.csv", index=False)
    book = value(members=tmp_path / "members.csv")
    (tmp_path / "members.csv").unlink()

    def by_law(change):
        laws = {"male": MEN, "female": WOMEN}.items()
        return value({sex: table_of(lambda x, t, law=law: change(law, x, t)) for sex, law in laws})

    def times(factor):
        return by_law(lambda law, x, t: np.where(x < 110, np.minimum(law(x, t) * factor(t), 1), 1))

    expected = {
        "interest +1 point": value(interest={1: 0.03, 10: 0.04}),
        "interest -1 point": value(interest={1: 0.01, 10: 0.02}),
        "indices +0.25 points": value(indices={"cpi": [0.0325, 0.0225]}),
        "indices -0.25 points": value(indices={"cpi": [0.0275, 0.0175]}),
        "q × 0.9": times(lambda _: 0.9),
        "q × 1.1": times(lambda _: 1.1),
        "q × 0.8 (Solvency II)": times(lambda _: 0.8),
        "a year younger": value({sex: table.shifted(-1) for sex, table in TABLES.items()}),
        "improvement +0.25 points": times(lambda t: 0.9975 ** np.maximum(t - 2025, 0)),
        "monthly": value(frequency=12),
    }
    table = book.sensitivities({"monthly": {"frequency": 12}})
    assert table["value"].to_dict() == pytest.approx(
        {k: b.total for k, b in expected.items()}, 1e-11
    )
    np.testing.assert_allclose(table["change"], table["value"] / book.total - 1)


def test_a_life_at_the_first_age_can_be_a_year_younger():
    book = mc.value_book(pd.DataFrame({"age": [20], "amount": 1}), TABLES["male"], interest=0.03)
    assert book.sensitivities().loc["a year younger", "change"] > 0


def test_the_duration_is_the_mean_time_of_the_payments_by_value():
    book = value(interest=0.03)
    times = book.cash_flows.index - 2025.0
    assert book.duration == pytest.approx(np.average(times, weights=book.cash_flows / 1.03**times))


def test_a_book_is_revalued_step_by_step_and_pickles():
    book = pickle.loads(pickle.dumps(value()))
    lighter = TABLES["male"].scaled(0.9)
    stepped = book.revalued(bases={"male": lighter}).revalued(interest=0.01)
    assert stepped.total == value(TABLES | {"male": lighter}, interest=0.01).total
    for change, message in [
        ({"year": 2030}, "cannot change year"),
        ({"bases": {"M": lighter}}, "'M'"),
    ]:
        with pytest.raises(mc.MortcoreError, match=message):
            book.revalued(**change)


def test_results_are_grouped_by_any_column():
    book = value()
    sections = book.by("Section")
    assert sections["amount"].tolist() == [4000, 1000, 2000]
    assert sections["value"].tolist() == book.values[["c", "a", "b"]].tolist()
    assert book.by("sex", "status")["rows"].to_dict() == {
        ("male", "pensioner"): 1,
        ("female", "pensioner"): 1,
        ("female", "dependant"): 1,
    }
    assert book.table()["Section"][0] == "works"
    with pytest.raises(mc.MortcoreError, match=r"'Region'.*Choose from"):
        book.by("Region")


def test_the_summary_the_page_and_the_workbook_agree(tmp_path):
    paths = Handmade().forecast(5).simulate(20, seed=1)
    book = value({sex: table.joined(paths, 60) for sex, table in TABLES.items()}, level_doubt=0.04)
    best, tail = book.summary()[["best estimate", "99.5% value"]]
    assert repr(book.summary()).split()[-2:] == [f"{tail:,.2f}", f"{tail / best:.2%}"]
    book.export(tmp_path / "book.xlsx")
    sheets = pd.read_excel(tmp_path / "book.xlsx", sheet_name=None)
    assert sheets["members"]["member"].tolist() == ["a", "b", "c"]
    assert sheets["groups"].groupby("column")["value"].sum().tolist() == pytest.approx([best] * 3)
    np.testing.assert_allclose(
        sheets["cash flows"]["99.5%"], book.cash_flow_quantiles(0.995)[0.995]
    )
    np.testing.assert_allclose(sheets["sensitivities"]["value"], book.sensitivities()["value"])
    np.testing.assert_allclose(sheets["risk"]["99.5% margin"], book.risk()["99.5% margin"])

    mc.write_report(book, tmp_path / "book.html")
    page = (tmp_path / "book.html").read_text(encoding="utf-8")
    margin, stressed = book.risk().iloc[-1, 1], book.sensitivities()["value"].iloc[0]
    for text in f"{best:,.0f}", f"{margin:.2%}", f"{stressed:,.0f}", "&lt;staff&gt;", "have died":
        assert text in page
    assert "&#34;seed&#34;: 1" in page
    assert '"seed": 1' in sheets["summary"].set_index("item")["value"]["manifest"]
