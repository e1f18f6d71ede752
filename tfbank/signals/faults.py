"""Faults that show in the raw samples, before filtering smears them."""

import numpy as np

from tfbank.arrays import Bools, Codes, Floats, Ints, runs
from tfbank.signals.flags import Flag

HARMLESS_GAP_S = 0.041  # a straight line across it is as good as the samples
FLAT_S = 1.0
CLIPPED_PEAK_S = 0.06
CLIPPED_TROUGH_S = 0.2  # a resting diastole holds one value for far longer than a peak can
WILD_RANGES = 5.0


def find_faults(raw: Floats, fs: float, *, clipping: bool) -> Codes:
    """Flag gaps, flat lines, wild values and, if asked, clipping."""
    faults = np.zeros(len(raw), np.uint8)
    faults[long_gaps(raw, fs)] = Flag.GAP
    starts, last = runs(raw[1:] == raw[:-1])
    held_s = (last - starts) / fs
    flat = held_s >= min(FLAT_S, (len(raw) - 1) / fs)
    _mark(faults, starts[flat], last[flat] + 1, Flag.FLAT)
    sample = raw[(faults == Flag.OK) & ~np.isnan(raw)]
    if not len(sample):
        return faults
    low, lower, upper, high = np.percentile(sample[:: 1 + len(sample) // 20_000], [1, 10, 90, 99])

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
