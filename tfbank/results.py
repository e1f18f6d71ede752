"""What a result needs in order to show itself."""

from typing import TYPE_CHECKING, Any

import tfbank
from decomposition.base import Described

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Described", "draw"]


def draw(plot: str, *results: object, **options: Any) -> "Axes":
    """Call a function of `tfbank.plots`, which lies above the results whose `plot()` needs it."""
    axes: Axes = getattr(tfbank.plots, plot)(*results, **options)
    return axes
