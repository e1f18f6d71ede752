"""Cutting a trace into beats, measuring each, and judging it against its neighbours."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from tfbank.arrays import Bools, Codes, Floats, Ints, linear, runs, through
from tfbank.signals.blocks import blocks
from tfbank.signals.conditioning import Trace, is_void
from tfbank.signals.filters import RATE_HZ, running_mean, running_median, tapered_sum
from tfbank.signals.flags import LONGEST_BEAT_S, BeatTable, Flag
from tfbank.signals.upstrokes import feet_of, pick_upstrokes, smoothed

# A beat's profile: its shape over its own length, its first 0.4 s in real time, and its length.
SHAPE_PHASES = np.linspace(-0.04, 0.96, 32)
ONSET_TIMES_S = np.linspace(-0.08, 0.4, 25)
SHAPE = slice(0, len(SHAPE_PHASES))
ONSET = slice(SHAPE.stop, SHAPE.stop + len(ONSET_TIMES_S))
LOG_INTERVAL = ONSET.stop
PROFILE_SIZE = LOG_INTERVAL + 1

NEIGHBOURS = 15
MOST_RISE = 2.2  # all of a beat's upward movement, in amplitudes
MOST_AMPLITUDE_RATIO = 2.0
STEP_AMPLITUDES = 5.0
MOST_INTERVAL_RATIO = 1.3
MOST_DEVIATION = 0.15
OUTLINE_LIMITS = (-1, 2)  # amplitudes
MOST_NEIGHBOURS = 0.6
SAME_PARITY_RATIO = 1.3  # of amplitudes, between every second beat of an alternating pulse

# A dead sensor's noise is far smaller than the pulses or, where there are none, rough and erratic.
DEAD_AMPLITUDE, DEAD_NOISY_SHARE = 0.1, 0.4
DEAD_RISE, DEAD_INTERVAL_SPREAD = 2.0, 0.15
FEWEST_PULSES = 3

# Set between the training records and filtered noise; see benchmarks/banks/signals.py.
MOTION_BEATS, FEWEST_SWINGS = 31, 6
PATTERN_BEATS = (1, 2, 3)  # bigeminy and trigeminy repeat after two beats and three
MOTION_CHANGE = 0.15  # a logarithm of a ratio, like the asymmetries
MOTION_ASYMMETRIES, MOTION_DEVIATIONS = (0.1, 0.25, 0.3), (0.02, 0.05, MOST_DEVIATION)
MOSTLY_MOTION = 0.6  # of the beats
MOTION_SLACK = 1.4  # on each limit, beside a stretch that is clearly motion

# In an average over beats, each counts by its deviation, and a rejected one hardly at all.
TRUSTED_DEVIATION, REJECTED_TRUST, LEAST_TRUST = 0.08, 0.05, 1e-4
SAME_FOOT_S = 0.12  # between two signals of one heartbeat, once their delay is removed
PEAK_S = 0.15  # after the foot

AMBIGUOUS_SHARE = 0.3
AMBIGUOUS_NOTE = (
    "The pulses come in pairs, and the second may be a dicrotic wave or a heartbeat (bigeminy or "
    "alternating pulses). The pulse rate may be wrong by a factor of two. Check it against an ECG."
)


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
        onset_deviations: The same for the onset.
        stepped: Whether the wave moves by many amplitudes, as when the sensor's gain is switched.
        ambiguous: Whether it has, or is, a second wave that may or may not be a heartbeat.
        flags: The reason for rejection, or `Flag.OK`.
    """

    feet: Floats
    troughs: Ints
    amplitudes: Floats
    profiles: Floats
    usual_intervals: Floats
    usual_amplitudes: Floats
    deviations: Floats
    onset_deviations: Floats
    stepped: Bools
    ambiguous: Bools
    flags: Codes

    def __len__(self) -> int:
        return len(self.flags)

    @property
    def intervals(self) -> Floats:
        return np.diff(self.feet)

    @property
    def accepted(self) -> Bools:
        return np.asarray(self.flags == Flag.OK)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about the count."""
        return (AMBIGUOUS_NOTE,) if self.ambiguous.sum() > AMBIGUOUS_SHARE * len(self) else ()

    @cached_property
    def trust(self) -> Floats:
        """Each beat's weight in an average: near 1 for an accepted one of the usual shape."""
        likeness = np.exp(-((self.deviations / TRUSTED_DEVIATION) ** 2))
        return np.asarray(likeness * (self.accepted + REJECTED_TRUST) + LEAST_TRUST)

    def local_mean(self, values: Floats, size: int) -> Floats:
        """Average one value or row per beat over `size` beats, leaning on the cleanest."""
        trust = self.trust.reshape((-1,) + (1,) * (values.ndim - 1))
        total = tapered_sum(values * trust, size)
        return np.asarray(np.divide(total, tapered_sum(trust, size), out=total))

    def to_samples(self, values: Floats, length: int, *, padding: int = 0) -> Floats:
        """Join one value per beat, placed near its peak, into a curve, padded at each end."""
        peaks = self.feet[:-1] + np.minimum(PEAK_S * RATE_HZ, self.intervals / 2)
        return through(peaks, values, range(-padding, length + padding))

    def table(self, flags: Codes) -> BeatTable:
        """These beats in seconds, with the given flags."""
        times_s = self.feet / RATE_HZ
        return BeatTable(start_s=times_s[:-1], stop_s=times_s[1:], flags=flags)


def find_beats(trace: Trace, upstrokes: Ints | None = None) -> Beats:
    """Find, measure and judge the beats. There may be none.

    `upstrokes` gives each pulse's steepest sample, if they are known in another way.
    """
    parts = []
    for block in blocks(len(trace.wave), RATE_HZ):
        first, stop = block.seen.start, block.seen.stop
        seen = Trace(trace.wave[block.seen], trace.faults[block.seen])
        if is_void(seen.faults).all():
            continue
        given = upstrokes
        if upstrokes is not None:
            given = upstrokes[(upstrokes >= first) & (upstrokes < stop)] - first
        beats = _block_beats(seen, given)
        if block.own == block.seen:
            return beats
        if len(beats):
            moved = replace(beats, feet=beats.feet + first, troughs=beats.troughs + first)
            parts.append((block.own, moved))
    return _joined(parts, trace.faults) if parts else _no_beats()


def match_feet(times_s: Floats, feet_s: Floats) -> tuple[Ints, Bools]:
    """Find one signal's feet among another's: the nearest to each, and whether it is the same."""
    index = nearest(feet_s, times_s)
    return index, np.abs(feet_s[index] - times_s) < SAME_FOOT_S


def nearest(ordered: Floats, times: Floats) -> Ints:
    """For each time, the index of the closest among `ordered`."""
    return np.asarray(np.searchsorted((ordered[1:] + ordered[:-1]) / 2, times), np.int64)


def unit_height(beat: Floats) -> Floats:
    """One beat, scaled to run from 0 to 1."""
    return np.asarray((beat - beat.min()) / max(np.ptp(beat), 1e-300))


def _block_beats(trace: Trace, upstrokes: Ints | None) -> Beats:
    smooth, slope = smoothed(trace.wave)
    ambiguous, unaided = np.empty(0, np.int64), upstrokes is None
    if upstrokes is None:
        upstrokes, ambiguous = pick_upstrokes(smooth, slope)
    starts, stops = runs(is_void(trace.faults))
    long = stops - starts > LONGEST_BEAT_S * RATE_HZ  # a bridge that rises has ripples of rounding
    bridged = np.searchsorted(starts[long], upstrokes) > np.searchsorted(stops[long], upstrokes)
    feet, troughs = feet_of(upstrokes[~bridged], smooth, slope)
    if len(feet) < 2:
        return _no_beats()
    beats, rises = _measured(trace, feet, troughs, ambiguous)
    dead = _dead(beats, rises)
    if dead.any():
        alive = ~np.append(dead, dead[-1])
        if alive.sum() < 2:
            return _no_beats()
        beats = _measured(trace, feet[alive], troughs[alive], ambiguous)[0]
    if not unaided:
        return beats
    moving = _motion(beats)
    if moving.mean() < MOSTLY_MOTION:  # a few true pulses often lie between the swings
        moving &= ~beats.accepted
    moving &= np.isin(beats.flags, (Flag.OK, Flag.AMPLITUDE, Flag.ECTOPIC, Flag.SHAPE))
    return replace(beats, flags=np.where(moving, Flag.NOISY, beats.flags).astype(np.uint8))


def _measured(trace: Trace, feet: Floats, troughs: Ints, ambiguous: Ints) -> tuple[Beats, Floats]:
    """The beats between these feet, and all of each one's upward movement, in amplitudes."""
    pulse = trace.wave - through(troughs.astype(float), trace.wave[troughs], range(len(trace.wave)))
    amplitudes = np.maximum(np.maximum.reduceat(pulse, troughs)[:-1], 1e-9 * np.ptp(trace.wave))
    intervals = np.diff(feet)
    usual_intervals = running_median(intervals, NEIGHBOURS)
    usual_amplitudes = running_median(amplitudes, NEIGHBOURS)

    onsets = np.broadcast_to(ONSET_TIMES_S * RATE_HZ, (len(intervals), len(ONSET_TIMES_S)))
    positions = feet[:-1, None] + np.hstack([intervals[:, None] * SHAPE_PHASES, onsets])
    outlines = np.clip(linear(pulse, positions) / amplitudes[:, None], *OUTLINE_LIMITS)
    squares = (outlines - running_median(outlines, NEIGHBOURS)) ** 2
    deviations, onset_deviations = (np.sqrt(squares[:, p].mean(axis=1)) for p in (SHAPE, ONSET))

    upwards = np.maximum(np.diff(pulse, append=pulse[-1]), 0)
    rises = np.add.reduceat(upwards, troughs)[:-1] / amplitudes
    spans = np.maximum.reduceat(trace.wave, troughs) - np.minimum.reduceat(trace.wave, troughs)
    stepped = spans[:-1] > STEP_AMPLITUDES * usual_amplitudes
    flags = _judge(
        stepped=ndimage.binary_dilation(stepped),  # the baseline beside a step is uncertain too
        faults=np.maximum.reduceat(trace.faults, troughs)[:-1],
        interval_s=intervals / RATE_HZ,
        interval_ratio=intervals / usual_intervals,
        amplitude_ratio=np.where(_alternating(amplitudes), 1, amplitudes / usual_amplitudes),
        rise=rises,
        deviation=deviations,
        onset_deviation=onset_deviations,
    )
    beats = Beats(
        feet=feet,
        troughs=troughs,
        amplitudes=amplitudes,
        profiles=np.column_stack([outlines, np.log(usual_intervals / RATE_HZ)]),
        usual_intervals=usual_intervals,
        usual_amplitudes=usual_amplitudes,
        deviations=deviations,
        onset_deviations=onset_deviations,
        stepped=stepped,
        ambiguous=np.diff(np.searchsorted(ambiguous, troughs)) > 0,
        flags=flags,
    )
    return beats, rises


def _alternating(amplitudes: Floats) -> Bools:
    """Whether each beat is one of a run of large and small ones in turn, and so not odd."""
    if len(amplitudes) < NEIGHBOURS:
        return np.zeros(len(amplitudes), bool)
    levels, limit = np.pad(np.log(amplitudes), 2, mode="reflect"), np.log(SAME_PARITY_RATIO)
    own = levels[2:-2]
    fits = (np.abs(own - levels[1:-3]) > limit) & (np.abs(own - levels[:-4]) < limit)
    return np.asarray(fits & (_share(fits) > MOST_NEIGHBOURS))


def _dead(beats: Beats, rises: Floats) -> Bools:
    """The supposed beats that are only the noise of a sensor without a pulse."""
    noisy = beats.flags == Flag.NOISY
    if not noisy.any():
        return np.asarray(noisy)
    pulses = beats.amplitudes[np.isin(beats.flags, (Flag.OK, Flag.ECTOPIC))]
    if len(pulses) < FEWEST_PULSES:
        spread = np.median(np.abs(beats.intervals / beats.usual_intervals - 1))
        return np.full(len(beats), np.median(rises) > DEAD_RISE and spread > DEAD_INTERVAL_SPREAD)
    tiny = beats.amplitudes < DEAD_AMPLITUDE * np.median(pulses)
    # Tiny beats of good shape are a pulse at another gain.
    return np.asarray(tiny & (_share(tiny & noisy) > DEAD_NOISY_SHARE * _share(tiny)))


def _motion(beats: Beats) -> Bools:
    """The supposed beats that are only swings of a moving sensor.

    Their lengths, heights and shapes are all erratic. So are those of a fibrillating heart, but
    its pulses still begin alike, and rise faster than they fall.
    """
    if len(beats) < FEWEST_SWINGS:
        return np.zeros(len(beats), bool)

    def change(values: Floats) -> Floats:
        levels = np.log(values)
        steps = np.column_stack([np.abs(levels - np.roll(levels, n)) for n in PATTERN_BEATS])
        return np.asarray(running_median(steps, MOTION_BEATS).min(axis=1))

    slopes = np.diff(beats.profiles[:, SHAPE])
    unlike = running_median(np.minimum(beats.onset_deviations, beats.deviations), MOTION_BEATS)
    rise, fall = np.maximum([slopes.max(axis=1), -slopes.min(axis=1)], 1e-3)
    asymmetry = np.abs(running_median(np.log(rise / fall), MOTION_BEATS))
    erratic = np.minimum(change(beats.intervals), change(beats.amplitudes))

    def within(slack: float) -> Bools:
        # The nearer a wave is to symmetry, the less its swings need differ in shape.
        least = np.interp(asymmetry / slack, MOTION_ASYMMETRIES, MOTION_DEVIATIONS)
        return np.asarray((erratic * slack > MOTION_CHANGE) & (unlike * slack > least))

    return np.asarray(ndimage.binary_propagation(within(1), mask=within(MOTION_SLACK)))


def _share(chosen: Bools) -> Floats:
    """How many of each beat's neighbours are chosen, from 0 to 1."""
    return running_mean(chosen.astype(float), NEIGHBOURS)


def _judge(
    *,
    stepped: Bools,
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
    among_noise = _share(garbled) > MOST_NEIGHBOURS
    reasons = [  # the first that applies is given
        (faults != Flag.OK, faults),
        (interval_s > LONGEST_BEAT_S, Flag.NO_PULSE),
        ((rise > MOST_RISE) | among_noise, Flag.NOISY),
        (stepped | (amplitude_ratio > MOST_AMPLITUDE_RATIO), Flag.AMPLITUDE),
        (cut_short | premature | (interval_ratio > MOST_INTERVAL_RATIO), Flag.ECTOPIC),
        (amplitude_ratio < 1 / MOST_AMPLITUDE_RATIO, Flag.AMPLITUDE),
        (deviation > MOST_DEVIATION, Flag.SHAPE),
    ]
    conditions, flags = zip(*reasons, strict=True)
    return np.asarray(np.select(conditions, flags, Flag.OK), np.uint8)


def _joined(parts: list[tuple[slice, Beats]], faults: Codes) -> Beats:
    """Each block's own beats, in order. A block's last foot starts a beat that spans a pause."""
    columns: dict[str, list[Floats]] = {field.name: [] for field in fields(Beats)}
    for own, beats in parts:
        rows = np.arange(*np.searchsorted(beats.troughs, [own.start, own.stop]))
        for name, column in columns.items():
            column.append(getattr(beats, name).take(rows, axis=0, mode="clip"))
        columns["flags"][-1][rows == len(beats)] = Flag.NO_PULSE
    joined: dict[str, Any] = {name: np.concatenate(column) for name, column in columns.items()}
    feet, troughs = joined.pop("feet"), joined.pop("troughs")
    if len(feet) < 2:
        return _no_beats()
    own_faults = np.maximum.reduceat(faults, troughs)
    joined["flags"] = np.where(own_faults != Flag.OK, own_faults, joined["flags"])
    return Beats(feet=feet, troughs=troughs, **{name: v[:-1] for name, v in joined.items()})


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
        onset_deviations=none,
        stepped=np.empty(0, bool),
        ambiguous=np.empty(0, bool),
        flags=np.empty(0, np.uint8),
    )
