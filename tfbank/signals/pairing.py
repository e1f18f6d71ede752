"""A PPG with its measured pressure: delay removed, and each beat judged on both channels."""

from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Bools, Codes, Floats, Ints, runs
from tfbank.errors import TfbankError
from tfbank.recording import (
    MMHG,
    Recording,
    in_mmhg,
    reference_pressure,
)
from tfbank.signals.blocks import blocks
from tfbank.signals.channel import check_duration, pulse_problem
from tfbank.signals.delay import DELAY_RANGE_S, DelayTrack, follow_delay, move_by_delay, near_slip
from tfbank.signals.filters import RATE_HZ, bridge
from tfbank.signals.flags import Flag
from tfbank.signals.polarity import find_polarity
from tfbank.signals.pressure import condition_pressure, implausible_beats
from tfbank.signals.pulse import Pulse, analyse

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
        pressure: Low-passed and moved along the delay, in the recording's unit.
        sound_pressure: For each sample, whether the pressure there can be believed.
        flags: For each beat, the PPG's reason for rejection, else the pressure's.
        inverted: Whether the PPG was turned over.
        delay: How long the PPG trailed the pressure, through time.
        notes: What the user should know.
    """

    pulse: Pulse
    pressure: Floats
    sound_pressure: Bools
    flags: Codes
    inverted: bool
    delay: DelayTrack
    notes: tuple[str, ...]

    @property
    def delay_s(self) -> float:
        """The median delay."""
        return self.delay.median_s

    def steady_pressure(self) -> Floats:
        """A copy with the artefacts bridged, so that a flush cannot ring through a filter."""
        steady = bridge(self.pressure, ~self.sound_pressure)
        return steady.copy() if steady is self.pressure else steady


def pair(
    recording: Recording,
    *,
    invert: bool | None = None,
    delay: DelayTrack | None = None,
) -> Pair:
    """Analyse both channels, or raise TfbankError with the reason why they cannot be paired.

    The polarity and the delay are found unless they are given.
    """
    raw = reference_pressure(recording)
    check_duration(len(recording.ppg), recording.fs)
    inverted, polarity_notes = find_polarity(recording.ppg, recording.fs, invert)
    pulse = analyse(recording.ppg, recording.fs, inverted=inverted)
    beats = pulse.beats
    if problem := pulse_problem(recording.ppg, recording.fs, beats.table(beats.flags)):
        raise TfbankError(problem)
    measured = condition_pressure(raw, recording.fs)
    if measured.faults.all():
        raise TfbankError("The pressure is missing or flat throughout. Check the channel.")

    if delay is None:
        delay = follow_delay(pulse.trace, measured)
    move_by_delay(measured, delay)
    pressure, sound = measured.wave, measured.faults == Flag.OK

    edges = np.ceil(beats.feet).astype(np.int64)
    mmhg = in_mmhg(raw, recording.pressure_unit)
    faulty = implausible_beats(pressure, edges, mmhg) | np.logical_or.reduceat(~sound, edges)[:-1]
    slipped = near_slip(delay, edges[:-1] / RATE_HZ, edges[1:] / RATE_HZ)
    sound[edges[0] : edges[-1]] &= np.repeat(~(faulty | slipped), np.diff(edges))
    mismatched = _beat_correlations(pulse.trace.wave, pressure, edges) < LEAST_BEAT_CORRELATION
    judged = ~faulty & beats.accepted
    if judged.any() and mismatched[judged].mean() > 0.5:
        raise TfbankError(
            "The pressure does not follow the PPG at any delay from "
            f"{DELAY_RANGE_S[0]:g} to {DELAY_RANGE_S[1]:g} s. Check both channels and their clocks."
        )
    flags = np.select(
        [~beats.accepted, faulty, mismatched | slipped],
        [beats.flags, Flag.PRESSURE_ARTEFACT, Flag.MISMATCH],
        Flag.OK,
    )
    notes = [*polarity_notes, *beats.notes, *delay.notes]
    if recording.pressure_unit == MMHG and not mmhg:
        notes.append(UNCALIBRATED_NOTE)
    return Pair(
        pulse=pulse,
        pressure=pressure,
        sound_pressure=sound,
        flags=flags.astype(np.uint8),
        inverted=inverted,
        delay=delay,
        notes=tuple(notes),
    )


def window_starts(usable: Bools, size: int, hop: int) -> Ints:
    """The starts, every `hop` samples, of windows in which every sample is usable."""
    starts = np.arange(0, len(usable) - size + 1, hop)
    begins, ends = runs(~usable)
    clean = np.searchsorted(begins, starts + size) == np.searchsorted(ends, starts, "right")
    return np.asarray(starts[clean])


def _beat_correlations(first: Floats, second: Floats, edges: Ints) -> Floats:
    """Pearson's r between the two waves, from each edge to the next."""
    sums = np.zeros((5, len(edges) + 1))  # with the parts before the first edge and after the last
    centres = first.mean(), second.mean()
    for block in blocks(len(first), RATE_HZ):
        x, y = first[block.own] - centres[0], second[block.own] - centres[1]
        beat = np.searchsorted(edges, np.arange(block.own.start, block.own.stop), side="right")
        sums += [np.bincount(beat, term, len(edges) + 1) for term in (x, y, x * x, y * y, x * y)]
    x, y, xx, yy, xy = sums[:, 1:-1] / np.diff(edges)
    variances = np.maximum([xx - x * x, yy - y * y], 1e-100)
    return np.asarray((xy - x * y) / np.sqrt(variances[0] * variances[1]))
