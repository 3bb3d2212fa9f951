"""The table of life expectancy, against one call for each figure."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mortcore as mc
from mortcore.projection.gaussian import Projection
from tests.surfaces import synthetic


@pytest.fixture(scope="module")
def forecast():
    return mc.LeeCarter().fit(synthetic(1)).forecast(4)


def banded():
    data = mc.demo()["synthetic steady"].select(ages=(0, 89), years=(1990, None))
    starts = [0, 1, *range(5, 90, 5)]
    cells = (np.add.reduceat(each, starts) for each in data.cells[:2])
    widths = np.diff(starts, append=90)
    return mc.Surface(*cells, ages=starts, years=data.years, age_widths=widths, sex="male")


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[doubtful-closure]")
def test_it_has_a_row_for_each_projected_year_and_age(forecast):
    table = forecast.expectancy(paths=50)
    limits = ["period_lower", "period_upper", "cohort_lower", "cohort_upper"]
    assert list(table) == ["year", "age", "period", "cohort", *limits]
    rows = [[year, age] for year in forecast.years for age in forecast.ages]
    assert table[["year", "age"]].to_numpy().tolist() == rows
    assert table.equals(forecast.expectancy(paths=50))
    assert not table.equals(forecast.expectancy(paths=50, seed=1))


@pytest.mark.parametrize(
    ("make", "ages", "closing"),
    [(synthetic, [61, 70, 95], {"closure": "gompertz", "close_from": 70}), (banded, [0, 67], {})],
)
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[doubtful-closure]")
def test_each_figure_is_that_of_life_expectancy(make, ages, closing):
    forecast = mc.LeeCarter().fit(make()).forecast(3)
    first = int(forecast.years[0]) - 2  # the span is cut into blocks, and starts in fitted years
    options = {"years": (first, first + 55), "level": 0.8, "paths": 40, "seed": 5}
    table = forecast.expectancy(ages, **options, **closing)
    paths = forecast.simulate(40, seed=5)
    for row in table[table["year"].isin([first, first + 3, first + 55])].to_dict("records"):
        age, year = row["age"], row["year"]
        for kind, when in (("period", {"year": year}), ("cohort", {"cohort": year - age})):
            central, each = (b.life_expectancy(age, **when, **closing) for b in (forecast, paths))
            found = [row[kind], row[f"{kind}_lower"], row[f"{kind}_upper"]]
            assert_allclose(found, [central, *np.quantile(each, [0.1, 0.9])], rtol=1e-12)


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[doubtful-closure]")
def test_a_single_path_has_no_limits(forecast):
    path = Projection.single_path("log", forecast.extended(99).projection.centre)
    table = mc.Forecast(forecast.past, forecast.options, path).expectancy(65, years=2016)
    assert table.iloc[0, 4:].isna().all()
    assert table["cohort"][0] == pytest.approx(forecast.life_expectancy(65, cohort=1951))


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[doubtful-closure]")
def test_it_is_exported(forecast, tmp_path):
    forecast.export(tmp_path / "e.csv", "expectancy", years=2017)
    assert_allclose(pd.read_csv(tmp_path / "e.csv"), forecast.expectancy(years=2017))
    with pytest.raises(mc.MortcoreError, match="XTbML has no expectancy form"):
        forecast.export(tmp_path / "e.xml", "expectancy")
