"""The steps that a volume clamp holds for a few beats, to find its set point again (Physiocal)."""

import numpy as np
from scipy import ndimage

from tfbank.arrays import Bools, Floats, runs
from tfbank.signals.neighbours import running_median

POINT_S = 0.04  # the pressure is averaged over this, against noise
LEVEL_POINTS = 7
LEVEL_RANGE = 0.03  # of the pulse pressure
CYCLE_POINTS, USUAL_POINTS = 51, 501
LOWEST_STEP = 0.15  # of the pulse pressure, above the diastolic: a long pause is level too
MOVE_POINTS = 5  # from one step to the next, and back to the pulse
SHORTEST_S = 0.8  # of steps in all


def find_recalibrations(raw: Floats, fs: float) -> Bools:
    """The samples at which a pressure stays level above its diastolic value for too long."""
    size = max(round(POINT_S * fs), 1)
    points = raw[: len(raw) // size * size].reshape(-1, size).mean(axis=1)
    known = np.isfinite(points)
    held = np.zeros(len(points) + 1, bool)
    if known.sum() > CYCLE_POINTS:
        held[:-1][known] = _held(points[known], size / fs)
    return np.repeat(held, size)[: len(raw)]


def _held(points: Floats, point_s: float) -> Bools:
    low, high = (
        running_median(extreme(points, CYCLE_POINTS), USUAL_POINTS)
        for extreme in (ndimage.minimum_filter1d, ndimage.maximum_filter1d)
    )
    ranges = ndimage.maximum_filter1d(points, LEVEL_POINTS)
    ranges -= ndimage.minimum_filter1d(points, LEVEL_POINTS)
    level = ndimage.maximum_filter1d(ranges < LEVEL_RANGE * (high - low), LEVEL_POINTS)
    diastolic = np.maximum(low, ndimage.minimum_filter1d(points, 2 * CYCLE_POINTS))
    raised = level & (points > diastolic + LOWEST_STEP * (high - low))
    held = np.zeros(len(points), bool)
    for start, stop in zip(*runs(ndimage.maximum_filter1d(level, MOVE_POINTS)), strict=True):
        level_s, raised_s = (mask[start:stop].sum() * point_s for mask in (level, raised))
        held[start:stop] = level_s >= SHORTEST_S and raised_s >= SHORTEST_S / 2
    return np.asarray(ndimage.maximum_filter1d(held, MOVE_POINTS))
