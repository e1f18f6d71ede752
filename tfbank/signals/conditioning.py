"""From raw samples to a `Trace`: faults marked, gaps bridged, low-passed and resampled.

Faults are sought in the raw samples, before filtering smears them.
"""

from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Bools, Codes, Floats, Ints, percentiles, runs
from tfbank.signals.blocks import MARGIN_S, blocks
from tfbank.signals.filters import (
    RATE_HZ,
    bridge,
    bridge_in_place,
    low_pass,
    pick_nearest,
    resample,
)
from tfbank.signals.flags import Flag, among

HARMLESS_GAP_S = 0.041  # a straight line across it is as good as the samples
FLAT_S = 1.0
CLIPPED_PEAK_S = 0.06
CLIPPED_TROUGH_S = 0.2  # a resting diastole holds one value for far longer than a peak can
WILD_RANGES = 5.0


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
    bridge_in_place(wave, is_void(faults), int(MARGIN_S * RATE_HZ))  # what no block saw across
    return Trace(wave, faults)


def is_void(faults: Codes) -> Bools:
    """The samples that say nothing of the pulse. A clipped one still does."""
    return ~among(faults, Flag.OK, Flag.CLIPPED)


def find_faults(raw: Floats, fs: float, *, clipping: bool) -> Codes:
    """Flag gaps, flat lines, wild values and, if asked, clipping."""
    faults = np.zeros(len(raw), np.uint8)
    faults[long_gaps(raw, fs)] = Flag.GAP
    starts, last = runs(raw[1:] == raw[:-1])
    held_s = (last - starts) / fs
    flat = held_s >= min(FLAT_S, (len(raw) - 1) / fs)
    _mark(faults, starts[flat], last[flat] + 1, Flag.FLAT)
    sample = raw[among(faults, Flag.OK) & ~np.isnan(raw)]
    if not len(sample):
        return faults
    low, lower, upper, high = percentiles(sample[:: 1 + len(sample) // 20_000], 1, 10, 90, 99)

    if clipping:
        railed = (raw[starts] >= high) & (held_s >= CLIPPED_PEAK_S)
        railed |= (raw[starts] <= low) & (held_s >= CLIPPED_TROUGH_S)
        _mark(faults, starts[railed & ~flat], last[railed & ~flat] + 1, Flag.CLIPPED)
    # One code such as -9999 would ring through the baseline filter for many seconds.
    reach = WILD_RANGES * (upper - lower)
    starts, stops = runs((raw < lower - reach) | (raw > upper + reach))
    brief = (stops - starts <= FLAT_S * fs) & (reach > 0)
    _mark(faults, starts[brief], stops[brief], Flag.AMPLITUDE)
    return faults


def long_gaps(raw: Floats, fs: float) -> Bools:
    """The missing samples, but for those in gaps too short to matter."""
    missing = np.isnan(raw)
    starts, stops = runs(missing)
    long = (stops - starts > HARMLESS_GAP_S * fs) | missing.all()
    missing[missing] = np.repeat(long, stops - starts)
    return missing


def _mark(faults: Codes, starts: Ints, stops: Ints, flag: Flag) -> None:
    for start, stop in zip(starts, stops, strict=True):
        faults[start:stop] = flag


def standardised(raw: Floats, *, inverted: bool = False) -> Floats:
    """Shift and scale to the range 0 to 1, so that no unit can overflow or swamp a filter."""
    scaled = raw / (-2 if inverted else 2)  # halved, so that the range cannot overflow
    scaled -= np.fmin.reduce(scaled)
    if (top := np.fmax.reduce(scaled)) > 0:
        scaled /= top
    return np.asarray(scaled)
