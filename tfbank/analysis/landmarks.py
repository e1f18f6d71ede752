"""The landmarks of each beat. One that a beat does not have is NaN.

Shoulders show only in the third derivative, where a single beat is mostly noise. So landmarks are
found on the average of the beats around each one, and then moved to fit the beat itself.

The rules are the project's own. Their thresholds were chosen on the training records and on
featureless synthetic pulses; benchmarks/analysis/pulses.py measures both.
"""

from dataclasses import dataclass

import numpy as np

from tfbank.analysis.stack import (
    BEND_SMOOTHING_S,
    TIMES_S,
    RunningAverage,
    Stack,
    between,
    crests,
    derivative,
    highest,
    own_shift,
    running_average,
    time_of_highest,
    time_of_rising_through,
    value_at,
)
from tfbank.arrays import Bools, Floats

LANDMARKS = (
    "onset",
    "foot",
    "steepest_rise",
    "first_peak",
    "second_peak",
    "notch",
    "diastolic_peak",
)
# A feature's evidence is by how many standard errors it passes its least size. The bar is high
# because a depth runs from one extreme of the noise to another.
SHOWN, SHOULDER_SHOWN, RULED_OUT = 6.0, 5.0, -2.0

LATEST_TOP = 0.5  # shares of the beat, from its foot
LATEST_BEND = 0.7
LATEST_DIASTOLIC_PEAK = 0.85
# Of several bends or shoulders, those near their usual time are preferred: (usual, log spread).
# benchmarks/banks/constants.py measures those times. The thresholds below are chosen, not fitted.
USUAL_BEND = (0.31, 0.25)  # seconds from the foot, in a beat of 1 s; it grows with the square root
LONGEST_SYSTOLE = 1.8  # times that
USUAL_SHOULDER = (0.65, 0.2)  # share of the time to the bend
# The next four are in amplitudes, with the length of systole as the unit of time.
LEAST_BEND = 1.8  # curvature
LEAST_ABRUPTNESS = 60.0  # how fast that dies away on both sides; a smooth hump's tail reaches 42
LEAST_SHOULDER = 2.0  # depth of a dip in the third derivative
LEAST_EARLY_SHOULDER = 25.0  # the same, before a shoulder is marked on the way up
# By how much the fall steepens again, in amplitudes per second, for each smoothing in seconds:
# one for a brief dicrotic wave, and one for a broad and low one.
LEAST_DICROTIC_WAVES = {BEND_SMOOTHING_S: 0.25, 0.026: 0.06}
DICROTIC_SPAN_S = (-0.02, 0.3)  # around the bend
ABRUPTNESS_SMOOTHING_S, ABRUPTNESS_SPAN_S = 0.018, 0.048
ABRUPTNESS_ERROR = 4 / 3  # times the curvature's; one point is tested, so half the bar will do
BEND_REACH_S = 0.12
RECOVERED = 0.85  # the notch is where the fall has eased by this share, if it does not stop sooner
SHOULDER_AFTER_RISE_S = 0.02
EARLY_SHOULDER = 0.3  # of the way from the crest of the third derivative to its dip
# A bend low in the upstroke is no shoulder, unless the rise all but stops there.
SHOULDERS_FROM, LOWEST_SHOULDER = 0.55, 0.75  # amplitudes: of the search, and of what it finds
PAUSE = 0.25  # of the steepest slope
ONSET_SLOPE = 0.03  # of the steepest
LONGEST_TOE_S = 0.12  # from the onset to the foot
# By what share a learned first peak, second peak and notch move towards the wave's own mark.
PULLS, PULL_REACH_S = np.array([[1.0], [0.5], [0.5]]), 0.04
PLAIN_REBOUND = 0.03  # amplitudes
LEARNED_SPREAD = 0.12  # of the log time, as in `USUAL_BEND`
BEND_BEFORE_NOTCH_S = 0.01
LEAST_GAP_S = 0.04  # between learned marks
LEAST_REBOUND = 0.005  # amplitudes


@dataclass(frozen=True, kw_only=True, eq=False)
class Landmarks:
    """Times on the clock of `TIMES_S`, one for each beat.

    Attributes:
        onset: Where the wave starts to rise: the end of its trough.
        foot: Where the tangent at the steepest rise meets the level of the trough.
        steepest_rise: The largest slope of the upstroke.
        first_peak: The early systolic peak, or the shoulder on the upstroke before a late one.
            Without a second peak it is only the highest point.
        second_peak: The late systolic peak, or the shoulder on the descent after an early one.
        notch: The dicrotic notch, or the inflection that stands for it.
        diastolic_peak: The crest after the notch.
        top: Whichever systolic peak is higher.
        in_noise: For the second peak and the notch, the beats in which noise leaves open
            whether there is one.
    """

    onset: Floats
    foot: Floats
    steepest_rise: Floats
    first_peak: Floats
    second_peak: Floats
    notch: Floats
    diastolic_peak: Floats
    top: Floats
    in_noise: dict[str, Bools]


def find_landmarks(stack: Stack, expected_s: Floats | None = None) -> Landmarks:
    """Mark every beat of a stack. Neighbouring rows should be neighbouring beats.

    For an estimate, `expected_s` holds each beat's learned times from the foot to its first peak,
    second peak and notch. Those three are then always marked.
    """
    average = running_average(stack)
    top = time_of_highest(average.shape, between(0, LATEST_TOP * average.intervals_s))
    steepest = time_of_highest(average.slope, between(-BEND_REACH_S, top))
    trough = -highest(-average.shape, between(-average.intervals_s / 3, steepest))
    steepness = np.maximum(value_at(average.slope, steepest), 1.0)
    foot = steepest - (value_at(average.shape, steepest) - trough) / steepness

    bend = _end_of_systole(average, foot, top, None if expected_s is None else expected_s[:, 2])
    evidence = np.fmax(_abruptness(average, foot, bend), _dicrotic_wave(average, foot, bend))
    notch = np.where(evidence > SHOWN, _notch(average, foot, bend), np.nan)
    first, second, shoulder_evidence = _systolic_peaks(average, foot, steepest, top, bend)
    in_noise = {
        "second_peak": (shoulder_evidence > RULED_OUT) & (shoulder_evidence <= SHOULDER_SHOWN),
        "notch": (evidence > RULED_OUT) & (evidence <= SHOWN),
    }
    if expected_s is not None:
        first, second, notch = _guided(average, foot, np.array([first, second, notch]), expected_s)
        in_noise = {name: np.zeros_like(where) for name, where in in_noise.items()}
    diastolic = _diastolic_peak(average, foot, notch)

    rise_shift = own_shift(average, steepest)
    # The wave may show nothing at a learned mark, so those move by too little to change places.
    most_s = np.inf if expected_s is None else np.minimum(second - first, notch - second) / 2.5
    first, second, notch = (
        time_s + np.clip(own_shift(average, time_s), -most_s, most_s)
        for time_s in (first, second, notch)
    )
    top, diastolic = (time_s + own_shift(average, time_s) for time_s in (top, diastolic))
    second[~(second > first) | (second >= notch)] = np.nan
    diastolic[~(diastolic > notch)] = np.nan
    return Landmarks(
        onset=_onset(average, foot, steepest) + rise_shift,
        foot=foot + rise_shift,
        steepest_rise=steepest + rise_shift,
        first_peak=np.where(np.isnan(second), top, first),
        second_peak=second,
        notch=notch,
        diastolic_peak=diastolic,
        top=top,
        in_noise=in_noise,
    )


def _guided(average: RunningAverage, foot: Floats, seen: Floats, expected_s: Floats) -> Floats:
    """The learned times in their order, each drawn towards the wave's own mark if that is near.

    The pull fades with distance, so a shoulder that was taken for the notch has none. A notch from
    which the wave plainly rises again pulls harder, and from further.
    """
    expected = foot + expected_s.T
    apart_s = np.nan_to_num(seen - expected)
    after = between(seen[2], seen[2] + BEND_REACH_S)
    rebound = highest(average.shape, after) - value_at(average.shape, seen[2])
    plain = np.clip(np.nan_to_num(rebound) / PLAIN_REBOUND, 0, 1) * np.array([[0], [0], [1]])
    pull = (PULLS + (1 - PULLS) * plain) * np.exp(-((apart_s / PULL_REACH_S / (1 + plain)) ** 6))
    first, second, notch = expected + pull * apart_s
    latest = np.minimum(foot + LATEST_BEND * average.intervals_s, TIMES_S[-1] - BEND_REACH_S)
    notch = np.minimum(np.maximum(notch, foot + 3 * LEAST_GAP_S), latest)
    gap_s = np.minimum(LEAST_GAP_S, (notch - foot) / 3)
    second = np.clip(second, foot + 2 * gap_s, notch - gap_s)
    return np.array([np.clip(first, foot + gap_s, second - gap_s), second, notch])


def _onset(average: RunningAverage, foot: Floats, steepest: Floats) -> Floats:
    """Where the slope last leaves zero; the flattest point if the wave was rising already."""
    slope, toe = average.slope, between(foot - LONGEST_TOE_S, steepest)
    level = np.maximum(ONSET_SLOPE * value_at(slope, steepest), -highest(-slope, toe))
    last = highest(np.broadcast_to(TIMES_S, slope.shape), toe & (slope <= level[:, None]))
    return np.fmin(time_of_rising_through(slope, level, between(last, steepest)), foot)


def _preference(foot: Floats, usual_s: Floats, spread: float) -> Floats:
    """A weight for each time, which is 1 at `usual_s` after the foot."""
    ratio = np.maximum(TIMES_S - foot[:, None], 1e-3) / usual_s[:, None]
    return np.asarray(np.exp(-0.5 * (np.log(ratio) / spread) ** 2))


def _end_of_systole(
    average: RunningAverage, foot: Floats, top: Floats, expected_s: Floats | None
) -> Floats:
    """The chief bend of the descent, if any. A learned notch takes the place of the usual time."""
    curvature = average.curvature
    usual_s, spread = USUAL_BEND[0] * np.sqrt(average.intervals_s), USUAL_BEND[1]
    latest_s = np.minimum(LATEST_BEND * average.intervals_s, LONGEST_SYSTOLE * usual_s)
    if expected_s is not None:
        usual_s, spread = np.maximum(expected_s - BEND_BEFORE_NOTCH_S, LEAST_GAP_S), LEARNED_SPREAD
    descent = between(top, foot + latest_s)
    rank = curvature * _preference(foot, usual_s, spread)
    bend = time_of_highest(curvature, descent & crests(curvature) & (curvature > 0), rank)
    return np.where(value_at(curvature, bend) * (bend - foot) ** 2 > LEAST_BEND, bend, np.nan)


def _abruptness(average: RunningAverage, foot: Floats, bend: Floats) -> Floats:
    """The evidence that the bend is more abrupt than the tail of a smooth hump."""
    curvature = derivative(average.shape, 2, ABRUPTNESS_SMOOTHING_S)
    before, at, after = (value_at(curvature, bend + n * ABRUPTNESS_SPAN_S) for n in (-1, 0, 1))
    least = LEAST_ABRUPTNESS * at * (ABRUPTNESS_SPAN_S / (bend - foot)) ** 2
    error = ABRUPTNESS_ERROR * average.error(2, ABRUPTNESS_SMOOTHING_S)
    return np.asarray((2 * at - before - after - least) / error)


def _dicrotic_wave(average: RunningAverage, foot: Floats, bend: Floats) -> Floats:
    """The evidence that the fall steepens again after the bend."""
    end = foot + LATEST_DIASTOLIC_PEAK * average.intervals_s
    later = between(bend + DICROTIC_SPAN_S[0], np.minimum(bend + DICROTIC_SPAN_S[1], end))
    evidence = []
    for smoothing_s, least in LEAST_DICROTIC_WAVES.items():
        slope = derivative(average.shape, 1, smoothing_s)
        relapse = np.maximum.accumulate(np.where(later, slope, -np.inf), axis=1) - slope
        evidence.append((highest(relapse, later) - least) / average.error(1, smoothing_s))
    return np.asarray(np.max(evidence, axis=0))


def _notch(average: RunningAverage, foot: Floats, bend: Floats) -> Floats:
    """Where the fall stops or has all but eased.

    One rule serves a notch and an inflection, so that the time does not jump as a notch fills in.
    """
    slope = derivative(average.shape, 1, BEND_SMOOTHING_S)
    end = foot + LATEST_DIASTOLIC_PEAK * average.intervals_s
    fall = time_of_highest(-slope, between(bend - BEND_REACH_S, bend))
    eased = time_of_highest(slope, between(bend, np.minimum(bend + BEND_REACH_S, end)))
    falling, easing = value_at(slope, fall), value_at(slope, eased)
    level = np.minimum(falling + RECOVERED * (easing - falling), 0)
    return time_of_rising_through(slope, level, between(fall, end))


def _systolic_peaks(
    average: RunningAverage, foot: Floats, steepest: Floats, top: Floats, bend: Floats
) -> tuple[Floats, Floats, Floats]:
    """Both peaks, and the evidence for the second.

    A second wave makes a dip in the third derivative, even if too weak to make a peak.
    """
    jerk, slope = average.jerk, average.slope
    steep = slope >= PAUSE * value_at(slope, steepest)[:, None]
    low = between(-BEND_REACH_S, top) & (average.shape < SHOULDERS_FROM)
    paused = (crests(-slope) & between(steepest, top) & ~steep).sum(axis=1) > 0
    systole = between(steepest + SHOULDER_AFTER_RISE_S, bend) & (paused[:, None] | ~low)
    inside = np.where(systole, jerk, -np.inf)
    before = np.maximum.accumulate(inside, axis=1)
    after = np.maximum.accumulate(inside[:, ::-1], axis=1)[:, ::-1]
    depth = np.where(systole, np.minimum(before, after) - jerk, 0)
    deepest, cubed = depth.max(axis=1), (bend - foot) ** 3
    evidence = (deepest - LEAST_SHOULDER / cubed) / average.jerk_error
    usual, spread = USUAL_SHOULDER
    weights = np.nan_to_num(depth * _preference(foot, usual * (bend - foot), spread)) + 1e-300
    centre = weights @ TIMES_S / weights.sum(axis=1)  # steadier than the dip's lowest point
    dip = np.where(evidence > SHOULDER_SHOWN, centre, np.nan)

    shoulder = time_of_highest(jerk, systole & between(steepest, dip))
    flattest = time_of_highest(-slope, crests(-slope) & systole & between(steepest, dip))
    shoulder = np.fmin(shoulder + EARLY_SHOULDER * (dip - shoulder), flattest)
    # Each is a crest if there is one, and turns into a shoulder without a jump as that fades.
    crest = crests(average.shape)
    early = time_of_highest(average.shape, crest & between(steepest, shoulder))
    two_crests = np.isfinite(early)
    late = time_of_highest(
        average.shape, crest & between(np.where(two_crests, shoulder, dip), bend)
    )
    # On a rounded pulse, a faint dip is no reason to take the top for the second wave.
    distinctness = (deepest - SHOWN * average.jerk_error) * cubed
    too_low = ~paused & (shoulder < top) & (value_at(average.shape, shoulder) < LOWEST_SHOULDER)
    faint = ~two_crests & (too_low | (distinctness < LEAST_EARLY_SHOULDER))
    single = np.isnan(dip) | (faint & (dip < top + SHOULDER_AFTER_RISE_S))
    first = np.where(single | faint, top, np.fmin(early, shoulder))
    return first, np.where(single, np.nan, np.where(np.isnan(late), dip, late)), evidence


def _diastolic_peak(average: RunningAverage, foot: Floats, notch: Floats) -> Floats:
    shape = average.shape
    diastole = between(notch, foot + LATEST_DIASTOLIC_PEAK * average.intervals_s)
    rebound = shape - np.minimum.accumulate(np.where(diastole, shape, np.inf), axis=1)
    # A dicrotic wave is broad, so more smoothing steadies its crest without moving it.
    smooth = derivative(shape, 0, 1.5 * BEND_SMOOTHING_S)
    return time_of_highest(smooth, diastole & crests(smooth) & (rebound > LEAST_REBOUND))
