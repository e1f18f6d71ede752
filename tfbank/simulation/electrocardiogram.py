"""An ECG to go with the simulated heartbeats."""

import numpy as np
from numpy.random import Generator

from tfbank.arrays import Bools, Floats

ARRIVAL_S = 0.16  # from the R peak until the upstroke starts at the wrist
SPAN_S = (-0.3, 0.5)
# Each wave's height in mV, and its time after the R peak and its sigma in seconds.
SINUS_WAVES = (
    (0.12, -0.16, 0.022),
    (-0.1, -0.03, 0.009),
    (1.0, 0.0, 0.011),
    (-0.2, 0.032, 0.01),
    (0.25, 0.24, 0.045),
)
ECTOPIC_WAVES = ((1.1, 0.0, 0.032), (-0.5, 0.08, 0.03), (-0.4, 0.26, 0.055))


def lead_two(
    r_peaks_s: Floats, ectopic: Bools, fs: float, samples: int, noise: float, rng: Generator
) -> Floats:
    """Lead II in mV, with `noise` as a share of its standard deviation."""
    lead = np.zeros(samples)
    span = np.arange(round(SPAN_S[0] * fs), round(SPAN_S[1] * fs))
    for waves, times_s in ((SINUS_WAVES, r_peaks_s[~ectopic]), (ECTOPIC_WAVES, r_peaks_s[ectopic])):
        indices = np.rint(times_s * fs).astype(np.int64)[:, None] + span
        after_s = indices / fs - times_s[:, None]
        cycles = np.zeros(indices.shape)
        for height, peak_s, sigma_s in waves:
            cycles += height * np.exp(-0.5 * ((after_s - peak_s) / sigma_s) ** 2)
        recorded = (indices >= 0) & (indices < samples)
        lead += np.bincount(indices[recorded], cycles[recorded], samples)
    return lead + rng.normal(0, noise * lead.std(), samples)
