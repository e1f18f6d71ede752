"""Tasks are local functions here, because workers cannot import a test module."""

import io
import itertools
import multiprocessing
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
from threadpoolctl import threadpool_info

from tfbank import parallel
from tfbank.errors import TfbankError
from tfbank.parallel import TASKS_PER_WORKER, Workers, single_threaded_blas


@pytest.fixture(params=["serial", "joblib", "all cores", "dask"])
def workers(request, monkeypatch):
    if request.param == "all cores":
        monkeypatch.setattr(parallel, "allowed_workers", lambda: 2)
        monkeypatch.setattr(parallel, "_pool", parallel._Pool(size=2, used_at_s=time.monotonic()))
        return Workers(jobs=-1)
    if request.param == "dask":
        return Workers(scheduler=request.getfixturevalue("dask_cluster").scheduler_address)
    return Workers(jobs=2 if request.param == "joblib" else 1)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.slow
def test_results_are_ordered_and_bit_identical(workers):
    def solve(seed):
        matrix = np.random.default_rng(seed).normal(size=(2000, 60))
        return scipy.linalg.solve(matrix.T @ matrix, matrix[0]).tobytes()

    with single_threaded_blas():
        expected = [solve(seed) for seed in range(20)]
    assert list(workers.map(solve, range(20), label="Solving")) == expected


def test_tasks_run_on_one_blas_thread(workers):
    def threads(_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    assert list(workers.map(threads, range(4), label="Counting")) == [{1}] * 4


def test_items_are_taken_only_a_little_ahead(workers):
    endless = itertools.count()
    with closing(workers.map(str, endless, label="Counting")) as results:
        assert list(itertools.islice(results, 3)) == ["0", "1", "2"]
    assert next(endless) <= 3 + 4 * TASKS_PER_WORKER


def test_items_arrive_as_they_are(workers):
    items = [(len, "abc"), {"a": [1]}, None]  # Dask would take the first for a call
    assert list(workers.map(lambda item: item, items, label="Copying")) == items
    assert list(workers.map(len, [np.ones(1_500_000)], label="Sizing")) == [1_500_000]
    assert list(workers.map(len, [], label="Nothing")) == []


def test_the_first_refusal_reaches_the_caller_in_its_turn(workers):
    def refuse(item):
        if item:
            raise TfbankError(f"Item {item} is bad.")
        return item

    results = workers.map(refuse, range(6), label="Refusing")
    assert next(results) == 0
    with pytest.raises(TfbankError, match=r"^Item 1 is bad\.$"):
        next(results)


def test_other_errors_keep_their_type(workers):
    with pytest.raises(ZeroDivisionError):
        list(workers.map(lambda item: 1 / item, [0], label="Dividing"))


def test_a_lost_process_is_explained():
    with pytest.raises(TfbankError, match="fewer jobs"):
        list(Workers(jobs=2).map(os._exit, [1], label="Leaving"))


@pytest.fixture
def processes_used(monkeypatch):
    """Which tasks leave this process under jobs=-1, on a clock that each moves by its item."""
    now_s, here = [0.0], os.getpid()
    monkeypatch.setattr(parallel, "time", SimpleNamespace(monotonic=lambda: now_s[0]))
    monkeypatch.setattr(parallel, "allowed_workers", lambda: 2)
    monkeypatch.setattr(parallel, "_pool", parallel._Pool())
    monkeypatch.setattr(parallel, "MOST_CORES_TO_JOIN", 1)

    def work(seconds):
        now_s[0] += seconds
        return os.getpid() != here

    return lambda seconds: list(Workers(jobs=-1).map(work, seconds, label="Working"))


@pytest.mark.parametrize("seconds", [[], [500], [0.1] * 40, [3.1] + [0.1] * 40, [60, 60]])
def test_all_cores_start_no_worker_that_would_not_pay(processes_used, seconds):
    assert processes_used(seconds) == [False] * len(seconds)


def test_all_cores_start_workers_for_long_work_and_keep_them(processes_used):
    assert processes_used([1] * 20) == [False] * 2 + [True] * 18
    assert processes_used([0.1] * 3) == [True] * 3
    parallel.forget_workers()
    assert processes_used([0.1] * 3) == [False] * 3
    assert processes_used([60] * 3) == [False, True, True]


def test_on_two_cores_this_process_works_beside_one_worker(monkeypatch, tmp_path):
    monkeypatch.setattr(parallel, "allowed_workers", lambda: 2)
    monkeypatch.setattr(parallel, "_pool", parallel._Pool(size=2, used_at_s=time.monotonic()))

    def meet(_):
        (tmp_path / str(os.getpid())).touch()
        give_up_s = time.monotonic() + 60
        while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < give_up_s:
            time.sleep(0.01)
        return os.getpid()

    used = set(Workers(jobs=-1).map(meet, range(8), label="Meeting"))
    assert len(used) == 2
    assert os.getpid() in used


def test_stopping_early_ends_the_work_in_hand_and_later_work_runs():
    with closing(Workers(jobs=2).map(time.sleep, [0, 1e6, 1e6], label="Waiting")) as results:
        next(results)
    assert list(Workers(jobs=2).map(abs, [-1, -2], label="Going on")) == [1, 2]


def test_a_process_that_may_have_no_children_does_the_work_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    found = Workers(jobs=2).map(lambda _: os.getpid(), range(3), label="Staying")
    assert set(found) == {os.getpid()}


@pytest.mark.parametrize(("limit", "workers"), [("1000000000", 1), ("4000000000", 2), ("max", 6)])
def test_a_limit_on_memory_bounds_the_workers(limit, workers, monkeypatch, tmp_path):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/memory.max").write_text(f"{limit}\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(parallel, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(parallel, "CGROUP_LIMITS", [(tmp_path, "memory.max")])
    monkeypatch.setattr(os, "sysconf", lambda _: 1 << 20, raising=False)
    monkeypatch.setattr("joblib.cpu_count", lambda: 6)
    assert parallel.allowed_workers() == workers


def test_workers_follow_the_caller_to_another_folder(monkeypatch, tmp_path):
    list(Workers(jobs=2).map(abs, range(4), label="Starting"))
    monkeypatch.chdir(tmp_path)
    found = Workers(jobs=2).map(os.path.realpath, ["file"] * 4, label="Looking")
    assert set(found) == {os.path.realpath("file")}


def test_a_lost_dask_worker_changes_nothing(dask_cluster, tmp_path):
    lost = tmp_path / "lost"

    def square(item):
        if item == 20 and not lost.exists():
            lost.touch()
            os._exit(1)
        return item**2

    workers = Workers(scheduler=dask_cluster.scheduler_address)
    assert list(workers.map(square, range(40), label="Squaring")) == [n**2 for n in range(40)]
    assert lost.exists()


def test_dask_leaves_the_host_as_it_was(dask_cluster):
    script = """
import logging, sys
from tfbank.parallel import Workers

def setup():
    loggers = map(logging.getLogger, ["", "distributed", "distributed.client", "tornado"])
    return [(logger.level, logger.handlers[:], logger.propagate) for logger in loggers]

logging.getLogger("tornado").setLevel(logging.DEBUG)
before = setup()
for _ in Workers(scheduler=sys.argv[1]).map(abs, [1], label="Testing"):
    import dask.base
    print(dask.base.get_scheduler())
print(setup() == before)
"""
    command = [sys.executable, "-c", script, dask_cluster.scheduler_address]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["None", "True"]


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{port}", "nonsense://127.0.0.1:{port}"])
def test_an_unreachable_scheduler_is_explained(address, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        workers = Workers(scheduler=address.format(port=reserved.getsockname()[1]))
        with pytest.raises(TfbankError, match="Cannot reach a Dask scheduler"):
            list(workers.map(abs, [1], label="Testing"))


def test_missing_dask_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(TfbankError, match=r'pip install "dask\[distributed\]"'):
        list(Workers(scheduler="unused").map(abs, [1], label="Testing"))


def test_blas_is_restored_only_when_the_last_thread_leaves():
    before = blas_threads()
    if before == {1}:
        pytest.skip("BLAS has one thread already")
    first = single_threaded_blas()
    with ThreadPoolExecutor(1) as other_thread:
        other_thread.submit(first.__enter__).result()
        with single_threaded_blas():
            other_thread.submit(first.__exit__, None, None, None).result()
            assert blas_threads() == {1}
        assert blas_threads() == before


@pytest.mark.parametrize("progress", [False, True])
@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_when_asked_and_on_a_terminal(progress, terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    list(Workers(progress=progress).map(abs, [1, 2], label="Reading"))
    assert ("Reading" in screen.getvalue()) == (progress and terminal)


@pytest.mark.parametrize("jobs", [0, -2, 1.5, "2", True, None])
def test_bad_job_counts_are_refused(jobs):
    with pytest.raises(TfbankError, match="-1 for all cores"):
        Workers(jobs=jobs)


@pytest.mark.parametrize("scheduler", ["", 8786])
def test_bad_schedulers_are_refused(scheduler):
    with pytest.raises(TfbankError, match="address"):
        Workers(scheduler=scheduler)
