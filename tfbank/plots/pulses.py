"""Pictures of a pulse wave analysis."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from tfbank.analysis.average_beat import AverageBeat
from tfbank.analysis.result import PulseAnalysis
from tfbank.arrays import runs, spread_evenly
from tfbank.contour.indices import INDICES
from tfbank.errors import check_choice, check_type
from tfbank.plots.style import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, axes
from tfbank.plots.traces import shade

MARKERS = {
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
                label = name.replace("_", " ").capitalize()
                ax.plot(
                    time_s,
                    level,
                    marker,
                    color=colour,
                    markeredgecolor="white",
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
    """Draw one index from beat to beat, with its running median. Rejected beats are shaded.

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
    unit_s, unit = _time_unit(beats["stop_s"].iloc[-1])
    starts, stops = (beats[edge].to_numpy() / unit_s for edge in ("start_s", "stop_s"))
    values = beats[index]
    shown = spread_evenly(len(beats), MOST_DOTS)
    ax.plot(starts[shown], values.iloc[shown], ".", color=SKY, markersize=2.5)
    width = max(TREND_BEATS, len(beats) // TREND_STEPS)
    trend = values.rolling(width, center=True, min_periods=width // 3).median()
    ax.plot(starts[shown], trend.iloc[shown], color=BLUE, linewidth=1.2)
    first, after = runs(~beats["accepted"].to_numpy())
    shade(ax, zip(starts[first], stops[after - 1], strict=True), (GREY, 0.25), "Rejected")
    label, index_unit = INDICES[index].label, INDICES[index].unit
    ax.set(xlim=(0, stops[-1]), xlabel=f"Time ({unit})")
    ax.set_title(
        label if index_unit == "ratio" else f"{label} ({index_unit})", loc="left", fontsize="medium"
    )
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def _time_unit(duration_s: float) -> tuple[int, str]:
    if duration_s <= LONGEST_IN_SECONDS:
        return 1, "s"
    return (60, "min") if duration_s <= LONGEST_IN_MINUTES else (3600, "h")
