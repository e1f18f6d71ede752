"""Composing figures and pages, without pyplot and whatever the host's backend and style.

A `Sheet` is a grid of panels that each stand alone. It is drawn once: the files get it whole, and
a page gets its panels, which wrap on a narrow screen. Its margins are fixed, since solving for
them takes as long as drawing.
"""

import base64
import io
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from math import ceil, isfinite
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from matplotlib import rc_context, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import imsave
from matplotlib.layout_engine import ConstrainedLayoutEngine
from numpy.typing import NDArray

from tfbank.errors import TfbankError
from tfbank.writing import PathLike, atomic_write, check_output

FORMATS = ("png", "pdf", "svg")
WIDTH_IN = 7.5
_style_lock = threading.RLock()  # Matplotlib has one style for all threads
_STYLE = {
    "axes.formatter.useoffset": False,
    "font.size": 8.5,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.hashsalt": "tfbank",
}
_UNDATED = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}

DPI = 200
RIGHT_IN, BOTTOM_IN = 0.12, 0.5
LEGEND_WIDTH_IN, LEGEND_ROW_IN, LEGEND_COLUMNS = 3.75, 0.16, 3

Panel = Callable[..., Axes]  # called with ax=


@contextmanager
def paper_figure(height_in: float, *, width_in: float = WIDTH_IN) -> Iterator[Figure]:
    """A figure, by default as wide as a page. Draw and save it inside the block."""
    with _style_lock, style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        layout = ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.05)
        yield Figure(figsize=(width_in, height_in), layout=layout)


def render(figure: Figure, image_format: str) -> bytes:
    """The same figure always gives the same bytes."""
    image = io.BytesIO()
    figure.savefig(image, format=image_format, metadata=_UNDATED[image_format])
    figure.set_layout_engine(None)  # laying it out is half of the work, and once is enough
    return image.getvalue()


def check_image(path: PathLike, others: list[PathLike | None]) -> None:
    """Refuse, before any work, an image that cannot be written or would replace another file."""
    if _format_of(path) not in FORMATS:
        raise TfbankError(f"{path} is not the name of an image. End it in .png, .pdf or .svg.")
    taken = [Path(other) for other in others if other is not None]
    check_output(path, taken)
    if Path(path).resolve() in [other.resolve() for other in taken]:
        raise TfbankError(f"{path} is named for two files. Give the image a name of its own.")


@contextmanager
def figure_file(path: PathLike, height_in: float, *, simulated: bool = False) -> Iterator[Figure]:
    """A `paper_figure` that is saved when the block ends, in the format that its name says."""
    with paper_figure(height_in) as figure:
        yield figure
        if simulated:
            figure.suptitle(
                "Simulated data", x=0.995, ha="right", fontsize="small", color="#555555"
            )
        save(figure, path)


def save(figure: Figure, path: PathLike) -> None:
    with atomic_write(path) as file:
        file.write(render(figure, _format_of(path)))


def share_legend(
    figure: Figure | SubFigure, axes: list[Axes], columns: int, *, spacing: float
) -> None:
    """One legend for all of these axes, in place of their own, where it can hide no data."""
    entries: dict[str, Artist] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if own := ax.get_legend():
            own.remove()
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center" if isinstance(figure, SubFigure) else "lower center",
        ncols=min(len(entries), columns),
        frameon=False,
        fontsize="small",
        columnspacing=spacing,
    )


def set_title(ax: Axes, text: str) -> Axes:
    """A panel's title, at its left, in place of any that its plot gave it."""
    ax.set_title("")
    ax.set_title(text, loc="left", fontsize="medium")
    return ax


def titled(title: str, plot: Panel, **options: object) -> Panel:
    return lambda *, ax: set_title(plot(ax=ax, **options), title)


def _format_of(path: PathLike) -> str:
    return Path(path).suffix.lower().removeprefix(".")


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
        legend_columns: That legend's columns.
    """

    panels: Sequence[Panel]
    columns: int
    row_in: float = 2.2
    left_in: float = 0.66
    top_in: float = 0.3
    legend_rows: int = 0
    legend_columns: int = LEGEND_COLUMNS


@dataclass(frozen=True)
class Picture:
    """A sheet as files by format, and as PNG parts with their share of its width."""

    files: dict[str, bytes]
    parts: list[tuple[bytes, float]]


def legend_rows(entries: int) -> int:
    return ceil(entries / LEGEND_COLUMNS)


def draw_sheet(sheet: Sheet, *, simulated: bool, files: bool = True) -> Picture:
    """Without `files` it gives only the parts, for a page that stands alone."""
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
            share_legend(figure, figure.axes, sheet.legend_columns, spacing=0.8)
        if simulated:
            figure.text(0.995, 0.999, "Simulated data", ha="right", va="top", size=6, c="#555555")
        pixels = _pixels(figure)
        whole = {"png": _png(pixels), "pdf": render(figure, "pdf")} if files else {}
    parts = []
    for box in boxes:
        left, top, width, height = (round(DPI * inches) for inches in box)
        parts.append((_png(pixels[top : top + height, left : left + width]), box[2] / WIDTH_IN))
    return Picture(whole, parts)


def draw_column(panels: Sequence[Panel], *, width_in: float, row_in: float, top_in: float) -> bytes:
    """A PNG of panels that share their x axis, with the fixed margins of a sheet."""
    height_in, left_in = len(panels) * row_in + BOTTOM_IN, Sheet.left_in
    with paper_figure(height_in, width_in=width_in) as figure, rc_context({"axes.titley": 1.0}):
        figure.set(layout_engine=None, dpi=DPI)
        margins = {
            "left": left_in / width_in,
            "right": 1 - RIGHT_IN / width_in,
            "top": 1 - top_in / height_in,
            "bottom": BOTTOM_IN / height_in,
            "hspace": top_in / (row_in - top_in),
        }
        grid = figure.subplots(len(panels), sharex=True, squeeze=False, gridspec_kw=margins)
        for panel, ax in zip(panels, grid.ravel(), strict=True):
            panel(ax=ax).label_outer()
            _fix_labels(ax, left_in / (width_in - left_in - RIGHT_IN))
        return _png(_pixels(figure))


def _fix_labels(ax: Axes, left_margin: float) -> None:
    """Matplotlib would otherwise measure every tick label, in each format, to place them."""
    box = ax.get_position()
    assert ax.figure is not None
    height_in = box.height * ax.figure.bbox.height / DPI
    ax.xaxis.set_label_coords(0.5, -0.27 / height_in)
    if ax.get_aspect() == "auto":
        ax.yaxis.set_label_coords(-0.72 * left_margin, 0.5)


def _pixels(figure: Figure) -> NDArray[np.uint8]:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())  # type: ignore[no-untyped-call]


def _png(pixels: NDArray[np.uint8]) -> bytes:
    image = io.BytesIO()
    options = {"compress_level": 3}  # a third of the time, for a tenth more bytes
    imsave(image, np.ascontiguousarray(pixels), format="png", dpi=DPI, pil_kwargs=options)
    return image.getvalue()


@cache
def load_template(name: str, **filters: Callable[..., object]) -> Template:
    """A page, which escapes all that it prints. It has the filters `number` and `data_url` too."""
    environment = Environment(
        loader=PackageLoader("tfbank.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(filters, number=_number, data_url=_data_url)
    return environment.get_template(name)


def _number(value: float, places: int = 2, sign: str = "") -> str:
    if not isfinite(value):
        return "\N{EN DASH}"
    return f"{value:{sign}z.{places}f}".replace("-", "\N{MINUS SIGN}")


def _data_url(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
