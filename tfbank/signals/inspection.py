"""What tfbank makes of a recording, before any bank is involved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tfbank.errors import TfbankError, check_type
from tfbank.recording import Recording
from tfbank.results import Described, plot_method
from tfbank.signals.channel import check_duration, pulse_problem
from tfbank.signals.delay import DelayTrack
from tfbank.signals.flags import BeatTable, describe_sound_time
from tfbank.signals.pairing import pair
from tfbank.signals.polarity import find_polarity
from tfbank.signals.pulse import analyse

if TYPE_CHECKING:
    import pandas as pd

MOST_DELAY_CHANGE_S = 0.06  # above the sawtooth of some monitors' clocks
DELAY_PERCENTILES = (5, 95)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Inspection(Described):
    """A recording as a fit would see it. Print it for a summary.

    Attributes:
        recording: What was inspected.
        beats: Every PPG beat, judged on the pressure too if the two could be paired.
        inverted: Whether the PPG was turned over.
        delay: How long the PPG trails the pressure, through time; None if they were not paired.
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

    def to_frame(self) -> pd.DataFrame:
        """The table of beats, with the `delay_s` at each if the channels could be paired."""
        frame = self.beats.to_frame()
        return frame if self.delay is None else frame.assign(delay_s=self.delay.at(frame.start_s))

    plot = plot_method("plot_inspection")

    def __str__(self) -> str:
        lines = [*self.recording.notes, *map(": ".join, self._findings().items())]
        return "\n".join(lines + [f"Problem: {problem}" for problem in self.problems])

    def _facts(self) -> dict[str, str]:
        return self._findings() | {"Problems": " ".join(self.problems) or "none"}

    def _findings(self) -> dict[str, str]:
        recording = self.recording
        samples = f"{len(recording.ppg):,} samples at {recording.fs:g} Hz"
        findings = {"Duration": f"{recording.duration_s:.1f} s ({samples})"} | self.beats._facts()
        beats = self.beats
        findings["Sound"] = describe_sound_time(
            beats.start_s, beats.stop_s, beats.usable, recording.duration_s
        )
        if self.delay is not None:
            findings["Delay"] = f"the PPG trails the pressure by {self.delay}"
        return findings


def inspect_recording(recording: Recording, *, invert: bool | None = None) -> Inspection:
    """Find a recording's beats, delay and faults. A fault is described, not raised.

    Args:
        recording: The result of `read_recording`, with or without a pressure.
        invert: Whether the PPG is upside down. By default that is detected.

    Returns:
        Every beat with its flag, the pulse rate, the delay through time, and the problems.

    Examples:
        >>> import tfbank
        >>> recording = tfbank.simulate_recording(duration_s=30, delay_s=0.4, artefacts=False)
        >>> round(tfbank.inspect_recording(recording).delay_s, 1)
        0.4
    """
    check_type("recording", recording, Recording, "the result of read_recording")
    try:
        check_duration(len(recording.ppg), recording.fs)
    except TfbankError as error:
        none = BeatTable(start_s=np.empty(0), stop_s=np.empty(0), flags=np.empty(0, np.uint8))
        return Inspection(
            recording=recording, beats=none, inverted=False, delay=None, problems=(str(error),)
        )
    inverted, notes = find_polarity(recording.ppg, recording.fs, invert)
    problems = list(notes)
    paired = None
    if recording.pressure is not None:
        try:
            paired = pair(recording, invert=inverted)
            problems += paired.notes + _delay_problems(paired.delay)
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


def _delay_problems(delay: DelayTrack) -> tuple[str, ...]:
    low, high = np.percentile(delay.delay_s, DELAY_PERCENTILES)
    if high - low <= MOST_DELAY_CHANGE_S:
        return ()
    return (
        f"The delay between the channels moves from {low:z.2f} to {high:z.2f} s. Fitting and "
        "pairing follow it; a score does with follow_delay=True (--follow-delay).",
    )
