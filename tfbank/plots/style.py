"""What every plot shares: axes, colours, legends, and signals drawn against time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from tfbank.arrays import Bools, Floats
from tfbank.errors import TfbankError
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

GOLDEN = 0.618  # steps of this size spread points evenly, however many there are
MOST_POINTS = 20_000
LONGEST_CLOSE_VIEW_S = 31.0
HEADROOM = 0.25  # of the usable range: the shading shows there, behind a dense trace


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


def jitter(count: int) -> Floats:
    """Offsets within a quarter of a row, so that equal values do not hide one another."""
    return np.asarray(0.5 * ((0.5 + GOLDEN * np.arange(count)) % 1 - 0.5))


def draw_equality(ax: Axes) -> None:
    """Give both axes one range, with the line on which they are equal."""
    limits = [ax.get_xlim(), ax.get_ylim()]
    view = np.min(limits), np.max(limits)
    ax.plot(view, view, color=GREY, linewidth=0.7, zorder=0)
    ax.set(xlim=view, ylim=view)
    ax.locator_params(nbins=4, steps=[1, 2, 5, 10])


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


@dataclass(frozen=True)
class Scale:
    """A straight line from a signal's own unit to the height at which it is drawn."""

    gain: float = 1.0
    offset: float = 0.0

    @staticmethod
    def matching(values: Floats, model: Floats) -> Scale:
        """Matched by percentiles, which an artefact cannot drag along."""
        if not (len(values) and len(model)):
            return Scale()
        (low, high), (bottom, top) = (np.percentile(w, [10, 90]) for w in (values, model))
        gain = (top - bottom) / (high - low) if high > low and top > bottom else 1.0
        return Scale(gain, bottom - gain * low)

    def forward(self, values: ArrayLike) -> Floats:
        return np.asarray(self.gain * np.asarray(values) + self.offset)

    def inverse(self, heights: ArrayLike) -> Floats:
        return np.asarray((np.asarray(heights) - self.offset) / self.gain)

    def add_axis(self, ax: Axes, label: str, heights: Floats | None = None) -> None:
        """On the right, all the way up or only between two heights."""
        axis = ax.secondary_yaxis("right", functions=(self.inverse, self.forward))
        axis.set_ylabel(label, loc="center" if heights is None else "top")
        if heights is not None:
            low, high = self.inverse(heights)
            axis.set_ticks(
                [
                    t
                    for t in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
                    if low <= t <= high
                ]
            )
            axis.spines["right"].set_bounds(low, high)


def span_of(samples: int, fs: float, start_s: float, stop_s: float | None) -> slice:
    duration_s = samples / fs
    stop_s = duration_s if stop_s is None else min(stop_s, duration_s)
    if not 0 <= start_s <= stop_s - 1.5 / fs:  # a line needs two samples
        raise TfbankError(
            f"There is nothing to draw from {start_s:g} to {stop_s:g} s. "
            f"Choose a span within 0 to {duration_s:g} s."
        )
    return slice(int(start_s * fs), round(stop_s * fs))


def moved(wave: Floats, span: slice, delays: Floats) -> Floats:
    samples = np.arange(span.start, span.stop) - np.rint(delays).astype(np.int64)
    return np.where((samples >= 0) & (samples < len(wave)), wave.take(samples, mode="clip"), np.nan)


def known_values(wave: Floats, usable: Bools | None = None) -> Floats:
    """Enough of the known values for their percentiles; only usable ones, if there are any."""
    step = 1 + len(wave) // (10 * MOST_POINTS)
    known = np.isfinite(wave[::step])
    good = known if usable is None else known & usable[::step]
    return np.asarray(wave[::step][good if good.any() else known])


def fit_view(ax: Axes, waves: Iterable[Floats], usable: Bools) -> None:
    """Fit the view to the usable samples, so that one artefact does not flatten the rest."""
    ax.margins(x=0)
    samples = [sample for wave in waves if len(sample := known_values(wave, usable))]
    ranges = np.array([np.percentile(sample, [0.5, 99.5]) for sample in samples])
    if ranges.size and (room := HEADROOM * np.ptp(ranges)):
        ax.set_ylim(ranges.min() - room, ranges.max() + room)


def trace(
    ax: Axes, start_s: float, fs: float, wave: Floats, colour: str, label: str | None
) -> None:
    """A long wave is drawn as its envelope, which looks the same and keeps the file small."""
    width = 1.2 if len(wave) / fs < LONGEST_CLOSE_VIEW_S else 0.5
    samples = np.linspace(0, len(wave), min(len(wave), MOST_POINTS), endpoint=False, dtype=np.int64)
    if len(wave) > MOST_POINTS:
        edges = samples[::2]
        extremes = np.fmin.reduceat(wave, edges), np.fmax.reduceat(wave, edges)
        samples, wave = np.repeat(edges, 2), np.column_stack(extremes).ravel()
    ax.plot(start_s + samples / fs, wave, color=colour, linewidth=width, label=label)


def shade(
    ax: Axes, spans: Iterable[tuple[float, float]], colour: tuple[str, float], label: str
) -> None:
    if bars := [(start, stop - start) for start, stop in spans]:
        ax.broken_barh(
            bars,
            (0, 1),
            transform=ax.get_xaxis_transform(),
            facecolor=colour,
            zorder=0,
            linewidth=0,
            label=label,
        )
