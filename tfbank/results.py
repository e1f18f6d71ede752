"""What results share: they are frozen, print as a few facts, and can draw themselves."""

from collections.abc import Callable
from math import isnan
from typing import TYPE_CHECKING, Any

import tfbank
from decomposition.base import Described as Described
from decomposition.base import Frozen as Frozen

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_method(function: str) -> "Callable[..., Axes]":
    """A result's `plot`. The function is named, since `tfbank.plots` lies above every result."""

    def plot(self: object, **options: Any) -> "Axes":
        axes: Axes = getattr(tfbank.plots, function)(self, **options)
        return axes

    plot.__doc__ = f"Draw it with the options of `tfbank.plots.{function}`, and return the axes."
    return plot


def format_p(p: float) -> str:
    """A p-value for a table."""
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def p_text(p: float) -> str:
    """The same for a sentence."""
    return "not tested" if isnan(p) else f"p {'' if p < 0.001 else '= '}{format_p(p)}"
