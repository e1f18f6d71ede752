"""The error and the warning of both packages, and checks of options. Free of NumPy."""

import inspect
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from numbers import Integral, Real
from typing import Any

_PACKAGES = ("tfbank", "decomposition")
_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


class TfbankError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""

    __module__ = "tfbank"  # where users import it from, and so what a traceback should say


class TfbankWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a TfbankWarning that points at the user's line, however deep the cause lies."""
    if (notes := _collected.get()) is not None:
        if message not in notes:
            notes.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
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


def check_whole(name: str, value: object, lowest: int, highest: int | None = None) -> int:
    """Return an option as an int, or say which whole numbers it may be."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= lowest and (highest is None or number <= highest):
            return number
    span = f"from {lowest}" if highest is None else f"from {lowest} to {highest}"
    raise TfbankError(f"{name} is {value!r}. Give a whole number {span}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise TfbankError(f"{name} is {value!r}. Choose one of: {', '.join(choices)}.")


def check_number(name: str, value: Any, *, positive: bool = False) -> None:
    """Raise unless `value` is a finite number that is not negative (or is above zero)."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not real or not 0 <= value < inf or (positive and value == 0):
        wanted = "above 0" if positive else "of at least 0"
        raise TfbankError(f"{name} is {value!r}. Pass a finite number {wanted}.")
