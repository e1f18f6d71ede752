"""Simulated rhythms, sensors and clocks on which beats, polarity and delay are checked."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator
from scipy import signal

from tfbank.arrays import Floats

FS = 125
RHYTHMS = ("dicrotic", "alternating", "bigeminy", "trigeminy", "irregular")
CLOCK_FAULTS = ("none", "slip", "drift", "sawtooth")


def pulse_train(
    rng: Generator,
    intervals_s: Sequence[float],
    heights: Sequence[float] = (1.0,),
    dicrotic: float = 0.0,
    lag_s: float = 0.3,
) -> tuple[Floats, float]:
    """30 s of skewed pulses in a repeating pattern, each with a round wave; and their rate."""
    mean_s = float(np.mean(intervals_s))
    count = int(30 / mean_s)
    varied_s = np.resize(intervals_s, count) * rng.normal(1, rng.uniform(0.01, 0.03), count)
    peaks_s = 0.4 + np.cumsum(np.append(0, varied_s))
    since_s = np.arange(int(peaks_s[-1] * FS))[:, None] / FS - peaks_s
    width_s = rng.uniform(0.05, 0.07) * min(1, mean_s / 0.5)
    waves = np.exp(-0.5 * (since_s / np.where(since_s < 0, 1, rng.uniform(1.4, 2)) / width_s) ** 2)
    waves += dicrotic * np.exp(-0.5 * ((since_s - lag_s) / width_s) ** 2)
    wave = waves @ np.resize(heights, len(peaks_s)) + rng.normal(0, 0.005, len(since_s))
    return wave, 60 / float(varied_s.mean())


def rhythm(kind: str, rng: Generator) -> tuple[Floats, float]:
    """A random pulse train of one of `RHYTHMS`, and its true rate a minute."""
    if kind == "dicrotic":
        interval_s = 60 / rng.uniform(50, 110)
        lag_s = rng.uniform(0.26, min(0.4, interval_s - 0.26))
        return pulse_train(rng, [interval_s], (1,), rng.uniform(0.3, 0.75), lag_s)
    weak = rng.uniform(0.45, 0.8)
    if kind == "alternating":
        return pulse_train(rng, [60 / rng.uniform(70, 180)], (1, weak))
    interval_s = 60 / rng.uniform(55, 100)
    early_s = max(rng.uniform(0.55, 0.75) * interval_s, 0.4)
    pause_s = 2 * interval_s - early_s
    if kind == "bigeminy":
        return pulse_train(rng, [early_s, pause_s], (1, weak))
    if kind == "trigeminy":
        return pulse_train(rng, [interval_s, early_s, pause_s], (1, 1, weak))
    return pulse_train(rng, list(rng.uniform(0.7, 1.3, 97) * interval_s), dicrotic=0.2)


def resampled(wave: Floats, fs: float) -> Floats:
    """A wave at `FS`, read at another rate."""
    times_s = np.arange(int(len(wave) * fs / FS)) / fs
    return np.asarray(np.interp(times_s, np.arange(len(wave)) / FS, wave))


def _filtered(wave: Floats, order: int, cutoff_hz: float | list[float], kind: str) -> Floats:
    sections = signal.butter(order, cutoff_hz, kind, fs=FS, output="sos")
    wave = signal.sosfilt(sections, wave - wave[0])
    return np.asarray(wave / np.ptp(np.percentile(wave, [2, 98])))


def motion(rng: Generator, duration_s: float = 60) -> Floats:
    """A moving sensor without a pulse: noise of a random band, at times in bursts."""
    high_hz, order = rng.uniform(0.4, 4), int(rng.choice([2, 4]))
    noise = rng.normal(size=int(duration_s * FS))
    if rng.random() < 0.3:
        noise *= np.repeat(rng.lognormal(0, 1, len(noise) // FS + 1), FS)[: len(noise)]
    if rng.random() < 0.5:
        return _filtered(noise, order, high_hz, "lowpass")
    return _filtered(noise, order, [high_hz * rng.uniform(0.1, 0.4), high_hz], "bandpass")


def _noisy(wave: Floats, rng: Generator) -> Floats:
    return _filtered(wave, 2, 15, "lowpass") + rng.normal(0, 0.08, len(wave))


def _moving(wave: Floats, rng: Generator) -> Floats:
    motion = _filtered(rng.normal(size=len(wave)), 2, [0.4, 3], "bandpass")
    motion[np.arange(len(wave)) / FS % 10 > 2] = 0
    return _filtered(wave, 2, 15, "lowpass") + 2 * motion


def _on_the_arm(wave: Floats, rng: Generator) -> Floats:
    drift = np.sin(rng.uniform(0.3, 0.9) * np.arange(len(wave)) / FS)
    rounded = _filtered(wave, 1, rng.uniform(0.4, 1.0), "lowpass")
    return np.asarray(rounded + drift + rng.normal(0, 0.03, len(wave)))


SENSORS: dict[str, Callable[[Floats, Generator], Floats]] = {
    "as recorded": lambda wave, rng: wave,
    "high-passed": lambda wave, rng: _filtered(wave, 2, rng.uniform(0.4, 1.0), "highpass"),
    "sharp": lambda wave, rng: _filtered(wave, 1, rng.uniform(1.0, 2.0), "highpass"),
    "rounded": lambda wave, rng: _filtered(wave, 1, rng.uniform(0.4, 1.0), "lowpass"),
    "noisy": _noisy,
    "moving": _moving,
    "on the arm": _on_the_arm,
}


def clock_fault(kind: str, rng: Generator, samples: int) -> Floats:
    """A random extra delay of one of `CLOCK_FAULTS` at each sample, in seconds."""
    time_s = np.arange(samples) / FS
    size_s = rng.choice([-1, 1]) * rng.uniform(0.06, 0.6)
    if kind == "slip":
        return np.asarray(size_s * (time_s > rng.uniform(0.3, 0.7) * time_s[-1]))
    if kind == "drift":
        return np.asarray(size_s * time_s / max(time_s[-1], 120))
    if kind == "sawtooth":
        return np.asarray(0.032 * (time_s / rng.uniform(40, 90) % 1))
    return np.zeros(samples)


def trailing(wave: Floats, delay_s: Floats) -> Floats:
    """The wave as a channel would show it that is late by `delay_s` at each sample."""
    samples = np.arange(len(wave))
    return np.asarray(np.interp(samples - FS * delay_s, samples, wave))
