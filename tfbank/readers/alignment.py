"""Bringing the pressure to the PPG's rate and length."""

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers.contents import Signal
from tfbank.readers.options import flag
from tfbank.recording import MIN_RATE_HZ

_CHUNK = 1 << 20
_MARGIN = 64  # samples that let a spline settle before the part that is kept


def on_clock_of(pulse: Signal, pressure: Signal) -> Signal:
    """The pressure at the PPG's sample times, with notes on what that took."""
    values, length = pressure.values, len(pulse.values)
    notes = []
    if not np.isclose(pressure.fs, pulse.fs, rtol=1e-9):
        if not pressure.fs >= MIN_RATE_HZ * 0.999:
            raise TfbankError(
                f"The pressure is sampled at {pressure.fs:g} Hz, too slowly for a waveform. "
                f"Choose another channel with {flag('pressure')}."
            )
        values = _resample(values, pressure.fs / pulse.fs, length)
        notes.append(f"Pressure resampled from {pressure.fs:g} Hz to the PPG's {pulse.fs:g} Hz")
    if len(values) != length:
        notes.append(f"Pressure cut or padded from {len(values):,} samples to the PPG's {length:,}")
        padding = max(length - len(values), 0)
        values = np.pad(values[:length], (0, padding), constant_values=np.nan)
    return Signal(values, pulse.fs, tuple(notes))


def _resample(values: Floats, step: float, length: int) -> Floats:
    """Values at every `step` samples, without delay or aliasing. Gaps stay gaps."""
    from scipy import ndimage, signal

    # An odd, symmetric filter has no delay.
    taps = signal.firwin(2 * round(10 * step) + 1, 0.9 / step) if step > 1 else np.ones(1)
    margin = _MARGIN + len(taps)
    result = np.full(length, np.nan)
    covered = min(length, int(np.ceil(len(values) / step - 1e-6)))
    for start in range(0, covered, _CHUNK):
        positions = np.arange(start, min(start + _CHUNK, covered)) * step
        first = max(int(positions[0]) - margin, 0)
        part = values[first : int(positions[-1]) + margin]
        positions -= first
        known, index = np.isfinite(part), np.arange(len(part))
        if not known.any():
            continue
        bridged = np.interp(index, index[known], part[known])
        smooth = ndimage.convolve1d(bridged, taps, mode="nearest")
        samples = ndimage.map_coordinates(smooth, [positions], order=3, mode="nearest")
        samples[np.interp(positions, index, ~known) > 1e-6] = np.nan
        result[start : start + len(samples)] = samples
    return result
