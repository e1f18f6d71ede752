"""What tfbank makes of a recording, before any bank is involved."""

from dataclasses import dataclass

import numpy as np

from tfbank.errors import TfbankError, check_type
from tfbank.recording import Recording
from tfbank.signals.delay import DelayTrack
from tfbank.signals.diagnosis import check_duration, pulse_problem
from tfbank.signals.flags import BeatTable, describe_counts
from tfbank.signals.pairing import pair
from tfbank.signals.polarity import INVERTED_NOTE, is_inverted
from tfbank.signals.pulse import analyse


@dataclass(frozen=True, kw_only=True, eq=False)
class Inspection:
    """A recording as a fit would see it. Print it for a summary.

    Attributes:
        recording: What was inspected.
        beats: Every PPG beat, judged on the pressure too if the two could be paired.
        inverted: Whether the PPG was turned over.
        delay_s: How long the PPG trails the pressure; None if they could not be paired.
        problems: Whatever needs the user's attention, each with its remedy.
    """

    recording: Recording
    beats: BeatTable
    inverted: bool
    delay: DelayTrack | None
    problems: tuple[str, ...]

    @property
    def delay_s(self) -> float | None:
        """The median delay in seconds, if the channels could be paired."""
        return None if self.delay is None else self.delay.median_s

    @property
    def pulse_bpm(self) -> float | None:
        """The pulse rate, in beats a minute, if there is a pulse."""
        return self.beats.pulse_bpm

    def __str__(self) -> str:
        recording = self.recording
        samples = f"{len(recording.ppg):,} samples at {recording.fs:g} Hz"
        lines = [
            *recording.notes,
            f"Duration: {recording.duration_s:.1f} s ({samples})",
            f"Beats: {len(self.beats)} ({describe_counts(self.beats.counts())})",
        ]
        if self.pulse_bpm is not None:
            lines.append(f"Pulse: {self.pulse_bpm:.0f} a minute")
        if self.delay_s is not None:
            lines.append(f"Delay: the PPG trails the pressure by {self.delay}")
        return "\n".join(lines + [f"Problem: {problem}" for problem in self.problems])


def inspect_recording(recording: Recording, *, invert: bool | None = None) -> Inspection:
    """Find a recording's beats, delay and faults. A fault is described, not raised."""
    check_type("recording", recording, Recording, "the result of read_recording")
    problems = []
    try:
        check_duration(len(recording.ppg), recording.fs)
    except TfbankError as error:
        none = BeatTable(start_s=np.empty(0), stop_s=np.empty(0), flags=np.empty(0, np.uint8))
        return Inspection(
            recording=recording, beats=none, inverted=False, delay=None, problems=(str(error),)
        )
    inverted = is_inverted(recording.ppg, recording.fs, invert)
    if inverted and invert is None:
        problems.append(INVERTED_NOTE)
    paired = None
    if recording.pressure is not None:
        try:
            paired = pair(recording, invert=inverted)
            problems += paired.notes
        except TfbankError as error:
            problems.append(str(error))
    if paired is not None:  # pairing has already found the pulse sound
        table = paired.pulse.beats.table(paired.flags)
    else:
        beats = analyse(recording.ppg, recording.fs, inverted=inverted).beats
        table = beats.table(beats.flags)
        if problem := pulse_problem(recording.ppg, recording.fs, table):
            problems.append(problem)
        problems += beats.notes
    return Inspection(
        recording=recording,
        beats=table,
        inverted=inverted,
        delay=paired.delay if paired else None,
        problems=tuple(dict.fromkeys(problems)),
    )
