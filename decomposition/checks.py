"""The error of both packages, and the checks of options that raise it. Free of NumPy."""

from collections.abc import Collection
from math import inf
from numbers import Integral, Real
from typing import Any


class TfbankError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""

    __module__ = "tfbank"  # where users import it from, and so what a traceback should say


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
