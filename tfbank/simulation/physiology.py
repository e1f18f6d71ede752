"""The body: heart, arteries and finger, at `MODEL_HZ`."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from tfbank.arrays import Bools, Floats
from tfbank.errors import TfbankError, check_range

MODEL_HZ = 125.0  # one rate for the physiology, so a seed is the same person at every fs
WARM_UP_S = 30.0  # lets the Windkessel and the filters settle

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


class Physique(NamedTuple):
    heart_rate_bpm: float
    mean_pressure_mmhg: float
    compliance_ml_per_mmhg: float
    impedance_mmhg_s_per_ml: float
    early_reflection: float
    early_return_s: float
    late_reflection: float
    late_return_s: float
    resonance_hz: float
    finger_width_mmhg: float  # of the pressure-volume curve: narrower saturates sooner
    wall_lag_s: float
    bed_share: float  # of the PPG that comes from the vascular bed


_PHYSIQUES = {
    "young": Physique(68, 86, 2.8, 0.085, 0.15, 0.16, 0.20, 0.36, 4.4, 40, 0.06, 0.76),
    "middle-aged": Physique(74, 94, 2.0, 0.090, 0.36, 0.13, 0.16, 0.32, 5.2, 38, 0.08, 0.74),
    "stiff": Physique(72, 100, 1.4, 0.100, 0.58, 0.11, 0.08, 0.26, 6.2, 35, 0.08, 0.70),
}
PULSE_TYPES = tuple(_PHYSIQUES)


def draw_physique(pulse_type: str, heart_rate_bpm: float | None, rng: Generator) -> Physique:
    if pulse_type not in PULSE_TYPES:
        raise TfbankError(
            f"There is no pulse type {pulse_type!r}. Choose from {', '.join(PULSE_TYPES)}."
        )
    physique = Physique(*(typical * rng.uniform(0.85, 1.15) for typical in _PHYSIQUES[pulse_type]))
    if heart_rate_bpm is None:
        return physique
    check_range("heart_rate_bpm", heart_rate_bpm, 30, 200)
    return physique._replace(heart_rate_bpm=heart_rate_bpm)


def breathing(samples: int, rng: Generator) -> Floats:
    """Lung inflation from -1 to 1, at a wandering 12 to 19 breaths a minute."""
    rate_hz = rng.uniform(0.2, 0.32) * (1 + 0.1 * _drift(samples, 10.0, rng))
    return np.sin(2 * np.pi / MODEL_HZ * np.cumsum(rate_hz))


def heartbeats(
    rate_bpm: float, ectopic_share: float, breath: Floats, rng: Generator
) -> tuple[Floats, Bools]:
    """The time of each beat, and whether it is ectopic."""
    # The sinus node fires each time the integral of its drive passes a whole number.
    times_s = np.arange(len(breath)) / MODEL_HZ
    drive = 1 + rng.uniform(0.015, 0.04) * breath
    drive += 0.02 * _drift(len(breath), 5.0, rng)
    cycles = np.cumsum(drive, out=drive)
    cycles *= rate_bpm / 60 / MODEL_HZ
    onsets_s = np.interp(np.arange(1, cycles[-1]), cycles, times_s)
    interval_s = 60 / rate_bpm
    onsets_s += rng.normal(0, 0.008 * interval_s, len(onsets_s))

    # An ectopic beat comes early and leaves the node alone, hence the pause after it.
    ectopic = rng.random(len(onsets_s)) < ectopic_share
    ectopic[1:] &= ~ectopic[:-1]
    onsets_s[ectopic] -= interval_s * rng.uniform(0.28, 0.38, ectopic.sum())
    return onsets_s, ectopic


def aortic_flow(onsets_s: Floats, breath: Floats, rng: Generator) -> Floats:
    """Flow in mL/s: a skewed ejection per beat, then the backflow that cuts the dicrotic notch."""
    usual_s = np.median(np.diff(onsets_s))
    filling_s = np.diff(onsets_s, prepend=onsets_s[0] - usual_s)
    first = np.minimum(np.ceil(onsets_s * MODEL_HZ).astype(np.int64), len(breath) - 1)
    stroke_ml = 75 * np.sqrt(usual_s) * (1 + 0.6 * np.tanh(2 * (filling_s / usual_s - 1)))
    stroke_ml *= 1 - 0.03 * breath[first] + rng.normal(0, 0.015, len(first))
    ejection_s = 0.32 * np.minimum(filling_s, 1.3) ** 0.45

    indices = first[:, None] + np.arange(round(0.45 * MODEL_HZ))
    phase = (indices / MODEL_HZ - onsets_s[:, None]) / ejection_s[:, None]
    forward = np.clip(phase, 0, 1)
    shape = np.sin(np.pi * forward**0.55) * -np.expm1(-((forward / 0.12) ** 2))
    shape -= 0.25 * np.exp(-(((phase - 1.03) / 0.05) ** 2))
    shape *= (stroke_ml * MODEL_HZ / shape.sum(axis=1))[:, None]
    flow = np.bincount(indices.ravel(), shape.ravel(), len(breath))
    return np.asarray(flow[: len(breath)], dtype=np.float64)


def radial_pressure(flow: Floats, breath: Floats, physique: Physique) -> Floats:
    """Pressure in mmHg at the wrist."""
    wave = physique.impedance_mmhg_s_per_ml * flow
    echo = _relax(wave, 0.03)  # reflections come from many sites, so they return blurred
    for gain, return_s in (
        (physique.early_reflection, physique.early_return_s),
        (physique.late_reflection, physique.late_return_s),
    ):
        lag = round(return_s * MODEL_HZ)
        wave[lag:] += gain * echo[:-lag]
    del echo
    resistance = (physique.mean_pressure_mmhg - wave.mean()) / flow.mean()
    wave += resistance * _relax(flow, resistance * physique.compliance_ml_per_mmhg)
    wave -= 1.5 * breath
    omega, damping = 2 * np.pi * physique.resonance_hz, 0.45
    resonator = signal.bilinear([omega**2], [1, 2 * damping * omega, omega**2], MODEL_HZ)
    return np.asarray(signal.lfilter(*resonator, wave))


def finger_ppg(pressure: Floats, breath: Floats, physique: Physique, rng: Generator) -> Floats:
    """The monitor's PPG, in arbitrary units with a pulse of about 1."""
    softest_mmhg = physique.mean_pressure_mmhg - 25
    volume = np.arctan((pressure - softest_mmhg) / physique.finger_width_mmhg)
    volume = _relax(volume - volume.mean(), physique.wall_lag_s)
    volume += physique.bed_share / (1 - physique.bed_share) * _relax(volume, 0.35)
    volume /= 3 * volume.std()
    volume *= np.exp(0.08 * _drift(len(volume), 15.0, rng))
    volume += rng.uniform(0.04, 0.1) * breath
    volume += 0.08 * _drift(len(volume), 3.0, rng)
    high_pass = signal.butter(1, rng.uniform(0.2, 0.4), "highpass", fs=MODEL_HZ, output="sos")
    low_pass = signal.butter(2, rng.uniform(5, 8), fs=MODEL_HZ, output="sos")
    return np.asarray(signal.sosfilt(np.vstack([high_pass, low_pass]), volume) + 2.0)


def _relax(values: Floats, time_constant_s: float) -> Floats:
    """A first-order lag of unit gain, starting at rest on the mean."""
    keep = math.exp(-1 / (time_constant_s * MODEL_HZ))
    return np.asarray(signal.lfilter([1 - keep], [1, -keep], values, zi=[keep * values.mean()])[0])


def _drift(samples: int, step_s: float, rng: Generator) -> Floats:
    """A slow wander of about unit size that takes a new course every `step_s`."""
    step = round(step_s * MODEL_HZ)
    levels = rng.normal(size=samples // step + 2)
    ease = (1 - np.cos(np.pi * np.arange(step) / step)) / 2
    steps: Floats = levels[:-1, None] + np.diff(levels)[:, None] * ease
    return steps.ravel()[:samples]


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
