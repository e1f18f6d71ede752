"""What every plot shares. Colours are Okabe and Ito's, which suit colour-blind readers."""

from typing import Any

from matplotlib.axes import Axes

from tfbank.registry import BLUE as BLUE
from tfbank.registry import GREEN as GREEN
from tfbank.registry import GREY as GREY
from tfbank.registry import ORANGE as ORANGE
from tfbank.registry import PINK as PINK
from tfbank.registry import RED as RED
from tfbank.registry import SKY as SKY
from tfbank.registry import Legend

MINUS = "\N{MINUS SIGN}"
_COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
_DASHES = ("-", "--", "-.", ":")


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """Only a caller who brings no axes gets pyplot."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def cluster_line(index: int) -> dict[str, Any]:
    """No two of twelve clusters share both colour and dashes."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def method_line(legend: Legend) -> dict[str, Any]:
    style = {"color": legend.colour, "linestyle": legend.dashes, "linewidth": 1.3}
    return style | {"label": method_label(legend)}


def method_label(legend: Legend) -> str:
    """Matplotlib would take a user's dollar for mathematics, and hide a name that starts with _."""
    label = as_label(legend.label).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def legend_above(ax: Axes, columns: int = 4) -> None:
    """Outside the axes, where it can hide no data."""
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        columnspacing=1.2,
    )


def as_label(name: str) -> str:
    """A user's name, short and printable. Draw it with `parse_math=False`."""
    printable = "".join(c if c.isprintable() else "?" for c in name)
    return printable if len(printable) <= 30 else f"{printable[:29]}\N{HORIZONTAL ELLIPSIS}"
