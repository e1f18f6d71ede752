"""A figure as a grid of panels that each stand alone.

It is drawn once. The files get it whole, and the page gets its panels, which wrap on a narrow
screen. Margins are fixed, since solving for them takes as long as drawing.
"""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from numpy.typing import NDArray

from tfbank.plots.figures import WIDTH_IN, paper_figure, render

DPI = 200
RIGHT_IN, BOTTOM_IN = 0.12, 0.5
LEGEND_WIDTH_IN, LEGEND_ROW_IN, LEGEND_COLUMNS = 3.75, 0.16, 3

Panel = Callable[..., Axes]  # called with ax=


@dataclass(frozen=True)
class Sheet:
    """What to draw.

    Attributes:
        panels: Row by row.
        columns: Two or three, so that a panel is legible on a phone.
        row_in: A row's height in inches.
        left_in: Room for each panel's tick labels and axis title.
        top_in: Room for its title.
        legend_rows: If not 0, the panels share one legend of so many rows, below them.
    """

    panels: Sequence[Panel]
    columns: int
    row_in: float = 2.2
    left_in: float = 0.66
    top_in: float = 0.3
    legend_rows: int = 0


@dataclass(frozen=True)
class Picture:
    """A sheet as files by format, and as PNG parts with their share of its width."""

    files: dict[str, bytes]
    parts: list[tuple[bytes, float]]


def legend_rows(entries: int) -> int:
    return ceil(entries / LEGEND_COLUMNS)


def draw(sheet: Sheet, *, simulated: bool) -> Picture:
    cell_in = WIDTH_IN / sheet.columns
    corners = [
        (cell_in * (n % sheet.columns), sheet.row_in * (n // sheet.columns))
        for n in range(len(sheet.panels))
    ]
    boxes = [(left, top, cell_in, sheet.row_in) for left, top in corners]  # inches from top left
    height_in = grid_in = corners[-1][1] + sheet.row_in
    if sheet.legend_rows:
        height_in += LEGEND_ROW_IN * (sheet.legend_rows + 1)
        left = (WIDTH_IN - LEGEND_WIDTH_IN) / 2
        boxes.append((left, grid_in, LEGEND_WIDTH_IN, height_in - grid_in))
    with paper_figure(height_in) as figure, rc_context({"axes.titley": 1.0}):
        figure.set(layout_engine=None, dpi=DPI)
        for panel, (left, top) in zip(sheet.panels, corners, strict=True):
            ax = figure.add_axes(
                (
                    (left + sheet.left_in) / WIDTH_IN,
                    1 - (top + sheet.row_in - BOTTOM_IN) / height_in,
                    (cell_in - sheet.left_in - RIGHT_IN) / WIDTH_IN,
                    (sheet.row_in - sheet.top_in - BOTTOM_IN) / height_in,
                )
            )
            panel(ax=ax)
            _fix_labels(ax, sheet.left_in / (cell_in - sheet.left_in - RIGHT_IN))
        if sheet.legend_rows:
            _share_legend(figure)
        if simulated:
            figure.text(0.995, 0.999, "Simulated data", ha="right", va="top", size=6, c="#555555")
        canvas = FigureCanvasAgg(figure)
        canvas.draw()  # type: ignore[no-untyped-call]
        pixels = np.array(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
        files = {"png": _png(pixels), "pdf": render(figure, "pdf")}
    parts = []
    for box in boxes:
        left, top, width, height = (round(DPI * inches) for inches in box)
        parts.append((_png(pixels[top : top + height, left : left + width]), box[2] / WIDTH_IN))
    return Picture(files, parts)


def _fix_labels(ax: Axes, left_margin: float) -> None:
    """Matplotlib would otherwise measure every tick label, in each format, to place them."""
    box = ax.get_position()
    assert ax.figure is not None
    height_in = box.height * ax.figure.bbox.height / DPI
    ax.xaxis.set_label_coords(0.5, -0.27 / height_in)
    if ax.get_aspect() == "auto":
        ax.yaxis.set_label_coords(-0.72 * left_margin, 0.5)


def _share_legend(figure: Figure) -> None:
    entries: dict[str, Artist] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if own := ax.get_legend():
            own.remove()
    figure.legend(
        entries.values(),
        entries,
        loc="lower center",
        ncols=LEGEND_COLUMNS,
        frameon=False,
        fontsize="small",
        columnspacing=0.8,
    )


def _png(pixels: NDArray[np.uint8]) -> bytes:
    image = io.BytesIO()
    options = {"compress_level": 3}  # a third of the time, for a tenth more bytes
    imsave(image, np.ascontiguousarray(pixels), format="png", dpi=DPI, pil_kwargs=options)
    return image.getvalue()
