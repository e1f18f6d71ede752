"""Codes that a device inserts among its samples, such as the triggers of a scanner."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tfbank.readers.contents import Signal, warning

_FEWEST = 3  # times that a code occurs
_FEWEST_TO_REMOVE = 8
_OUTSIDE = 0.15  # of the signal's range
_JUDGED = 1_000_000  # samples


def without_codes(signal: Signal) -> Signal:
    """Remove whole values that recur outside the signal's range, each between two samples.

    One that stands in a sample's place, as -9999 does, stays.
    """
    values = signal.values[:_JUDGED]
    if np.count_nonzero(np.isfinite(values)) < 100 or not np.any(values % 1 == 0):
        return signal
    medians = np.sort(sliding_window_view(values, 5))[:, 2]  # they pass over a code or two
    low, high = np.nanquantile(medians, [0.001, 0.999])
    is_outside = (abs(values - (low + high) / 2) > (0.5 + _OUTSIDE) * (high - low)) & (low < high)
    levels, counts = np.unique(values[is_outside & (values % 1 == 0)], return_counts=True)
    codes = levels[counts >= _FEWEST]
    if not 0 < len(codes) <= 4:
        return signal
    samples = values[~np.isin(values, levels)]
    places = np.cumsum(~np.isin(values, levels))[values == levels[counts.argmax()]]
    a, b, c, d = np.take(samples, places + np.c_[-2:2], mode="clip")
    # How far its four neighbours are from a parabola if a code took no time, and if a sample's.
    inserted = np.nanmedian((d - 3 * c + 3 * b - a) ** 2) / 20
    replacing = np.nanmedian((d - 2 * c + 2 * b - a) ** 2) / 10
    if replacing < inserted / 2:
        return signal
    # Where noise hides the difference, a code that comes with each beat is a trigger.
    short, long = np.quantile(np.diff(places), [0.25, 0.75]) / signal.fs
    is_code = inserted < replacing / 4 or 0.25 < long < min(1.5 * short, 2)
    listed = " and ".join(f"{code:g}" for code in codes)
    note = f"{listed} recurs outside the signal's range; if it is an inserted code, remove it"
    if is_code and len(places) >= _FEWEST_TO_REMOVE:
        note = f"codes between its samples, such as triggers, were removed: {listed}"
        signal = replace(signal, values=signal.values[~np.isin(signal.values, levels)])
    return replace(signal, notes=(*signal.notes, warning(note)))
