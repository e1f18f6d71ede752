"""What every plot shares. Colours are Okabe and Ito's, which suit colour-blind readers."""

from typing import Any

from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, PINK, SKY, RED = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
)
GREY = "#888888"
_COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
_DASHES = ("-", "--", "-.", ":")
METHOD_LINES: dict[str, dict[str, Any]] = {
    "ppg": {"color": GREY, "linestyle": ":"},
    "pooled": {"color": PINK, "linestyle": "-."},
    "arx": {"color": ORANGE, "linestyle": "-."},
    "pso": {"color": BLUE, "linestyle": "--"},
    "gradient": {"color": GREEN, "linestyle": ":"},
    "scheduled": {"color": RED, "linestyle": "-"},
}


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
