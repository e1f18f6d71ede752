"""Simulated devices, through which a real PPG is passed. Each maps (ppg, fs) to a new PPG.

They are fixed tests and train nothing, but training draws random devices of like kinds.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import signal

WEARABLE_HZ, WEARABLE_NOISE = 25, 0.1
MOTION_BAND_HZ, MOTION_S, MOTION_EVERY_S = (0.5, 3), 2, 8


def _around(wave, fs, seconds):
    return pd.Series(wave).rolling(round(seconds * fs), center=True, min_periods=1)


def _scaled(ppg, fs):
    """Gaps bridged, starting from 0, and with a local SD of typically 1."""
    wave = pd.Series(ppg).interpolate(limit_direction="both").to_numpy()
    return (wave - wave[0]) / _around(wave, fs, 4).std().median()


def filtered(ppg, fs, cutoff_hz, kind):
    """A causal Butterworth filter, of the second order at each edge."""
    return signal.sosfilt(signal.butter(2, cutoff_hz, kind, fs=fs, output="sos"), _scaled(ppg, fs))


def reshaped(ppg, fs, zero_hz, pole_hz, power):
    """A zero and a pole, then a power of the height between the nearby troughs and peaks."""
    section = signal.bilinear_zpk([-2 * np.pi * zero_hz], [-2 * np.pi * pole_hz], 1, fs)
    wave = signal.sosfilt(signal.zpk2sos(*section), _scaled(ppg, fs))
    beat = _around(wave, fs, 2)
    trough, peak = (_around(edge, fs, 2).mean().to_numpy() for edge in (beat.min(), beat.max()))
    height = np.maximum(peak - trough, 1e-9)
    return trough + height * np.maximum((wave - trough) / height, 0) ** power


def wearable(ppg, fs):
    """Sampled slowly, with white noise."""
    wave = _scaled(ppg, fs)
    slow = signal.resample(wave, round(len(wave) * WEARABLE_HZ / fs))
    return signal.resample(np.random.default_rng(0).normal(slow, WEARABLE_NOISE), len(wave))


def moving(ppg, fs):
    """Bursts of noise in the pulse's band, as large as the pulse at their height."""
    noise = filtered(np.random.default_rng(0).normal(size=len(ppg)), fs, MOTION_BAND_HZ, "band")
    burst = signal.windows.cosine(round(MOTION_S * fs))
    cycle = np.pad(burst, (0, round((MOTION_EVERY_S - MOTION_S) * fs)))
    return _scaled(ppg, fs) + np.resize(cycle, len(ppg)) * noise / noise.std()


DEVICES = {
    "as recorded": lambda ppg, fs: ppg,
    "band-pass": partial(filtered, cutoff_hz=(0.5, 8), kind="band"),
    "sharp": partial(reshaped, zero_hz=0.9, pole_hz=2, power=1.5),
    "rounded": partial(reshaped, zero_hz=4, pole_hz=2, power=0.75),
    "wearable": wearable,
    "moving": moving,
}
