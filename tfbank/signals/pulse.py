"""A PPG made ready for a model: upright, conditioned, cut into beats and normalised."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfbank.arrays import Codes, Floats, runs
from tfbank.errors import check_whole
from tfbank.signals.beats import Beats, find_beats
from tfbank.signals.conditioning import Trace, condition, standardised
from tfbank.signals.filters import RATE_HZ, remove_baseline
from tfbank.signals.flags import Flag, among

RUN_IN = int(4 * RATE_HZ)  # samples of invented pulse at each end, for filters to settle on
PROFILE_BEATS = 31
LEVEL_BEATS = 9
LOG_AMPLITUDE_LIMITS = (-1, 3)  # a tiny beat is not blown up to full size
OVERDUE_INTERVALS, OVERDUE_SLACK_S = 1.5, 0.2
LARGEST_INPUT = 4.0  # amplitudes; keeps an artefact from ringing through the filters


@dataclass(frozen=True, eq=False)
class Pulse:
    """A conditioned PPG and its beats. The properties need at least one beat."""

    trace: Trace
    beats: Beats

    def __len__(self) -> int:
        return len(self.trace.wave)

    @cached_property
    def profiles(self) -> Floats:
        """The typical profile around each beat, which is what selects the transfer functions."""
        return self.beats.local_mean(self.beats.profiles, PROFILE_BEATS)

    @cached_property
    def log_level(self) -> Floats:
        """The logarithm of the typical amplitude around each beat."""
        return self.beats.local_mean(np.log(self.beats.usual_amplitudes), LEVEL_BEATS)

    @cached_property
    def log_relative_amplitudes(self) -> Floats:
        """The logarithm of each beat's amplitude over the typical one."""
        return np.clip(np.log(self.beats.amplitudes) - self.log_level, *LOG_AMPLITUDE_LIMITS)

    def model_input(self, *, each_beat: bool) -> Floats:
        """The PPG without its baseline, in amplitudes, with `RUN_IN` samples added at each end.

        The amplitude is the typical one nearby, or with `each_beat` that of the beat itself.
        The run-in repeats the first and last beats, so a filter has no start-up transient.
        """
        log_scale = self.log_level + self.log_relative_amplitudes if each_beat else self.log_level
        scaled = self.beats.to_samples(log_scale, len(self), padding=RUN_IN)
        np.divide(self._without_baseline, np.exp(scaled, out=scaled), out=scaled)  # a day is large
        return np.asarray(np.clip(scaled, -LARGEST_INPUT, LARGEST_INPUT, out=scaled))

    @cached_property
    def _without_baseline(self) -> Floats:
        padded = np.pad(self.trace.wave, RUN_IN)
        wave = padded[RUN_IN:-RUN_IN]
        self._level_steps(wave)
        first, last = np.rint(self.beats.usual_intervals[[0, -1]]).astype(int)
        padded[:RUN_IN] = wave[np.arange(-RUN_IN, 0) % first]
        padded[-RUN_IN:] = wave[len(wave) - last + np.arange(RUN_IN) % last]
        return remove_baseline(padded, overwrite=True)

    def _level_steps(self, wave: Floats) -> None:
        """Hold the wave level through each step, which would ring for seconds in the high-pass."""
        starts, stops = (self.beats.troughs[beats] for beats in runs(self.beats.stepped))
        for start, stop, until in zip(starts, stops, [*starts[1:] + 1, len(wave)], strict=False):
            wave[stop + 1 : until] += wave[start] - self.trace.wave[stop]
            wave[start : stop + 1] = wave[start]

    def sample_flags(self, beat_flags: Codes) -> Codes:
        """Each sample's own fault if it has one, else the flag of its beat."""
        if not len(self.beats):
            flags = np.full(len(self), Flag.NO_PULSE, np.uint8)
        else:
            edges = np.concatenate([[0], np.ceil(self.beats.feet), [len(self)]]).astype(int)
            lengths = np.diff(edges)
            # The partial beat at each end shares its neighbour's flag, unless a foot is overdue.
            due = OVERDUE_INTERVALS * self.beats.usual_intervals[[0, -1]]
            overdue = lengths[[0, -1]] > due + OVERDUE_SLACK_S * RATE_HZ
            first, last = np.where(overdue, Flag.NO_PULSE, beat_flags[[0, -1]])
            flags = np.repeat(
                np.concatenate([[first], beat_flags, [last]]).astype(np.uint8), lengths
            )
        faults = self.trace.faults
        return np.where(among(faults, Flag.OK), flags, faults)


def analyse(ppg: Floats, fs: float, *, inverted: bool) -> Pulse:
    """Condition a raw PPG and find its beats. Its offset and gain do not matter."""
    trace = condition(standardised(ppg, inverted=inverted), fs, clipping=True)
    return Pulse(trace, find_beats(trace))


def check_lead(lead: int) -> None:
    """Refuse to read further ahead than a stream can wait."""
    check_whole("lead", lead, 0, int(RATE_HZ / 4))
