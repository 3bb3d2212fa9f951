"""Each table, in each format, read back by something that is not mortcore."""

from functools import partial
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pymort import MortXML

import mortcore as mc

READERS = {
    ".csv": partial(pd.read_csv, engine="pyarrow"),
    ".xlsx": pd.read_excel,
    ".parquet": pd.read_parquet,
    ".json": partial(pd.read_json, precise_float=True, convert_axes=False),
}
NAME = '=HYPERLINK("x")</TableName><b>&Åland\x07'


@pytest.fixture(scope="module")
def data():
    whole = mc.demo(1)["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
    return mc.Surface(whole.deaths, whole.exposures, name=NAME)


@pytest.fixture(scope="module")
def fit(data):
    return mc.CBD().fit(data)


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(12)


@pytest.fixture(params=READERS)
def exported(request, tmp_path):
    def export(forecast, *table, **keywords):
        path = tmp_path / f"table{request.param}"
        forecast.export(path, *table, **keywords)
        return READERS[request.param](path)

    return export


def assert_same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-15)  # a workbook keeps 16 digits


def test_q_by_age_and_year(forecast, exported):
    table = exported(forecast).set_index("age")
    assert table.index.tolist() == list(range(60, 90))
    assert [int(year) for year in table] == list(range(2020, 2032))
    assert_same(table, 1 - np.exp(-forecast.rates.astype(np.longdouble)))


def test_long_table(forecast, exported):
    table = exported(forecast, "long").pivot(index="age", columns="year")
    lower, upper = forecast.interval(0.95)
    expected = {"m": forecast.rates, "m_lower": lower, "m_upper": upper, "q": forecast.q}
    for name, values in expected.items():
        pd.testing.assert_frame_equal(table[name], values, rtol=1e-15, atol=0)


def test_a_cohort_joins_past_and_future_and_dies_out(fit, forecast, exported):
    table = exported(forecast, "cohort", cohort=1950).set_index("x")
    assert list(table) == ["q", "lx"]
    assert_same(table["q"][65], fit.q.loc[65, 2015])
    assert_same(table["q"][89], fit.forecast(20).q.loc[89, 2039])  # past the horizon
    assert (table["lx"].iloc[0], table["q"].iloc[-1]) == (100_000, 1)
    np.testing.assert_allclose(table["lx"][1:], (table["lx"] * (1 - table["q"]))[:-1], rtol=1e-12)


@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_improvements_rebuild_q_from_the_jump_off(fit, exported, jump_off):
    forecast = fit.forecast(12, jump_off=jump_off)
    factors = exported(forecast, "improvement").set_index("age").to_numpy()
    start = (fit if jump_off == "fitted" else fit.data).rates[[2019]].to_numpy()
    np.testing.assert_allclose(-np.expm1(-start) * np.cumprod(1 - factors, 1), forecast.q, 1e-12)


def test_improvements_after_excluded_last_years_are_one_years_worth(data, tmp_path):
    mc.CBD().fit(data.exclude(years=[2018, 2019])).forecast(3).export(
        tmp_path / "a.csv", "improvement"
    )
    table = pd.read_csv(tmp_path / "a.csv")
    np.testing.assert_allclose(table["2020"], table["2021"], rtol=0.01)


def test_pymort_reads_q_back_exactly(forecast, tmp_path):
    forecast.export(tmp_path / "q.xml")
    document = MortXML((tmp_path / "q.xml").read_text())
    (table,) = document.Tables
    values = table.Values["vals"].unstack()
    pd.testing.assert_frame_equal(values, forecast.q, check_exact=True, check_names=False)
    axes = [(a.AxisName, a.MinScaleValue, a.MaxScaleValue) for a in table.MetaData.AxisDefs]
    assert axes == [("Age", 60, 89), ("Year", 2020, 2031)]
    assert NAME[:-1] in document.ContentClassification.TableName


def test_pymort_reads_a_cohort_back_exactly(forecast, tmp_path):
    forecast.export(tmp_path / "q.XML", "cohort", cohort=1950)
    values = MortXML((tmp_path / "q.XML").read_text()).Tables[0].Values["vals"]
    assert values.to_dict() == forecast.life_table(cohort=1950)["q"].to_dict()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # in pymort
def test_improvements_are_laid_out_as_the_society_lays_out_its_own(forecast, tmp_path):
    for suffix in (".xml", ".parquet"):
        forecast.export(tmp_path / f"a{suffix}", "improvement")
    ours, scale_mp_2020 = MortXML((tmp_path / "a.xml").read_text()), MortXML.from_id(3610)
    expected = pd.read_parquet(tmp_path / "a.parquet").set_index("age")
    np.testing.assert_array_equal(ours.Tables[0].Values["vals"].unstack(), expected)

    def layout(document):
        axes = [
            (a.ScaleType, a.AxisName, a.Increment) for a in document.Tables[0].MetaData.AxisDefs
        ]
        return document.ContentClassification.ContentType, axes

    assert layout(ours) == layout(scale_mp_2020)
    assert ElementTree.parse(tmp_path / "a.xml").find(".//ContentType").get("tc") == "22"


def test_workbooks_and_parquet_files_say_what_made_them(forecast, data, tmp_path):
    forecast.export(tmp_path / "a.xlsx")
    forecast.export(tmp_path / "a.parquet")
    about = dict(pd.read_excel(tmp_path / "a.xlsx", "about", header=None).to_numpy())
    assert about == pd.read_parquet(tmp_path / "a.parquet").attrs
    assert about["data fingerprint"] == data.fingerprint()
    assert about["fit"].startswith("CBD on =HYPERLINK")


def test_xtbml_takes_even_bands_and_refuses_uneven_ones(data, tmp_path):
    def export(starts, widths):
        tables = (np.add.reduceat(t.to_numpy(), starts) for t in (data.deaths, data.exposures))
        ages = np.add(starts, 60)
        banded = mc.Surface(*tables, ages=ages, years=data.years, age_widths=widths)
        mc.CBD().fit(banded).forecast(2).export(tmp_path / "a.xml")

    export([0, 10, 20], 10)
    assert MortXML((tmp_path / "a.xml").read_text()).Tables[0].MetaData.AxisDefs[0].Increment == 10
    with pytest.raises(mc.MortcoreError, match="evenly spaced"):
        export([0, 5, 20], [5, 15, 10])


@pytest.mark.parametrize(
    ("name", "table", "cohort", "message"),
    [
        ("a.txt", "q", None, r"End it with \.csv"),
        ("a.csv", "qx", None, "Choose from 'q', 'long'"),
        ("a.csv", "cohort", None, "cohort=1950"),
        ("a.csv", "q", 1950, "applies only"),
        ("a.csv", "cohort", 1700, "1700"),
        ("a.xml", "long", None, "no long form"),
        ("absent/a.csv", "q", None, "no folder"),
    ],
)
def test_a_bad_request_writes_nothing(forecast, tmp_path, name, table, cohort, message):
    with pytest.raises(mc.MortcoreError, match=message):
        forecast.export(tmp_path / name, table, cohort=cohort)
    assert not list(tmp_path.iterdir())
