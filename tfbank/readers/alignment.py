"""Bringing other channels to the PPG's rate and length."""

from dataclasses import replace

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers.contents import WARNING, Signal
from tfbank.readers.names import TITLES, Kind
from tfbank.readers.options import flag
from tfbank.recording import LOWEST_HZ, MIN_RATE_HZ

_MAX_RATE_HZ = 20_000
_DATED_S = 1e8  # a clock beyond this counts from 1970
_DAY_S, _FIRST_SECOND = 86400, 1
_SAME_LENGTH = 0.01
_SAME_SAMPLE = 0.01
_CHUNK = 1 << 17
_MARGIN = 64  # samples that let a spline settle before the part that is kept


def on_clock_of(pulse: Signal, other: Signal, kind: Kind, pulse_kind: Kind) -> Signal:
    """Another channel at the pulse's sample times, with notes on what that took."""
    title = TITLES[kind]
    if not LOWEST_HZ <= other.fs <= _MAX_RATE_HZ:
        raise TfbankError(
            f"The {title} is sampled at {other.fs:g} Hz, outside {MIN_RATE_HZ:g} to "
            f"{_MAX_RATE_HZ:,} Hz. Set {flag(kind)} to another channel, or 'none'."
        )
    values, title = at_times_of(pulse, other), title[0].upper() + title[1:]
    if values is other.values:
        return Signal(values, pulse.fs)
    note = f"{title} resampled from {other.fs:g} Hz to the {TITLES[pulse_kind]}'s {pulse.fs:g} Hz"
    return Signal(
        values,
        pulse.fs,
        (
            f"{title} cut or padded to the span of the {TITLES[pulse_kind]}"
            if _same_rate(pulse, other)
            else note,
        ),
    )


def at_times_of(first: Signal, other: Signal) -> Floats:
    """The other signal's values at the sample times of the first."""
    start, length = (first.start_s - other.start_s) * other.fs, len(first.values)
    if not _same_rate(first, other):
        return _resample(other.values, start, other.fs / first.fs, length)
    if round(start) != 0 or len(other.values) != length:
        return _shift(other.values, round(start), length)
    return other.values


def on_same_clock(pulse: Signal, other: Signal, file: str) -> Signal:
    """A signal from another file, with its start on the PPG's clock and a note on how."""
    ours, theirs = len(pulse.values) / pulse.fs, len(other.values) / other.fs
    later_s = other.start_s - pulse.start_s
    undated = [start for start in (pulse.start_s, other.start_s) if start < _DATED_S]
    is_mixed = len(undated) == 1
    if (pulse.follows_given_rate or other.follows_given_rate) and abs(
        ours / theirs - 1
    ) > _SAME_LENGTH:
        raise TfbankError(
            f"The PPG lasts {ours:,.1f} s and {file} {theirs:,.1f} s, so they may differ in "
            "rate or start. Give each a time column."
        )
    if is_mixed and undated[0] < _FIRST_SECOND:
        later_s = 0
        note = f"{WARNING}only one file has a wall clock, so {file} is taken to start with the PPG"
    elif pulse.start_s == other.start_s == 0:
        note = f"Clocks: {file} and the PPG both start at 0 s, and were taken to start together"
    else:
        if undated and not -theirs < later_s < ours:  # a time of day, perhaps around midnight
            later_s = (later_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
        order = "before" if later_s < 0 else "after"
        note = f"Clocks: {file} starts {abs(later_s):,.3f} s {order} the PPG"
    if not -theirs < later_s < ours:
        raise TfbankError(
            f"{note.removeprefix('Clocks: ')}, so they do not overlap. Check that they belong "
            "together and keep one time zone."
        )
    return replace(other, start_s=pulse.start_s + later_s, notes=(*other.notes, note))


def _same_rate(first: Signal, other: Signal) -> bool:
    """Whether the two stay within a small part of a sample of each other to the end."""
    return abs(other.fs / first.fs - 1) * len(first.values) < _SAME_SAMPLE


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
