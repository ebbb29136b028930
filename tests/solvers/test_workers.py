"""Independent solves on executors, and on a Dask cluster that these tests start on the loopback."""

import math
import multiprocessing
import os
import socket
import tempfile
import time
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sbml_tpa as tpa
from sbml_tpa.deadline import check_deadline, deadline
from sbml_tpa.solvers import workers
from sbml_tpa.solvers.run import Run, map_tasks
from sbml_tpa.solvers.workers import open_executor

MODEL = "=> M; k; M => ; M; M => M + P; 2*M; P => ; g*P; k = 4; g = 1; M = 0; P = 0"
VARY = {"k": (3, 5)}
HIDE_PACKAGE = "import sys; sys.modules['sbml_tpa'] = None"


@pytest.fixture(scope="module")
def local():
    return tpa.solve(MODEL, VARY)


@pytest.fixture(scope="module")
def distributed():
    return pytest.importorskip("distributed")


def start_cluster(distributed, n_workers, processes):
    return distributed.LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        processes=processes,
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def client(distributed):
    with start_cluster(distributed, 2, True) as cluster, distributed.Client(cluster) as client:
        yield client


def assert_same(solution, local):
    assert solution.train.ranks == local.train.ranks
    assert (solution.train - local.train).norm() <= 1e-9 * local.train.norm()
    assert solution.report.error == pytest.approx(local.report.error, rel=1e-5)


def run_map(executor, function, items, **options):
    with Run(executor=executor, **options):
        return map_tasks(function, items, "work")


def blas_threads(_):
    return max(pool["num_threads"] for pool in threadpool_info())


def give_up(_):
    raise tpa.ConvergenceError("A factorisation broke down.")


def test_threads_give_the_local_result(local):
    with ThreadPoolExecutor(2) as pool:
        assert_same(tpa.solve(MODEL, VARY, executor=pool), local)


def test_processes_give_the_local_result_on_one_blas_thread(local, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with open_executor(workers=2) as pool:
        assert_same(tpa.solve(MODEL, VARY, executor=pool), local)
        assert run_map(pool, blas_threads, range(4)) == [1] * 4


def test_the_callers_blas_threads_come_back():
    import scipy.linalg  # noqa: F401

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = blas_threads(None)
        assert run_map(pool, blas_threads, range(3)) == [1] * 3
        assert blas_threads(None) == before


@pytest.mark.parametrize("count", [0, 1, 7, 50])
def test_results_keep_their_order(count):
    with ThreadPoolExecutor(3) as pool:
        assert run_map(pool, str, range(count)) == list(map(str, range(count)))


def test_a_task_may_map_again():
    with ThreadPoolExecutor(1) as pool, Run(20, executor=pool):
        assert map_tasks(lambda n: map_tasks(abs, [-n], "inner"), [1, 2], "outer") == [[1], [2]]


def work_for_ever(_):
    while True:
        check_deadline()
        time.sleep(0.01)


def test_a_task_obeys_the_deadline_on_its_worker():
    # Leaving the pool waits for the task, so it must have ended by itself.
    with ThreadPoolExecutor(1) as pool, pytest.raises(tpa.ConvergenceError, match="seconds=0.2"):
        run_map(pool, work_for_ever, [1], max_seconds=0.2)


def work_until_stopped(folder):
    (folder / "started").touch()
    try:
        for _ in range(6000):
            check_deadline()
            time.sleep(0.01)
        (folder / "finished").touch()
    finally:
        (folder / "left").touch()


def assert_an_interrupt_stops_the_task(executor, folder):
    def press_ctrl_c():
        if (folder / "started").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Run(executor=executor), deadline(press_ctrl_c):
        map_tasks(work_until_stopped, [folder], "work")
    while not (folder / "left").exists():
        time.sleep(0.01)
    assert not (folder / "finished").exists()
    assert run_map(executor, abs, [-1, -2]) == [1, 2]


@pytest.mark.parametrize(
    "kind",
    [
        ThreadPoolExecutor,
        partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn")),
    ],
)
def test_an_interrupt_stops_the_running_tasks_of_a_pool(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with kind(1) as pool:
        assert_an_interrupt_stops_the_task(pool, tmp_path)
    assert not list(tmp_path.glob("sbml-tpa-*"))


def test_a_task_that_gives_up_says_why():
    with ThreadPoolExecutor(1) as pool, pytest.raises(tpa.ConvergenceError, match="broke down"):
        run_map(pool, give_up, [1])


def test_the_deadline_ends_the_processes_that_it_started():
    before = set(multiprocessing.active_children())
    with (
        pytest.raises(tpa.ConvergenceError, match="max_seconds"),
        open_executor(workers=2) as pool,
        Run(executor=pool) as run,
    ):
        run.max_seconds = run.seconds + 0.3
        map_tasks(time.sleep, [3600] * 2, "work")
    assert set(multiprocessing.active_children()) <= before


def test_broken_executors_say_why():
    with pytest.raises(tpa.TpaError, match="Executor or a Dask Client, not int"):
        tpa.solve(MODEL, executor=4)
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(tpa.TpaError, match="after shutdown"):
        run_map(pool, abs, [1])
    spawn = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(1, spawn, exec, (HIDE_PACKAGE,)) as pool,
        pytest.raises(tpa.TpaError, match="install sbml-tpa on every worker"),
    ):
        tpa.solve(MODEL, executor=pool)
    with (
        ProcessPoolExecutor(1, spawn) as pool,
        pytest.raises(tpa.TpaError, match="A worker died"),
    ):
        run_map(pool, os._exit, [1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"workers": 2, "scheduler": " "}, "not both"),
        ({"scheduler": " "}, "address is empty"),
    ],
)
def test_bad_options(options, message, distributed):
    with pytest.raises(tpa.TpaError, match=message), open_executor(**options):
        pass


def test_one_worker_or_none_needs_no_executor():
    with open_executor() as none, open_executor(workers=1) as one:
        assert none is one is None


def test_a_cluster_gives_the_local_result(client, local):
    with open_executor(scheduler=client.scheduler.address) as second:
        assert_same(tpa.solve(MODEL, VARY, executor=second), local)
    assert os.getpid() not in run_map(client, partial(eval, "__import__('os').getpid()"), [{}] * 4)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_heavy_function_is_sent_without_a_warning(client):
    table = np.arange(2_000_000.0)
    assert run_map(client, table.item, [3, 1_999_999]) == [3, 1_999_999]


def test_an_interrupt_stops_the_running_tasks_of_a_cluster(client, tmp_path):
    assert_an_interrupt_stops_the_task(client, tmp_path)


def test_an_error_inside_a_task_gives_its_cause(client):
    with pytest.raises(tpa.TpaError, match="A task failed .* ValueError"):
        run_map(client, math.sqrt, [4, -1, 9])
    assert np.array_equal(run_map(client, math.sqrt, [4, 9]), [2, 3])


def test_a_worker_without_the_package(client):
    address = min(client.nthreads())
    hide = "import sys; sys.hidden = sys.modules.pop('sbml_tpa', None); " + HIDE_PACKAGE
    restore = (
        "import sys; del sys.modules['sbml_tpa']\n"
        "if sys.hidden: sys.modules['sbml_tpa'] = sys.hidden"
    )
    client.run(exec, hide, workers=[address])
    try:
        with pytest.raises(tpa.TpaError, match="install sbml-tpa on every worker"):
            tpa.solve(MODEL, executor=client)
    finally:
        client.run(exec, restore, workers=[address])


def test_a_worker_dies_halfway(client, distributed, local, tmp_path):
    marker = tmp_path / "died"

    class DieOnce(distributed.WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 4:
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    client.register_plugin(DieOnce(), name="die-once")
    solution = tpa.solve(MODEL, VARY, executor=client)
    assert marker.exists()
    assert_same(solution, local)


def test_an_unreachable_scheduler(distributed, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with (
        pytest.raises(tpa.TpaError, match=f"{address} cannot be reached"),
        open_executor(scheduler=address),
    ):
        pass


def test_a_cluster_that_is_empty_or_gone(distributed, monkeypatch):
    with start_cluster(distributed, 0, False) as cluster, distributed.Client(cluster) as client:
        with Run(executor=client):
            monkeypatch.setattr(workers, "_NO_WORKER_SECONDS", 1.0)
            with pytest.raises(tpa.TpaError, match="has shown no worker"):
                map_tasks(abs, [1], "work")
        client.close()
        with pytest.raises(tpa.TpaError, match="scheduler cannot be reached"):
            run_map(client, abs, [1])


def test_an_adaptive_cluster_may_be_empty_between_rounds(distributed, monkeypatch):
    now = 0.0
    monkeypatch.setattr(workers, "time", types.SimpleNamespace(monotonic=lambda: now))
    with start_cluster(distributed, 0, False) as cluster, distributed.Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="300ms")
        with Run(60, executor=client):
            now += 3600  # of serial work
            assert map_tasks(abs, [-1, -2], "work") == [1, 2]


@pytest.mark.slow  # Dask takes half a minute to close a cluster whose scheduler is gone
def test_a_scheduler_that_is_lost_halfway(distributed):
    with (
        start_cluster(distributed, 0, False) as cluster,
        distributed.Client(cluster) as client,
        Run(60, executor=client),
        deadline(lambda: client.loop.add_callback(cluster.scheduler.close)),
        pytest.raises(tpa.TpaError, match="cannot be reached|scheduler was lost"),
    ):
        map_tasks(abs, [1], "work")
