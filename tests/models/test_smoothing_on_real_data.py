"""Li and O'Hare's results, the standard backtest, and awkward populations."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import mortcore as mc
from tests.expected import ignoring

COUNTRIES = ["GBR_NP", "USA", "AUS", "NLD", "JPN", "FRATNP", "ESP", "CHE", "SWE", "PRT"]
PROGRAM = Path(__file__).parents[2] / "python" / "papers" / "li_ohare.py"


@pytest.mark.parametrize(
    ("country", "order", "bandwidth", "e2", "published_hu_e2"),
    [  # the bandwidth and E2 are from an independent NumPy prototype
        ("GBR_NP", 4, 8.25, 2.44, 1.82),
        ("USA", 4, 3.25, 1.81, 1.43),
        ("AUS", 3, 5.5, 3.77, 2.99),
        ("NLD", 5, 4.25, 2.58, 2.15),
        ("JPN", 3, 6.0, 3.18, 2.51),
        ("FRATNP", 6, 4.0, 2.04, 1.76),
        ("ESP", 5, 8.25, 3.48, 2.06),
    ],
)
def test_fit_errors(hmd, country, order, bandwidth, e2, published_hu_e2):
    data = hmd(country, "male").select(ages=(50, 89), years=(1950, 2011))
    fit = mc.TVC(order).fit(data)
    assert fit.model.bandwidth == bandwidth
    assert fit.errors()["e2"] == pytest.approx(e2, abs=0.005)
    assert mc.HyndmanUllah(order).fit(data).errors()["e2"] < published_hu_e2


@pytest.mark.parametrize(("horizon", "published"), [(5, 3.83), (15, 8.67)])
def test_automatic_forecasts_are_as_good_as_the_papers(hmd, horizon, published):
    errors = []
    for country in COUNTRIES:
        data = hmd(country, "male").select(ages=(50, 89))
        rates = mc.TVC().fit(data.select(years=(1950, 2011 - horizon))).forecast(horizon).rates
        errors.append(100 * (rates / data.rates[rates.columns] - 1).abs().mean(axis=None))
    assert np.mean(errors) <= published


def test_standard_backtest(hmd):
    populations = {
        f"{country} {sex}": hmd(country, sex).select(ages=(50, 89), years=(1960, None))
        for country in COUNTRIES
        for sex in ("female", "male")
    }
    models = {"tvc": mc.TVC(), "hu": mc.HyndmanUllah()}
    result = mc.backtest(populations, models, origins=range(1989, 2005), horizon=15, workers=1)
    summary = result.summary()
    assert summary.loc["tvc", "e2"] <= 7.3
    assert summary.loc["hu", "e2"] < 9.38  # Lee–Carter's
    assert summary["coverage"].between(0.92, 0.97).all()


@pytest.mark.parametrize("model", [mc.TVC(), mc.HyndmanUllah()], ids=["tvc", "hu"])
@pytest.mark.parametrize(
    ("country", "ages", "years"),
    [
        ("ISL", (0, 100), (1960, 2012)),
        ("SWE", (0, 110), (1960, 2012)),
        ("LUX", (20, 95), (1960, 2012)),
        ("BEL", (50, 89), (1900, 1935)),  # no data for 1914–18
    ],
)
@ignoring("implausible-forecast", "missing-cells", "recent-shock", "zero-deaths")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[deaths-misfit]")
def test_awkward_populations_forecast_about_the_right_deaths(hmd, model, country, ages, years):
    data = hmd(country, "female").select(ages=ages, years=years)
    forecast = model.fit(data.select(years=(None, years[1] - 5))).forecast(5)
    later = data.select(years=(years[1] - 4, None))
    expected = forecast.rates * later.exposures
    assert np.nansum(expected) / later.cells.deaths.sum() == pytest.approx(1, abs=0.12)
    assert np.isfinite(forecast.interval()).all()


def test_robust_method_finds_the_french_wars(hmd):
    data = hmd("FRATNP", "male").select(ages=(0, 100), years=(1899, 2001))
    fit = mc.HyndmanUllah(4, "robust").fit(data)
    assert fit.outlying_years == [*range(1914, 1920), *range(1940, 1946)]


@ignoring("implausible-forecast")
def test_the_papers_program(data_dir, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(PROGRAM), "--figures", str(tmp_path)])
    runpy.run_path(str(PROGRAM), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()
    starts = [place for place, line in enumerate(lines) if line[:4] == "Mean"]
    ours = np.array([lines[place].split()[2:14] for place in starts], dtype=float)
    papers = np.array([lines[place + 1].split()[1:13] for place in starts], dtype=float)
    # The mean E2 and E3 of TVC and both CBDs, in the fit and 5 and 15 years on. The data have been
    # revised since the paper.
    assert papers[:, 1].tolist() == [2.85, 3.83, 8.67]
    errors = [1, 2, 4, 5, 7, 8]
    np.testing.assert_allclose(ours[:, errors], papers[:, errors], rtol=0.07)
    np.testing.assert_allclose(ours[2, 10:], papers[2, 10:], rtol=0.02)  # and HU's, 15 years on
    assert len(list(tmp_path.glob("*.png"))) == 2
