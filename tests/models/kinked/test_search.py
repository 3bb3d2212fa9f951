"""Searching for kinks."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import comb

import numpy as np
import pytest

import mortcore as mc
from mortcore.models.kinked import progress, search
from tests.models.kinked.planted import FAMILIES, planted
from tests.surfaces import synthetic
from tests.twins.kinks import Twin

pytestmark = [
    pytest.mark.kernel,
    pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[zero-deaths]"),
]
BENDS = {1912: 0.03, 1921: -0.05, 1933: 0.04}


def assert_matches_enumeration(fit, ranking):
    """The ten best gains agree, and each set has the gain claimed for it (sets may tie)."""
    plain = replace(fit.model, kinks=0).fit(fit.data).loglik
    sets = [fit.kinks, *fit.runners_up["kinks"]]
    gains = np.array([fit.loglik, *fit.runners_up["loglik"]]) - plain
    assert fit.proved
    assert len(set(sets)) == len(sets)
    np.testing.assert_allclose(gains, list(ranking.values())[:10], atol=1e-6)
    np.testing.assert_allclose(gains, [ranking[kinks] for kinks in sets], atol=1e-6)


@pytest.mark.parametrize("joined", [True, False])
@pytest.mark.parametrize("seed", range(9))
def test_exact_search_equals_plain_enumeration(seed, joined):
    family, exposure = FAMILIES[seed % 3], (25, 2_000, 1e6)[seed // 3]
    data = synthetic(seed, 7, 7, exposure, masked=0.15, weighted=seed % 2)
    assert exposure > 25 or (data.deaths == 0).sum().sum() > 5
    twin = Twin(data, family, joined)
    for count in (1, 2, 3):
        fit = mc.KinkedCBD(count, joined, family=family).fit(data)
        assert_matches_enumeration(fit, twin.ranking(count, fit.profiles.index.tolist()))


@pytest.mark.parametrize("joined", [True, False])
def test_limits_on_the_kinks_are_kept(joined):
    data = synthetic(1, 9, 10)
    limits = {"cohorts": (1934, None), "avoid": [1938, 1940], "min_gap": 3}
    allowed = [cohort for cohort in range(1934, 1949) if cohort not in (1938, 1940)]
    ranking = Twin(data, joined=joined).ranking(4, allowed, min_gap=3)
    assert_matches_enumeration(mc.KinkedCBD(4, joined, **limits).fit(data), ranking)
    assert mc.KinkedCBD(4, joined, "genetic", **limits).fit(data).kinks == next(iter(ranking))
    sequential = mc.KinkedCBD(3, joined, "sequential", **limits).fit(data)
    assert set(sequential.kinks) <= set(allowed)
    assert min(np.diff(sequential.kinks)) >= 3


@pytest.mark.parametrize("method", ["exact", "genetic"])
@pytest.mark.parametrize("joined", [True, False])
def test_room_for_one_set_only(method, joined):
    model = mc.KinkedCBD(3, joined, method, cohorts=(1910, 1920), min_gap=5)
    fit = model.fit(planted())
    assert fit.kinks == (1910, 1915, 1920)
    assert fit.runners_up.empty
    assert list(replace(model, kinks=None).fit(planted()).selection.index) == [0, 1, 2, 3]


@pytest.mark.parametrize("method", ["exact", "genetic"])
def test_planted_kinks_are_recovered(method):
    joined = mc.KinkedCBD(3, search=method).fit(planted(BENDS))
    split = mc.KinkedCBD(2, False, method).fit(planted(jumps={1917: 0.1, 1930: -0.1}))
    assert (joined.model.kinks, split.model.kinks) == (tuple(BENDS), (1917, 1930))
    assert joined.proved == split.proved == (method == "exact")
    assert ("not proved" in joined.summary()) == (method == "genetic")


@pytest.mark.parametrize(
    "bends", [{}, {1921: 0.05}, BENDS, {1919: 0.2, 1920: -0.4, 1921: 0.2}], ids=len
)
def test_bic_finds_the_planted_number(bends):
    fit = mc.KinkedCBD().fit(planted(bends, exposure=1e6))
    table = fit.selection
    assert fit.kinks == tuple(bends)
    assert list(table.index) == [0, 1, 2, 3, 4, 5]
    for row in table.itertuples():
        given = mc.KinkedCBD(row.kinks).fit(fit.data)
        assert (row.n_params, row.bic) == (given.n_params, pytest.approx(given.bic))


def test_the_default_gives_up_its_proof_rather_than_take_long(monkeypatch):
    data = planted(BENDS)
    monkeypatch.setattr(search, "_QUICK_PROOF", 100_000)
    fit = mc.KinkedCBD().fit(data)
    assert fit.selection["proved"].tolist() == [True, True, False, False, False, False]
    assert (fit.kinks, fit.proved) == (tuple(BENDS), False)
    assert "no proof for 2–5 kinks" in fit.summary()
    assert mc.KinkedCBD(search="exact", max_kinks=4).fit(data).selection["proved"].all()


def test_a_proof_that_runs_out_of_work_is_not_claimed():
    finder = search.Search(mc.KinkedCBD(), planted())
    assert not finder._exact(finder._space(4), allowance=1_000).proved


def test_the_sequential_search_keeps_earlier_kinks_and_chooses_on_split_lines():
    data = synthetic(2, 9, 10)
    twin, kept = Twin(data, joined=False), ()
    for count in (1, 2, 3):
        grown = [tuple(sorted({*kept, new})) for new in twin.candidates() if new not in kept]
        kept = max(grown, key=twin.loglik)
        fit = mc.KinkedCBD(count, search="sequential").fit(data)
        assert (fit.kinks, fit.model.joined, fit.proved) == (kept, True, False)
    second = fit.runners_up.iloc[0]
    assert mc.KinkedCBD(second["kinks"]).fit(data).loglik == pytest.approx(second["loglik"])


def test_profiles_move_one_kink_at_a_time():
    data = planted(BENDS)
    fit = mc.KinkedCBD(3, min_gap=2).fit(data)
    profiles = fit.profiles
    assert profiles.idxmax().tolist() == list(BENDS)
    assert profiles.max().to_numpy() == pytest.approx(fit.loglik)
    moved = mc.KinkedCBD([1912, 1933, 1940]).fit(data)
    assert profiles.loc[1940, 1921] == pytest.approx(moved.loglik, abs=1e-6)
    assert profiles[1912].isna().loc[1919:1923].tolist() == [False, True, True, True, False]


def test_given_kinks_claim_no_search():
    fit = mc.KinkedCBD([1921]).fit(planted(BENDS))
    assert not fit.proved
    assert fit.runners_up.empty
    assert fit.selection.empty
    assert fit.profiles.loc[1921, 1921] == fit.loglik


@pytest.fixture
def eager_threads(monkeypatch):
    """Four cores, all used from the first slice of work."""
    monkeypatch.setattr(progress, "worker_count", lambda _: 4)
    monkeypatch.setattr(search, "_SECONDS_ALONE", 0)
    monkeypatch.setattr(search, "_SLICE", 5_000)


@pytest.mark.parametrize("settings", [{}, {"joined": False}, {"search": "genetic"}], ids=str)
def test_threads_do_not_change_the_result(eager_threads, settings):
    data = planted(exposure=3_000).exclude(cohorts=[1920, 1921, 1922])  # flat, and with ties
    alone, together = (mc.KinkedCBD(3, threads=cap, **settings).fit(data) for cap in (1, None))
    for name, values in alone.estimates.items():
        np.testing.assert_array_equal(values, together.estimates[name])


def test_workers_search_on_one_thread(eager_threads):
    assert (progress.thread_count(None), progress.thread_count(3), progress.thread_count(9)) == (
        4,
        3,
        4,
    )
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(progress.thread_count, None).result() == 1


def test_a_seed_fixes_the_genetic_search(monkeypatch):
    monkeypatch.setattr(search, "_PATIENCE_PER_KINK", 1)  # too short for seeds to agree
    data = planted(exposure=3_000)
    first, again, other = (
        mc.KinkedCBD(6, search="genetic", seed=seed).fit(data).runners_up for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize("settings", [{"kinks": 12}, {"search": "exact", "max_kinks": 12}])
def test_an_endless_search_is_refused_before_any_work(settings, monkeypatch):
    monkeypatch.setattr(search.Search, "_exact", None)
    with pytest.raises(mc.MortcoreError, match=r'too large to finish\. Use search="genetic"'):
        mc.KinkedCBD(**settings).fit(planted(ages=(50, 89), years=(1960, 2004)))


def test_a_long_search_accounts_for_every_set_and_shows_progress(monkeypatch, capsys):
    shares, add = [], progress.Progress.add
    monkeypatch.setattr(progress, "_SECONDS_SILENT", 0)
    monkeypatch.setattr(
        progress.Progress, "add", lambda bar, share: (add(bar, share), shares.append(bar.share))
    )
    mc.KinkedCBD(3, threads=1).fit(planted(BENDS))
    assert shares[-1] == pytest.approx(1, abs=1e-12)
    assert f"Searching {comb(42, 3):,} sets of 3 kinks: 100%" in capsys.readouterr().err


def test_ctrl_c_stops_every_thread(eager_threads, monkeypatch):
    def interrupt(bar, share):
        here = threading.current_thread() is threading.main_thread()
        if here and bar.label.startswith("Searching") and threading.active_count() > before:
            signal.raise_signal(signal.SIGINT)

    before, handler = threading.active_count(), signal.getsignal(signal.SIGINT)
    monkeypatch.setattr(progress.Progress, "add", interrupt)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            mc.KinkedCBD(9).fit(planted(exposure=300))  # hours of work
    finally:
        signal.signal(signal.SIGINT, handler)
    assert threading.active_count() == before


def test_an_error_in_a_helper_thread_is_raised(eager_threads):
    helped = threading.Event()

    def job(scorer, task):
        if threading.current_thread() is not threading.main_thread():
            helped.set()
            raise MemoryError
        yield 0.0
        assert helped.wait(30)

    with pytest.raises(MemoryError):
        search.Search(mc.KinkedCBD(), planted())._on_threads("Failing", job, range(3))
