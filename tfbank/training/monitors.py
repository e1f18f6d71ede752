"""Random filters that imitate the ways in which monitors differ."""

import numpy as np
from scipy import fft

from tfbank.arrays import Floats
from tfbank.signals.conditioning import RATE_HZ

BASELINE_CORNERS_HZ = (0.15, 1.25)
SMOOTHING_CORNER_HZ = 7.0
SMOOTHING_LOG_SPREAD = 0.6


def through_random_monitor(wave: Floats, rng: np.random.Generator) -> Floats:
    """Swap the monitor's supposed high-pass and low-pass corners for others.

    Each swap is a zero and a pole, so the copy may be more filtered or less. Most of the delay
    that this adds is taken out again, to keep the copy in step with its pressure.
    """
    s = 1j * fft.rfftfreq(len(wave), 1 / RATE_HZ)
    lowest, highest = np.log(BASELINE_CORNERS_HZ)
    old_baseline, new_baseline = np.exp(rng.uniform(lowest, highest, 2))
    old_baseline *= rng.choice([0.3, 1.0])  # a heavier high-pass is the commoner difference
    old_smoothing, new_smoothing = SMOOTHING_CORNER_HZ * rng.lognormal(0, SMOOTHING_LOG_SPREAD, 2)
    gain = (
        (s + old_baseline) / (s + new_baseline) * (1 + s / old_smoothing) / (1 + s / new_smoothing)
    )
    advance = np.exp(0.7 * s * (1 / new_smoothing - 1 / old_smoothing))
    return np.asarray(fft.irfft(fft.rfft(wave - wave.mean()) * gain * advance, len(wave)))
