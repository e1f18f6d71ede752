"""The average of the beats around each beat, and how the beat itself differs from it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tfbank.arrays import Floats
from tfbank.contour.stack import TIMES_S, Stack, between
from tfbank.signals.conditioning import RATE_HZ
from tfbank.signals.neighbours import running_median

NEIGHBOURS = 21
# A Gaussian is the one smoothing that cannot ring, so it adds no shoulder of its own.
SLOPE_SMOOTHING_S = 0.008
BEND_SMOOTHING_S = 0.012
SHOULDER_SMOOTHING_S = 0.016
NOISE_SPAN = (0.45, 0.78)  # of the beat: diastole, where beats differ by little but noise
LONGEST_SPAN_S = 0.9
FIT_WINDOW_S = 0.03
WEAK_CURVATURE = 30.0  # amplitudes per s squared; a fainter feature keeps to the average's time
MOST_SHIFT_S = 0.04


@dataclass(frozen=True, kw_only=True, eq=False)
class RunningAverage:
    """The average beat around each beat, with its derivatives by time."""

    shape: Floats
    slope: Floats
    curvature: Floats
    jerk: Floats
    slope_error: Floats  # standard errors, one for each beat
    jerk_error: Floats
    intervals_s: Floats
    own_slope: Floats  # of the beat itself


def running_average(stack: Stack) -> RunningAverage:
    """Average each row with its neighbours, the nearest counting most."""
    taper = np.hanning(NEIGHBOURS + 2)[1:-1]
    ones = np.ones(len(stack.shapes))
    total, squares = (ndimage.convolve1d(ones, w, mode="constant") for w in (taper, taper**2))

    def nearby(values: Floats) -> Floats:
        return np.asarray((ndimage.convolve1d(values, taper, axis=0, mode="constant").T / total).T)

    intervals_s = nearby(stack.intervals_s)
    diastole = between(*(share * np.minimum(intervals_s, LONGEST_SPAN_S) for share in NOISE_SPAN))

    def error(own: Floats, mean: Floats) -> Floats:
        variance = running_median(np.mean((own - mean) ** 2, axis=1, where=diastole), NEIGHBOURS)
        return np.asarray(np.sqrt(variance * squares) / total)

    shape = nearby(stack.shapes)
    own_slope, slope = (derivative(rows, 1, SLOPE_SMOOTHING_S) for rows in (stack.shapes, shape))
    own_jerk, jerk = (derivative(rows, 3, SHOULDER_SMOOTHING_S) for rows in (stack.shapes, shape))
    return RunningAverage(
        shape=shape,
        slope=slope,
        curvature=derivative(shape, 2, BEND_SMOOTHING_S),
        jerk=jerk,
        slope_error=error(own_slope, slope),
        jerk_error=error(own_jerk, jerk),
        intervals_s=intervals_s,
        own_slope=own_slope,
    )


def derivative(rows: Floats, order: int, smoothing_s: float) -> Floats:
    """Differentiate each row by time, through a Gaussian of this standard deviation."""
    smooth = ndimage.gaussian_filter1d(rows, smoothing_s * RATE_HZ, order=order, truncate=6)
    return np.asarray(smooth * RATE_HZ**order)


def own_shift(average: RunningAverage, time_s: Floats) -> Floats:
    """How much later the feature at `time_s` comes in the beat itself than in the average.

    A shift changes the slope in proportion to the curvature, so this is a local regression.
    """
    reach = np.arange(-round(2 * FIT_WINDOW_S * RATE_HZ), round(2 * FIT_WINDOW_S * RATE_HZ) + 1)
    position = np.nan_to_num((time_s - TIMES_S[0]) * RATE_HZ)[:, None]
    columns = np.clip(np.rint(position).astype(np.int64) + reach, 0, len(TIMES_S) - 1)
    weights = np.exp(-0.5 * ((columns - position) / (FIT_WINDOW_S * RATE_HZ)) ** 2) + 1e-9
    weights /= weights.sum(axis=1, keepdims=True)
    curvature, own, usual = (
        np.take_along_axis(rows, columns, axis=1)
        for rows in (average.curvature, average.own_slope, average.slope)
    )
    shift = np.sum(weights * curvature * (usual - own), axis=1)
    shift /= np.sum(weights * curvature**2, axis=1) + WEAK_CURVATURE**2
    return np.asarray(np.clip(shift, -MOST_SHIFT_S, MOST_SHIFT_S))
