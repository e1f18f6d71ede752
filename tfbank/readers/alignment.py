"""Bringing other channels to the PPG's rate and length."""

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers.contents import Signal
from tfbank.readers.names import TITLES, Kind
from tfbank.readers.options import flag
from tfbank.recording import MIN_RATE_HZ

_MAX_RATE_HZ = 20_000
_CHUNK = 1 << 17
_MARGIN = 64  # samples that let a spline settle before the part that is kept


def on_clock_of(pulse: Signal, other: Signal, kind: Kind) -> Signal:
    """Another channel at the PPG's sample times, with notes on what that took."""
    title = TITLES[kind]
    if not MIN_RATE_HZ * 0.999 <= other.fs <= _MAX_RATE_HZ:
        raise TfbankError(
            f"The {title} is sampled at {other.fs:g} Hz, outside {MIN_RATE_HZ:g} to "
            f"{_MAX_RATE_HZ:,} Hz. Set {flag(kind)} to another channel, or 'none'."
        )
    values, length, title = other.values, len(pulse.values), title[0].upper() + title[1:]
    first = (pulse.start_s - other.start_s) * other.fs
    if not np.isclose(other.fs, pulse.fs, rtol=1e-9):
        note = f"{title} resampled from {other.fs:g} Hz to the PPG's {pulse.fs:g} Hz"
        values = _resample(values, first, other.fs / pulse.fs, length)
    elif round(first) != 0 or len(values) != length:
        note = f"{title} cut or padded to the span of the PPG"
        values = _shift(values, round(first), length)
    else:
        return Signal(values, pulse.fs)
    return Signal(values, pulse.fs, (note,))


def _shift(values: Floats, first: int, length: int) -> Floats:
    result = np.full(length, np.nan)
    start, stop = max(-first, 0), min(length, len(values) - first)
    if start < stop:
        result[start:stop] = values[start + first : stop + first]
    return result


def _resample(values: Floats, first: float, step: float, length: int) -> Floats:
    """Values at `first` and then every `step` samples, without delay or aliasing."""
    from scipy import ndimage, signal

    # An odd, symmetric filter has no delay.
    taps = signal.firwin(2 * round(10 * step) + 1, 0.9 / step) if step > 1 else np.ones(1)
    margin = _MARGIN + len(taps)
    result = np.full(length, np.nan)
    for start in range(0, length, _CHUNK):
        slots = np.arange(start, min(start + _CHUNK, length))
        positions = first + slots * step
        covered = (positions > -0.5) & (positions < len(values) - 1e-6)
        if not covered.any():
            continue
        offset = max(int(positions[covered][0]) - margin, 0)
        part = values[offset : int(positions[covered][-1]) + margin]
        positions = positions[covered] - offset
        known, index = np.isfinite(part), np.arange(len(part))
        if not known.any():
            continue
        bridged = np.interp(index, index[known], part[known])
        smooth = ndimage.convolve1d(bridged, taps, mode="nearest")
        samples = ndimage.map_coordinates(smooth, [positions], order=3, mode="nearest")
        samples[np.interp(positions, index, ~known) > 1e-6] = np.nan
        result[slots[covered]] = samples
    return result
