"""Filters, interpolation and running statistics. Models and beats all work at `RATE_HZ`."""

import math
from functools import cache, lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from tfbank.arrays import Bools, Codes, Floats, runs
from tfbank.signals.blocks import blocks

_Scalar = TypeVar("_Scalar", bound=np.generic)

RATE_HZ = 125.0
LOW_PASS_HZ = 20.0
BASELINE_HZ = 0.3
LOW_PASS_RUN_IN_S, HIGH_PASS_RUN_IN_S = 0.25, 4.0
SPLINE_REACH = 32  # samples; further away, one weighs less than rounding does


def running_median(values: Floats, size: int) -> Floats:
    """The median of the `size` nearest rows, mirrored at the ends."""
    half = size // 2
    # Columns laid end to end take SciPy's one-dimensional path, which is many times faster.
    places = np.arange(-half, len(values) + half) % (2 * len(values))
    mirrored = np.minimum(places, 2 * len(values) - 1 - places)
    columns = values.reshape(len(values), -1).T.take(mirrored, axis=1)
    medians = ndimage.median_filter(columns.ravel(), size).reshape(columns.shape)
    return np.asarray(medians[:, half:-half].T.reshape(values.shape))


def running_mean(values: Floats, size: int) -> Floats:
    """The mean of the `size` nearest rows, mirrored at the ends."""
    return np.asarray(ndimage.uniform_filter1d(values, size, axis=0))


def tapered_sum(values: Floats, size: int, power: int = 1) -> Floats:
    """The sum of the `size` nearest rows, under a power of the Hann window."""
    padded = np.zeros((len(values) + size - 1, *values.shape[1:]))
    padded[size // 2 : size // 2 + len(values)] = values
    del values  # a caller's temporary can go now, and a day's is large
    shape = len(padded) - size + 1, *padded.shape[1:], size
    # As `sliding_window_view` would give, whose checks take longer than a short sum.
    windows = np.ndarray(shape, float, padded, strides=(*padded.strides, padded.strides[0]))
    return np.asarray(windows @ _hann(size) ** power)


@cache
def _hann(size: int) -> Floats:
    return np.hanning(size + 2)[1:-1]


def parabola(left: Floats, middle: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Where the parabola through three values peaks, from the middle one, and how sharply."""
    sharpness = np.maximum(2 * middle - left - right, 1e-9)
    return 0.5 * (right - left) / sharpness, sharpness


def low_pass(wave: Floats, fs: float, cutoff_hz: float = LOW_PASS_HZ, order: int = 4) -> Floats:
    """A Butterworth low-pass without delay."""
    count = min(len(wave) - 1, int(LOW_PASS_RUN_IN_S * fs))
    before, after = 2 * wave[0] - wave[count:0:-1], 2 * wave[-1] - wave[-2 : -count - 2 : -1]
    return _both_ways(before, wave, after, _butterworth(order, cutoff_hz, "lowpass", fs))


def remove_baseline(
    wave: Floats, fs: float = RATE_HZ, cutoff_hz: float = BASELINE_HZ, *, overwrite: bool = False
) -> Floats:
    """Take out what is slower than any pulse, with a Butterworth high-pass without delay.

    With `overwrite` it may spoil the wave, to save memory.
    """
    design = _butterworth(2, cutoff_hz, "highpass", fs)
    result = wave if overwrite else np.empty(len(wave))
    done, waiting = slice(0), np.empty(0)
    for block in blocks(len(wave), fs):
        part = wave[block.seen]
        count = min(len(part) - 1, int(HIGH_PASS_RUN_IN_S * fs))
        filtered = _both_ways(part[count:0:-1], part, part[-2 : -count - 2 : -1], design)
        if block.own == block.seen:
            return filtered
        result[done] = waiting  # only now, since this block's margin lies in it
        done, waiting = block.own, filtered[block.kept]
    result[done] = waiting
    return result


def _both_ways(
    before: Floats, wave: Floats, after: Floats, design: tuple[Floats, Floats]
) -> Floats:
    """SciPy's `sosfiltfilt`, less the set-up that would dominate on a stream's short signals."""
    sections, steady_state = design
    padded = np.concatenate([before, wave, after])
    for _ in range(2):
        state = steady_state * padded[0]
        if len(sections) == 1:  # the same filter, called in a quarter of the time
            padded = signal.lfilter(sections[0, :3], sections[0, 3:], padded, zi=state[0])[0][::-1]
        else:
            padded = signal.sosfilt(sections, padded, zi=state)[0][::-1]
    return np.ascontiguousarray(padded[len(before) : len(before) + len(wave)])


@lru_cache(maxsize=32)
def _butterworth(order: int, cutoff_hz: float, kind: str, fs: float) -> tuple[Floats, Floats]:
    sections = signal.butter(order, cutoff_hz, kind, fs=fs, output="sos")
    return sections, signal.sosfilt_zi(sections)


def resample(wave: Floats, step: float, length: int, offset: float = 0.0) -> Floats:
    """A cubic spline through `wave`, read at `offset + step * n` for n below `length`."""
    if step == int(step) and offset == 0:
        return _every(wave, int(step), length)
    if (1 / step).is_integer() and length * step > SPLINE_REACH:
        return _polyphase(wave, int(1 / step), length, offset)
    return interpolate(wave, offset + step * np.arange(length))


def _polyphase(wave: Floats, factor: int, length: int, offset: float) -> Floats:
    """Every `factor`-th point lies at the same place between samples, so one filter gives them."""
    first, count = math.floor(offset), -(-length // factor)
    around = np.arange(first - SPLINE_REACH, first + count + SPLINE_REACH)
    coefficients = ndimage.spline_filter1d(wave.take(around, mode="clip"))
    near = coefficients[SPLINE_REACH - 1 : SPLINE_REACH + count + 3]
    result = np.empty((count, factor))
    for phase in range(factor):
        distances = np.abs(np.arange(-1, 4) - (offset - first + phase / factor))
        outer, inner = (np.maximum(reach - distances, 0) ** 3 for reach in (2, 1))
        result[:, phase] = np.correlate(near, (outer - 4 * inner) / 6)  # the cubic B-spline
    return result.ravel()[:length]


def interpolate(wave: Floats, positions: Floats) -> Floats:
    """A cubic spline through the part of `wave` around `positions`, level beyond its ends."""
    first = int(np.clip(positions.min(initial=len(wave)) - SPLINE_REACH, 0, len(wave) - 1))
    part = wave[first : max(int(positions.max(initial=0)), 0) + SPLINE_REACH + 1]
    return np.asarray(ndimage.map_coordinates(part, [positions - first], order=3, mode="nearest"))


def pick_nearest(codes: Codes, step: float, length: int, offset: float = 0.0) -> Codes:
    """What `resample` is to waves, for flags."""
    if step == int(step) and offset == 0:
        return _every(codes, int(step), length)
    positions = np.rint(offset + step * np.arange(length)).astype(np.int64)
    return codes.take(positions, mode="clip")


def _every(values: NDArray[_Scalar], step: int, length: int) -> NDArray[_Scalar]:
    """Each `step`-th value, and the last one beyond the end."""
    within = values[: step * length : step]
    return np.concatenate([within, np.full(length - len(within), values[-1])])


def bridge(raw: Floats, missing: Bools) -> Floats:
    """Draw straight lines across the missing samples."""
    if not missing.any():
        return raw
    bridged = raw.copy()
    bridge_in_place(bridged, missing)
    return bridged


def bridge_in_place(wave: Floats, missing: Bools, shortest: int = 1) -> None:
    if missing.all():
        wave[:] = 0
        return
    starts, stops = runs(missing)
    starts, stops = (ends[stops - starts >= shortest] for ends in (starts, stops))
    if not len(starts):
        return
    knots = np.unique(np.concatenate([starts[starts > 0] - 1, stops[stops < len(wave)]]))
    values = wave[knots]
    for block in blocks(len(wave), RATE_HZ):
        samples = block.own.start + np.flatnonzero(missing[block.own])
        samples = samples[
            np.searchsorted(starts, samples, "right") > np.searchsorted(stops, samples, "right")
        ]
        wave[samples] = np.interp(samples, knots, values)
