"""What tfbank raises, warns with and remarks on."""

import os
from collections.abc import Iterable
from numbers import Real
from typing import Literal, Self, TypeAlias

from decomposition.checks import TfbankError as TfbankError
from decomposition.checks import TfbankWarning as TfbankWarning
from decomposition.checks import check_choice as check_choice
from decomposition.checks import check_whole as check_whole
from decomposition.checks import collect_warnings as collect_warnings
from decomposition.checks import warn as warn

Topic: TypeAlias = Literal[
    "warning",  # its value is what to warn of
    "rate",  # the unit of time, if that was a guess
    "file",  # the file that a warning names already
    "origin",  # the file, and the record in it, that a recording was read from
    "start",  # the first sample's time on the file's own clock, in seconds
    "absent",  # the subjects.csv that lists a record which is not there
    "simulated",
    "ppg",  # the channel that was taken for it; likewise the next two
    "pressure",
    "ecg",
]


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


def debugging() -> bool:
    """Whether TFBANK_DEBUG asks for failures to be raised, and not explained."""
    return bool(os.environ.get("TFBANK_DEBUG"))


def reason_of(error: Exception) -> str:
    """An error's message, which keeps its topic if it is a `Note`."""
    return error.args[0] if error.args and isinstance(error.args[0], Note) else str(error)


def explain(error: Exception) -> str:
    """One line for the user about any failure. With TFBANK_DEBUG set, it is raised instead."""
    if debugging():
        raise error
    if isinstance(error, ValueError | OSError):
        return reason_of(error)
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
