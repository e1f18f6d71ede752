"""Checks of options, whose errors name the cause and the remedy."""

from collections.abc import Collection
from math import inf
from numbers import Integral, Real
from typing import Any


def check_count(name: str, value: Any, least: int) -> None:
    """Raise unless `value` is a whole number no smaller than `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}. Pass a whole number of at least {least}.")


def check_number(name: str, value: Any, *, positive: bool = False) -> None:
    """Raise unless `value` is a finite number that is not negative (or is above zero)."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not real or not 0 <= value < inf or (positive and value == 0):
        wanted = "above 0" if positive else "of at least 0"
        raise ValueError(f"{name} is {value!r}. Pass a finite number {wanted}.")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise unless `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r}. Choose from {', '.join(choices)}.")
