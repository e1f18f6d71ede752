"""The landmarks of each beat. One that a beat does not have is NaN.

Shoulders show only in the third derivative, where a single beat is mostly noise. So landmarks are
found on the average of the beats around each one, and then moved to fit the beat itself.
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

LANDMARKS = ("foot", "steepest_rise", "first_peak", "second_peak", "notch", "diastolic_peak")
ABOVE_NOISE = 6.0  # standard errors of the average; a dip is measured from crest to trough
SLOPE_ABOVE_NOISE = 9.0  # more, since all of diastole is searched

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
LEAST_ABRUPTNESS = 55.0  # how fast that dies away on both sides; a smooth hump's tail reaches 42
LEAST_SHOULDER = 2.0  # depth of a dip in the third derivative
LEAST_EARLY_SHOULDER = 25.0  # the same, before a shoulder is marked on the way up
LEAST_DICROTIC_WAVE = 0.15  # by how much the fall steepens again, in amplitudes per second
BEND_SPAN_S = 0.032
BEND_REACH_S = 0.12
RECOVERED = 0.85  # the notch is where the fall has eased by this share, if it does not stop sooner
SHOULDER_AFTER_RISE_S = 0.02
EARLY_SHOULDER = 0.3  # of the way from the crest of the third derivative to its dip
LEAST_REBOUND = 0.005  # amplitudes


@dataclass(frozen=True, kw_only=True, eq=False)
class Landmarks:
    """Times on the clock of `TIMES_S`, one for each beat.

    Attributes:
        foot: Where the tangent at the steepest rise meets the level of the trough.
        steepest_rise: The largest slope of the upstroke.
        first_peak: The early systolic peak, or the shoulder on the upstroke before a late one.
        second_peak: The late systolic peak, or the shoulder on the descent after an early one.
        notch: The dicrotic notch, or the inflection that stands for it.
        diastolic_peak: The crest after the notch.
        top: Whichever systolic peak is higher.
    """

    foot: Floats
    steepest_rise: Floats
    first_peak: Floats
    second_peak: Floats
    notch: Floats
    diastolic_peak: Floats
    top: Floats


def find_landmarks(stack: Stack) -> Landmarks:
    """Mark every beat of a stack. Neighbouring rows should be neighbouring beats."""
    average = running_average(stack)
    top = time_of_highest(average.shape, between(0, LATEST_TOP * average.intervals_s))
    steepest = time_of_highest(average.slope, between(-BEND_REACH_S, top))
    trough = -highest(-average.shape, between(-average.intervals_s / 3, steepest))
    steepness = np.maximum(value_at(average.slope, steepest), 1.0)
    foot = steepest - (value_at(average.shape, steepest) - trough) / steepness

    bend, abrupt = _end_of_systole(average, foot, top)
    notch, dicrotic_wave = _notch(average, foot, bend)
    notch[~(abrupt | dicrotic_wave)] = np.nan
    first, second = _systolic_peaks(average, foot, steepest, top, bend)
    diastolic = _diastolic_peak(average, foot, notch)

    rise_shift = own_shift(average, steepest)
    top, first, second, notch, diastolic = (
        time_s + own_shift(average, time_s) for time_s in (top, first, second, notch, diastolic)
    )
    second[~(second > first) | (second >= notch)] = np.nan
    diastolic[~(diastolic > notch)] = np.nan
    return Landmarks(
        foot=foot + rise_shift,
        steepest_rise=steepest + rise_shift,
        first_peak=first,
        second_peak=second,
        notch=notch,
        diastolic_peak=diastolic,
        top=top,
    )


def _preference(foot: Floats, usual_s: Floats, spread: float) -> Floats:
    """A weight for each time, which is 1 at `usual_s` after the foot."""
    ratio = np.maximum(TIMES_S - foot[:, None], 1e-3) / usual_s[:, None]
    return np.asarray(np.exp(-0.5 * (np.log(ratio) / spread) ** 2))


def _end_of_systole(average: RunningAverage, foot: Floats, top: Floats) -> tuple[Floats, Bools]:
    """The chief bend of the descent, if any, and whether it is more abrupt than a hump's tail."""
    curvature = average.curvature
    usual_s, spread = USUAL_BEND[0] * np.sqrt(average.intervals_s), USUAL_BEND[1]
    latest_s = np.minimum(LATEST_BEND * average.intervals_s, LONGEST_SYSTOLE * usual_s)
    descent = between(top, foot + latest_s)
    rank = curvature * _preference(foot, usual_s, spread)
    bend = time_of_highest(curvature, descent & crests(curvature) & (curvature > 0), rank)
    before, at, after = (value_at(curvature, bend + n * BEND_SPAN_S) for n in (-1, 0, 1))
    # White noise in the curvature is about that in the jerk times the smoothing.
    turn = 2 * at - before - after - ABOVE_NOISE * average.jerk_error * BEND_SPAN_S
    systole_s = bend - foot
    abrupt = turn * (systole_s / BEND_SPAN_S) ** 2 > LEAST_ABRUPTNESS * at
    return np.where(at * systole_s**2 > LEAST_BEND, bend, np.nan), abrupt


def _notch(average: RunningAverage, foot: Floats, bend: Floats) -> tuple[Floats, Bools]:
    """Where the fall stops or has all but eased, and whether a dicrotic wave follows.

    One rule serves a notch and an inflection, so that the time does not jump as a notch fills in.
    """
    slope = derivative(average.shape, 1, BEND_SMOOTHING_S)
    end = foot + LATEST_DIASTOLIC_PEAK * average.intervals_s
    fall = time_of_highest(-slope, between(bend - BEND_REACH_S, bend))
    eased = time_of_highest(slope, between(bend, np.minimum(bend + BEND_REACH_S, end)))
    falling, easing = value_at(slope, fall), value_at(slope, eased)
    level = np.minimum(falling + RECOVERED * (easing - falling), 0)
    notch = time_of_rising_through(slope, level, between(fall, end))

    later = between(bend, end)
    relapse = highest(np.maximum.accumulate(np.where(later, slope, -np.inf), axis=1) - slope, later)
    least = LEAST_DICROTIC_WAVE + SLOPE_ABOVE_NOISE * average.slope_error
    return notch, relapse > least


def _systolic_peaks(
    average: RunningAverage, foot: Floats, steepest: Floats, top: Floats, bend: Floats
) -> tuple[Floats, Floats]:
    """A second wave makes a dip in the third derivative, even if too weak to make a peak."""
    jerk = average.jerk
    systole = between(steepest + SHOULDER_AFTER_RISE_S, bend)
    inside = np.where(systole, jerk, -np.inf)
    before = np.maximum.accumulate(inside, axis=1)
    after = np.maximum.accumulate(inside[:, ::-1], axis=1)[:, ::-1]
    depth = np.where(systole, np.minimum(before, after) - jerk, 0)
    distinctness = (depth.max(axis=1) - ABOVE_NOISE * average.jerk_error) * (bend - foot) ** 3
    usual, spread = USUAL_SHOULDER
    weights = np.nan_to_num(depth * _preference(foot, usual * (bend - foot), spread)) + 1e-300
    centre = weights @ TIMES_S / weights.sum(axis=1)  # steadier than the dip's lowest point
    dip = np.where(distinctness > LEAST_SHOULDER, centre, np.nan)

    shoulder = time_of_highest(jerk, systole & between(steepest, dip))
    flattest = time_of_highest(-average.slope, crests(-average.slope) & between(steepest, dip))
    shoulder = np.fmin(shoulder + EARLY_SHOULDER * (dip - shoulder), flattest)
    # Each is a crest if there is one, and turns into a shoulder without a jump as that fades.
    crest = crests(average.shape)
    early = time_of_highest(average.shape, crest & between(steepest, shoulder))
    two_crests = np.isfinite(early)
    late = time_of_highest(
        average.shape, crest & between(np.where(two_crests, shoulder, dip), bend)
    )
    # On a rounded pulse, a faint dip is no reason to take the top for the second wave.
    faint = ~two_crests & (distinctness < LEAST_EARLY_SHOULDER)
    single = np.isnan(dip) | (faint & (dip < top + SHOULDER_AFTER_RISE_S))
    first = np.where(single | faint, top, np.fmin(early, shoulder))
    return first, np.where(single, np.nan, np.where(np.isnan(late), dip, late))


def _diastolic_peak(average: RunningAverage, foot: Floats, notch: Floats) -> Floats:
    shape = average.shape
    diastole = between(notch, foot + LATEST_DIASTOLIC_PEAK * average.intervals_s)
    rebound = shape - np.minimum.accumulate(np.where(diastole, shape, np.inf), axis=1)
    # A dicrotic wave is broad, so more smoothing steadies its crest without moving it.
    smooth = derivative(shape, 0, 1.5 * BEND_SMOOTHING_S)
    return time_of_highest(smooth, diastole & crests(smooth) & (rebound > LEAST_REBOUND))
