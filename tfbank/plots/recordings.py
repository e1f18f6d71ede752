"""Plots of one recording."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from tfbank.arrays import Floats, as_signal, runs
from tfbank.errors import TfbankError
from tfbank.estimation.estimate import Waveform
from tfbank.inspection import Inspection
from tfbank.plots.style import BLUE, GREY, ORANGE, RED, axes, legend_above
from tfbank.signals.beats import find_beats
from tfbank.signals.conditioning import RATE_HZ, condition
from tfbank.signals.delay import find_delay
from tfbank.signals.flags import Flag
from tfbank.signals.pulse import Pulse

MOST_POINTS = 20_000
MOST_MARKED_BEATS = 400
DELAY_FROM_S = 600.0
STRONG_SHADE, LIGHT_SHADE = (ORANGE, 0.4), (GREY, 0.2)
WIDE = (9.0, 3.2)


def plot_estimate(
    estimate: Waveform,
    *,
    measured: ArrayLike | None = None,
    start_s: float = 0.0,
    stop_s: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw an estimate with its flagged stretches shaded.

    A `measured` pressure is moved by the PPG's delay. Beside a normalised estimate it is also
    given the estimate's range, so only the shapes can be compared.
    """
    span = _span(len(estimate.pressure), estimate.fs, start_s, stop_s)
    time_s, shown = estimate.time_s[span], estimate.pressure[span]
    reference = None if measured is None else _aligned(estimate, measured, span)
    ax = axes(ax, WIDE)
    if reference is not None:
        wave, delay_s = reference
        scaled = estimate.unit != "mmHg"
        label = f"Measured ({'scaled, ' * scaled}moved {delay_s:+z.2f} s)"
        _trace(ax, time_s, _in_range_of(shown, wave) if scaled else wave, "black", label)
    _trace(ax, time_s, shown, BLUE, "Estimated")
    for mask, colour, label in (
        (estimate.unusable[span], STRONG_SHADE, "Unusable"),
        (estimate.unfamiliar[span], LIGHT_SHADE, "Unfamiliar"),
    ):
        starts, stops = (time_s[0] + edge / estimate.fs for edge in runs(mask))
        _shade(ax, zip(starts, stops, strict=True), colour, label)
    ax.set(xlabel="Time (s)", ylabel=f"Pressure ({estimate.unit})", xlim=(time_s[0], time_s[-1]))
    legend_above(ax)
    return ax


def plot_inspection(
    inspection: Inspection,
    *,
    start_s: float = 0.0,
    stop_s: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the channels, the feet of the accepted beats, and each rejected beat by its reason."""
    recording, beats = inspection.recording, inspection.beats
    span = _span(len(recording.ppg), recording.fs, start_s, stop_s)
    time_s = np.arange(span.start, span.stop) / recording.fs
    visible = (beats.stop_s > time_s[0]) & (beats.start_s < time_s[-1])
    ax = axes(ax, (9.0, 4.2))
    ppg = -recording.ppg[span] if inspection.inverted else recording.ppg[span]
    ppg = np.clip(_in_range_of(np.linspace(0, 1), ppg), -0.4, 1.4)
    _trace(ax, time_s, ppg, BLUE, None)
    rows = {0.5: "PPG, turned over" if inspection.inverted else "PPG"}
    if recording.pressure is not None:
        pressure = np.clip(_in_range_of(np.linspace(0, 1), recording.pressure[span]), -0.4, 1.4)
        _trace(ax, time_s + (inspection.delay_s or 0), pressure + 1.8, "black", None)
        rows[2.3] = f"Pressure\n(moved {inspection.delay_s or 0:+z.2f} s)"

    feet_s = beats.start_s[visible & beats.usable]
    if 0 < len(feet_s) <= MOST_MARKED_BEATS:
        ax.plot(feet_s, np.full(len(feet_s), -0.3), "|", color=GREY, label="Foot of accepted beat")
    rejected = visible & ~beats.usable
    spans = zip(beats.start_s[rejected], beats.stop_s[rejected], strict=True)
    _shade(ax, spans, STRONG_SHADE, "Rejected beat")
    for row, flag in enumerate(np.unique(beats.flags[rejected])):
        level, own = -0.7 - 0.3 * row, rejected & (beats.flags == flag)
        bars = np.column_stack([beats.start_s[own], beats.stop_s[own] - beats.start_s[own]])
        ax.broken_barh(bars.tolist(), (level - 0.08, 0.16), color=RED, linewidth=0.5)
        rows[level] = f"{Flag(flag).label.replace('_', ' ')} ({own.sum()})"
    ax.set_yticks(list(rows), list(rows.values()))
    ax.set(xlabel="Time (s)", ylabel="Signals (scaled) and rejections")
    ax.set(xlim=(time_s[0], time_s[-1]), ylim=(min(*rows, -0.3) - 0.25, max(rows) + 1))
    if ax.get_legend_handles_labels()[0]:
        legend_above(ax)
    return ax


def _span(samples: int, fs: float, start_s: float, stop_s: float | None) -> slice:
    duration_s = samples / fs
    stop_s = duration_s if stop_s is None else min(stop_s, duration_s)
    if not 0 <= start_s <= stop_s - 1.5 / fs:
        raise TfbankError(
            f"There is nothing to draw from {start_s:g} to {stop_s:g} s. "
            f"Choose a span within 0 to {duration_s:g} s."
        )
    return slice(int(start_s * fs), round(stop_s * fs))


def _aligned(estimate: Waveform, measured: ArrayLike, span: slice) -> tuple[Floats, float]:
    pressure, fs = as_signal(measured, "measured"), estimate.fs
    if len(pressure) != len(estimate.pressure):
        raise TfbankError(
            f"The estimate has {len(estimate.pressure)} samples but measured has {len(pressure)}. "
            "Take both from one recording."
        )
    reach = round(DELAY_FROM_S / 2 * fs)
    nearby = slice(max(span.start - reach, 0), span.start + reach)
    ours, theirs = (condition(wave[nearby], fs) for wave in (estimate.pressure, pressure))
    beats, delay_s = find_beats(ours), 0.0
    if len(beats):
        delay_s = find_delay(Pulse(ours, beats), theirs.wave).samples / RATE_HZ
    samples = np.arange(span.start, span.stop) - round(delay_s * fs)
    inside = (samples >= 0) & (samples < len(pressure))
    return np.where(inside, pressure.take(samples, mode="clip"), np.nan), delay_s


def _in_range_of(model: Floats, wave: Floats) -> Floats:
    """Matched by percentiles, which an artefact cannot drag along."""
    if np.isnan(model).all() or np.isnan(wave).all():
        return np.full(len(wave), np.nan)
    (low, high), (bottom, top) = (np.nanpercentile(w, [10, 90]) for w in (wave, model))
    return np.asarray(bottom + (wave - low) * ((top - bottom) / (high - low) if high > low else 0))


def _trace(ax: Axes, time_s: Floats, wave: Floats, colour: str, label: str | None) -> None:
    """A long wave is drawn as its envelope, which looks the same and keeps the file small."""
    width = 1.2 if time_s[-1] - time_s[0] < 31 else 0.5
    if len(wave) > MOST_POINTS:
        edges = np.linspace(0, len(wave), MOST_POINTS // 2, endpoint=False).astype(np.int64)
        extremes = np.fmin.reduceat(wave, edges), np.fmax.reduceat(wave, edges)
        time_s, wave = np.repeat(time_s[edges], 2), np.column_stack(extremes).ravel()
    ax.plot(time_s, wave, color=colour, linewidth=width, label=label)


def _shade(
    ax: Axes, spans: Iterable[tuple[float, float]], colour: tuple[str, float], label: str
) -> None:
    if bars := [(start, stop - start) for start, stop in spans]:
        ax.broken_barh(
            bars,
            (0, 1),
            transform=ax.get_xaxis_transform(),
            facecolor=colour,
            zorder=3,  # a dense trace would hide it
            linewidth=0,
            label=label,
        )
