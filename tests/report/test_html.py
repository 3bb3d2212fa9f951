"""What the report writes, read back with a parser."""

import numpy as np
import pytest

import mortcore as mc
from mortcore.evaluation.backtest.plan import Failure, all_failed
from mortcore.evaluation.backtest.result import Backtest
from mortcore.report import fit_page
from mortcore.report.html import write_report
from tests.evaluation.backtest.toys import Carried, population, populations
from tests.report.pages import HOSTILE, Page, assert_inert
from tests.surfaces import synthetic


def named(name, seed=0):
    data = synthetic(seed)
    return mc.Surface(data.deaths, data.exposures, name=name)


def run(populations, models):
    return mc.backtest(populations, models, origins=range(2000, 2004), horizon=3, workers=1)


def test_a_fit_is_drawn_in_full_and_its_name_stays_text(written):
    fit = mc.CBD().fit(named(HOSTILE + "\x00\x1b\udc80"))
    page = written(fit, notes=[HOSTILE], settings={HOSTILE: HOSTILE})
    assert len(page.images) == 5
    assert all("<script>x</script>" in words for words in assert_inert(page))
    assert all("<script>x</script>" in image["alt"] for image in page.images)
    assert HOSTILE in page.of("h1")[0]
    assert page.of("li") == [page.facts[HOSTILE]] == [HOSTILE]
    assert not set(page.source) & {"\x00", "\x1b"}
    assert page.facts["Model"] == repr(fit.model)
    assert mc.__version__ in page.facts["Written"]
    assert f"NumPy {np.__version__}" in page.facts["Libraries"]


def test_names_in_a_backtest_stay_text(written):
    models = {HOSTILE: Carried(), "_other": Carried(0.0, fails_at=(2001,))}
    page = written(run({HOSTILE: population(0), "b": population(1)}, models))
    assert ["<script>" in words for words in assert_inert(page)] == [True] * 6
    assert page.rows[1][:2] == [HOSTILE, "1"]
    assert page.facts["Populations"] == f"{HOSTILE}, b"


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[missing-cells]")
def test_what_is_missing_and_masked_is_named(written, undrawn):
    whole = synthetic()
    deaths, weights = whole.deaths, whole.weights
    deaths.loc[65, 2003], deaths.loc[66, 2004], weights.loc[64, 2010] = np.nan, 0, 0
    data = mc.Surface(deaths, whole.exposures, weights=weights)
    data = data.exclude(years=[2007, 2008]).clip_cohorts(2)
    facts = written(mc.CBD().fit(data)).facts
    assert facts["Cells with weight"] == "160 of 192"
    assert facts["Masked"] == (
        "31 cells with data but zero weight: years 2007–2008; cohorts 1929–1930, 1954–1955; "
        "1 scattered over ages 64 and years 2010"
    )
    assert "ages 65; years 2003" in facts["Missing"]
    assert facts["Cells with no deaths"] == "1"
    assert facts["In those cells"].startswith(f"{(deaths * data.weights).sum().sum():,.0f} deaths")


def test_fits_are_ranked_and_one_that_did_not_converge_cannot_win(written, undrawn):
    fits = [model.fit(synthetic()) for model in (mc.CBD(), mc.LeeCarter(), mc.M7())]
    first, second, _ = order = sorted(fits, key=lambda fit: fit.bic)
    first.converged = False
    page = written(fits)
    bic = page.rows[0].index("BIC")
    assert [row[bic] for row in page.rows[1:]] == [f"{fit.bic:,.1f}" for fit in order]
    assert [row[-1] for row in page.rows[1:]] == ["NO", "yes", "yes"]
    assert f"{type(second.model).__name__} has the lowest BIC of the fits that conv" in page.text
    assert "did not converge" in page.of("li")[0]


def test_fits_to_different_cells_have_no_winner(written, undrawn):
    data = named("A")
    page = written({"all": mc.CBD().fit(data), "fewer": mc.CBD().fit(data.clip_cohorts(1))})
    assert "has the lowest BIC" not in page.text
    assert [row[:2] for row in page.rows] == [["Group", "Model"], ["1", "all"], ["2", "fewer"]]
    assert page.of("dt").count("Masked") == 2


@pytest.mark.parametrize("name", [str, lambda _: None])
def test_populations_are_ranked_apart(written, undrawn, name):
    models = {"lc": mc.LeeCarter(), "cbd": mc.CBD()}
    fits = {f"{n}, {key}": models[key].fit(named(name(n), n)) for n in (0, 1) for key in models}
    page = written(fits)
    assert page.of("h1") == ["4 fits to 2 populations"]
    best = [min((f"{n}, lc", f"{n}, cbd"), key=lambda key: fits[key].bic) for n in (0, 1)]
    assert [row[2] for row in page.rows[1:3]] == best
    assert sorted(page.of("h3")) == sorted(fits)


def test_many_fits_are_all_listed_but_not_all_drawn(written, undrawn):
    page = written({f"f{n}": mc.CBD().fit(named(f"p{n}", n)) for n in range(52)})
    assert page.rows[52][2] == "f51"
    assert len(page.of("h3")) == 50
    assert len({id(each) for each in undrawn if isinstance(each, mc.Fit)}) == 12
    assert "Only the first 50 populations" in page.text


def test_a_plot_that_does_not_apply_gives_its_reason():
    fit = mc.KinkedCBD(kinks=0).fit(synthetic())
    assert "no kinks to profile" in fit_page.picture(fit.plot, "profiles").text


@pytest.mark.parametrize("rank_by", ["e2", "log_rmse", "interval_score"])
def test_a_backtest_shows_its_summary_and_failures(written, undrawn, rank_by):
    models = {"flat": Carried(0.0), "true": Carried(stalls_at=(2001, 2002))}
    result = run(populations(3), models | {"broken": Carried(fails_at=tuple(range(2000, 2004)))})
    page, summary = written(result, rank_by=rank_by), result.summary(rank_by)
    rows = [dict(zip(page.rows[0], row, strict=True)) for row in page.rows[1:4]]
    assert [row["Model"] for row in rows] == list(summary.index)
    assert [row["Finding"] for row in rows] == list(summary["finding"])
    assert [row["Mean error, %"] for row in rows] == [*map("{:.2f}".format, summary["e2"][:2]), "–"]
    assert page.of("li") == list(result.notes)
    assert page.rows[-2][:5] == ["12", "failed", "p0, p1, p2", "broken", "2000–2003"]
    assert page.rows[-1][:5] == ["6", "not converged", "p0, p1, p2", "true", "2001–2002"]
    (p1,) = (row for row in page.rows if row[0] == "p1")
    scores = result.by_population()[rank_by].xs("p1", level="population")
    assert sorted(map(float, p1[1:3])) == pytest.approx(sorted(scores), abs=0.005)
    assert p1[-1] == scores.idxmin()
    assert page.facts["Cells scored"].startswith("180 ")  # 6 cases, 3 years, 10 ages


def test_a_backtest_shows_the_perfect_forecast_and_the_baseline(written, undrawn):
    result = run(populations(2), {"flat": Carried(0.0), "true": Carried(), "path": mc.APCI()})
    page, summary = written(result, baseline="flat"), result.summary(baseline="flat")
    assert f"a perfect forecast would have {summary['perfect'].iloc[0]:.2f}%" in page.of("p")[0]
    rows = {row[0]: dict(zip(page.rows[0], row, strict=True)) for row in page.rows[1:4]}
    assert rows["flat"]["Against the baseline"] == "1.00"
    assert rows["true"]["Against the baseline"] == f"{summary['relative']['true']:.2f}"
    assert rows["path"]["Coverage"] == "–"
    perfect = result.by_population()["perfect_e2"]["true"]
    assert [row[-2] for row in page.rows[-2:]] == [f"{each:.2f}" for each in perfect]


def test_a_group_is_drawn_together_and_then_member_by_member(written, undrawn):
    fit = mc.LiLee().fit({"A": named("A", 1), "B": named("B", 2)})
    page = written(fit)
    assert page.facts["Log-likelihood"] == f"{fit.loglik:,.2f}"
    assert sum(each is fit for each in undrawn) == 3
    assert page.of("h3") == ["A", "B"]


def test_a_backtest_shows_its_annuities(written, undrawn):
    result = mc.backtest(populations(2), Carried(), origins=[2000, 2002], horizon=5, annuities=60)
    page = written(result)
    assert f"{result.summary().annuity_error.item():.2f}" in page.of("td")
    assert "4 outcomes, but they come from 7 calendar years" in page.text


def test_a_backtest_without_scores_gives_the_reasons(written):
    page = written(run(populations(2), Carried(fails_at=tuple(range(2000, 2004)))))
    assert "No model has scores" in page.text
    assert "told to fail" in page.rows[-1][-1]
    assert not page.images


def test_thousands_of_populations_make_a_short_page(written, undrawn):
    few = run(
        {"easy": population(0), "hard": population(1, 500)}, {"a": Carried(), "b": Carried(0)}
    )
    easy, hard = few._results
    outcomes = {f"p{n}": hard if n == 2_500 else easy for n in range(3_000)}
    outcomes |= {f"x{n}": all_failed(2, 4, 3, Failure("unreadable", f"x{n}")) for n in range(200)}
    settings = {
        name: getattr(few, name) for name in ("origins", "horizon", "window", "clip", "level")
    }
    page = written(Backtest(settings | {"models": {"a": "A()", "b": "B()"}}, outcomes))
    assert len(page.source) < 60_000
    assert page.rows[10][0] == "p2500"
    assert "and 3,150 more" in page.facts["Populations"]
    assert "1,200 more fits had other reasons" in page.text


@pytest.mark.parametrize("subject", [{}, None, "fit.mort", {"lc": mc.LeeCarter()}, synthetic()])
def test_other_subjects_are_refused_and_the_old_page_kept(tmp_path, subject):
    (path := tmp_path / "page.html").write_text("old")
    with pytest.raises(mc.MortcoreError, match="Give a fit"):
        write_report(subject, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_bad_paths_and_rankings_are_refused_before_any_drawing(tmp_path, undrawn):
    fit = mc.CBD().fit(synthetic())
    for name, complaint in (("page.pdf", r"End it with \.html"), ("absent/page.html", "no folder")):
        with pytest.raises(mc.MortcoreError, match=complaint):
            write_report(fit, tmp_path / name)
    with pytest.raises(mc.MortcoreError, match="ranked by BIC"):
        write_report(fit, tmp_path / "page.html", rank_by="e3")
    assert not undrawn


def test_the_page_repeats_the_doubts_of_its_forecast(tmp_path, undrawn):
    data = mc.demo()["synthetic pandemic"].select(ages=(60, 89), years=(1980, 2020))
    for surface, doubted in ((data, True), (data.exclude(years=2020), False)):
        write_report(mc.LeeCarter().fit(surface), tmp_path / "fit.html")
        assert ("leap in death rates in 2020" in Page(tmp_path / "fit.html").text) == doubted
