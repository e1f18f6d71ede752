"""Running one function over many items: in this process, on local cores or on a Dask cluster."""

import atexit
import logging
import math
import multiprocessing
import os
import pickle
import statistics
import sys
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import islice, product
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from tfbank.errors import TfbankError, warn

if TYPE_CHECKING:
    import distributed

Item = TypeVar("Item")
Result = TypeVar("Result")
Task: TypeAlias = Callable[[], Result]

TASKS_PER_WORKER = 16  # how far the work may run ahead of the caller
ALL_CORES = -1
START_S = 3.0  # about what a worker takes to load the libraries
IDLE_S = 300.0  # an idle worker is kept this long
MOST_CORES_TO_JOIN = 4  # with more, this process has enough to do in handing out the tasks
BYTES_PER_WORKER = 2e9  # twice what a recording of 24 hours needs
HANDING_OUT_S = 0.1
CONNECT_TIMEOUT_S = 5.0

OWN_CGROUPS = Path("/proc/self/cgroup")
CGROUP_LIMITS = (  # in versions 2 and 1
    (Path("/sys/fs/cgroup"), "memory.max"),
    (Path("/sys/fs/cgroup/memory"), "memory.limit_in_bytes"),
)


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where independent tasks run. The results are the same wherever that is.

    Attributes:
        jobs: Local processes to use. 1 stays in this process. -1 uses as many as the allowed
            cores and memory can serve, once the work proves long enough to repay their start.
        scheduler: Address of a Dask scheduler, whose cluster is used instead of local processes.
        progress: Show a bar on standard error, if that is a terminal.
    """

    jobs: int = 1
    scheduler: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        whole = isinstance(self.jobs, Integral) and not isinstance(self.jobs, bool)
        if not whole or (self.jobs < 1 and self.jobs != ALL_CORES):
            raise TfbankError(
                f"jobs (--jobs) is {self.jobs!r}. Give a whole number from 1, or -1 for all cores."
            )
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise TfbankError(
                f"scheduler (--scheduler) is {self.scheduler!r}. "
                "Give a Dask scheduler's address, such as tcp://127.0.0.1:8786."
            )

    @property
    def parallel(self) -> bool:
        """Whether tasks may leave this process."""
        return self.scheduler is not None or self.jobs != 1

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], *, label: str
    ) -> Generator[Result, None, None]:
        """Yield `function(item)` for each item, in order, with BLAS on one thread.

        Only a few items per worker are taken ahead of the caller, so memory stays bounded.
        A task's TfbankError is raised in its turn. Warnings stay in the worker that gave them.
        """
        from tqdm import tqdm

        tasks = (partial(_attempt, function, item) for item in items)
        total = len(items) if isinstance(items, Sized) else None
        left = sys.maxsize if total is None else total
        if self.scheduler is not None:
            outcomes = _run_on_cluster(tasks, self.scheduler)
        elif self.jobs == 1 or multiprocessing.current_process().daemon:  # it may have no children
            outcomes = (task() for task in tasks)
        elif self.jobs == ALL_CORES:
            outcomes = _run_where_it_pays(tasks, left)
        else:
            outcomes = _run_on_cores(tasks, int(self.jobs), left, joining=False)
        shown = self.progress and sys.stderr is not None and sys.stderr.isatty()
        with (
            closing(outcomes),
            tqdm(desc=label, total=total, leave=False, disable=not shown) as bar,
        ):
            for outcome in outcomes:
                if isinstance(outcome, _Refusal):
                    raise outcome.error
                bar.update()
                yield outcome


def can_be_sent(thing: object) -> bool:
    """Whether it can be pickled for another process, as one that holds a lock or a file cannot."""
    try:
        _pickled(thing)
    except Exception:  # its own __reduce__ may raise anything
        return False
    return True


def _pickled(thing: object) -> bytes:
    from joblib import wrap_non_picklable_objects  # such as a lambda

    return pickle.dumps(wrap_non_picklable_objects(thing, keep_wrapper=False))


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []  # one per open block; the first remembers the host's setting


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, since the rounding of its sums depends on the thread count.

    The setting belongs to the whole process, so it is restored when the last thread leaves.
    """
    with _blas_lock:
        _blas_limits.append(_blas_libraries().limit(limits=1))
        _release_blas_control()
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()
            _release_blas_control()


def _release_blas_control() -> None:
    """threadpoolctl ignores other threads until the one that set a limit has left a block."""
    with _blas_libraries().limit(limits=None):
        pass


@cache
def _blas_libraries() -> Any:
    """Search for the libraries once: it costs far more than setting their limits."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, which the search would miss)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@dataclass(frozen=True)
class _Refusal:
    """Bad input, carried as a value so that the first in order is reported, not the fastest."""

    error: TfbankError


def _attempt(function: Callable[[Item], Result], item: Item) -> Result | _Refusal:
    try:
        with single_threaded_blas():
            return function(item)
    except TfbankError as error:
        return _Refusal(error)


@dataclass
class _Pool:
    """The workers that `_run_where_it_pays` last used. While they live, they cost no start."""

    size: int = 0
    used_at_s: float = -math.inf

    @property
    def alive(self) -> int:
        return self.size if time.monotonic() - self.used_at_s < IDLE_S else 0


_pool = _Pool()


def forget_workers() -> None:
    """Let the next piece of work be judged by its own length."""
    _pool.size = 0


def _run_where_it_pays(tasks: Iterator[Task[Result]], left: int) -> Generator[Result, None, None]:
    """Work here until workers would save more time on the tasks that are left than they cost."""
    most, spent_s = cache(allowed_workers), list[float]()

    def pays() -> bool:
        if left < 2:
            return False
        if _pool.alive:
            return most() > 1
        # Counting the cores loads joblib, so first ask whether any number of them would pay.
        return _saved_s(spent_s, left, left) > START_S and _saved_s(spent_s, left, most()) > START_S

    while not pays():
        if (task := next(tasks, None)) is None:
            return
        start_s = time.monotonic()
        result = task()
        spent_s.append(time.monotonic() - start_s)
        left -= 1
        yield result
    _pool.size = max(min(most(), left), _pool.alive)  # another size would restart them
    joining = _pool.size <= MOST_CORES_TO_JOIN  # which spares one worker's start and its copies
    yield from _run_on_cores(tasks, _pool.size, left, joining=joining)
    _pool.used_at_s = time.monotonic()


def _saved_s(spent_s: list[float], left: int, workers: int) -> float:
    """The first task also loads libraries, so it says little about the others."""
    if not spent_s:
        return 0.0
    each_s = statistics.median(spent_s[1:][-TASKS_PER_WORKER:] or [spent_s[0] - START_S])
    return each_s * (left - math.ceil(left / workers))


def allowed_workers() -> int:
    """By the cores and the memory of the machine, or of the container or batch job if less."""
    from joblib import cpu_count

    memory = _allowed_bytes()
    return max(int(min(cpu_count(), memory / BYTES_PER_WORKER + 0.5)), 1)


def _allowed_bytes() -> float:
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):  # Windows does not say
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError):  # only Linux has control groups
        for line in OWN_CGROUPS.read_text(encoding="utf-8").splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            for group, (root, name) in product((own, *own.parents), CGROUP_LIMITS):
                with suppress(OSError, ValueError):  # no such group, or "max"
                    limits.append(int((root / group / name).read_text(encoding="utf-8")))
    return min(limits)


def _run_on_cores(
    tasks: Iterator[Task[Result]], cores: int, left: int, *, joining: bool
) -> Generator[Result, None, None]:
    """If `joining`, this process takes one of the cores, and any task that no worker has yet."""
    workers, most_pending, folder = cores - joining, TASKS_PER_WORKER * cores, Path.cwd()
    executor = _executor(workers, cores, os.getpid())
    # A second task on its way keeps a worker busy, but one of a few must stay free for any taker.
    on_their_way = workers * (2 if left > TASKS_PER_WORKER * workers else 1)
    senders = ThreadPoolExecutor(on_their_way)
    pending: deque[tuple[Future[Result], Task[Result]]] = deque()

    def send(pickled: bytes) -> Result:
        result: Result = executor.submit(_in_worker, folder, pickled).result()
        return result

    def unfinished() -> list[Future[Result]]:
        return [future for future, _ in pending if not future.done()]

    def work_here() -> bool:
        """On a new task, or else on one that is taken back."""
        if len(pending) < most_pending and (task := next(tasks, None)):
            pending.append((_done_here(task), task))
            return True
        for place, (future, task) in enumerate(pending):
            if future.cancel():
                pending[place] = _done_here(task), task
                return True
        return False

    try:
        while True:
            room = min(most_pending - len(pending), on_their_way + workers - len(unfinished()))
            for task in islice(tasks, room):
                # Pickled now, since a task that runs here may fill the caches of what they share.
                pending.append((senders.submit(send, _pickled(task)), task))
            if not pending:
                return
            running = unfinished()
            if pending[0][0] not in running:
                yield pending.popleft()[0].result()
            elif not (joining and work_here()):
                wait(running, return_when=FIRST_COMPLETED)
    except BrokenExecutor as error:
        _executor.cache_clear()
        executor.shutdown()
        raise TfbankError(
            "A worker process failed, perhaps for lack of memory. Use fewer jobs (--jobs)."
        ) from error
    finally:
        senders.shutdown(wait=False, cancel_futures=True)
        if unfinished():
            _executor.cache_clear()
            time.sleep(HANDING_OUT_S)  # loky prints a traceback if it is stopped in that moment
            executor.shutdown(kill_workers=True)


def _done_here(task: Task[Result]) -> Future[Result]:
    """Even an error waits for its turn."""
    future: Future[Result] = Future()
    try:
        future.set_result(task())
    except Exception as error:
        future.set_exception(error)
    return future


@lru_cache(maxsize=1)
def _executor(workers: int, cores: int, owner: int) -> Any:
    """joblib's pool of processes, kept for the next call. A fork of its `owner` needs its own."""
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    threads = os.environ.get("NUMBA_NUM_THREADS", str(max(cpu_count() // cores, 1)))
    limits = {"NUMBA_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    atexit.register(_executor.cache_clear)  # loky complains if a pool outlives the modules
    return ProcessPoolExecutor(workers, timeout=IDLE_S, env=limits)


def _in_worker(folder: Path, pickled: bytes) -> object:
    from joblib.externals.loky import process_executor

    # With psutil installed, loky would take a fold's data for a leak, and restart the worker.
    process_executor._MAX_MEMORY_LEAK_SIZE = BYTES_PER_WORKER / 2
    os.chdir(folder)  # a worker outlives the call that started it, and the caller may have moved
    return pickle.loads(pickled)()


def _run_on_cluster(tasks: Iterator[Task[Result]], address: str) -> Generator[Result, None, None]:
    with closing(_connect(address)) as client:
        threads = sum(client.nthreads().values())
        if not threads:
            warn(f"The Dask cluster at {address} has no workers. Waiting for one to join.")
        pending: deque[distributed.Future[Result]] = deque()
        for task in tasks:
            # Inputs travel inside the task: scattered data would be lost with their worker.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                pending.append(client.submit(task, key=f"tfbank-{uuid.uuid4().hex}"))
            if len(pending) >= TASKS_PER_WORKER * max(threads, 1):
                yield _collect(pending.popleft(), address)
        while pending:
            yield _collect(pending.popleft(), address)


def _connect(address: str) -> "distributed.Client":
    try:
        with _logging_preserved():
            from distributed import Client
    except ImportError as error:
        raise TfbankError(
            'A scheduler needs Dask. Install it with: pip install "dask[distributed]"'
        ) from error
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TfbankError(
            f"Cannot reach a Dask scheduler at {address} ({error}). "
            "Check that it is running, and give its address as tcp://HOST:PORT."
        ) from error


def _collect(future: "distributed.Future[Result]", address: str) -> Result:
    from distributed import KilledWorker

    try:
        return future.result()
    except (CancelledError, KilledWorker) as error:
        raise TfbankError(
            f"The Dask cluster at {address} lost a task for good. "
            "Check that the scheduler is running and that its workers have enough memory."
        ) from error


@contextmanager
def _logging_preserved() -> Iterator[None]:
    """Undo the levels and handlers that Dask gives to loggers when it is imported."""

    def loggers() -> list[logging.Logger]:
        known = [logging.root, *logging.root.manager.loggerDict.values()]
        return [logger for logger in known if isinstance(logger, logging.Logger)]

    before = {logger: (logger.level, logger.handlers[:], logger.propagate) for logger in loggers()}
    try:
        yield
    finally:
        for logger in loggers():
            level, logger.handlers, logger.propagate = before.get(logger, (0, [], True))
            logger.setLevel(level)
