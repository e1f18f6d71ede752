"""A PPG with its measured pressure: delay removed, and each beat judged on both channels."""

from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Bools, Codes, Floats, Ints
from tfbank.errors import TfbankError
from tfbank.recording import Recording
from tfbank.signals import diagnosis
from tfbank.signals.conditioning import RATE_HZ, bridge, condition, pick_nearest, resample
from tfbank.signals.delay import DELAY_RANGE_S, find_delay
from tfbank.signals.feet import running_median
from tfbank.signals.flags import Flag
from tfbank.signals.polarity import INVERTED_NOTE, is_inverted
from tfbank.signals.pulse import Pulse, analyse

PLAUSIBLE_MMHG = (15.0, 260.0)
LEAST_SWING_MMHG = 8.0
LEAST_BEAT_CORRELATION = 0.4
UNCALIBRATED_NOTE = (
    "The pressure is outside the range of mmHg, so only its shape was checked. "
    "If it has another unit, give pressure_unit (--pressure-unit)."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Pair:
    """Both channels at `RATE_HZ`, with the pressure moved onto the PPG's beats.

    Attributes:
        pulse: The PPG.
        pressure: Low-passed and delayed, in the recording's unit.
        sound_pressure: For each sample, whether the pressure there can be believed.
        flags: For each beat, the PPG's reason for rejection, else the pressure's.
        inverted: Whether the PPG was turned over.
        delay_s: How long the PPG trailed the pressure.
        notes: What the user should know.
    """

    pulse: Pulse
    pressure: Floats
    sound_pressure: Bools
    flags: Codes
    inverted: bool
    delay_s: float
    notes: tuple[str, ...]

    def steady_pressure(self) -> Floats:
        """The pressure with its artefacts bridged, so that a flush cannot ring through a filter."""
        return bridge(self.pressure, ~self.sound_pressure)


def pair(recording: Recording, *, invert: bool | None = None, delay_s: float | None = None) -> Pair:
    """Analyse both channels, or raise TfbankError with the reason why they cannot be paired.

    The polarity and the delay are found unless they are given.
    """
    if recording.pressure is None:
        raise TfbankError("There is no pressure channel. Name it with pressure (--pressure).")
    diagnosis.check_duration(len(recording.ppg), recording.fs)
    if diagnosis.looks_swapped(recording):
        raise TfbankError(diagnosis.SWAPPED_NOTE)
    inverted = is_inverted(recording.ppg, recording.fs, invert)
    pulse = analyse(recording.ppg, recording.fs, inverted=inverted)
    beats = pulse.beats
    if problem := diagnosis.pulse_problem(recording.ppg, recording.fs, beats.table(beats.flags)):
        raise TfbankError(problem)
    measured = condition(recording.pressure, recording.fs)
    if measured.faults.all():
        raise TfbankError("The pressure is missing or flat throughout. Check the channel.")

    notes = [INVERTED_NOTE] * (inverted and invert is None)
    if delay_s is None:
        found = find_delay(pulse, measured.wave)
        delay_s, notes = found.samples / RATE_HZ, notes + found.notes
    delay = delay_s * RATE_HZ
    pressure = resample(measured.wave, 1, len(pulse), -delay)
    # The padding marks what the shift brings in from beyond the ends of the recording.
    padded_faults = np.pad(measured.faults, 1, constant_values=Flag.GAP)
    sound = pick_nearest(padded_faults, 1, len(pulse), 1 - delay) == Flag.OK

    edges = np.ceil(beats.feet).astype(np.int64)
    in_mmhg = diagnosis.looks_like_mmhg(pressure[sound])
    faulty = (
        implausible_beats(pressure, edges, in_mmhg) | np.logical_or.reduceat(~sound, edges)[:-1]
    )
    sound[edges[0] : edges[-1]] &= np.repeat(~faulty, np.diff(edges))
    mismatched = _beat_correlations(pulse.trace.wave, pressure, edges) < LEAST_BEAT_CORRELATION
    judged = ~faulty & beats.accepted
    if judged.any() and mismatched[judged].mean() > 0.5:
        raise TfbankError(
            "The pressure does not follow the PPG at any delay from "
            f"{DELAY_RANGE_S[0]:g} to {DELAY_RANGE_S[1]:g} s. Check both channels and their clocks."
        )
    flags = np.select(
        [~beats.accepted, faulty, mismatched],
        [beats.flags, Flag.PRESSURE_ARTEFACT, Flag.MISMATCH],
        Flag.OK,
    )
    notes += [UNCALIBRATED_NOTE] * (not in_mmhg)
    return Pair(
        pulse=pulse,
        pressure=pressure,
        sound_pressure=sound,
        flags=flags.astype(np.uint8),
        inverted=inverted,
        delay_s=delay_s,
        notes=tuple(notes),
    )


def window_starts(usable: Bools, size: int, hop: int) -> Ints:
    """The starts, every `hop` samples, of windows in which every sample is usable."""
    spoilt_before = np.concatenate([[0], np.cumsum(~usable)])
    starts = np.arange(0, len(usable) - size + 1, hop)
    return np.asarray(starts[spoilt_before[starts + size] == spoilt_before[starts]])


def implausible_beats(pressure: Floats, edges: Ints, in_mmhg: bool) -> Bools:
    """Beats that a flush, a blood draw or a zeroing has spoilt."""
    low = np.minimum.reduceat(pressure, edges)[:-1]
    high = np.maximum.reduceat(pressure, edges)[:-1]
    swing = high - low
    usual_swing, usual_low = running_median(swing, 61), running_median(low, 61)
    odd = (swing > 2 * usual_swing) | (swing < 0.2 * usual_swing)
    odd |= swing < 1e-3 * np.ptp(pressure)  # a dead line, which only dithers
    odd |= np.abs(low - usual_low) > usual_swing
    if in_mmhg:
        odd |= (low < PLAUSIBLE_MMHG[0]) | (high > PLAUSIBLE_MMHG[1]) | (swing < LEAST_SWING_MMHG)
    return np.asarray(odd)


def _beat_correlations(first: Floats, second: Floats, edges: Ints) -> Floats:
    def mean(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, edges)[:-1] / np.diff(edges))

    first, second = first - first.mean(), second - second.mean()
    covariance = mean(first * second) - mean(first) * mean(second)
    variances = [np.maximum(mean(x * x) - mean(x) ** 2, 1e-100) for x in (first, second)]
    return np.asarray(covariance / np.sqrt(variances[0] * variances[1]))
