"""A model of timing alone: an average pressure beat for each heart rate, laid on the PPG's feet."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tfbank.arrays import Floats, Ints, check_shape, through
from tfbank.errors import TfbankError
from tfbank.results import Frozen
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.pulse import Pulse

POINTS = 100  # in a beat, from its foot up to the next
PHASES = np.arange(POINTS) / POINTS
FOOT_TO_STEEPEST_S = 0.04


@dataclass(frozen=True, kw_only=True, eq=False)
class Template(Frozen):
    """Average pressure beats, between which it interpolates.

    Attributes:
        intervals_s: Beat lengths in seconds, rising.
        beats: One row of `POINTS` for each, from 0 to 1.
    """

    intervals_s: Floats
    beats: Floats

    def __post_init__(self) -> None:
        check_shape("intervals_s", self.intervals_s, (None,))
        check_shape("beats", self.beats, (len(self.intervals_s), POINTS))
        if (np.diff(self.intervals_s) <= 0).any():
            raise TfbankError("A template's intervals must rise.")
        super().__post_init__()

    def beat(self, interval_s: float) -> Floats:
        """The beat of this length, at `PHASES`."""
        return self._at(np.full(POINTS, interval_s), PHASES)

    def respond(self, pulse: Pulse) -> Floats:
        """The wave at `RATE_HZ`. Of the PPG it takes the feet, and nothing else."""
        feet, usual = pulse.beats.feet, pulse.beats.usual_intervals
        feet = np.concatenate([[feet[0] - usual[0]], feet, [feet[-1] + usual[-1]]])
        position = through(feet, np.arange(len(feet), dtype=float), range(len(pulse)))
        intervals_s = np.diff(feet).take(position.astype(np.int64), mode="clip") / RATE_HZ
        return self._at(intervals_s, position % 1)

    def _at(self, intervals_s: Floats, phases: Floats) -> Floats:
        rows = np.interp(intervals_s, self.intervals_s, np.arange(len(self.intervals_s)))
        place = [rows, phases * POINTS]
        return np.asarray(ndimage.map_coordinates(self.beats, place, order=1, mode="grid-wrap"))


def mean_beat(pressure: Floats, feet: Floats, chosen: Ints) -> Floats:
    """The average of these beats at `PHASES`, without its mean and of unit variance.

    It is timed by its own steepest rise, so that different people's beats can be averaged.
    """
    intervals = np.diff(feet)[chosen, None]
    positions = feet[chosen, None] + intervals * np.append(PHASES, 1)

    def average(shift: float) -> Floats:
        beats = ndimage.map_coordinates(pressure, [positions + shift], order=1, mode="nearest")
        beat = beats.mean(axis=0)
        return np.asarray(beat[:-1] - (beat[-1] - beat[0]) * PHASES)  # so that its ends meet

    usual = float(np.median(intervals))
    early = -usual / 4  # the pressure may rise before the PPG's foot
    steepest = early + (np.diff(average(early)).argmax() + 0.5) * usual / POINTS
    beat = average(steepest - FOOT_TO_STEEPEST_S * RATE_HZ)
    return np.asarray((beat - beat.mean()) / max(beat.std(), 1e-100))
