"""Plots of one recording through time: signals, cuff readings, delay and fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from tfbank.arrays import Floats, runs
from tfbank.cuff.calibration import Calibration
from tfbank.cuff.level import level_at
from tfbank.errors import TfbankError, check_type
from tfbank.estimation.waveform import Waveform
from tfbank.plots.style import (
    MOST_POINTS,
    Scale,
    axes,
    fit_view,
    known_values,
    legend_above,
    moved,
    shade,
    span_of,
    trace,
)
from tfbank.recording import MMHG, Recording, pressure_beside
from tfbank.registry import BLUE, GREEN, GREY, ORANGE, PINK, RED
from tfbank.scoring import WINDOW_S, Score
from tfbank.signals.conditioning import condition
from tfbank.signals.delay import DelayTrack, follow_delay
from tfbank.signals.flags import Flag, beatless_ends
from tfbank.signals.inspection import Inspection

MOST_MARKED_BEATS, MOST_MARKED_READINGS = 400, 100
LEVEL_POINTS = 500
LONGEST_MOVED_S = 1200.0  # in a wider view, the delay is less than a pixel
DELAY_MARGIN_S = 120.0
STRONG_SHADE, LIGHT_SHADE, BAND_SHADE = (ORANGE, 0.4), (GREY, 0.2), (BLUE, 0.2)
WIDE = (9.0, 3.2)

# The rows of an inspection, on a scale where a channel typically runs from 0 to 1.
CHANNEL_LIMITS = (-0.4, 1.4)
PRESSURE_ROW, FEET_ROW, FIRST_FLAG_ROW = 1.8, -0.3, -0.7
FLAG_ROW_HEIGHT = 0.3

STRIP = (8.0, 3.0)
LEAST_DELAY_SPAN_S = 0.1  # so that a steady delay looks steady
LONGEST_STEP_S = 1.5  # a longer one between two delays is a gap


def plot_estimate(
    estimate: Waveform,
    *,
    measured: ArrayLike | Recording | None = None,
    start_s: float = 0.0,
    stop_s: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw an estimate with its 90% band, if it has one, and its flagged stretches shaded.

    Behind one in mmHg lie the systolic and diastolic intervals of its `level`.

    Args:
        estimate: What `Bank.estimate` or a stream returned.
        measured: The pressure in mmHg, sample for sample with the PPG, or its recording. It is
            moved by the PPG's delay. Unless both are in mmHg, it is laid over the estimate on an
            axis of its own, so only the shapes can be compared.
        start_s: Where to begin, in seconds from the estimate's first sample.
        stop_s: Where to end, likewise; None for the last sample.
        ax: The axes to draw on; None for new ones.

    Returns:
        The axes.

    Examples:
        >>> import tfbank
        >>> recording = tfbank.simulate_recording(duration_s=20)
        >>> estimate = tfbank.load_bank().estimate(recording)
        >>> tfbank.plots.plot_estimate(estimate, measured=recording, stop_s=8).get_ylabel()
        'Pressure (normalised)'
    """
    span = span_of(len(estimate.pressure), estimate.fs, start_s, stop_s)
    shown = _part(estimate, span)
    reference = None if measured is None else _aligned(estimate, measured, span)
    ax = axes(ax, WIDE)
    usable = ~shown.unusable
    waves = [shown.pressure]
    if reference is not None:
        wave, unit, label = reference
        if not estimate.unit == unit == MMHG:
            scale = Scale.matching(known_values(wave, usable), known_values(shown.pressure, usable))
            wave = scale.forward(wave)
            scale.add_axis(ax, f"Measured ({unit})")
        waves.append(wave)
        trace(ax, shown.start_s, shown.fs, wave, "black", label)
    trace(ax, shown.start_s, shown.fs, shown.pressure, BLUE, "Estimated")
    if len(shown.pressure) <= MOST_POINTS and shown.lower is not None and shown.upper is not None:
        ax.fill_between(shown.time_s, shown.lower, shown.upper, fc=BAND_SHADE, label="90% band")
        waves += [shown.lower, shown.upper]
    if shown.calibration is not None:
        waves += _draw_level(ax, shown, shown.calibration)
    _shade_flags(ax, shown)
    fit_view(ax, waves, usable)
    ax.set(xlabel="Time (s)", ylabel=f"Pressure ({estimate.unit})")
    legend_above(ax, columns=5 if shown.calibration is None else 4)
    return ax


def plot_inspection(
    inspection: Inspection,
    *,
    start_s: float = 0.0,
    stop_s: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the channels, the feet of the accepted beats, and each rejected beat by its reason.

    The pressure is moved by the PPG's delay, and has its axis on the right.

    Args:
        inspection: What `inspect_recording` returned.
        start_s: Where to begin, in seconds.
        stop_s: Where to end, in seconds; None for the last sample.
        ax: The axes to draw on; None for new ones.

    Returns:
        The axes.
    """
    recording, beats, fs = inspection.recording, inspection.beats, inspection.recording.fs
    span = span_of(len(recording.ppg), fs, start_s, stop_s)
    first_s, last_s = span.start / fs, (span.stop - 1) / fs
    ax = axes(ax, (9.0, 4.2))
    ppg = -recording.ppg[span] if inspection.inverted else recording.ppg[span]
    _draw_channel(ax, first_s, fs, ppg, BLUE, row=0.0)
    rows = {0.5: "PPG, turned over" if inspection.inverted else "PPG"}
    if recording.pressure is not None:
        pressure, title = recording.pressure[span], "Pressure"
        if inspection.delay is not None and last_s - first_s <= LONGEST_MOVED_S:
            delays_s = inspection.delay.at(np.arange(span.start, span.stop) / fs)
            pressure = moved(recording.pressure, span, delays_s * fs)
            title += f"\n(moved {np.median(delays_s):+z.2f} s)"
        scale = _draw_channel(ax, first_s, fs, pressure, "black", row=PRESSURE_ROW)
        scale.add_axis(ax, recording.pressure_unit, np.add(CHANNEL_LIMITS, PRESSURE_ROW))
        rows[PRESSURE_ROW + 0.5] = title

    visible = (beats.stop_s > first_s) & (beats.start_s < last_s)
    feet_s = beats.start_s[visible & beats.usable]
    if 0 < len(feet_s) <= MOST_MARKED_BEATS:
        ax.plot(feet_s, np.full(len(feet_s), FEET_ROW), "|", c=GREY, label="Foot of accepted beat")
    rejected = visible & ~beats.usable
    spans = zip(beats.start_s[rejected], beats.stop_s[rejected], strict=True)
    shade(ax, spans, STRONG_SHADE, "Rejected beat")
    ends = beatless_ends(beats.start_s, beats.stop_s, recording.duration_s)
    shade(ax, [(a, b) for a, b in ends if b > first_s and a < last_s], LIGHT_SHADE, "No beats")
    for row, flag in enumerate(np.unique(beats.flags[rejected])):
        level, own = FIRST_FLAG_ROW - FLAG_ROW_HEIGHT * row, rejected & (beats.flags == flag)
        bars = np.column_stack([beats.start_s[own], beats.stop_s[own] - beats.start_s[own]])
        extent = level - FLAG_ROW_HEIGHT / 4, FLAG_ROW_HEIGHT / 2
        ax.broken_barh(bars.tolist(), extent, color=RED, linewidth=0.5)
        rows[level] = f"{Flag(flag).label.replace('_', ' ')} ({own.sum()})"
    ax.set_yticks(list(rows), list(rows.values()))
    ax.set(xlabel="Time (s)", ylabel="Signals and rejections", xlim=(first_s, last_s))
    ax.set_ylim(min(*rows, FEET_ROW) - FLAG_ROW_HEIGHT, max(rows) + 1)
    if ax.get_legend_handles_labels()[0]:
        legend_above(ax)
    return ax


def draw_ppg(estimate: Waveform, ppg: Floats, *, start_s: float, stop_s: float, ax: Axes) -> None:
    """The PPG as it was recorded, under its estimate's flags."""
    span = span_of(len(ppg), estimate.fs, start_s, stop_s)
    shown = _part(estimate, span)
    trace(axes(ax), shown.start_s, shown.fs, ppg[span], GREEN, None)
    _shade_flags(ax, shown)
    fit_view(ax, [ppg[span]], ~shown.unusable)
    ax.set(ylabel="PPG", yticks=[])


def draw_expected_fit(estimate: Waveform, *, start_s: float, stop_s: float, ax: Axes) -> None:
    """The expected fit of an estimate that has one."""
    span = span_of(len(estimate.pressure), estimate.fs, start_s, stop_s)
    shown = _part(
        estimate, slice(span.start, span.stop, 1 + (span.stop - span.start) // MOST_POINTS)
    )
    assert shown.expected_fit is not None
    axes(ax).plot(shown.time_s, shown.expected_fit, color=BLUE, linewidth=1.2)
    ax.grid(axis="y", linewidth=0.3)
    ax.set(ylabel="Expected\nfit (%)", ylim=(min(ax.get_ylim()[0], 0), 100))


def _part(estimate: Waveform, span: slice) -> Waveform:
    """Its band and expected fit are then worked out for these samples only."""
    return replace(
        estimate,
        pressure=estimate.pressure[span],
        flags=estimate.flags[span],
        start_s=estimate.start_s + span.start / estimate.fs,
        fs=estimate.fs / (span.step or 1),
    )


def _aligned(
    estimate: Waveform, measured: ArrayLike | Recording, span: slice
) -> tuple[Floats, str, str]:
    """The measured pressure on the estimate's clock, its unit, and its label."""
    pressure, fs, unit, *_ = pressure_beside(estimate.pressure, estimate.fs, measured, "measured")
    if span.stop - span.start > LONGEST_MOVED_S * fs:
        return pressure[span], unit, "Measured"
    margin = round(DELAY_MARGIN_S * fs)
    nearby = slice(max(span.start - margin, 0), span.stop + margin)
    try:
        delay = follow_delay(*(condition(w[nearby], fs) for w in (estimate.pressure, pressure)))
    except TfbankError:  # the two have no pulse in common
        return pressure[span], unit, "Measured"
    delays_s = delay.at((np.arange(span.start, span.stop) - nearby.start) / fs)
    label = f"Measured (moved {np.median(delays_s):+z.2f} s)"
    return moved(pressure, span, delays_s * fs), unit, label


def _draw_channel(
    ax: Axes, start_s: float, fs: float, wave: Floats, colour: str, *, row: float
) -> Scale:
    scale = Scale.matching(known_values(wave), np.linspace(row, row + 1))
    heights = scale.forward(wave)
    trace(ax, start_s, fs, heights.clip(*np.add(CHANNEL_LIMITS, row), out=heights), colour, None)
    return scale


def _draw_level(ax: Axes, shown: Waveform, readings: Calibration) -> list[Floats]:
    """Return the outer limits, sample for sample, so that the view can hold them."""
    count = len(shown.pressure)
    span_s = shown.start_s, shown.start_s + (count - 1) / shown.fs
    taken = (readings.time_s >= span_s[0]) & (readings.time_s <= span_s[1])
    time_s = np.union1d(np.linspace(*span_s, LEVEL_POINTS), readings.time_s[taken])
    level = level_at(readings, time_s)
    outer = level["diastolic_lower"], level["systolic_upper"]
    if np.isnan(outer).any():
        return []
    for name, label in (("systolic", "Systolic, diastolic: 90% interval"), ("diastolic", None)):
        limits = level[f"{name}_lower"], level[f"{name}_upper"]
        ax.fill_between(time_s, *limits, fc=(PINK, 0.2), zorder=0.5, label=label)
        ax.plot(time_s, np.transpose(limits), color=PINK, linewidth=0.7)
    if 0 < taken.sum() <= MOST_MARKED_READINGS:
        marks = np.tile(readings.time_s[taken], 2), np.r_[readings.sbp[taken], readings.dbp[taken]]
        ax.plot(*marks, "o", c=RED, ms=4, mec="white", clip_on=False, label="Cuff reading")
    extremes = outer[0].min(), outer[1].max()
    return [np.broadcast_to(extreme, count) for extreme in extremes]


def _shade_flags(ax: Axes, shown: Waveform) -> None:
    for mask, colour, label in (
        (shown.unusable, STRONG_SHADE, "Unusable"),
        (shown.unfamiliar, LIGHT_SHADE, "Unfamiliar"),
    ):
        starts, stops = (shown.start_s + edge / shown.fs for edge in runs(mask))
        shade(ax, zip(starts, stops, strict=True), colour, label)


def plot_calibration(calibration: Calibration, *, ax: Axes | None = None) -> Axes:
    """Draw cuff readings against time, each with one standard deviation of its error.

    Args:
        calibration: The readings.
        ax: The axes to draw on; by default, new ones.

    Returns:
        The axes that were drawn on.
    """
    check_type("calibration", calibration, Calibration, "tfbank.Calibration(sbp=..., dbp=...)")
    ax = axes(ax)
    series = (
        ("Systolic", calibration.sbp, RED, "v-"),
        ("Diastolic", calibration.dbp, BLUE, "^-"),
        ("Mean", calibration.map, GREY, "o"),
    )
    for (label, values, colour, marks), error in zip(series, calibration.error_mmhg, strict=True):
        if values is not None:
            bars = error if np.isfinite(error) else None
            ax.errorbar(calibration.time_s, values, bars, fmt=marks, color=colour, label=label)
    ax.set(xlabel="Time (s)", ylabel="Pressure (mmHg)")
    legend_above(ax)
    return ax


def plot_delay(delay: DelayTrack, *, ax: Axes | None = None) -> Axes:
    """Draw the delay between the channels through time, with its slips.

    Args:
        delay: The `delay` of an inspection, or of paired beats.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    ax = axes(ax, STRIP)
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
    ax = axes(ax, STRIP)
    ax.hlines(score.fits, score.start_s, score.start_s + WINDOW_S, BLUE, lw=2.5, label="Window")
    ax.axhline(score.fit, color=GREY, linestyle="--", label=f"Mean {score.fit:.1f}", zorder=1)
    ax.set(xlabel="Time (s)", ylabel="Fit (%)", ylim=(min(score.fits.min() - 5, 0), 102))
    legend_above(ax)
    return ax
