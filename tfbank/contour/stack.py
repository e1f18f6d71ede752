"""Beats laid on top of each other, and the array arithmetic of one beat to a row."""

from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Bools, Floats, Ints
from tfbank.signals.conditioning import RATE_HZ, interpolate

# Times are counted from where the upstroke passes this share of its height: noise moves that least.
ALIGNED_AT = 0.4
TIMES_S = np.arange(round(-0.28 * RATE_HZ), round(0.8 * RATE_HZ)) / RATE_HZ
# Where an upstroke is sought around a rough foot, in seconds and at most in shares of the beat.
SEARCH_S = np.arange(round(-0.2 * RATE_HZ), round(0.45 * RATE_HZ)) / RATE_HZ
SEARCH_SHARES = (-0.25, 0.6)
LATEST_TROUGH_S = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class Stack:
    """Beats that are aligned on their upstrokes.

    Attributes:
        shapes: Each beat at `TIMES_S`, from 0 at its trough to 1 at its top.
        aligned_s: Time 0 of each row, in seconds from the first sample of the wave.
        intervals_s: The length of each beat.
        troughs: The level of 0, in the wave's unit.
        amplitudes: The height of 1 above it.
    """

    shapes: Floats
    aligned_s: Floats
    intervals_s: Floats
    troughs: Floats
    amplitudes: Floats


def stack_beats(wave: Floats, starts_s: Floats, stops_s: Floats) -> Stack:
    """Align the beats of a wave at `RATE_HZ`, whose feet need only be known roughly."""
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
    start_s, stop_s = np.reshape(start_s, (-1, 1)), np.reshape(stop_s, (-1, 1))
    return np.asarray((start_s <= TIMES_S) & (stop_s >= TIMES_S))


def pick(rows: Floats, columns: Ints) -> Floats:
    """One value of each row."""
    return rows[np.arange(len(rows)), np.clip(columns, 0, rows.shape[1] - 1)]


def highest(rows: Floats, where: Bools) -> Floats:
    """The largest value of each row within `where`."""
    return np.asarray(np.where(where, rows, -np.inf).max(axis=1))


def value_at(rows: Floats, times_s: Floats) -> Floats:
    """Each row at its own time, on a parabola through the nearest samples. NaN gives NaN."""
    position = (times_s - TIMES_S[0]) * RATE_HZ
    nearest = np.rint(np.nan_to_num(position)).astype(np.int64)
    left, middle, right = (pick(rows, nearest + step) for step in (-1, 0, 1))
    off = position - nearest
    return np.asarray(middle + off * (right - left) / 2 + off**2 * (left - 2 * middle + right) / 2)


def time_of_highest(rows: Floats, where: Bools, rank: Floats | None = None) -> Floats:
    """When each row is highest within `where`, or ranks highest; NaN if `where` is empty."""
    column = np.where(where, rows if rank is None else rank, -np.inf).argmax(axis=1)
    left, middle, right = (pick(rows, column + step) for step in (-1, 0, 1))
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
