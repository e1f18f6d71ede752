"""The time by which a PPG trails its pressure, most of which the monitor adds."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from tfbank.arrays import Floats, Ints
from tfbank.signals.conditioning import RATE_HZ, remove_baseline
from tfbank.signals.flags import Flag
from tfbank.signals.pulse import Pulse

DELAY_RANGE_S = (-0.5, 1.6)
LEAST_VARIATION = 0.1
NO_PULSE_FLAGS = (Flag.GAP, Flag.FLAT, Flag.NO_PULSE, Flag.NOISY)
UNCERTAIN_NOTE = (
    "The two channels do not vary together from beat to beat, so the delay may be wrong by whole "
    "beats. Check that they are on one clock; a paced heart can also cause this."
)


class Delay(NamedTuple):
    """A delay in samples at `RATE_HZ`, and the correlation of the beat-to-beat changes there."""

    samples: float
    variation: float

    @property
    def notes(self) -> list[str]:
        return [UNCERTAIN_NOTE] if self.variation < LEAST_VARIATION else []


def find_delay(pulse: Pulse, pressure: Floats) -> Delay:
    """How long a pulse with at least one beat trails a pressure at `RATE_HZ`.

    Shape alone fits equally well a whole beat early or late. So among the peaks of the
    cross-correlation, the one is taken at which the changes from beat to beat agree as well.
    """
    lags = np.arange(int(DELAY_RANGE_S[0] * RATE_HZ), int(DELAY_RANGE_S[1] * RATE_HZ) + 1)
    lags = lags[np.abs(lags) < len(pulse) / 2]
    beats = pulse.beats
    pulsing = ~np.isin(pulse.sample_flags(beats.flags), NO_PULSE_FLAGS)
    waves = [remove_baseline(wave) for wave in (pulse.trace.wave, pressure)]
    waves = [tamed(wave * pulsing, 2) for wave in waves]
    shape = correlation_by_lag(waves[0], waves[1], lags)
    peaks = signal.find_peaks(shape)[0]
    if not len(peaks):
        return Delay(float(lags[shape.argmax()]), 0.0)

    intervals = beats.intervals[beats.accepted] if beats.accepted.any() else beats.intervals
    period = max(round(float(np.median(intervals))), 1)
    changes = [tamed(np.gradient(wave - np.roll(wave, period)), 1) for wave in waves]
    # Upstrokes can line up a little earlier or later than whole beats do.
    nearby = np.clip(peaks[:, None] + np.arange(-12, 13), 0, len(lags) - 1)
    variation = correlation_by_lag(changes[0], changes[1], lags)[nearby].max(axis=1)
    choice = int(np.argmax(shape[peaks] + variation))
    left, top, right = shape[peaks[choice] - 1 : peaks[choice] + 2]
    fraction = 0.5 * (left - right) / min(left - 2 * top + right, -1e-12)
    return Delay(float(lags[peaks[choice]] + fraction), float(variation[choice]))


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
