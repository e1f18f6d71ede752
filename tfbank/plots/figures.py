"""Whole figures for files. They are made without pyplot, whatever the host's backend and style."""

import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from tfbank.bank.bank import Bank
from tfbank.errors import TfbankError
from tfbank.estimation.estimate import Estimate
from tfbank.inspection import Inspection
from tfbank.plots.banks import plot_bode, plot_centres, plot_poles
from tfbank.plots.recordings import (
    draw_expected_fit,
    draw_ppg,
    plot_estimate,
    plot_inspection,
)
from tfbank.plots.signals import plot_delay
from tfbank.recording import Recording
from tfbank.signals.flags import BeatTable
from tfbank.writing import PathLike, atomic_write, check_output

Panel: TypeAlias = tuple[float, Callable[..., object]]  # its height in inches, and what draws it

FORMATS = ("png", "pdf", "svg")
WIDTH_IN = 7.5
LABELS_IN = 0.7
DETAIL_S = 10.0
DETAIL_STEP_S = 0.5
TIME_LABELS = ("Time (s)", f"Time (s), {DETAIL_S:g} s in detail")
_style_lock = threading.RLock()  # Matplotlib has one style for all threads
_STYLE = {"font.size": 8.5, "savefig.dpi": 200, "pdf.fonttype": 42, "svg.hashsalt": "tfbank"}
_UNDATED = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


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


def save(figure: Figure, path: PathLike) -> None:
    with atomic_write(path) as file:
        file.write(render(figure, _format_of(path)))


def mark_simulated(figure: Figure) -> None:
    figure.suptitle("Simulated data", x=0.995, ha="right", fontsize="small", color="#555555")


def draw_functions(figure: Figure | SubFigure, rows: list[tuple[str, Bank, int | None]]) -> None:
    """Gain, phase and the z-plane side by side, for each titled bank or cluster of one."""
    grid = figure.subplots(len(rows), 3, squeeze=False, sharey="col")
    for (gain, phase, plane), (title, bank, cluster) in zip(grid, rows, strict=True):
        plot_bode(bank, cluster=cluster, ax=gain)
        plot_bode(bank, part="phase", cluster=cluster, ax=phase)
        plot_poles(bank, cluster=cluster, ax=plane)
        gain.set_title(title, loc="left", fontsize="medium")
    legend_below(figure, grid[:, :2].ravel().tolist())


def legend_below(figure: Figure | SubFigure, axes: list[Axes], title: str | None = None) -> None:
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
        title=title,
        loc="outside lower center",
        ncols=min(len(entries), 8),
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
    )


def function_rows(bank: Bank, title: str) -> list[tuple[str, Bank, int | None]]:
    """A scheduled bank needs a row for each cluster."""
    if bank.settings.method != "scheduled":
        return [(title, bank, None)]
    return [(f"{title}, cluster {n}", bank, n) for n in range(1, len(bank.centres) + 1)]


def save_bank(bank: Bank, path: PathLike) -> None:
    """The centres above the functions."""
    rows = function_rows(bank, "Functions")
    heights = [2.4, 0.3 + 2.2 * len(rows)]
    with paper_figure(sum(heights)) as figure:
        grid = figure.add_gridspec(2, height_ratios=heights)
        top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        plot_centres(bank, ax=top.subplots()).set_title("Centres", loc="left", fontsize="medium")
        draw_functions(bottom, rows)
        save(figure, path)


def save_estimate(estimate: Estimate, recording: Recording, path: PathLike) -> None:
    """The PPG above its estimate and any measured pressure, and the fit to expect."""
    pressure = partial(
        plot_estimate, estimate, measured=recording if recording.pressure is not None else None
    )
    panels: list[Panel] = [(0.7, partial(draw_ppg, estimate, recording.ppg)), (1.5, pressure)]
    expected: list[Panel] = [(0.7, partial(draw_expected_fit, estimate))]
    whole = panels if estimate.mean_expected_fit is None else panels + expected
    _save_with_detail(whole, panels, recording, estimate.beats, path)


def save_inspection(inspection: Inspection, path: PathLike) -> None:
    """The channels with their rejected beats, and the delay between them."""
    panels: list[Panel] = [(3.0, partial(plot_inspection, inspection))]
    whole = list(panels)
    if (delay := inspection.delay) is not None:
        whole.append((1.0, lambda ax, **_: plot_delay(delay, ax=ax).set_ylabel("Delay (s)")))
    _save_with_detail(whole, panels, inspection.recording, inspection.beats, path)


def _save_with_detail(
    whole: list[Panel], detail: list[Panel], recording: Recording, beats: BeatTable, path: PathLike
) -> None:
    """All of a recording, and if its beats are then too small to see, a usable part below."""
    views = [(whole, 0.0, recording.duration_s)]
    if recording.duration_s > 2 * DETAIL_S:
        start_s = detail_start_s(beats, recording.duration_s)
        views.append((detail, start_s, start_s + DETAIL_S))
    heights = [height for panels, *_ in views for height, _ in panels]
    with paper_figure(sum(heights) + LABELS_IN * len(views)) as figure:
        rows = iter(figure.subplots(len(heights), height_ratios=heights, squeeze=False).ravel())
        for (panels, start_s, stop_s), label in zip(views, TIME_LABELS, strict=False):
            for (_, draw), ax in zip(panels, rows, strict=False):
                draw(start_s=start_s, stop_s=stop_s, ax=ax)
                ax.set(xlabel="", xlim=(start_s, stop_s))
                ax.tick_params(labelbottom=False)
            ax.tick_params(labelbottom=True)
            ax.set_xlabel(label)
        figure.align_ylabels()
        if recording.simulated:
            mark_simulated(figure)
        save(figure, path)


def detail_start_s(beats: BeatTable, duration_s: float) -> float:
    """The start of the stretch that usable beats cover best, and then its surroundings too."""
    starts_s = np.arange(0, duration_s - DETAIL_S, DETAIL_STEP_S)
    if len(beats):
        edges_s = np.column_stack([beats.start_s, beats.stop_s]).ravel()
        usable = np.column_stack([beats.usable, np.zeros(len(beats))]).ravel()
        covered_s = np.append(0, np.cumsum(np.diff(edges_s) * usable[:-1]))
        for margin_s in (0, DETAIL_S):
            ends_s = starts_s + np.array([[-margin_s], [DETAIL_S + margin_s]])
            (cover_s,) = np.diff(np.interp(ends_s, edges_s, covered_s), axis=0)
            starts_s = starts_s[np.isclose(cover_s, cover_s.max())]
    return float(starts_s[np.abs(starts_s - (duration_s - DETAIL_S) / 2).argmin()])


def _format_of(path: PathLike) -> str:
    return Path(path).suffix.lower().removeprefix(".")
