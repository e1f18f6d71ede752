"""Plots of beats: their lengths, shapes, landmarks and indices."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from tfbank.analysis.heartbeats import CutBeats, PairedBeats
from tfbank.analysis.indices import INDICES
from tfbank.analysis.pulse_analysis import AverageBeat, PulseAnalysis
from tfbank.arrays import Floats, runs, spread_evenly
from tfbank.errors import check_choice, check_type
from tfbank.plots.recording_plots import (
    STRIP,
)
from tfbank.plots.style import axes, cluster_line, legend_above, shade
from tfbank.registry import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY
from tfbank.signals.flags import BeatTable, Flag, beatless_ends

MOST_BEATS = 100

MARKERS = {
    "onset": (">", SKY),
    "foot": ("^", "black"),
    "steepest_rise": ("X", GREY),
    "first_peak": ("o", RED),
    "second_peak": ("s", ORANGE),
    "notch": ("v", GREEN),
    "diastolic_peak": ("D", PINK),
}
SUBWAVE_LINES = ((RED, "--"), (ORANGE, "-."), (GREEN, ":"))
MOST_DOTS = 3000
TREND_BEATS = 15
TREND_STEPS = 200  # at most, so that a day's trend is as smooth as a minute's
LONGEST_IN_SECONDS, LONGEST_IN_MINUTES = 600, 3 * 3600


def plot_beat_table(beats: BeatTable, *, ax: Axes | None = None) -> Axes:
    """Draw each beat's length through time, marked by its flag.

    Args:
        beats: A table of beats, from an inspection, an estimate or `cut_beats`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes. A beat that spans a gap or a pause is drawn at their top.
    """
    ax = axes(ax, STRIP)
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


def plot_average_beat(beat: AverageBeat, *, subwaves: bool = False, ax: Axes | None = None) -> Axes:
    """Draw an average beat with its spread, and its landmarks or its subwaves.

    Args:
        beat: The `average_beat` of an analysis.
        subwaves: Draw three Gaussian subwaves in place of the landmarks.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    check_type("beat", beat, AverageBeat, "the average_beat of an analysis")
    ax = axes(ax)
    ax.plot(beat.time_s, beat.mean, color=BLUE, label=f"Mean of {beat.count:,} beats")
    if subwaves:
        _draw_subwaves(beat, ax)
    else:
        low, high = beat.mean - beat.sd, beat.mean + beat.sd
        ax.fill_between(beat.time_s, low, high, color=(SKY, 0.3), linewidth=0, label="\u00b11 SD")
        for name, time_s in beat.landmarks_s.items():
            if np.isfinite(time_s):
                marker, colour = MARKERS[name]
                level = np.interp(time_s, beat.time_s, beat.mean)
                label = beat.label(name).capitalize()
                ax.plot(
                    time_s,
                    level,
                    marker,
                    color=colour,
                    markerfacecolor="white" if name in beat.learned else colour,
                    markeredgecolor=colour if name in beat.learned else "white",
                    markersize=8,
                    label=label,
                )
    ax.set(xlabel="Time from the foot (s)", ylabel=f"Height ({beat.unit})")
    if beat.unit == "mmHg":
        ax.set_ylabel("Pressure (mmHg)")
    ax.legend(frameon=False, fontsize="small", loc="upper right", labelspacing=0.3)
    return ax


def _draw_subwaves(beat: AverageBeat, ax: Axes) -> None:
    found = beat.subwaves()
    for number, (wave, (colour, dashes)) in enumerate(
        zip(found.subwaves(), SUBWAVE_LINES, strict=True), start=1
    ):
        ax.plot(
            beat.time_s, beat.mean.min() + wave, dashes, color=colour, label=f"Subwave {number}"
        )
    ax.plot(beat.time_s, found.fitted, color="black", linewidth=0.7, label="Their sum")


def plot_trend(analysis: PulseAnalysis, index: str, *, ax: Axes | None = None) -> Axes:
    """Draw one index from beat to beat, with its running median. What is not sound is shaded.

    Args:
        analysis: The result of `analyse_pulses`.
        index: The name of the index, such as "augmentation_index".
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    check_type("analysis", analysis, PulseAnalysis, "the result of analyse_pulses")
    check_choice("index", index, INDICES)
    ax, beats = axes(ax, (6.4, 2.4)), analysis.beats
    unit_s, unit = _time_unit(analysis.duration_s)
    starts, stops = (beats[edge].to_numpy() / unit_s for edge in ("start_s", "stop_s"))
    values = beats[index]
    shown = spread_evenly(len(beats), MOST_DOTS)
    ax.plot(starts[shown], values.iloc[shown], ".", color=SKY, markersize=2.5)
    width = max(TREND_BEATS, len(beats) // TREND_STEPS)
    trend = values.rolling(width, center=True, min_periods=width // 3).median()
    ax.plot(starts[shown], trend.iloc[shown], color=BLUE, linewidth=1.2)
    first, after = runs(~beats["accepted"].to_numpy())
    ends = beatless_ends(starts * unit_s, stops * unit_s, analysis.duration_s)
    spans = [*zip(starts[first], stops[after - 1], strict=True), *np.divide(ends, unit_s)]
    shade(ax, spans, (GREY, 0.25), "Rejected")
    label, index_unit = INDICES[index].label, INDICES[index].unit
    ax.set(xlim=(0, analysis.duration_s / unit_s), xlabel=f"Time ({unit})")
    ax.set_title(
        label if index_unit == "ratio" else f"{label} ({index_unit})", loc="left", fontsize="medium"
    )
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def _time_unit(duration_s: float) -> tuple[int, str]:
    if duration_s <= LONGEST_IN_SECONDS:
        return 1, "s"
    return (60, "min") if duration_s <= LONGEST_IN_MINUTES else (3600, "h")
