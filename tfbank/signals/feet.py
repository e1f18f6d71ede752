"""Finding where each pulse begins."""

import numpy as np

from tfbank.arrays import Floats, Ints
from tfbank.signals.conditioning import RATE_HZ, low_pass
from tfbank.signals.upstrokes import pick_upstrokes

SMOOTHING_HZ = 8.0
LONGEST_RISE_S = 0.25  # from the trough to the steepest point
LEVEL_SLOPE = 0.05  # of the steepest


def smoothed(wave: Floats) -> tuple[Floats, Floats]:
    """A wave at `RATE_HZ` without what is faster than an upstroke, and its slope."""
    smooth = low_pass(wave, RATE_HZ, SMOOTHING_HZ, order=2)
    return smooth, np.gradient(smooth)


def find_upstrokes(wave: Floats) -> Ints:
    """The steepest sample of each pulse's rise, in a wave at `RATE_HZ`."""
    return pick_upstrokes(*smoothed(wave))[0]


def find_feet(wave: Floats, upstrokes: Ints | None = None) -> tuple[Floats, Ints]:
    """Each pulse's foot and the trough before it, in samples of a wave at `RATE_HZ`."""
    smooth, slope = smoothed(wave)
    return feet_of(
        pick_upstrokes(smooth, slope)[0] if upstrokes is None else upstrokes, smooth, slope
    )


def feet_of(upstrokes: Ints, smooth: Floats, slope: Floats) -> tuple[Floats, Ints]:
    """The foot of each upstroke, and the trough before it.

    The foot is where the tangent at the steepest point meets the level of the trough. It is
    steadier than the trough itself, which wanders along a flat diastole.
    """
    steepest = upstrokes[slope[upstrokes] > 0]
    before = np.maximum(steepest[:, None] - np.arange(int(LONGEST_RISE_S * RATE_HZ)), 0)
    level = slope[before] <= LEVEL_SLOPE * slope[steepest, None]
    level[:, -1] = True
    troughs = before[np.arange(len(steepest)), level.argmax(axis=1)]
    feet = steepest - (smooth[steepest] - smooth[troughs]) / slope[steepest]
    # A trough at sample 0 belongs to a pulse that began before the recording did.
    distinct = np.diff(troughs, prepend=0) > 0
    return np.clip(feet, troughs, steepest - 1)[distinct], troughs[distinct]
