"""Pictures of delays, scores and beats."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from tfbank.arrays import Floats, spread_evenly
from tfbank.heartbeats import CutBeats, PairedBeats
from tfbank.metrics import WINDOW_S, Score
from tfbank.plots.style import BLUE, GREY, RED, axes, cluster_line, legend_above
from tfbank.signals.delay import DelayTrack
from tfbank.signals.flags import BeatTable, Flag

WIDE = (8.0, 3.0)
MOST_BEATS = 100
LEAST_DELAY_SPAN_S = 0.1  # so that a steady delay looks steady
LONGEST_STEP_S = 1.5  # a longer one between two delays is a gap


def plot_delay(delay: DelayTrack, *, ax: Axes | None = None) -> Axes:
    """Draw the delay between the channels through time, with its slips.

    Args:
        delay: The `delay` of an inspection, or of paired beats.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    ax = axes(ax, WIDE)
    gaps = np.flatnonzero(np.diff(delay.time_s) > LONGEST_STEP_S) + 1
    ax.plot(*np.insert([delay.time_s, delay.delay_s], gaps, np.nan, axis=1), color=BLUE)
    if len(delay.slips_s):
        across = ax.get_xaxis_transform()
        ax.vlines(delay.slips_s, 0, 1, RED, ":", label="Slip", transform=across, zorder=1)
        legend_above(ax)
    middle, span = np.mean(delay.range_s), max(1.2 * np.ptp(delay.range_s), LEAST_DELAY_SPAN_S)
    ax.set(xlabel="Time (s)", ylabel="Delay (s)", ylim=(middle - span / 2, middle + span / 2))
    return ax


def plot_window_fits(score: Score, *, ax: Axes | None = None) -> Axes:
    """Draw the fit of each scored window, and their mean.

    Args:
        score: The result of `tfbank.score`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    ax = axes(ax, WIDE)
    ax.hlines(score.fits, score.start_s, score.start_s + WINDOW_S, BLUE, lw=2.5, label="Window")
    ax.axhline(score.fit, color=GREY, linestyle="--", label=f"Mean {score.fit:.1f}", zorder=1)
    ax.set(xlabel="Time (s)", ylabel="Fit (%)", ylim=(min(score.fits.min() - 5, 0), 102))
    legend_above(ax)
    return ax


def plot_beat_table(beats: BeatTable, *, ax: Axes | None = None) -> Axes:
    """Draw each beat's length through time, marked by its flag.

    Args:
        beats: A table of beats, from an inspection, an estimate or `cut_beats`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes. A beat that spans a gap or a pause is drawn at their top.
    """
    ax = axes(ax, WIDE)
    lengths_s = beats.stop_s - beats.start_s
    top = 2.5 * float(np.median(lengths_s)) if len(beats) else 1.0
    for code in np.unique(beats.flags):
        chosen, flag = beats.flags == code, Flag(code)
        marker = "." if flag <= Flag.UNFAMILIAR else "x" if flag <= Flag.NO_PULSE else "+"
        points = beats.start_s[chosen], np.minimum(lengths_s[chosen], top)
        ax.plot(*points, marker, color=cluster_line(flag)["color"], label=flag.label, clip_on=False)
    ax.set(xlabel="Time (s)", ylabel="Beat length (s)", ylim=(0, top))
    if len(beats):
        legend_above(ax, columns=6)
    return ax


def plot_cut_beats(cut: CutBeats, *, ax: Axes | None = None) -> Axes:
    """Lay up to 100 beats over each other, with their median.

    Args:
        cut: The result of `cut_beats`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    return _overlaid(axes(ax), cut.fs, "Signal", [("Median beat", BLUE, cut.beats)])


def plot_paired_beats(pairs: PairedBeats, *, ax: Axes | None = None) -> Axes:
    """Lay up to 100 estimated and measured beats over each other, with their medians.

    Args:
        pairs: The result of `pair_beats`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    sides = [("Measured", "black", pairs.measured), ("Estimated", BLUE, pairs.estimated)]
    return _overlaid(axes(ax), pairs.fs, f"Pressure ({pairs.unit})", sides)


def _overlaid(
    ax: Axes, fs: float, ylabel: str, sides: list[tuple[str, str, tuple[Floats, ...]]]
) -> Axes:
    for label, colour, beats in sides:
        shown = [beats[n] for n in spread_evenly(len(beats), MOST_BEATS)]
        lines = [np.column_stack([np.arange(len(beat)) / fs, beat]) for beat in shown]
        ax.add_collection(LineCollection(lines, colors=colour, alpha=0.12, linewidths=0.7))
        length = int(np.median([len(beat) for beat in shown])) if shown else 0
        median = [np.median([b[n] for b in shown if n < len(b)]) for n in range(length)]
        ax.plot(np.arange(length) / fs, median, color=colour, linewidth=2, label=label)
    ax.set(xlabel="Time from the trough (s)", ylabel=ylabel)
    legend_above(ax)
    return ax
