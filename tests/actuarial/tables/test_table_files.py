"""Small synthetic files, in the layouts that tables are published in."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pymort import MortXML

import mortcore as mc
from mortcore.actuarial.tables import xml_file

RANDOM = np.random.default_rng(0)
Q = pd.Series(np.sort(RANDOM.uniform(0, 0.4, 12)), range(88, 100))
BY_YEAR = pd.DataFrame({2020: Q, 2021: Q * 0.9, 2022: Q * 0.8})
SELECT = pd.DataFrame(RANDOM.uniform(0, 0.1, (6, 2)), range(86, 92))


def same(one, other):
    assert_frame_equal(pd.DataFrame(one), pd.DataFrame(other), rtol=1e-15, atol=0)


@pytest.mark.parametrize("suffix", ["xml", "csv", "xlsx", "parquet"])
def test_what_is_written_reads_back(tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    for q, select in ((Q, None), (BY_YEAR, None), (Q, SELECT), (Q, SELECT[[0]])):
        table = mc.MortalityTable(q, select=select, name="<A & B>")
        table.export(path)
        back = mc.read_mortality_table(path)
        same(back.q, table.q)
        same(back.select, table.select)
    for rates in (Q / 10 - 0.01, 0.05 - BY_YEAR / 10, 0.05 - BY_YEAR[[2021]] / 10):
        scale = mc.ImprovementScale(rates)
        scale.export(path)
        same(mc.read_improvement_scale(path).rates, scale.rates)


def test_pymort_reads_a_written_select_table(tmp_path):
    mc.MortalityTable(Q, select=SELECT).export(tmp_path / "t.xml")
    select, ultimate = (t.Values["vals"] for t in MortXML((tmp_path / "t.xml").read_text()).Tables)
    assert (select[86, 2], ultimate[99]) == (SELECT.loc[86, 1], Q[99])


@pytest.mark.parametrize("name", ["out.xml", "out.csv"])
def test_a_forecasts_exports_read_back(tmp_path, name):
    forecast = mc.LeeCarter().fit(mc.demo(1).popitem()[1].select(ages=(70, 89))).forecast(60)
    forecast.export(tmp_path / name, "closed")
    value = mc.read_mortality_table(tmp_path / name).annuity(75, interest=0.03)
    assert value == pytest.approx(forecast.annuity(75, interest=0.03), rel=1e-6)
    forecast.export(tmp_path / name, "scale")
    same(mc.read_improvement_scale(tmp_path / name).rates, forecast.improvement_scale().rates)


SOCIETY = r"""Table Name:,"Synthetic – Male, ANB",
Table Identity:,0,
Content Type:,CSO/CET,

Table # ,1,
Table Description:,Select part,
Scaling Factor:,0,
"Row, Column (if applicable)->AxisName:",Age,Duration

Row\Column,1,2
60,0.01,0.02
61,0.03,

Table # ,2,
Table Description:,Ultimate part,
"Row, Column (if applicable)->AxisName:",Age,

Row\Column,1,
62,0.05,
63,1,
"""


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_the_societys_own_download(written, name):
    table = mc.read_mortality_table(written(SOCIETY, name))
    assert table.name == "Synthetic - Male, ANB"
    assert table.q.to_dict() == {62: 0.05, 63: 1}
    assert table.select.stack().dropna().to_dict() == {(60, 0): 0.01, (60, 1): 0.02, (61, 0): 0.03}


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("60,0.002\n61,0.25", {}),
        ("A title\n\nAge,qx\n61,0.25\n60,0.002\n\nSource: synthetic", {}),
        (",age,q\n0,60,0.002\n1,61,0.25", {}),
        ("Version,2\nage,male ultimate,female ultimate\n60,0.002,1\n61,0.25,1", {"table": "male"}),
        ("Age,1000 qx\n60,2\n61+,250", {}),
        ("Rates per thousand\nAge,Male\n60,2\n61,250", {}),
        ("age,q\n60,0.2%\n61,25%", {}),
        ("age,q\n59,-\n60,0.002\n61,0.25", {"missing": "-"}),
        ("age,q\n60,0.2\n61,25", {"per": 100}),
        ("x,mx,qx,lx,ex\n60,0.1,0.002,1000,9\n61,0.3,0.25,998,8", {}),
        ("age,lx\n60,1000\n61,998\n62,748.5", {"survivors": True}),
        ("Age,Female,Male\n60,0.1,0.002\n61,0.1,0.25", {"table": "men"}),
        ("sex,age,q\nF,60,0.1\nM,60,0.002\nF,61,0.1\nM,61,0.25", {"table": "male"}),
        ("Males,,,Females,\nage,qx,,age,qx\n5,0.1,,60,0.002\n,,,61,0.25", {"table": "female"}),
        (
            ",Females,,Males,\nAge,Employee,Retiree,Employee,Retiree\n"
            "59,0.1,,0.1,\n60,0.1,0.1,0.1,0.002\n61,,0.1,,0.25",
            {"table": "male retiree"},
        ),
    ],
)
def test_layouts_by_age(written, name, text, options):
    q = mc.read_mortality_table(written(text, name), **options).q
    assert q.to_dict() == pytest.approx({60: 0.002, 61: 0.25})


@pytest.mark.parametrize(
    "text",
    [
        "Alter;2020;2021\n60;0,01;0,02\n61;0,03;0,04",
        "Male\n,2020,2021+\n≤ 60,0.01,0.02\n61,0.03,0.04",
        "Year,Age,Rate\n2020,60,0.01\n2021,60,0.02\n2020,61,0.03\n2021,61,0.04",
        "year,age,q\n2020,60,0.01\n,61,0.03\n2021,60,0.02\n,61,0.04",
        "age,cohort,q\n60,1960,0.01\n60,1961,0.02\n61,1959,0.03\n61,1960,0.04",
        "Age,Year of birth,,\n,1959,1960,1961\n60,,0.01,0.02\n61,0.03,0.04,",
    ],
)
def test_layouts_by_year(written, text):
    expected = {2020: {60: 0.01, 61: 0.03}, 2021: {60: 0.02, 61: 0.04}}
    assert mc.read_mortality_table(written(text)).q.to_dict() == expected
    assert (
        mc.read_improvement_scale(written(text.replace(",q", ",rate"))).rates.to_dict() == expected
    )


@pytest.mark.parametrize(
    ("text", "select_by"),
    [
        ("Iss. Age,1,2,Ult.,Att. Age\n60,0.01,0.02,0.05,62", None),
        ("x,q[x],q[x]+1,qx+2\n60,0.01,0.02,0.05", "issue age"),
        ("x,q[x],q[x-1]+1,qx\n60,0.01,,\n61,,0.02,\n62,,,0.05", None),
        (
            "Age x,Duration 0,Duration 1,Durations 2+\n60,0.01,,\n61,,0.02,\n62,,,0.05",
            "attained age",
        ),
        ("issue age,1,2,,age,ultimate\n60,0.01,0.02,,62,0.05", None),
        ("issue_age,duration,q\n60,1,0.01\n60,2,0.02\n60,ultimate,0.05", None),
    ],
)
def test_select_layouts(written, text, select_by):
    table = mc.read_mortality_table(written(text), select_by=select_by)
    assert (table.select.to_dict("index"), table.q.to_dict()) == (
        {60: {0: 0.01, 1: 0.02}},
        {62: 0.05},
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,0,1,ult\n60,0.1,0.2,0.3", 'select_by="issue age"'),
        ("age,mx\n60,0.1", r"1 − exp\(−m\)"),
        ("age,q\n60,0.1\n60,0.2", "age 60.*another value"),
        ("age,q\n60,0.1\n6l,0.2", "line 3: cannot read '6l' as the age"),
        ("age,q\n60-64,0.1\n65-69,0.2", "'60-64' is not a single age"),
        ("age,q\n60,O.2\n61,0.1", "line 2: 'O.2' is not a number"),
        ("age,q\n60,2\n61,3", "per=1000"),
        ("age,q (%)\n60,0.1\n61,0.2", "per=100 if it is right, or 1 if not"),
        ("age,improvement\n60,0.01\n61,0.02", "read_improvement_scale"),
        ("name,q\nAnn,0.1\nBob,0.2", "no column of ages"),
        ("age,male,female\n60,0.1,0.2", "2 tables.*1, 'male'; 2, 'female'"),
        ("<XTbML><Table>", "broken"),
        ("<?xml version='1.0'?><a/>", "no XTbML table"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_remedy(written, text, message):
    with pytest.raises(mc.MortcoreError, match=f"table.csv.*{message}"):
        mc.read_mortality_table(written(text))


def test_q_is_not_taken_for_a_scale(written):
    with pytest.raises(mc.MortcoreError, match="read_mortality_table"):
        mc.read_improvement_scale(written("age,qx\n60,0.01\n61,0.02"))


def test_a_scale_without_a_positive_rate_must_say_what_it_means(written):
    path = written("age,change\n60,-0.02\n61,0")
    with pytest.raises(mc.MortcoreError, match='falls="negative"'):
        mc.read_improvement_scale(path)
    assert mc.read_improvement_scale(path, falls="negative").rates[60] == 0.02
    assert mc.read_improvement_scale(path, falls="positive").rates[60] == -0.02


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("entity", ['"0.5"', 'SYSTEM "value.txt"'])
def test_no_entity_is_expanded(tmp_path, entity, encoding):
    path = tmp_path / "t.xml"
    (tmp_path / "value.txt").write_text("0.5")
    mc.MortalityTable({60: 0.25}).export(path)
    body = path.read_text().partition("\n")[2]
    path.write_text(body, encoding)
    assert mc.read_mortality_table(path).q[60] == 0.25
    path.write_text(f"<!DOCTYPE x [<!ENTITY q {entity}>]>{body.replace('0.25', '&q;')}", encoding)
    with pytest.raises(mc.MortcoreError, match="DOCTYPE"):
        mc.read_mortality_table(path)


def test_xml_has_a_size_limit(written, monkeypatch):
    monkeypatch.setattr(xml_file, "MAX_XML_BYTES", 100)
    with pytest.raises(mc.MortcoreError, match="past the limit"):
        mc.read_mortality_table(written("<XTbML>" + " " * 200 + "</XTbML>"))
