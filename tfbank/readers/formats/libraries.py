"""Using format libraries: naming a missing one, and keeping them quiet."""

import importlib
import io
import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from types import ModuleType

from tfbank.errors import TfbankError

# What is silenced is global, so threads that overlapped would restore each other's silence.
_SILENCE = threading.RLock()


@contextmanager
def library(name: str, *, extra: str) -> Iterator[ModuleType]:
    """Import an optional library, and silence its printing, warnings and log while it is used."""
    with without_warnings(), _without_log(name), redirect_stdout(io.StringIO()):
        yield _import(name, extra)


@contextmanager
def without_warnings() -> Iterator[None]:
    with _SILENCE, warnings.catch_warnings(action="ignore"):
        yield


@contextmanager
def _without_log(name: str) -> Iterator[None]:
    # bioread gives its logger a level, and a handler unless it finds one.
    logger, sink = logging.getLogger(name), logging.NullHandler()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(sink)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(sink)
        logger.setLevel(level)
        logger.propagate = propagate


def _import(name: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise TfbankError(
            f"This format needs {name}, from tfbank's extra '{extra}' ({error}). "
            f"Install it with: pip install {name}"
        ) from None
