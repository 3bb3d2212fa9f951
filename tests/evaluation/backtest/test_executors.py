import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import mortcore as mc
from tests.evaluation.backtest.toys import Carried, lazy_populations, populations, readings

COUNT = 6


def run(data, **settings):
    models = {"lc": mc.LeeCarter(), "m6": mc.M6(), "frail": Carried(fails_at=(1996,))}
    return mc.backtest(data, models, origins=range(1995, 2001), horizon=4, **settings)


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.scores, expected.scores, check_exact=True)
    pd.testing.assert_frame_equal(result.by_age(), expected.by_age(), check_exact=True)


@pytest.fixture(scope="module")
def serial():
    return run(populations(COUNT), workers=1)


@pytest.fixture
def script(tmp_path):
    """Runs lines in a script with no `__main__` guard and, unlike pytest, no stray threads."""

    def execute(*lines):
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
        printed = subprocess.check_output(
            [sys.executable, path], cwd=tmp_path, env=environment, timeout=120
        )
        return pd.read_pickle(tmp_path / "result"), int(printed)

    return execute


def test_workers_change_nothing(serial):
    assert_same(run(populations(COUNT), workers=3), serial)
    assert_same(run(populations(1), workers=3), run(populations(1), workers=1))


def test_a_process_with_other_threads_is_never_forked(serial, tmp_path):
    stop = threading.Event()
    threading.Thread(target=stop.wait).start()
    try:
        assert_same(run(lazy_populations(COUNT, tmp_path / "log"), workers=2), serial)
    finally:
        stop.set()
    assert {process for _, process in readings(tmp_path / "log")} == {os.getpid()}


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


if sys.platform == "linux":  # elsewhere the default workers are threads

    def test_a_dead_worker_is_replaced_without_a_main_guard(serial, script, tmp_path):
        result, parent = script(
            f"result = mc.backtest(lazy_populations({COUNT}, log, {{2: 1}}), models, **settings)"
        )
        assert_same(result, serial)
        assert parent not in {process for _, process in readings(tmp_path / "log")}

    def test_a_population_that_kills_every_worker_fails_alone(serial, script):
        result, _ = script(
            f"result = mc.backtest(lazy_populations({COUNT}, log, {{2: 99}}), models, **settings)"
        )
        crashed = result.scores.population == "p2"
        assert (result.scores.status[crashed] == "crashed").all()
        pd.testing.assert_series_equal(result.scores.e2[~crashed], serial.scores.e2[~crashed])

    @pytest.mark.parametrize(("name", "pause"), [("SIGINT", 1000), ("SIGKILL", 0.2)])
    def test_no_worker_outlives_a_stopped_run(script, name, pause):
        """The script's output is read to its end, which a worker left behind would hold open."""
        with pytest.raises(subprocess.CalledProcessError) as stopped:
            script(
                "import signal, time",
                "signal.signal(signal.SIGINT, signal.default_int_handler)",
                "parent = os.getpid()",
                "class Stopping:",
                "    def read(self):",
                f"        time.sleep(0.1); os.kill(parent, signal.{name}); time.sleep({pause})",
                "        return population(0)",
                "mc.backtest([Stopping(), *populations(9).values()], models, **settings)",
            )
        assert stopped.value.returncode == -getattr(signal, name)


def test_a_users_broken_process_pool_does_not_lose_the_run(serial, tmp_path):
    data = lazy_populations(COUNT, tmp_path / "log", kills={2: 1})
    with (
        ProcessPoolExecutor(2, get_context("spawn")) as pool,
        pytest.warns(RuntimeWarning, match="A worker died"),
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
    seeds, processes = zip(*readings(tmp_path / "log"), strict=True)
    assert sorted(seeds) == list(range(COUNT))
    assert set(processes) <= set(client.run(os.getpid).values())


@pytest.mark.parametrize("kills", [1, 2])  # Dask retries one death here, and gives up at two
def test_dask_changes_nothing_when_a_worker_is_killed_midway(serial, client, tmp_path, kills):
    assert_same(run(lazy_populations(COUNT, tmp_path / "log", {3: kills}), executor=client), serial)
    assert len({process for seed, process in readings(tmp_path / "log") if seed == 3}) > kills


def test_a_closed_dask_client_is_a_clear_error(client):
    with Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(mc.MortcoreError, match="Check that it is open"):
        run(populations(2), executor=closed)
