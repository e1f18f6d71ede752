"""Running one function over many items: in this process, on local cores or on a Dask cluster."""

import logging
import pickle
import sys
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from tfbank.errors import TfbankError, warn

if TYPE_CHECKING:
    from distributed import Client, Future

Item = TypeVar("Item")
Result = TypeVar("Result")
Task: TypeAlias = Callable[[], Result]

TASKS_PER_WORKER = 4  # how far the work may run ahead of the caller
CONNECT_TIMEOUT_S = 5.0


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where independent tasks run. The results are the same wherever that is.

    Attributes:
        jobs: Local processes to use. 1 stays in this process, and -1 uses every core.
        scheduler: Address of a Dask scheduler, whose cluster is used instead of local processes.
        progress: Show a bar on standard error, if that is a terminal.
    """

    jobs: int = 1
    scheduler: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        whole = isinstance(self.jobs, Integral) and not isinstance(self.jobs, bool)
        if not whole or (self.jobs < 1 and self.jobs != -1):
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
        """Whether tasks leave this process."""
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
        if self.scheduler is not None:
            outcomes = _run_on_cluster(tasks, self.scheduler)
        elif self.jobs != 1:
            outcomes = _run_on_cores(tasks, int(self.jobs))
        else:
            outcomes = (task() for task in tasks)
        total = len(items) if isinstance(items, Sized) else None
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
    from joblib import wrap_non_picklable_objects  # it pickles as the workers do

    try:
        pickle.dumps(wrap_non_picklable_objects(thing))
    except Exception:  # its own __reduce__ may raise anything
        return False
    return True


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


def _run_on_cores(tasks: Iterator[Task[Result]], jobs: int) -> Generator[Result, None, None]:
    from joblib import Parallel, delayed, effective_n_jobs

    # joblib runs ahead of a slow caller without limit, so it gets one batch at a time.
    while batch := list(islice(tasks, TASKS_PER_WORKER * effective_n_jobs(jobs))):
        pool = Parallel(n_jobs=jobs, return_as="generator", batch_size=1, max_nbytes=None)
        results = pool(delayed(task)() for task in batch)
        try:
            for result in results:  # noqa: UP028  ("yield from" would close it, with a warning)
                yield result
        except BrokenExecutor as error:
            raise TfbankError(
                "A worker process failed, perhaps for lack of memory. Use fewer jobs (--jobs)."
            ) from error
        finally:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                results.close()  # joblib warns of unused results when the caller stops early


def _run_on_cluster(tasks: Iterator[Task[Result]], address: str) -> Generator[Result, None, None]:
    with closing(_connect(address)) as client:
        threads = sum(client.nthreads().values())
        if not threads:
            warn(f"The Dask cluster at {address} has no workers. Waiting for one to join.")
        pending: deque[Future[Result]] = deque()
        for task in tasks:
            # Inputs travel inside the task: scattered data would be lost with their worker.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                pending.append(client.submit(task, key=f"tfbank-{uuid.uuid4().hex}"))
            if len(pending) >= TASKS_PER_WORKER * max(threads, 1):
                yield _collect(pending.popleft(), address)
        while pending:
            yield _collect(pending.popleft(), address)


def _connect(address: str) -> "Client":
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


def _collect(future: "Future[Result]", address: str) -> Result:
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
