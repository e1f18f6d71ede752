"""Filtering and resampling. Training, estimation and streaming all work at `RATE_HZ`."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage, signal

from tfbank.arrays import Bools, Codes, Floats, runs
from tfbank.signals.blocks import MARGIN_S, blocks
from tfbank.signals.faults import find_faults
from tfbank.signals.flags import Flag

RATE_HZ = 125.0
LOW_PASS_HZ = 20.0
BASELINE_HZ = 0.3
LOW_PASS_RUN_IN_S, HIGH_PASS_RUN_IN_S = 0.25, 4.0
SPLINE_REACH = 32  # samples; further away, one weighs less than rounding does


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel at `RATE_HZ`: low-passed, its gaps bridged, with a `Flag` for each sample."""

    wave: Floats
    faults: Codes


def condition(raw: Floats, fs: float, *, clipping: bool = False) -> Trace:
    """Mark a raw channel's faults, bridge the samples that say nothing, low-pass and resample."""
    step, length = fs / RATE_HZ, int(np.ceil((len(raw) - 1) * RATE_HZ / fs)) + 1
    wave, faults = np.zeros(length), np.full(length, Flag.GAP, np.uint8)
    for block in blocks(length, RATE_HZ):
        first = int(block.seen.start * step)
        part = raw[first : int(np.ceil(block.seen.stop * step))]
        if np.isnan(part).all():
            continue
        grid = step, block.seen.stop - block.seen.start, block.seen.start * step - first
        found = find_faults(part, fs, clipping=clipping)
        part = bridge(part, np.isnan(part) | is_void(found))
        if fs >= RATE_HZ:  # filter first, against aliasing
            part = resample(low_pass(part, fs), *grid)
        else:
            part = low_pass(resample(part, *grid), RATE_HZ)
        if block.own == block.seen:
            return Trace(part, pick_nearest(found, *grid))
        wave[block.own], faults[block.own] = (
            part[block.kept],
            pick_nearest(found, *grid)[block.kept],
        )
    _bridge_in_place(wave, is_void(faults), int(MARGIN_S * RATE_HZ))  # what no block saw across
    return Trace(wave, faults)


def is_void(faults: Codes) -> Bools:
    """The samples that say nothing of the pulse. A clipped one still does."""
    return np.asarray((faults != Flag.OK) & (faults != Flag.CLIPPED))


def low_pass(wave: Floats, fs: float, cutoff_hz: float = LOW_PASS_HZ, order: int = 4) -> Floats:
    """A Butterworth low-pass without delay."""
    count = min(len(wave) - 1, int(LOW_PASS_RUN_IN_S * fs))
    before, after = 2 * wave[0] - wave[count:0:-1], 2 * wave[-1] - wave[-2 : -count - 2 : -1]
    return _both_ways(before, wave, after, _butterworth(order, cutoff_hz, "lowpass", fs))


def remove_baseline(
    wave: Floats, fs: float = RATE_HZ, cutoff_hz: float = BASELINE_HZ, *, overwrite: bool = False
) -> Floats:
    """Take out what is slower than any pulse, with a Butterworth high-pass without delay."""
    design = _butterworth(2, cutoff_hz, "highpass", fs)
    result = wave if overwrite else np.empty(len(wave))
    done, filtered = slice(0), np.empty(0)
    for block in blocks(len(wave), fs):
        part = wave[block.seen].copy()
        result[done] = filtered  # only now, since this block's margin lies in it
        count = min(len(part) - 1, int(HIGH_PASS_RUN_IN_S * fs))
        before, after = part[count:0:-1], part[-2 : -count - 2 : -1]
        done, filtered = block.own, _both_ways(before, part, after, design)[block.kept]
    result[done] = filtered
    return result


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
    bridged = raw.copy()
    _bridge_in_place(bridged, missing)
    return bridged


def _bridge_in_place(wave: Floats, missing: Bools, shortest: int = 1) -> None:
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
