"""Cutting a trace into beats, measuring each, and judging it against its neighbours."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tfbank.arrays import Bools, Codes, Floats, Ints
from tfbank.signals.conditioning import RATE_HZ, Trace
from tfbank.signals.feet import find_feet, running_median
from tfbank.signals.flags import BeatTable, Flag

# A beat's profile: its shape over its own length, its first 0.4 s in real time, and its length.
SHAPE_PHASES = np.linspace(-0.04, 0.96, 32)
ONSET_TIMES_S = np.linspace(-0.08, 0.4, 25)
SHAPE = slice(0, len(SHAPE_PHASES))
ONSET = slice(SHAPE.stop, SHAPE.stop + len(ONSET_TIMES_S))
LOG_INTERVAL = ONSET.stop
PROFILE_SIZE = LOG_INTERVAL + 1

NEIGHBOURS = 15
LONGEST_BEAT_S = 2.5
MOST_RISE = 2.2  # all of a beat's upward movement, in amplitudes
MOST_AMPLITUDE_RATIO = 2.0
JOLT_AMPLITUDES = 5.0
MOST_INTERVAL_RATIO = 1.3
MOST_DEVIATION = 0.15


@dataclass(frozen=True, kw_only=True, eq=False)
class Beats:
    """The complete beats of a trace. Positions and intervals are in samples at `RATE_HZ`.

    Attributes:
        feet: Where the beats start, and one more for where the last one ends.
        troughs: The lowest point before each foot.
        amplitudes: Height above the line through the troughs.
        profiles: One row per beat, of unit amplitude; see `SHAPE`, `ONSET` and `LOG_INTERVAL`.
        usual_intervals: The median interval among the neighbours.
        usual_amplitudes: The median amplitude among the neighbours.
        deviations: RMS distance from the neighbours' median shape, in amplitudes.
        jolted: Whether the wave moves by many amplitudes, as when the sensor's gain is switched.
        flags: The reason for rejection, or `Flag.OK`.
    """

    feet: Floats
    troughs: Ints
    amplitudes: Floats
    profiles: Floats
    usual_intervals: Floats
    usual_amplitudes: Floats
    deviations: Floats
    jolted: Bools
    flags: Codes

    def __len__(self) -> int:
        return len(self.flags)

    @property
    def intervals(self) -> Floats:
        return np.diff(self.feet)

    @property
    def accepted(self) -> Bools:
        return np.asarray(self.flags == Flag.OK)

    def local_mean(self, values: Floats, size: int) -> Floats:
        """Average one value or row per beat over `size` beats, leaning on the cleanest."""
        trust = np.exp(-((self.deviations / 0.08) ** 2)) * (self.accepted + 0.05) + 1e-4
        trust = trust.reshape((-1,) + (1,) * (values.ndim - 1))
        taper = np.hanning(size + 2)[1:-1]
        total = ndimage.convolve1d(values * trust, taper, axis=0, mode="constant")
        return np.asarray(total / ndimage.convolve1d(trust, taper, axis=0, mode="constant"))

    def to_samples(self, values: Floats, length: int) -> Floats:
        """Join one value per beat, placed near its peak, into a continuous curve."""
        peaks = self.feet[:-1] + np.minimum(0.15 * RATE_HZ, self.intervals / 2)
        return np.asarray(np.interp(np.arange(length), peaks, values))

    def table(self, flags: Codes) -> BeatTable:
        """These beats in seconds, with the given flags."""
        times_s = self.feet / RATE_HZ
        return BeatTable(start_s=times_s[:-1], stop_s=times_s[1:], flags=flags)


def find_beats(trace: Trace, upstrokes: Ints | None = None) -> Beats:
    """Find, measure and judge the beats. There may be none."""
    feet, troughs = find_feet(trace.wave, upstrokes)
    if len(feet) < 2:
        return _no_beats()
    samples = np.arange(len(trace.wave))
    pulse = trace.wave - np.interp(samples, troughs, trace.wave[troughs])
    amplitudes = np.maximum(np.maximum.reduceat(pulse, troughs)[:-1], 1e-9 * np.ptp(trace.wave))
    intervals = np.diff(feet)
    usual_intervals = running_median(intervals, NEIGHBOURS)
    usual_amplitudes = running_median(amplitudes, NEIGHBOURS)

    onsets = np.broadcast_to(ONSET_TIMES_S * RATE_HZ, (len(intervals), len(ONSET_TIMES_S)))
    positions = feet[:-1, None] + np.hstack([intervals[:, None] * SHAPE_PHASES, onsets])
    outlines = np.clip(np.interp(positions, samples, pulse) / amplitudes[:, None], -1, 2)
    squares = (outlines - running_median(outlines, NEIGHBOURS)) ** 2
    deviations, onset_deviations = (np.sqrt(squares[:, p].mean(axis=1)) for p in (SHAPE, ONSET))

    rises = np.add.reduceat(np.maximum(np.diff(pulse, append=pulse[-1]), 0), troughs)[:-1]
    spans = np.maximum.reduceat(trace.wave, troughs) - np.minimum.reduceat(trace.wave, troughs)
    jolted = spans[:-1] > JOLT_AMPLITUDES * usual_amplitudes
    flags = _judge(
        jolted=ndimage.binary_dilation(jolted),  # the baseline beside a jolt is uncertain too
        faults=np.maximum.reduceat(trace.faults, troughs)[:-1],
        interval_s=intervals / RATE_HZ,
        interval_ratio=intervals / usual_intervals,
        amplitude_ratio=amplitudes / usual_amplitudes,
        rise=rises / amplitudes,
        deviation=deviations,
        onset_deviation=onset_deviations,
    )
    return Beats(
        feet=feet,
        troughs=troughs,
        amplitudes=amplitudes,
        profiles=np.column_stack([outlines, np.log(usual_intervals / RATE_HZ)]),
        usual_intervals=usual_intervals,
        usual_amplitudes=usual_amplitudes,
        deviations=deviations,
        jolted=jolted,
        flags=flags,
    )


def _judge(
    *,
    jolted: Bools,
    faults: Codes,
    interval_s: Floats,
    interval_ratio: Floats,
    amplitude_ratio: Floats,
    rise: Floats,
    deviation: Floats,
    onset_deviation: Floats,
) -> Codes:
    cut_short = interval_ratio < 1 / MOST_INTERVAL_RATIO
    premature = np.append(False, cut_short[:-1])
    # An irregular rhythm stretches the shapes but leaves the onsets alike; noise spoils both.
    garbled = (rise > MOST_RISE) | (np.minimum(deviation, onset_deviation) > MOST_DEVIATION)
    among_noise = ndimage.uniform_filter1d(garbled.astype(float), NEIGHBOURS) > 0.6
    reasons = [  # the first that applies is given
        (faults != Flag.OK, faults),
        (interval_s > LONGEST_BEAT_S, Flag.NO_PULSE),
        ((rise > MOST_RISE) | among_noise, Flag.NOISY),
        (jolted | (amplitude_ratio > MOST_AMPLITUDE_RATIO), Flag.AMPLITUDE),
        (cut_short | premature | (interval_ratio > MOST_INTERVAL_RATIO), Flag.ECTOPIC),
        (amplitude_ratio < 1 / MOST_AMPLITUDE_RATIO, Flag.AMPLITUDE),
        (deviation > MOST_DEVIATION, Flag.SHAPE),
    ]
    conditions, flags = zip(*reasons, strict=True)
    return np.asarray(np.select(conditions, flags, Flag.OK), np.uint8)


def _no_beats() -> Beats:
    none = np.empty(0)
    return Beats(
        feet=none,
        troughs=np.empty(0, np.int64),
        amplitudes=none,
        profiles=np.empty((0, PROFILE_SIZE)),
        usual_intervals=none,
        usual_amplitudes=none,
        deviations=none,
        jolted=np.empty(0, bool),
        flags=np.empty(0, np.uint8),
    )
