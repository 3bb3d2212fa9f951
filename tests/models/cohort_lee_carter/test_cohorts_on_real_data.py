import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.expected import ignoring

PROGRAM = Path(__file__).parents[3] / "python" / "papers" / "cohort_lee_carter.py"
PAPERS_OUTLIERS = [1909, 1918]


def window(data):
    return data.select(ages=(0, 100), cohorts=(1900, 1987), years=(None, 2016))


@pytest.fixture(scope="module")
def sweden(hmd):
    return window(hmd("SWE", "female", "cohort"))


def test_the_papers_first_model(sweden):
    fit = mc.CohortLeeCarter(smoothing=(100, 10), outliers=PAPERS_OUTLIERS).fit(sweden)
    assert fit.n_obs == 6303
    scores = fit.smoothing_scores.loc[0, ["deviance", "ed", "bic"]]
    np.testing.assert_allclose(scores, [17715.9, 260.1, 19991.5], atol=1)
    lives = fit.life_expectancy().loc[[1900, 1950, 1987], "e"]
    np.testing.assert_allclose(lives, [61.5, 82.7, 87.4], atol=0.1)


@pytest.mark.parametrize(
    ("components", "deviance", "dimension"), [(1, 17622.2, 288), (2, 10685.6, 475)]
)
def test_without_penalties(sweden, components, deviance, dimension):
    model = mc.CohortLeeCarter(
        components, smoothing=[0] * (components + 1), outliers=PAPERS_OUTLIERS
    )
    fit = model.fit(sweden)
    assert fit.deviance == pytest.approx(deviance, abs=0.5)
    assert fit.n_params == pytest.approx(dimension)


@pytest.mark.parametrize(("components", "bic"), [(1, 19992), (2, 1.01 * 14088)])
def test_the_automatic_choices_are_the_papers(sweden, components, bic):
    years = mc.CohortLeeCarter(components).fit(sweden).model.outliers
    assert set(years) >= set(PAPERS_OUTLIERS)
    assert len(years) <= 4
    fit = mc.CohortLeeCarter(components, outliers=PAPERS_OUTLIERS).fit(sweden)
    assert fit.smoothing_scores["bic"].min() <= bic


@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize("code", ["SWE", "FRATNP"])
def test_all_four_models_converge(hmd, code, sex):
    data = window(hmd(code, sex, "cohort"))
    outliers = mc.CohortLeeCarter().fit(data).model.outliers
    assert {1918, *([1943, 1944] if code == "FRATNP" else [])} <= set(outliers)
    deviances = {}
    for components, period_effect in np.ndindex(2, 2):
        smoothing = (100, 10, 1000)[: components + 2]
        fit = mc.CohortLeeCarter(components + 1, period_effect, smoothing, outliers).fit(data)
        assert fit.converged
        deviances[components, period_effect] = fit.deviance
    assert deviances[0, 0] > max(deviances[0, 1], deviances[1, 0])
    assert deviances[1, 1] < min(deviances[0, 1], deviances[1, 0])


def test_cohorts_approximated_from_period_data_live_about_as_long(hmd, sweden):
    approximate = window(hmd("SWE", "female").rearrange("cohort"))
    model = mc.CohortLeeCarter(outliers=PAPERS_OUTLIERS)
    lives = [model.fit(data).life_expectancy()["e"] for data in (sweden, approximate)]
    assert abs((lives[0] - lives[1]).mean()) < 0.5


@pytest.mark.parametrize(("code", "years"), [("LUX", (1970, 2019)), ("BEL", (1900, 1950))])
@ignoring("flagged-cohorts", "implausible-completion", "missing-cells", "rearranged", "unseen-ages")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[deaths-misfit]")
def test_sparse_and_missing_cells_at_every_age(hmd, code, years):
    fit = mc.CohortLeeCarter().fit(hmd(code, "female").select(years=years))
    forecast = fit.forecast(5)
    assert fit.converged
    assert np.isfinite(np.log(forecast.interval())).all()
    assert 60 < forecast.life_table(year=years[1] + 1)["e"].iloc[0] < 90


def run(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [str(PROGRAM), *map(str, arguments)])
    runpy.run_path(str(PROGRAM), run_name="__main__")


def test_the_papers_program(data_dir, tmp_path, monkeypatch, capsys):
    run(monkeypatch, "--figures", tmp_path)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    first = next(row for row in rows if row[:2] == ["M1", "17715"])
    second = next(row for row in rows if row[:2] == ["M2", "10950"])
    for row in (first, second):  # the paper's and our deviance, dimension and BIC, side by side
        papers, ours = np.array(row[1:7], dtype=float).reshape(3, 2).T
        assert (np.abs(ours / papers - 1) < [0.005, 0.04, 0.002]).all()
    assert float(first[6]) <= 19992
    # The cohort of 1900 is all observed, so P-splines must give it the same life expectancy.
    lives = [float(row[-4]) for row in rows[-4:]]
    assert rows[-1][0] == "P-splines"
    assert np.ptp(lives) < 0.5
    assert len(list(tmp_path.glob("*.png"))) == 9


def test_the_program_completes_many_populations(data_dir, tmp_path, monkeypatch, capsys):
    paths = data_dir / "hmd" / "SWE", tmp_path / "absent", data_dir / "hmd" / "JPN"
    run(monkeypatch, *paths, "--out", tmp_path / "lives.csv")
    assert "absent is left out" in capsys.readouterr().out
    lives = pd.read_csv(tmp_path / "lives.csv", index_col=["cohort", "population"]).loc[1960, "e"]
    assert lives["JPN female"] > lives["JPN male"]
    assert lives["SWE female"] > lives["SWE male"] > 75
