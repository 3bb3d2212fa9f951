import errno
import json
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

import mortcore as mc
from mortcore.evaluation.backtest.files import revised_since
from mortcore.evaluation.backtest.run import open_backtest
from tests.backtest.make_fixtures import ANNUITY_SETTINGS, GROUP_SETTINGS, formula_populations
from tests.evaluation.backtest.toys import (
    Carried,
    assert_same,
    lazy_populations,
    on_disk,
    population,
    populations,
)

FIXTURES = Path(__file__).parents[2] / "backtest"
MODELS = {"sound": Carried(), "frail": Carried(0.0, blank_ages=1, fails_at=(1996,))}


def run(data, out=None, models=MODELS, **settings):
    settings = {"origins": range(1995, 1999), "horizon": 3, "workers": 1} | settings
    return mc.backtest(data, models, out=out, **settings)


def files(out):
    """Each population's file, by an identity that writing it again would change."""
    stats = {path.name[:2]: path.stat() for path in (out / "populations").glob("p*.npz")}
    return {name: (stat.st_ino, stat.st_mtime_ns) for name, stat in stats.items()}


def test_a_folder_reopens_as_the_same_result_failures_and_all(tmp_path):
    data = populations(2) | {"gone": tmp_path / "absent.csv"}
    result = run(data, tmp_path / "new" / "out")
    assert_same(result, run(data))
    assert_same(open_backtest(tmp_path / "new" / "out"), result)


def test_a_killed_run_resumes_without_redoing_or_losing_anything(tmp_path):
    data, out = lazy_populations(6, tmp_path / "log", kills={3: 1}), tmp_path / "out"
    process = get_context("spawn").Process(target=run, args=(data, out))
    process.start()
    process.join()
    assert process.exitcode == -9
    before = files(out)
    with pytest.warns(mc.DataWarning["unfinished-backtest"], match="unfinished: it has 3 of 6"):
        assert open_backtest(out).populations == ("p0", "p1", "p2")
    assert_same(run(data, out, workers=2), run(populations(6)))
    assert before.items() < files(out).items()


def test_changed_data_are_noticed_and_only_they_are_redone(tmp_path):
    run(populations(3), tmp_path)
    before, deaths = files(tmp_path), population(1).deaths
    deaths.loc[65, 1998] += 1
    data = populations(3) | {"p1": mc.Surface(deaths, population(1).exposures)}
    with pytest.warns(mc.DataWarning["results-remade"], match="data of p1 differ"):
        assert_same(run(data, tmp_path), run(data))
    assert [name for name, file in files(tmp_path).items() if file != before[name]] == ["p1"]


@pytest.mark.parametrize(
    "change",
    [
        {"models": MODELS | {"sound": Carried(-0.03)}},
        {"models": MODELS | {"sound": mc.Forecaster(Carried(), jump_off="observed")}},
        {"models": dict(reversed(MODELS.items()))},
        {"origins": range(1994, 1998)},
        {"horizon": 4},
        {"window": 8},
        {"clip": 1},
        {"level": 0.9},
        {"annuities": [65]},
    ],
)
def test_changed_settings_are_refused_and_never_mixed_in(tmp_path, change):
    first = run(populations(1), tmp_path)
    with pytest.raises(mc.MortcoreError, match=f"holds a backtest with {next(iter(change))}"):
        run(populations(1), tmp_path, **change)
    assert_same(open_backtest(tmp_path), first)
    (tmp_path / "backtest.json").unlink()
    assert_same(run(populations(1), tmp_path, **change), run(populations(1), **change))


def test_populations_can_be_added_and_dropped(tmp_path):
    run(populations(2), tmp_path)
    before, data = files(tmp_path), {"p2": population(2), "p0": population(0)}
    run(data, tmp_path)
    assert_same(open_backtest(tmp_path), run(data))
    assert before.items() < files(tmp_path).items()


def test_a_population_that_is_unreadable_for_a_while_keeps_its_results_unused(tmp_path):
    first, before = run(populations(2), tmp_path), files(tmp_path)
    result = run(populations(2) | {"p1": tmp_path / "absent.csv"}, tmp_path)
    assert set(result.failures.query("population == 'p1'").status) == {"unreadable"}
    assert_same(open_backtest(tmp_path), result)
    assert_same(run(populations(2), tmp_path), first)
    assert files(tmp_path) == before


def test_damaged_and_misplaced_files_are_made_again(tmp_path):
    first = run(populations(5), tmp_path)
    cut, empty, flipped, swapped, whole = sorted((tmp_path / "populations").iterdir())
    cut.write_bytes(cut.read_bytes()[:900])
    empty.write_bytes(b"")
    content = bytearray(flipped.read_bytes())
    content[content.index(b"by_year") + 400] ^= 1
    flipped.write_bytes(content)
    shutil.copy(whole, swapped)
    with pytest.warns(mc.DataWarning["unfinished-backtest"], match="1 of 5"):
        open_backtest(tmp_path)
    assert_same(run(populations(5), tmp_path), first)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [('{"format": 2}', "Upgrade mortcore"), ('{"format": 1}', "damaged"), ("[", "damaged")],
)
def test_a_manifest_that_cannot_be_understood_is_left_alone(tmp_path, manifest, message):
    (tmp_path / "backtest.json").write_text(manifest)
    with pytest.raises(mc.MortcoreError, match=message):
        run(populations(1), tmp_path)
    assert (tmp_path / "backtest.json").read_text() == manifest


def test_wrong_folders_are_clear_errors(tmp_path):
    with pytest.raises(mc.MortcoreError, match=r"has no backtest\.json"):
        open_backtest(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(mc.MortcoreError, match="Cannot make the folder"):
        run(populations(1), tmp_path / "file")


def test_mistaken_origins_do_not_spoil_the_folder(tmp_path):
    with pytest.raises(mc.MortcoreError, match="No origin can be scored"):
        run(populations(1), tmp_path, origins=2095)
    assert_same(run(populations(1), tmp_path), run(populations(1)))


def test_any_name_gets_a_file_of_its_own_inside_the_folder(tmp_path):
    names = ["../up", "a/b", "a b", "A B", "", "日本" * 200]
    result = run({name: population(seed) for seed, name in enumerate(names)}, tmp_path / "out")
    assert os.listdir(tmp_path) == ["out"]
    assert len({name.lower() for name in os.listdir(tmp_path / "out" / "populations")}) == 6
    assert_same(open_backtest(tmp_path / "out"), result)


@pytest.fixture
def finished(tmp_path):
    run(populations(3), tmp_path / "out")
    return tmp_path / "out"


def others():
    """The same names, with other data."""
    return {name: data.select(ages=(62, 69)) for name, data in populations(3).items()}


def test_a_call_that_is_refused_or_scores_nothing_changes_nothing(finished, tmp_path):
    before, closed = on_disk(tmp_path), ThreadPoolExecutor(1)
    closed.shutdown()
    late = {name: data.select(years=(2005, None)) for name, data in populations(3).items()}
    for out in (finished, tmp_path / "new" / "out"):
        with pytest.raises(mc.MortcoreError, match="No origin can be scored"):
            run(late, out)
        with pytest.raises(mc.MortcoreError, match="executor stopped"):
            run(others(), out, executor=closed)
        assert set(run({"p0": tmp_path / "absent.csv"}, out).failures.status) == {"unreadable"}
        assert on_disk(tmp_path) == before


class Interrupting:
    def read(self):
        raise KeyboardInterrupt


def test_a_finished_backtest_stands_until_its_replacement_is_whole(finished):
    with pytest.raises(KeyboardInterrupt):
        run(others() | {"p2": Interrupting()}, finished)
    assert_same(open_backtest(finished), run(populations(3)))
    waiting = {path.stat().st_ino for path in (finished / ".pending").iterdir()}
    with pytest.warns(mc.DataWarning["results-remade"], match="data of p0, p1, p2 differ"):
        run(others(), finished)
    assert_same(open_backtest(finished), run(others()))
    assert len(waiting & {inode for inode, _ in files(finished).values()}) == 2
    assert sorted(os.listdir(finished)) == ["backtest.json", "populations"]


def test_a_second_run_is_refused_while_the_first_has_the_folder(finished):
    started, release = threading.Event(), threading.Event()

    class Slow:
        def read(self):
            started.set()
            release.wait(60)
            return population(0)

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(run, populations(3) | {"p0": Slow()}, finished)
        started.wait(60)
        before = on_disk(finished)
        try:
            with pytest.raises(mc.MortcoreError, match="Another backtest is running"):
                run(others(), finished)
            assert on_disk(finished) == before
            open_backtest(finished)
        finally:
            release.set()
    assert_same(first.result(), run(populations(3), finished))


def test_a_folder_that_cannot_be_locked_is_used_with_a_warning(tmp_path, monkeypatch):
    def refuse(lock):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(FileLock, "acquire", refuse)
    with pytest.warns(mc.errors.ExecutionWarning["folder-not-locked"]):
        assert_same(run(populations(1), tmp_path), open_backtest(tmp_path))


def test_a_folder_of_format_1_opens_and_resumes(tmp_path):
    out = shutil.copytree(FIXTURES / "format-1", tmp_path / "out")
    models = {"lc": mc.LeeCarter(), "cbd": mc.Forecaster(mc.CBD(), 5, jump_off="observed")}
    settings = {"models": models, "origins": [1997, 1998, 2001]}
    assert json.loads((out / "backtest.json").read_text())["format"] == 1
    with pytest.warns(mc.DataWarning["unfinished-backtest"], match="2 of 3"):
        opened = open_backtest(out)
    assert opened.failures.origin.tolist() == [2001] * 4
    assert opened.summary().perfect.isna().all()
    before = files(out)
    resumed, fresh = (run(formula_populations(), folder, **settings) for folder in (out, None))
    assert before.items() < files(out).items()
    pd.testing.assert_frame_equal(resumed.scores, fresh.scores, atol=1e-4)
    pd.testing.assert_frame_equal(resumed.by_age(), fresh.by_age(), atol=1e-4)
    np.testing.assert_allclose(resumed.summary().perfect, fresh.summary().perfect, equal_nan=False)
    assert_same(open_backtest(out), resumed)


@pytest.mark.parametrize("interrupted", [False, True])
def test_results_of_an_earlier_ensemble_open_but_are_never_mixed_with_new(tmp_path, interrupted):
    out = shutil.copytree(FIXTURES / "format-1-first-ensemble", tmp_path / "out")
    data, settings = formula_populations(), {"models": mc.Ensemble(), "origins": [1998]}
    if interrupted:
        with pytest.raises(KeyboardInterrupt):
            run(data | {"p1": Interrupting()}, out, **settings)
    opened = open_backtest(out)
    assert opened.populations == ("p0", "p1")
    assert opened.summary().e2.iloc[0] == pytest.approx(1.2690116987, abs=1e-9)
    assert opened.notes[0].code == "revised-model"
    with pytest.warns(
        mc.DataWarning["results-remade"], match="Ensemble forecast by another method"
    ):
        run({"p0": data["p0"]}, out, **settings)
    assert_same(run(data, out, **settings), run(data, **settings))


def test_an_unfinished_folder_with_a_group_model_opens_and_resumes(tmp_path, monkeypatch):
    out = shutil.copytree(FIXTURES / "format-1-group", tmp_path / "out")
    fresh = run(formula_populations(), **GROUP_SETTINGS)
    with pytest.warns(mc.DataWarning["unfinished-backtest"], match="1 of 3"):
        assert open_backtest(out).summary().perfect.notna().all()
    monkeypatch.delattr(mc.LiLee, "estimate_group")  # its forecasts are in the folder
    resumed = run(formula_populations(), out, **GROUP_SETTINGS)
    pd.testing.assert_frame_equal(resumed.scores, fresh.scores, atol=1e-4)


def test_an_unfinished_folder_with_annuities_opens_and_resumes(tmp_path, monkeypatch):
    out = shutil.copytree(FIXTURES / "format-1-annuities", tmp_path / "out")
    fresh = run(formula_populations(), **ANNUITY_SETTINGS).annuities
    assert fresh.notna().all(axis=None)
    with pytest.warns(mc.DataWarning["unfinished-backtest"]):
        pd.testing.assert_frame_equal(open_backtest(out).annuities, fresh[:8], atol=0.01, rtol=0)
    for change in ({"annuities": None, "interest": None}, {"annuities": 60}, {"interest": 0.03}):
        with pytest.raises(mc.MortcoreError, match=f"holds a backtest with {next(iter(change))}"):
            run(formula_populations(), out, **ANNUITY_SETTINGS | change)
    monkeypatch.delattr(mc.LiLee, "estimate_group")  # Its annuities are in the folder.
    resumed = run(formula_populations(), out, **ANNUITY_SETTINGS)
    pd.testing.assert_frame_equal(resumed.annuities, fresh, atol=0.01, rtol=0)
    assert_same(open_backtest(out), resumed)


def test_a_revision_applies_only_to_the_settings_whose_forecasts_changed():
    def revised(model):
        return revised_since({"models": {"m": mc.Forecaster(model, 20).label()}})

    assert revised(mc.RenshawHaberman(cohort_loading="free")) == ["RenshawHaberman"]
    assert revised(mc.RenshawHaberman()) == []
