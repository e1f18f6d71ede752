"""The cuff reading that a measured pressure would have given, for training and studies."""

import numpy as np

from tfbank.arrays import Floats, Ints
from tfbank.cuff.calibration import CUFF_ERROR_MMHG, LOWEST_DBP_MMHG, SBP_RANGE_MMHG

READING_WINDOWS = 3  # a cuff takes about half a minute
LEAST_GAP_MMHG = 1.0  # between the three values of a simulated reading


def exact_reading(pressure: Floats, feet: Floats, samples: Ints) -> Floats | None:
    """The median peak, trough and mean of the beats within these samples; None without any."""
    edges = np.unique(np.ceil(feet).astype(np.int64).clip(0, len(pressure) - 1))
    within = np.zeros(len(pressure), bool)
    within[samples] = True
    if len(edges) < 2 or not (whole := np.logical_and.reduceat(within, edges)[:-1]).any():
        return None
    peaks, troughs, sums = (
        f.reduceat(pressure, edges)[:-1] for f in (np.maximum, np.minimum, np.add)
    )
    reading = np.median(np.column_stack([peaks, troughs, sums / np.diff(edges)])[whole], axis=0)
    return reading if reading[1] < reading[2] < reading[0] else None


def as_from_a_cuff(reading: Floats, rng: np.random.Generator) -> Floats:
    """An exact sbp, dbp and map with a real cuff's errors, but still a possible reading."""
    sbp, dbp, mean = rng.normal(reading, CUFF_ERROR_MMHG)
    dbp = max(dbp, LOWEST_DBP_MMHG)
    sbp = max(sbp, dbp + 2 * LEAST_GAP_MMHG, SBP_RANGE_MMHG[0])
    return np.array([sbp, dbp, np.clip(mean, dbp + LEAST_GAP_MMHG, sbp - LEAST_GAP_MMHG)])
