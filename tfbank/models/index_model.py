"""What the PPG's average beat foretells of the measured pressure's landmarks and indices.

An estimate is smoother than a measured pulse, so the faint bends that mark its shoulder and notch
cannot be relied on. These definitions are part of a saved bank's meaning, from format 3.
"""

from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Floats, check_shape, linear
from tfbank.errors import TfbankError
from tfbank.models.features import LOG_INTERVAL_UNIT, TYPICAL_LOG_INTERVAL
from tfbank.models.scheduled import rectified
from tfbank.results import Frozen
from tfbank.signals.beats import LOG_INTERVAL, OUTLINE_LIMITS
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.pulse import PROFILE_BEATS, Pulse

LEARNED_MARKS = ("first_peak_s", "second_peak_s", "notch_s")  # in seconds from the foot
LEARNED_INDICES = (
    "form_factor",
    "augmentation_index",
    "notch_height",
    "area_ratio",
    "reflection_index",
)
OUTPUTS = LEARNED_MARKS + LEARNED_INDICES

# From the foot, in a beat of 1 s. Like systole, they stretch with the square root of the interval.
CONTOUR_TIMES_S = np.linspace(-0.05, 0.6, 40)
LONGEST_INTERVAL_S = 1.5
LATEST_SHARE = 0.85  # of the beat
SCORE_LIMIT = 2.5  # standard deviations


def contours(pulse: Pulse) -> Floats:
    """A row for each beat: the mean PPG nearby at `CONTOUR_TIMES_S`, then the log interval."""
    beats, wave = pulse.beats, pulse.trace.wave
    usual_s = beats.usual_intervals[:, None] / RATE_HZ
    times_s = CONTOUR_TIMES_S * np.sqrt(np.minimum(usual_s, LONGEST_INTERVAL_S))
    positions = beats.feet[:-1, None] + np.minimum(times_s, LATEST_SHARE * usual_s) * RATE_HZ
    heights = linear(wave, positions)
    heights -= np.interp(positions, beats.troughs, wave[beats.troughs])
    heights = np.clip(heights / beats.amplitudes[:, None], *OUTLINE_LIMITS)
    typical = beats.local_mean(heights, PROFILE_BEATS)
    return np.column_stack([typical, pulse.profiles[:, LOG_INTERVAL]])


def contour_features(rows: Floats, mean: Floats, axes: Floats) -> Floats:
    """Principal components and the heart rate, softly limited: no PPG lies far from all others."""
    interval = (rows[:, -1] - TYPICAL_LOG_INTERVAL) / LOG_INTERVAL_UNIT
    scores = np.column_stack([(rows[:, :-1] - mean) @ axes, interval / 2])
    return np.asarray(SCORE_LIMIT * np.tanh(scores / SCORE_LIMIT))


@dataclass(frozen=True, kw_only=True, eq=False)
class Perceptron(Frozen):
    """Two layers of rectified linear units and a linear one. Each has its biases as a last row."""

    first: Floats
    second: Floats
    output: Floats

    def __post_init__(self) -> None:
        check_shape("first", self.first, (None, None))
        check_shape("second", self.second, (self.first.shape[1] + 1, None))
        check_shape("output", self.output, (self.second.shape[1] + 1, len(OUTPUTS)))
        super().__post_init__()

    def __call__(self, features: Floats) -> Floats:
        units = rectified(rectified(features, self.first), self.second)
        return np.asarray(units @ self.output[:-1] + self.output[-1])


@dataclass(frozen=True, kw_only=True, eq=False)
class IndexModel(Frozen):
    """A regression of `OUTPUTS` on the PPG's contour.

    Attributes:
        mean, axes: They give the contour's principal components, in standard deviations.
        networks: Each was learned without some of the subjects, and their mean is taken.
        offsets: What adaptation has added to each output.
    """

    mean: Floats
    axes: Floats
    networks: tuple[Perceptron, ...]
    offsets: Floats

    def __post_init__(self) -> None:
        check_shape("mean", self.mean, (len(CONTOUR_TIMES_S),))
        check_shape("axes", self.axes, (len(CONTOUR_TIMES_S), None))
        check_shape("offsets", self.offsets, (len(OUTPUTS),))
        if not self.networks:
            raise TfbankError("networks should hold at least one.")
        for network in self.networks:
            check_shape("first", network.first, (self.axes.shape[1] + 2, None))
        super().__post_init__()

    def predict(self, rows: Floats) -> Floats:
        """`OUTPUTS` for each row of `contours`."""
        features = contour_features(rows, self.mean, self.axes)
        return np.asarray(self.offsets + np.mean([net(features) for net in self.networks], axis=0))
