"""The figures here are from an independent NumPy and C prototype that tried every set."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import mortcore as mc
from tests.twins.kinks import Twin

pytestmark = pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[zero-deaths]")
PROGRAM = Path(__file__).parents[3] / "python" / "papers" / "zhao_sweeting.py"
BEST_FIVE = (1901, 1917, 1919, 1920, 1921)


@pytest.fixture(scope="module")
def data(england_wales):
    return england_wales.select(ages=(60, 89), years=(1961, 2004)).clip_cohorts(4)


@pytest.mark.parametrize(
    ("kinks", "loglik", "n_params"),
    [
        ((), -10900.933, 88),
        ((1900,), -9517.177, 116),
        ((1900, 1920), -9278.150, 140),
        ((1900, 1919, 1920), -8776.473, 165),
        ((1900, 1919, 1920, 1921), -8582.079, 188),
        ((1900, 1919, 1920, 1921, 1928), -8514.192, 204),
    ],
)
def test_the_papers_kinks(data, kinks, loglik, n_params):
    fit, twin = mc.KinkedCBD(kinks).fit(data), Twin(data)
    assert (fit.loglik, fit.n_params) == (pytest.approx(loglik, abs=0.001), n_params)
    assert twin.loglik(kinks) + twin.poisson_constant == pytest.approx(fit.loglik, abs=1e-5)


@pytest.mark.parametrize(
    ("kinks", "loglik", "n_params"),
    [
        ((1901,), -9445.983, 116),
        ((1901, 1926), -9074.496, 134),
        ((1901, 1919, 1920), -8700.491, 165),
        ((1901, 1917, 1919, 1920), -8219.554, 192),
        (BEST_FIVE, -8025.160, 215),
    ],
)
def test_the_best_joined_kinks(data, kinks, loglik, n_params):
    fit = mc.KinkedCBD(len(kinks)).fit(data)
    assert (fit.kinks, fit.n_params, fit.proved) == (kinks, n_params, True)
    assert fit.loglik == pytest.approx(loglik, abs=0.001)


@pytest.mark.parametrize(
    ("kinks", "loglik"),
    [
        ((1900,), -9336.496),
        ((1900, 1920), -8590.525),
        ((1900, 1919, 1921), -7971.606),
        ((1900, 1918, 1920, 1922), -7861.431),
        ((1900, 1917, 1919, 1921, 1927), -7765.958),
    ],
)
def test_the_best_split_kinks(data, kinks, loglik):
    fit = mc.KinkedCBD(len(kinks), joined=False).fit(data)
    assert (fit.kinks, fit.proved) == (kinks, True)
    assert fit.loglik == pytest.approx(loglik, abs=0.001)


def test_the_default_proves_its_five_kinks(data):
    fit = mc.KinkedCBD().fit(data)
    assert (fit.kinks, fit.proved) == (BEST_FIVE, True)
    assert (fit.profiles.index[0], fit.profiles.index[-1]) == (1877, 1939)


def test_the_genetic_search_finds_the_best_five(data):
    found = [mc.KinkedCBD(5, search="genetic", seed=seed).fit(data).kinks for seed in range(20)]
    assert found.count(BEST_FIVE) == 20


def test_the_genetic_search_handles_ten_kinks_on_all_ages(england_wales):
    data = england_wales.select(years=(2002, None))
    fit = mc.KinkedCBD(10, search="genetic").fit(data)
    assert (len(fit.kinks), fit.converged) == (10, True)
    assert fit.profiles.max().max() == pytest.approx(fit.loglik)  # no single move improves it
    assert fit.loglik > mc.KinkedCBD(10, search="sequential").fit(data).loglik


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[missing-cells]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[implausible-forecast]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[deaths-misfit]")
def test_a_small_population_up_to_the_open_age(hmd):
    data = hmd("ISL", "female").select(years=(1990, 2019))
    fit = mc.KinkedCBD(max_kinks=3).fit(data)
    assert fit.converged
    q = fit.forecast(30).q.to_numpy()
    assert ((q > 1e-6) & (q < 1)).all()


@pytest.mark.parametrize("kinks", [(1939,), (1936,), (1930,), (1901, 1937, 1938, 1939)], ids=str)
def test_a_young_kink_forecasts_like_the_years_that_followed(data, england_wales, kinks):
    forecast = mc.KinkedCBD(kinks).fit(data).forecast(40)
    observed = england_wales.rates.loc[60:89, 2005:]
    np.testing.assert_allclose(forecast.rates[observed.columns], observed, rtol=0.35)
    ratios = (forecast.rates / mc.CBD().fit(data).forecast(40).rates).to_numpy()
    assert ((ratios > 1 / 2) & (ratios < 2)).all()


def test_kinks_forecast_no_worse_than_plain_cbd(hmd):
    """A sample of the backtest in docs/kinked-cbd.md."""
    populations = [
        hmd(country, sex).select(ages=(50, 89), years=(1960, None))
        for country, sex in [
            ("GBR_NP", "male"),
            ("JPN", "female"),
            ("NLD", "male"),
            ("USA", "female"),
        ]
    ]
    models = {"cbd": mc.CBD(), "one": mc.KinkedCBD(1), "two": mc.KinkedCBD(2)}
    result = mc.backtest(populations, models, origins=[1989, 1997, 2004], horizon=15, workers=1)
    e2 = result.scores.groupby("model", observed=True)["e2"].mean()
    assert max(e2["one"], e2["two"]) < e2["cbd"]


def test_the_papers_program(data_dir, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(PROGRAM), "--figures", str(tmp_path)])
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, dpi: path.touch())
    runpy.run_path(str(PROGRAM), run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    table = {row[0]: row for row in reversed(rows) if row}
    for name in ("M1", "M5", "NM1", "NM2", "NM3", "NM4", "NM5"):  # ours, then the paper's
        assert table[name][1] == table[name][2]
        assert float(table[name][3]) == pytest.approx(float(table[name][4]), rel=0.05)
    assert float(table["M5"][3]) == pytest.approx(-10900.93)  # as an independent fit gives
    assert float(table["M4"][4]) > float(table["M5"][3])  # P-splines fit better than CBD
    assert any("-8025.16" in row for row in rows)
    assert len(list(tmp_path.glob("*.png"))) == 14
