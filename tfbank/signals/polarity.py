"""Telling a PPG from its mirror image, which raw light intensity is."""

import numpy as np
from scipy import ndimage

from tfbank.arrays import Floats, spread_evenly
from tfbank.signals.conditioning import RATE_HZ, condition
from tfbank.signals.pulse import standardised

EXCERPT_S = 4.0
INVERTED_BELOW = -0.25
INVERTED_NOTE = (
    "The PPG falls faster than it rises, as raw light intensity does, so it was turned over. "
    "Pass invert=False (--no-invert) to keep it as it is."
)


def is_inverted(ppg: Floats, fs: float, invert: bool | None) -> bool:
    """The user's word if there is one, else the verdict of excerpts from the whole recording."""
    if invert is not None:
        return bool(invert)
    size = min(len(ppg), int(EXCERPT_S * fs))
    starts = spread_evenly(len(ppg) // size, 15) * size
    return looks_inverted([uprightness(ppg[start : start + size], fs) for start in starts])


def looks_inverted(evidence: list[float]) -> bool:
    """Whether the excerpts that hold a signal say, on the whole, that it is upside down."""
    known = [value for value in evidence if np.isfinite(value)]
    return bool(known and np.median(known) < INVERTED_BELOW)


def uprightness(excerpt: Floats, fs: float) -> float:
    """Positive for an arterial pulse, negative for its mirror image, NaN without a signal.

    A pulse rises more steeply than it falls, and its peaks are narrower than its troughs.
    Some real pulses break one rule or the other, so the two skewnesses are added.
    """
    trace = condition(standardised(excerpt), fs)
    sound = trace.faults == 0
    if sound.sum() < max(len(sound) / 2, RATE_HZ):
        return np.nan
    slope = (trace.wave[4:] - trace.wave[:-4])[sound[4:]]
    height = (trace.wave - ndimage.uniform_filter1d(trace.wave, int(1.2 * RATE_HZ)))[sound]
    return _skewness(slope) + _skewness(height)


def _skewness(values: Floats) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / max(centred.std(), 1e-9) ** 3)
