"""The time by which a PPG trails its pressure, most of which the monitor adds."""

import numpy as np
from scipy import signal

from tfbank.arrays import Floats, Ints
from tfbank.signals.conditioning import RATE_HZ, remove_baseline

DELAY_RANGE_S = (-0.5, 1.6)


def find_delay(ppg: Floats, pressure: Floats, interval: float) -> float:
    """The delay in samples, for two waves at `RATE_HZ` whose beats last about `interval` samples.

    Shape alone fits equally well a whole beat early or late. So among the peaks of the
    cross-correlation, the one is taken at which the changes from beat to beat agree as well.
    """
    lags = np.arange(int(DELAY_RANGE_S[0] * RATE_HZ), int(DELAY_RANGE_S[1] * RATE_HZ) + 1)
    lags = lags[np.abs(lags) < len(ppg) / 2]
    waves = [tamed(remove_baseline(wave), 2) for wave in (ppg, pressure)]
    shape = correlation_by_lag(waves[0], waves[1], lags)
    peaks = signal.find_peaks(shape)[0]
    if not len(peaks):
        return float(lags[shape.argmax()])

    period = max(round(interval), 1)
    changes = [tamed(np.gradient(wave - np.roll(wave, period)), 1) for wave in waves]
    variation = correlation_by_lag(changes[0], changes[1], lags)
    # Upstrokes can line up a little earlier or later than whole beats do.
    nearby = np.clip(peaks[:, None] + np.arange(-12, 13), 0, len(lags) - 1)
    best = peaks[np.argmax(shape[peaks] + variation[nearby].max(axis=1))]
    left, top, right = shape[best - 1 : best + 2]
    return float(lags[best] + 0.5 * (left - right) / min(left - 2 * top + right, -1e-12))


def correlation_by_lag(later: Floats, earlier: Floats, lags: Ints) -> Floats:
    """The correlation of `later[n + lag]` with `earlier[n]`, for waves without a mean."""
    products = signal.correlate(later, earlier, method="fft")[len(earlier) - 1 + lags]
    return np.asarray(
        products / max(float(np.linalg.norm(later) * np.linalg.norm(earlier)), 1e-300)
    )


def tamed(wave: Floats, percent: float) -> Floats:
    """Clip the extremes, so that one artefact cannot outvote every beat."""
    clipped = np.clip(wave, *np.percentile(wave, [percent, 100 - percent]))
    return np.asarray(clipped - clipped.mean())
