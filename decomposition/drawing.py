"""The colours and axes of every plot. Each plot stands beside the result that it draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
SUBWAVE_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9")
ACCENT, GREY, PALE = "#D55E00", "#777777", "#BBBBBB"


def subwave_colour(index: int) -> str:
    """The first five subwaves have a colour each, and any more are grey."""
    return SUBWAVE_COLOURS[index] if index < len(SUBWAVE_COLOURS) else PALE


def given_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
