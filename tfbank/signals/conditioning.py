"""Filtering and resampling. Training, estimation and streaming all work at `RATE_HZ`."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage, signal

from tfbank.arrays import Bools, Codes, Floats
from tfbank.signals.faults import find_faults
from tfbank.signals.flags import Flag

RATE_HZ = 125.0
LOW_PASS_HZ = 20.0
BASELINE_HZ = 0.3
SPLINE_REACH = 32  # samples; further away, one weighs less than rounding does


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel at `RATE_HZ`: low-passed, its gaps bridged, with a `Flag` for each sample."""

    wave: Floats
    faults: Codes


def condition(raw: Floats, fs: float, *, clipping: bool = False) -> Trace:
    """Mark a raw channel's faults, bridge the samples that say nothing, low-pass and resample."""
    faults = find_faults(raw, fs, clipping=clipping)
    wave = bridge(raw, np.isnan(raw) | ((faults != Flag.OK) & (faults != Flag.CLIPPED)))
    length = int(np.ceil((len(raw) - 1) * RATE_HZ / fs)) + 1
    if fs >= RATE_HZ:  # filter first, against aliasing
        wave = resample(low_pass(wave, fs), fs / RATE_HZ, length)
    else:
        wave = low_pass(resample(wave, fs / RATE_HZ, length), RATE_HZ)
    return Trace(wave, pick_nearest(faults, fs / RATE_HZ, length))


def low_pass(wave: Floats, fs: float, cutoff_hz: float = LOW_PASS_HZ, order: int = 4) -> Floats:
    """A Butterworth low-pass without delay."""
    count = min(len(wave) - 1, int(fs / 4))
    before, after = 2 * wave[0] - wave[count:0:-1], 2 * wave[-1] - wave[-2 : -count - 2 : -1]
    return _both_ways(before, wave, after, _butterworth(order, cutoff_hz, "lowpass", fs))


def remove_baseline(wave: Floats, fs: float = RATE_HZ, cutoff_hz: float = BASELINE_HZ) -> Floats:
    """Take out what is slower than any pulse, with a Butterworth high-pass without delay."""
    count = min(len(wave) - 1, int(4 * fs))
    before, after = wave[count:0:-1], wave[-2 : -count - 2 : -1]
    return _both_ways(before, wave, after, _butterworth(2, cutoff_hz, "highpass", fs))


def _both_ways(
    before: Floats, wave: Floats, after: Floats, design: tuple[Floats, Floats]
) -> Floats:
    """SciPy's `sosfiltfilt`, less the set-up that would dominate on a stream's short signals."""
    sections, steady_state = design
    padded = np.concatenate([before, wave, after])
    for _ in range(2):
        padded = signal.sosfilt(sections, padded, zi=steady_state * padded[0])[0][::-1]
    return np.ascontiguousarray(padded[len(before) : len(before) + len(wave)])


@lru_cache(maxsize=32)
def _butterworth(order: int, cutoff_hz: float, kind: str, fs: float) -> tuple[Floats, Floats]:
    sections = signal.butter(order, cutoff_hz, kind, fs=fs, output="sos")
    return sections, signal.sosfilt_zi(sections)


def resample(wave: Floats, step: float, length: int, offset: float = 0.0) -> Floats:
    """A cubic spline through `wave`, read at `offset + step * n` for n below `length`."""
    if step == int(step) and offset == 0:
        return wave[np.minimum(np.arange(length) * int(step), len(wave) - 1)]
    return interpolate(wave, offset + step * np.arange(length))


def interpolate(wave: Floats, positions: Floats) -> Floats:
    """A cubic spline through the part of `wave` around `positions`, level beyond its ends."""
    first = int(np.clip(positions.min(initial=len(wave)) - SPLINE_REACH, 0, len(wave) - 1))
    part = wave[first : max(int(positions.max(initial=0)), 0) + SPLINE_REACH + 1]
    return np.asarray(ndimage.map_coordinates(part, [positions - first], order=3, mode="nearest"))


def pick_nearest(codes: Codes, step: float, length: int, offset: float = 0.0) -> Codes:
    """What `resample` is to waves, for flags."""
    positions = np.rint(offset + step * np.arange(length)).astype(np.int64)
    return codes.take(positions, mode="clip")


def bridge(raw: Floats, missing: Bools) -> Floats:
    """Draw straight lines across the missing samples."""
    if not missing.any():
        return raw
    if missing.all():
        return np.zeros(len(raw))
    bridged = raw.copy()
    bridged[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), raw[~missing])
    return bridged
