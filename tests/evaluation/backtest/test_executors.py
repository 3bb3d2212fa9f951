import itertools
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import active_children, get_context
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import mortcore as mc
from mortcore._notes import warn
from mortcore.data.source import Source
from mortcore.evaluation.backtest import blas, executors, processes
from tests.evaluation.backtest.toys import (
    Carried,
    Together,
    assert_same,
    lazy_populations,
    populations,
    readings,
)

COUNT = 6


def run(data, **settings):
    models = {"lc": mc.LeeCarter(), "m6": mc.M6(), "frail": Carried(fails_at=(1996,))}
    return mc.backtest(data, models, origins=range(1995, 2001), horizon=4, **settings)


@pytest.fixture(scope="module")
def serial():
    return run(populations(COUNT), workers=1)


@pytest.fixture
def script(tmp_path):
    """Runs lines in a script with no `__main__` guard and, unlike pytest, no stray threads."""

    def execute(*lines, blas_threads=1):
        path = tmp_path / "script.py"
        header = [
            "import os, pickle, pathlib, mortcore as mc",
            "from tests.evaluation.backtest.toys import *",
            "models = {'lc': mc.LeeCarter(), 'm6': mc.M6(), 'frail': Carried(fails_at=(1996,))}",
            "settings = dict(origins=range(1995, 2001), horizon=4, workers=2)",
            "log = pathlib.Path('log')",
        ]
        footer = ["print(os.getpid())", "pathlib.Path('result').write_bytes(pickle.dumps(result))"]
        path.write_text("\n".join([*header, *lines, *footer]))
        root = str(Path(__file__).parents[3])
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([*sys.path, root])}
        environment |= dict.fromkeys(blas.ONE_THREAD, str(blas_threads))
        printed = subprocess.check_output(
            [sys.executable, path], cwd=tmp_path, env=environment, timeout=120
        )
        return pd.read_pickle(tmp_path / "result"), int(printed)

    return execute


def test_workers_change_nothing(serial):
    assert_same(run(populations(COUNT), workers=3), serial)
    assert_same(run(populations(1), workers=3), run(populations(1), workers=1))


@pytest.fixture
def threaded():
    stop = threading.Event()
    threading.Thread(target=stop.wait).start()
    yield
    stop.set()


def test_beside_other_threads_a_users_own_classes_stay_in_the_process(serial, threaded, tmp_path):
    assert_same(run(lazy_populations(COUNT, tmp_path / "log"), workers=2), serial)
    assert {process for _, process in readings(tmp_path / "log")} == {os.getpid()}


def kept_workers():
    return {child.pid for child in active_children() if child.name.startswith("Loky")}


def test_mortcores_own_models_go_to_processes_that_are_kept_and_survive_a_death(threaded):
    settings = {"models": [mc.LeeCarter(), mc.LiLee()], "origins": [1995, 1999], "horizon": 4}
    expected = mc.backtest(populations(COUNT), workers=1, **settings)
    assert_same(mc.backtest(populations(COUNT), workers=2, **settings), expected)
    first = kept_workers()
    assert_same(mc.backtest(populations(COUNT), workers=2, **settings), expected)
    assert kept_workers() == first
    os.kill(min(first), signal.SIGTERM)
    assert_same(mc.backtest(populations(COUNT), workers=2, **settings), expected)
    assert len(kept_workers() - first) == 2


def test_where_no_worker_can_start_the_work_is_done_on_threads(threaded, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    with pytest.warns(mc.errors.ExecutionWarning["workers-unavailable"], match="embedded"):
        result = mc.backtest(populations(2), mc.LeeCarter(), origins=1999, horizon=2, workers=2)
    assert result.failures.empty


@pytest.mark.parametrize("where", ["here", "on threads", "on processes"])
def test_a_workers_note_keeps_its_code_and_points_at_the_callers_line(where, threaded):
    note = mc.Note("missing-cells", "Some are empty.")
    reader = Source(partial(warn, note))  # It warns, and then gives no surface.
    data = populations(1) | {"noisy": reader}
    with ThreadPoolExecutor(2) as pool, pytest.warns(mc.DataWarning["missing-cells"]) as raised:
        mc.backtest(
            data,
            mc.LeeCarter(),
            origins=1999,
            horizon=2,
            workers=1 if where == "here" else 2,
            executor=pool if where == "on threads" else None,
        )
    assert [(each.message.note, each.filename) for each in raised] == [(note, __file__)]


def test_a_worker_is_prepared_before_numpy_loads():
    check = f"import sys, {processes.__name__}; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


@pytest.fixture
def sent(monkeypatch):
    """Two cores with no kept workers, and the tasks that are sent to a stand-in for those."""
    tasks = []

    class Recording(ThreadPoolExecutor):
        def submit(self, _, task, folder):
            tasks.append(task)
            return super().submit(processes.with_notes, task)

    monkeypatch.setattr(executors, "worker_count", lambda count: count or 2)
    monkeypatch.setattr(processes.ProcessPool, "_kept", (0, 0.0))
    monkeypatch.setattr(processes.ProcessPool, "_is_kept", True)
    monkeypatch.setattr(processes, "_packages_needed", lambda _: set())
    pool = Recording(2)
    monkeypatch.setattr(processes.ProcessPool, "_start", lambda _: pool)
    yield tasks
    pool.shutdown()


@pytest.mark.parametrize(
    ("seconds", "count", "workers", "expected"),
    [(0.01, 20, None, 0), (0.5, 20, None, 19), (0.5, 3, None, 0), (0.01, 20, 2, 20)],
)
def test_by_default_workers_start_only_if_the_work_left_repays_them(
    sent, monkeypatch, seconds, count, workers, expected
):
    clock = itertools.count(step=seconds)  # Each task here seems to take so long.
    monkeypatch.setattr(executors, "time", SimpleNamespace(perf_counter=clock.__next__))
    tasks = {key: partial(abs, -key) for key in range(count)}
    assert dict(executors.Workers(workers, None).run(tasks)) == {key: key for key in tasks}
    assert len(sent) == expected


def test_kept_workers_are_used_for_less_work(sent, monkeypatch):
    clock = itertools.count(step=0.01)
    monkeypatch.setattr(executors, "time", SimpleNamespace(perf_counter=clock.__next__))
    for workers in (2, None):
        list(executors.Workers(workers, None).run({key: partial(int) for key in range(20)}))
    assert len(sent) == 20 + 19


def test_workers_do_not_wait_for_a_slow_first_task(sent, monkeypatch):
    monkeypatch.setattr(processes, "_SECONDS_TO_START", 0.01)
    second_ran = threading.Event()
    tasks = {"first": partial(second_ran.wait, 30), "second": second_ran.set, "third": int}
    assert dict(executors.Workers(None, None).run(tasks))["first"] is True
    assert sent == [tasks["second"], tasks["third"]]


BLAS_PROBE = """
import threadpoolctl
def threads():
    return {each['num_threads'] for each in threadpoolctl.threadpool_info()}
class Probe:
    def read(self):
        import scipy.linalg
        assert threads() == {1}
        return population(0)
"""


def test_a_blas_that_loads_midway_has_one_thread_and_gets_the_rest_back(script):
    result, _ = script(
        BLAS_PROBE,
        "before = threads()",
        "result = mc.backtest(Probe(), models, **settings)",
        "assert threads() == before",
        blas_threads=2,
    )
    assert "unreadable" not in set(result.failures.status)


def test_executors_change_nothing_and_are_left_open(serial):
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(2, get_context("spawn"))):
        with pool:
            assert_same(run(populations(COUNT), executor=pool), serial)
            assert pool.submit(abs, -1).result() == 1


def test_work_in_flight_is_bounded():
    class Counting(ThreadPoolExecutor):
        futures, most = (), 0

        def submit(self, *call):
            self.futures = [future for future in self.futures if not future.done()]
            self.futures.append(super().submit(*call))
            self.most = max(self.most, len(self.futures))
            return self.futures[-1]

    with Counting(1) as pool:
        mc.backtest(populations(300), Carried(), origins=2000, horizon=1, executor=pool)
    assert pool.most <= 64


def test_an_executor_that_cannot_work_is_a_clear_error():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(mc.MortcoreError, match="Check that it is open"):
        run(populations(2), executor=pool)


if sys.platform == "linux":

    def test_a_scripts_own_model_runs_on_workers_and_their_warnings_come_back(
        serial, script, tmp_path
    ):
        """The worker of p2 dies once. The model is registered in `__main__` alone."""
        result, parent = script(
            BLAS_PROBE,
            "import warnings",
            "@mc.extend.register('mine', 'my own')",
            "@dataclass(frozen=True)",
            "class Mine(Carried): fit_type = CarriedFit",
            "class Noisy(Probe):",
            "    def read(self): warnings.warn('heard'); return super().read()",
            "models['frail'] = Mine(fails_at=(1996,))",
            f"data = lazy_populations({COUNT}, log, {{2: 1}}) | {{'p0': Noisy()}}",
            "with warnings.catch_warnings(record=True) as raised:",
            "    result = mc.backtest(data, models, **settings)",
            "assert [str(each.message) for each in raised] == ['heard']",
            blas_threads=2,
        )
        assert_same(result, serial)
        assert parent not in {process for _, process in readings(tmp_path / "log")}

    def test_a_fork_does_not_keep_the_lock_of_a_killed_run(script, tmp_path):
        with pytest.raises(subprocess.CalledProcessError):
            script(
                "from mortcore.evaluation.backtest.store import Store",
                "with Store('.').locked():",
                "    if not os.fork():",
                "        log.write_text(str(os.getpid())); os.close(1); signal.pause()",
                "    os.kill(os.getpid(), signal.SIGKILL)",
            )
        try:
            assert not run(populations(1), out=tmp_path, workers=1).summary().empty
        finally:
            os.kill(int((tmp_path / "log").read_text()), signal.SIGKILL)

    def test_a_population_that_kills_every_worker_fails_alone(serial, script):
        result, _ = script(
            f"result = mc.backtest(lazy_populations({COUNT}, log, {{2: 99}}), models, **settings)"
        )
        crashed = result.scores.population == "p2"
        assert (result.scores.status[crashed] == "crashed").all()
        pd.testing.assert_series_equal(result.scores.e2[~crashed], serial.scores.e2[~crashed])

    @pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
    def test_no_worker_outlives_a_stopped_run(script, name):
        """The script's output is read to its end, which a worker left behind would hold open."""
        with pytest.raises(subprocess.CalledProcessError) as stopped:
            script(
                "import signal, time",
                "signal.signal(signal.SIGINT, signal.default_int_handler)",
                "parent = os.getpid()",
                "class Stopping:",
                "    def read(self):",
                f"        time.sleep(0.1); os.kill(parent, signal.{name}); time.sleep(1000)",
                "        return population(0)",
                "mc.backtest([Stopping(), *populations(9).values()], models, **settings)",
            )
        assert stopped.value.returncode == -getattr(signal, name)


def test_a_users_broken_process_pool_does_not_lose_the_run(serial, tmp_path):
    data = lazy_populations(COUNT, tmp_path / "log", kills={2: 1})
    with (
        ProcessPoolExecutor(2, get_context("spawn")) as pool,
        pytest.warns(mc.errors.ExecutionWarning["workers-unavailable"], match="A worker died"),
    ):
        assert_same(run(data, executor=pool), serial)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its status pages
            worker_dashboard_address="127.0.0.1:0",
            local_directory=tmp_path_factory.mktemp("dask"),
            silence_logs=50,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_dask_changes_nothing_and_reads_each_population_once_on_a_worker(serial, client, tmp_path):
    assert_same(run(populations(COUNT), executor=client), serial)
    assert_same(run(lazy_populations(COUNT, tmp_path / "log"), executor=client), serial)
    seeds, readers = zip(*readings(tmp_path / "log"), strict=True)
    assert sorted(seeds) == list(range(COUNT))
    assert set(readers) <= set(client.run(os.getpid).values())


def test_dask_scores_the_same_annuities(client):
    settings = {"models": [mc.LeeCarter(), mc.LiLee()], "origins": 1999, "horizon": 4}
    here, there = (
        mc.backtest(populations(2), annuities=[62], **settings, **where).annuities
        for where in ({"workers": 1}, {"executor": client})
    )
    assert here.notna().all(axis=None)
    pd.testing.assert_frame_equal(there, here, check_exact=True)


def test_dask_fits_a_group_once_at_each_origin(client, tmp_path):
    settings = {"origins": range(1995, 1999), "horizon": 3}
    models = {"lc": mc.LeeCarter(), "together": Together(tmp_path / "fits")}
    sources = lazy_populations(3, tmp_path / "log")
    result = mc.backtest(sources, models, executor=client, **settings)
    origins, fitters = zip(*readings(tmp_path / "fits"), strict=True)
    assert sorted(origins) == list(settings["origins"])
    assert os.getpid() not in fitters
    assert len(readings(tmp_path / "log")) == 3
    assert_same(result, mc.backtest(populations(3), models, workers=1, **settings))


@pytest.mark.parametrize("kills", [1, 2])  # Dask retries one death here, and gives up at two
def test_dask_changes_nothing_when_a_worker_is_killed_midway(serial, client, tmp_path, kills):
    assert_same(run(lazy_populations(COUNT, tmp_path / "log", {3: kills}), executor=client), serial)
    assert len({process for seed, process in readings(tmp_path / "log") if seed == 3}) > kills


def test_a_closed_dask_client_is_a_clear_error(client):
    with Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(mc.MortcoreError, match="Check that it is open"):
        run(populations(2), executor=closed)
