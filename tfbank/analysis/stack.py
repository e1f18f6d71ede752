"""Beats laid on top of each other, one to a row, and the running average of those rows."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from tfbank.arrays import Bools, Floats, Ints
from tfbank.signals.filters import RATE_HZ, interpolate, running_median, tapered_sum

# Times are counted from where the upstroke passes this share of its height: noise moves that least.
ALIGNED_AT = 0.4
TIMES_S = np.arange(round(-0.28 * RATE_HZ), round(0.8 * RATE_HZ)) / RATE_HZ
# Where an upstroke is sought around a rough foot, in seconds and at most in shares of the beat.
SEARCH_S = np.arange(round(-0.2 * RATE_HZ), round(0.45 * RATE_HZ)) / RATE_HZ
SEARCH_SHARES = (-0.25, 0.6)
LATEST_TROUGH_S = 0.1

NEIGHBOURS = 21
# A Gaussian is the one smoothing that cannot ring, so it adds no shoulder of its own.
SLOPE_SMOOTHING_S = 0.008
BEND_SMOOTHING_S = 0.012
SHOULDER_SMOOTHING_S = 0.016
NOISE_SPAN = (0.42, 0.72)  # of the beat: diastole, where beats differ by little but noise
LONE_NOISE_SPAN = (0.55, 0.78)  # for a single beat: past the notch, where it should be smooth
LONGEST_SPAN_S = 0.9
FIT_WINDOW_S = 0.03
WEAK_CURVATURE = 30.0  # amplitudes per s squared; a fainter feature keeps to the average's time
MOST_SHIFT_S = 0.04
BESIDE = np.array([[-1], [0], [1]])  # a column and its two neighbours


@dataclass(frozen=True, kw_only=True, eq=False)
class Stack:
    """Beats that are aligned on their upstrokes.

    Attributes:
        shapes: Each beat at `TIMES_S`, from 0 at its trough to 1 at its top.
        aligned_s: Time 0 of each row, in seconds from the first sample of the wave.
        intervals_s: The length of each beat.
        troughs: The level of 0, in the wave's unit.
        amplitudes: The height of 1 above it.
        waves: How many waves the rows come from, equally many from each in turn. No average
            mixes them.
    """

    shapes: Floats
    aligned_s: Floats
    intervals_s: Floats
    troughs: Floats
    amplitudes: Floats
    waves: int


def stack_beats(wave: Floats, starts_s: Floats, stops_s: Floats, waves: int = 1) -> Stack:
    """Align the beats of a wave at `RATE_HZ`, or of several that are laid end to end.

    Their feet need only be known roughly.
    """
    intervals_s = stops_s - starts_s
    aligned_s, _, troughs = _upstrokes(wave, starts_s, intervals_s)
    heights = interpolate(wave, (aligned_s[:, None] + TIMES_S) * RATE_HZ) - troughs[:, None]
    systole = between(0, np.minimum(SEARCH_S[-1], intervals_s / 2))
    amplitudes = np.maximum(highest(heights, systole), np.finfo(float).tiny)
    return Stack(
        shapes=np.clip(heights, -amplitudes[:, None], 2 * amplitudes[:, None])
        / amplitudes[:, None],
        aligned_s=aligned_s,
        intervals_s=intervals_s,
        troughs=troughs,
        amplitudes=amplitudes,
        waves=waves,
    )


def levelled(wave: Floats, starts_s: Floats, stops_s: Floats) -> Floats:
    """The wave above the line through these beats' troughs, for one whose level means nothing."""
    feet_s, first = np.unique(np.append(starts_s, stops_s), return_index=True)
    _, troughs_s, troughs = _upstrokes(wave, feet_s, np.tile(stops_s - starts_s, 2)[first])
    baseline = np.interp(np.arange(len(wave)) / RATE_HZ, np.maximum.accumulate(troughs_s), troughs)
    return np.asarray(wave - baseline)


def _upstrokes(wave: Floats, feet_s: Floats, intervals_s: Floats) -> tuple[Floats, Floats, Floats]:
    """When the upstroke near each foot passes `ALIGNED_AT`, and its trough's time and level."""
    samples = np.rint((feet_s[:, None] + SEARCH_S) * RATE_HZ).astype(np.int64)
    rows, columns = wave.take(samples, mode="clip"), np.arange(len(SEARCH_S))
    earliest_s, latest_s = (share * intervals_s[:, None] for share in SEARCH_SHARES)
    top = np.where((SEARCH_S > 0) & (latest_s >= SEARCH_S), rows, -np.inf).argmax(axis=1)
    before_top = columns <= top[:, None]
    low = before_top & (earliest_s <= SEARCH_S) & (SEARCH_S <= LATEST_TROUGH_S)
    trough = np.where(low, rows, np.inf).argmin(axis=1)
    troughs = pick(rows, trough)
    above = rows - (troughs + ALIGNED_AT * (pick(rows, top) - troughs))[:, None]
    first_s = samples[:, 0] / RATE_HZ
    return (
        first_s + _crossing(above, columns > trough[:, None]),
        first_s + trough / RATE_HZ,
        troughs,
    )


def between(start_s: Floats | float, stop_s: Floats | float) -> Bools:
    """For each row, which of `TIMES_S` lie in its span."""
    start_s, stop_s = np.asarray(start_s).reshape(-1, 1), np.asarray(stop_s).reshape(-1, 1)
    return np.asarray((start_s <= TIMES_S) & (stop_s >= TIMES_S))


def pick(rows: Floats, columns: Ints) -> Floats:
    """One value of each row, for each row of `columns`."""
    within: Ints = np.minimum(np.maximum(columns, 0), rows.shape[1] - 1)
    return rows[np.arange(len(rows)), within]


def highest(rows: Floats, where: Bools) -> Floats:
    """The largest value of each row within `where`."""
    return np.asarray(np.where(where, rows, -np.inf).max(axis=1))


def value_at(rows: Floats, times_s: Floats) -> Floats:
    """Each row at its own time, on a parabola through the nearest samples. NaN gives NaN."""
    position = (times_s - TIMES_S[0]) * RATE_HZ
    nearest = np.rint(np.where(np.isnan(position), 0, position)).astype(np.int64)
    left, middle, right = pick(rows, nearest + BESIDE)
    off = position - nearest
    return np.asarray(middle + off * (right - left) / 2 + off**2 * (left - 2 * middle + right) / 2)


def time_of_highest(rows: Floats, where: Bools, rank: Floats | None = None) -> Floats:
    """When each row is highest within `where`, or ranks highest; NaN if `where` is empty."""
    column = np.where(where, rows if rank is None else rank, -np.inf).argmax(axis=1)
    left, middle, right = pick(rows, column + BESIDE)
    crest = (middle >= left) & (middle > right)
    off = np.divide(left - right, 2 * (left - 2 * middle + right), np.zeros(len(rows)), where=crest)
    return np.where(where.any(axis=1), TIMES_S[column] + off / RATE_HZ, np.nan)


def time_of_rising_through(rows: Floats, levels: Floats, where: Bools) -> Floats:
    """When each row first reaches its level within `where`; NaN if it never does."""
    above = rows - levels[:, None]
    return np.where(
        (where & (above >= 0)).any(axis=1), TIMES_S[0] + _crossing(above, where), np.nan
    )


def crests(rows: Floats) -> Bools:
    """The local maxima of each row."""
    found = np.zeros(rows.shape, bool)
    found[:, 1:-1] = (rows[:, 1:-1] >= rows[:, :-2]) & (rows[:, 1:-1] > rows[:, 2:])
    return found


def _crossing(above: Floats, where: Bools) -> Floats:
    """Seconds from the first column until each row first reaches zero within `where`."""
    column = (where & (above >= 0)).argmax(axis=1)
    before, after = pick(above, column - 1), pick(above, column)
    back = np.divide(after, after - before, np.zeros(len(above)), where=(before < 0) & (after >= 0))
    return np.asarray((column - back) / RATE_HZ)


@dataclass(frozen=True, kw_only=True, eq=False)
class RunningAverage:
    """The average beat around each beat, with its derivatives by time."""

    shape: Floats
    slope: Floats
    curvature: Floats
    jerk: Floats
    jerk_error: Floats  # its standard error, one for each beat
    intervals_s: Floats
    own_slope: Floats  # of the beat itself

    def error(self, order: int, smoothing_s: float) -> Floats:
        """The standard error of a `derivative` of the shape, if the noise is white."""
        gain = _noise_gain(order, smoothing_s) / _noise_gain(3, SHOULDER_SMOOTHING_S)
        return gain * self.jerk_error


def running_average(stack: Stack) -> RunningAverage:
    """Average each row with its neighbours, the nearest counting most."""
    shape, intervals_s = (nearby_mean(v, stack.waves) for v in (stack.shapes, stack.intervals_s))
    own_jerk, jerk = (derivative(rows, 3, SHOULDER_SMOOTHING_S) for rows in (stack.shapes, shape))
    # Breathing changes each beat's slopes without hiding any feature. So noise is measured in the
    # third derivative, which slow changes hardly reach.
    span_s = np.minimum(np.minimum(stack.intervals_s, intervals_s), LONGEST_SPAN_S)
    if len(shape) == stack.waves:
        variance = np.var(jerk, axis=1, where=between(*np.outer(LONE_NOISE_SPAN, span_s)))
    else:
        diastole = between(*np.outer(NOISE_SPAN, span_s))
        scatter = np.mean((own_jerk - jerk) ** 2, axis=1, where=diastole)
        by_wave = scatter.reshape(stack.waves, -1).T
        total, squares = (tapered_sum(np.ones(len(by_wave)), NEIGHBOURS, power) for power in (1, 2))
        effective_beats = total**2 / squares  # Kish's effective sample size
        variance = np.ravel(running_median(by_wave, NEIGHBOURS).T / (effective_beats - 1))
    return RunningAverage(
        shape=shape,
        slope=derivative(shape, 1, SLOPE_SMOOTHING_S),
        curvature=derivative(shape, 2, BEND_SMOOTHING_S),
        jerk=jerk,
        jerk_error=np.sqrt(variance) + np.finfo(float).eps,
        intervals_s=intervals_s,
        own_slope=derivative(stack.shapes, 1, SLOPE_SMOOTHING_S),
    )


def nearby_mean(values: Floats, waves: int = 1) -> Floats:
    """The mean of each row and its neighbours in the same wave, under a Hann window."""
    by_wave = np.split(values, waves)
    weights = tapered_sum(np.ones(len(by_wave[0])), NEIGHBOURS)
    return np.concatenate([(tapered_sum(rows, NEIGHBOURS).T / weights).T for rows in by_wave])


def _noise_gain(order: int, smoothing_s: float) -> float:
    """The norm of a Gaussian's derivative, up to a factor that is the same for all."""
    return math.sqrt(math.gamma(order + 0.5) / smoothing_s ** (2 * order + 1))


def derivative(rows: Floats, order: int, smoothing_s: float) -> Floats:
    """Differentiate each row by time, through a Gaussian of this standard deviation."""
    return np.asarray(ndimage.convolve1d(rows, _gaussian(order, smoothing_s)) * RATE_HZ**order)


@cache
def _gaussian(order: int, smoothing_s: float) -> Floats:
    """SciPy's kernel, which would take longer to make each time than to apply."""
    sigma = smoothing_s * RATE_HZ
    reach = int(6 * sigma + 0.5)
    impulse = np.pad([1.0], reach)
    return np.asarray(
        ndimage.gaussian_filter1d(impulse, sigma, order=order, mode="constant", radius=reach)
    )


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
