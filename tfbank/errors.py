"""What tfbank raises, warns with and remarks on."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Literal, Self, TypeAlias

from decomposition.checks import TfbankError as TfbankError
from decomposition.checks import check_choice as check_choice
from decomposition.checks import check_whole as check_whole

Topic: TypeAlias = Literal[
    "warning",  # its value is what to warn of
    "rate",  # the unit of time, if that was a guess
    "file",  # the file that a warning names already
    "origin",  # the file, and the record in it, that a recording was read from
    "start",  # the first sample's time on the file's own clock, in seconds
    "simulated",
    "ppg",  # the channel that was taken for it; likewise the next two
    "pressure",
    "ecg",
]

_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


class TfbankWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""


class Note(str):
    """A remark for the user that also says what it is about, so that no code reads its prose."""

    topic: Topic | None
    value: str

    def __new__(cls, text: str, topic: Topic | None = None, value: str = "") -> Self:
        note = super().__new__(cls, text)
        note.topic, note.value = topic, value
        return note


def about(topic: Topic, notes: Iterable[str]) -> list[Note]:
    """Those of these notes that have this topic."""
    return [note for note in notes if isinstance(note, Note) and note.topic == topic]


def warn(message: str) -> None:
    """Issue a TfbankWarning that points at the user's line, however deep the cause lies."""
    if (notes := _collected.get()) is not None:
        if message not in notes:
            notes.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "tfbank":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TfbankWarning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Keep what `warn` is given in a list instead, each message once.

    Unlike `warnings.catch_warnings`, it is safe where threads share a process, as under Dask.
    """
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def debugging() -> bool:
    """Whether TFBANK_DEBUG asks for failures to be raised, and not explained."""
    return bool(os.environ.get("TFBANK_DEBUG"))


def explain(error: Exception) -> str:
    """One line for the user about any failure. With TFBANK_DEBUG set, it is raised instead."""
    if debugging():
        raise error
    if isinstance(error, ValueError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Split the recording, or use fewer jobs (--jobs)."
    return f"tfbank failed unexpectedly ({error!r}). Set TFBANK_DEBUG=1 to see where."


def check_range(name: str, value: float, lowest: float, highest: float) -> None:
    """Refuse an option that is not a number within these limits."""
    if not isinstance(value, Real) or not lowest <= value <= highest:
        raise TfbankError(f"{name} is {value!r}. Give a number from {lowest:g} to {highest:g}.")


def check_type(name: str, value: object, kind: type, wanted: str) -> None:
    """Refuse an argument of the wrong type; `wanted` says how to get the right one."""
    if not isinstance(value, kind):
        raise TfbankError(f"{name} is of type {type(value).__name__}. Pass {wanted}.")
