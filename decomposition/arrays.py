"""Array types shared by the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def freeze_arrays(result: object) -> None:
    """Make the arrays held by a frozen dataclass read-only too."""
    for value in vars(result).values():
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, np.ndarray):
                item.flags.writeable = False


def check_count(name: str, value: Any, least: int) -> None:
    """Raise unless `value` is a whole number no smaller than `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} is {value!r}. Pass a whole number of at least {least}.")


def check_number(name: str, value: Any, *, positive: bool = False) -> None:
    """Raise unless `value` is a finite number that is not negative (or is above zero)."""
    real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not real or not 0 <= value < np.inf or (positive and value == 0):
        wanted = "above 0" if positive else "of at least 0"
        raise ValueError(f"{name} is {value!r}. Pass a finite number {wanted}.")
