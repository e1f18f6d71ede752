"""What tfbank raises and warns with."""

import inspect
import warnings
from collections.abc import Collection
from numbers import Integral, Real


class TfbankError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class TfbankWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a TfbankWarning that points at the user's line, however deep the cause lies."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "tfbank":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TfbankWarning, stacklevel=level)


def check_whole(name: str, value: object, lowest: int, highest: int | None = None) -> int:
    """Return an option as an int, or say which whole numbers it may be."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= lowest and (highest is None or number <= highest):
            return number
    span = f"from {lowest}" if highest is None else f"from {lowest} to {highest}"
    raise TfbankError(f"{name} is {value!r}. Give a whole number {span}.")


def check_range(name: str, value: float, lowest: float, highest: float) -> None:
    """Refuse an option that is not a number within these limits."""
    if not isinstance(value, Real) or not lowest <= value <= highest:
        raise TfbankError(f"{name} is {value!r}. Give a number from {lowest:g} to {highest:g}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise TfbankError(f"{name} is {value!r}. Choose one of: {', '.join(choices)}.")


def check_type(name: str, value: object, kind: type, wanted: str) -> None:
    """Refuse an argument of the wrong type; `wanted` says how to get the right one."""
    if not isinstance(value, kind):
        raise TfbankError(f"{name} is of type {type(value).__name__}. Pass {wanted}.")
