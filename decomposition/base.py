"""What both packages build on: array types, and how a result is frozen and shown."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from decomposition.checks import TfbankError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def as_floats(values: Any, name: str, remedy: str) -> Floats:
    """A copy as real numbers, with NaN for masked ones."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise TfbankError(f"{name} must hold real numbers ({error}). {remedy}") from None


class Frozen:
    """A frozen dataclass whose arrays are read-only too. A `__post_init__` ends by calling this."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, np.ndarray):
                    item.flags.writeable = False


class Described(Frozen, ABC):
    """A result that is shown as a few facts. Declare its dataclass with `repr=False`."""

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """At most about eight labels with their values, units included."""

    def __repr__(self) -> str:
        facts = self._facts()
        width = max(map(len, facts), default=0)
        rows = (f"  {label:<{width}}  {value}" for label, value in facts.items())
        return "\n".join([type(self).__name__, *rows])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{escape(label)}</th>'
            f'<td style="text-align:left">{escape(value)}</td></tr>'
            for label, value in self._facts().items()
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"
