"""Data augmentation: the same pulse as another device might show it, or another person have it.

Waves are at `RATE_HZ`. Sizes are relative to the pulse's own spread. The ranges were chosen to be
wide, and are not fitted.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from tfbank.arrays import Floats
from tfbank.signals.filters import RATE_HZ, remove_baseline

Complexes = NDArray[np.complex128]
Stage = Callable[[Complexes, np.random.Generator], Complexes]

LOG_PACE = (-0.05, 0.12)  # mean and spread; the healthy have a slower pulse than most patients
FASTEST_PACE = 1.4
OTHER_DEVICE_TOO_CHANCE = 0.65
# The spreads of a reshaping device's log tilt and bend: of the part they share, and of their own.
RESHAPING_TILT, RESHAPING_BEND = (0.6, 0.35), (0.11, 0.07)
RESHAPING_CENTRES_HZ = (0.7, 3.5)
BASELINE_CORNERS_HZ = (0.15, 1.25)
SMOOTHING_CORNER_HZ = 7.0
SMOOTHING_LOG_SPREAD = 0.6
# A tilt's range of centres in Hz, then the mean and spread of its log ratio; positive narrows.
DEVICE_TILT, PERSON_TILT = ((0.5, 3.5), 0.1, 0.6), ((1.0, 5.0), 0.0, 0.4)
REFLECTION_SPREAD, MOST_REFLECTION = 0.17, 0.4
REFLECTION_DELAYS_S = (0.08, 0.36)
REFLECTION_HZ = 8.0
HIGH_PASS_HZ = (0.2, 0.9)
LOW_PASS_HZ = (4.0, 14.0)  # the upper end is all that a device at 25 to 30 Hz can hold
TISSUE_HZ = (1.2, 6.0)
BEND_SPREAD, MOST_BEND = 0.11, 0.24  # beyond 0.25 the curve would fold back
BEND_KNEE = 2.0  # spreads from the mean, beyond which the curve straightens
NOISE_SIZES = (0.02, 0.25)
MOTION_SIZES = (0.3, 2.0)
MOTION_CENTRES_HZ = (0.4, 3.0)
BURST_S = (0.8, 6.0)
BURSTS_A_SECOND = (0.03, 0.2)
SPREAD_S = 4.0
SETTLING = int(4 * RATE_HZ)  # samples that keep a wave's end from wrapping round to its start


@dataclass(frozen=True, kw_only=True)
class Augmentation:
    """What copies imitate.

    Attributes:
        other_person: The chance that a copy is of another person.
        reshaping: The chance that its device is a reshaping one, and not any random one.
    """

    other_person: float
    reshaping: float

    def pace_of_another_person(self, rng: np.random.Generator) -> float | None:
        """How much faster their pulse runs; None if the copy is of the same person."""
        if rng.random() >= self.other_person:
            return None
        return min(rng.lognormal(*LOG_PACE), FASTEST_PACE)

    def through_device(self, wave: Floats, rng: np.random.Generator, *, optional: bool) -> Floats:
        """The PPG of a copy. If a device is `optional`, it is sometimes the original one."""
        if optional and rng.random() >= OTHER_DEVICE_TOO_CHANCE:
            return wave
        reshapes = rng.random() < self.reshaping
        return (through_reshaping_device if reshapes else through_random_device)(wave, rng)


def as_another_person(
    wave: Floats, pressure: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The same finger under another heart and aorta: both channels through one random filter.

    It tilts the pulse and adds or weakens a reflected wave, but keeps the relation between the
    channels. A model must then read the shape from the PPG, and cannot recall it.
    """
    s = _frequencies(len(wave))
    reflected = np.clip(rng.normal(0, REFLECTION_SPREAD), -MOST_REFLECTION, MOST_REFLECTION)
    echo = np.exp(-2 * np.pi * s * rng.uniform(*REFLECTION_DELAYS_S)) / (1 + s / REFLECTION_HZ)
    gain = _tilt(s, rng, PERSON_TILT) * (1 + reflected * echo)
    return _filtered(wave, gain), _filtered(pressure, gain)


def through_random_device(wave: Floats, rng: np.random.Generator) -> Floats:
    """Any other sensor: other filters, a bent pressure-volume curve, noise and motion."""
    s = _frequencies(len(wave))
    gain = _some_of(
        s,
        rng,
        {_other_corners: 0.5, _tilt: 0.7, _high_pass: 0.25, _low_pass: 0.25, _slow_tissue: 0.35},
    )
    wave = _filtered_and_bent(wave, gain, rng.normal(0, BEND_SPREAD), rng)
    spread = float(np.median(_local_spread(remove_baseline(wave))))
    for chance, disturbance in ((0.3, _noise), (0.3, _motion)):
        if rng.random() < chance:
            wave = wave + spread * disturbance(len(wave), rng)
    return wave


def through_reshaping_device(wave: Floats, rng: np.random.Generator) -> Floats:
    """A clean sensor whose filter and curve both narrow the pulse, or both round it.

    Such a pulse passes for another person's, so it is what biases an index most. Independent
    draws of the two seldom give one.
    """
    s, shared = _frequencies(len(wave)), rng.normal()
    log_ratio, bend = (
        common * shared + own * rng.normal() for common, own in (RESHAPING_TILT, RESHAPING_BEND)
    )
    gain = _tilt(s, rng, (RESHAPING_CENTRES_HZ, log_ratio, 0))
    gain *= _some_of(s, rng, {_other_corners: 0.3, _high_pass: 0.15, _low_pass: 0.15})
    return _filtered_and_bent(wave, gain, bend, rng)


def _some_of(s: Complexes, rng: np.random.Generator, chances: dict[Stage, float]) -> Complexes:
    gain = np.ones_like(s)
    for stage, chance in chances.items():
        if rng.random() < chance:
            gain *= stage(s, rng)
    return gain


def _filtered_and_bent(
    wave: Floats, gain: Complexes, bend: float, rng: np.random.Generator
) -> Floats:
    """In either order."""
    bend = float(np.clip(bend, -MOST_BEND, MOST_BEND))
    if rng.random() < 0.5:
        return _filtered(_bent(wave, bend), gain)
    return _bent(_filtered(wave, gain), bend)


def _frequencies(length: int) -> Complexes:
    """The Laplace variable, in Hz, at each bin that `_filtered` uses for a wave of this length."""
    return np.asarray(1j * fft.rfftfreq(_padded(length), 1 / RATE_HZ))


def _padded(length: int) -> int:
    return int(fft.next_fast_len(length + SETTLING, real=True))


def _filtered(wave: Floats, gain: Complexes | Floats) -> Floats:
    size = _padded(len(wave))
    closed = np.append(wave, np.linspace(wave[-1], wave[0], size - len(wave)))
    return np.asarray(fft.irfft(fft.rfft(closed - closed.mean()) * gain, size)[: len(wave)])


def _log_uniform(limits: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(limits))))


def _other_corners(s: Complexes, rng: np.random.Generator) -> Complexes:
    """Swap the monitor's supposed high-pass and low-pass corners for others.

    Each swap is a zero and a pole, so the copy may be more filtered or less. Most of the delay
    that this adds is taken out again, to keep the copy in step with its pressure.
    """
    old_baseline, new_baseline = (_log_uniform(BASELINE_CORNERS_HZ, rng) for _ in range(2))
    old_baseline *= rng.choice([0.3, 1.0])  # a heavier high-pass is the commoner difference
    old_smoothing, new_smoothing = SMOOTHING_CORNER_HZ * rng.lognormal(0, SMOOTHING_LOG_SPREAD, 2)
    gain = (
        (s + old_baseline) / (s + new_baseline) * (1 + s / old_smoothing) / (1 + s / new_smoothing)
    )
    return np.asarray(gain * np.exp(0.7 * s * (1 / new_smoothing - 1 / old_smoothing)))


def _tilt(
    s: Complexes,
    rng: np.random.Generator,
    family: tuple[tuple[float, float], float, float] = DEVICE_TILT,
) -> Complexes:
    """A zero and a pole within the pulse's own band, which narrow the pulse or round it."""
    centres_hz, mean, spread = family
    centre, ratio = _log_uniform(centres_hz, rng), np.exp(rng.normal(mean, spread) / 2)
    return np.asarray((s + centre / ratio) / (s + centre * ratio))


def _high_pass(s: Complexes, rng: np.random.Generator) -> Complexes:
    """A causal Butterworth filter of the second order."""
    x = s / _log_uniform(HIGH_PASS_HZ, rng)
    return np.asarray(x**2 / (x**2 + np.sqrt(2) * x + 1))


def _low_pass(s: Complexes, rng: np.random.Generator) -> Complexes:
    """What smoothing or a low sampling rate leaves."""
    return np.asarray(1 / np.sqrt(1 + (s.imag / _log_uniform(LOW_PASS_HZ, rng)) ** 8))


def _slow_tissue(s: Complexes, rng: np.random.Generator) -> Complexes:
    """A vascular bed that fills slowly, as under a sensor on the arm. Half its lag is taken out."""
    x = s / _log_uniform(TISSUE_HZ, rng)
    return np.asarray(np.exp(x / 2) / (1 + x))


def _local_spread(pulse: Floats) -> Floats:
    power = ndimage.uniform_filter1d(pulse**2, int(SPREAD_S * RATE_HZ))
    return np.asarray(np.sqrt(np.maximum(power, 1e-30)))


def _bent(wave: Floats, bend: float) -> Floats:
    """A static curve about the pulse's mean. A positive bend narrows the peaks."""
    pulse = remove_baseline(wave)
    knee = BEND_KNEE * _local_spread(pulse)
    return np.asarray(wave + 2 * bend * BEND_KNEE * (np.hypot(pulse, knee) - knee))


def _coloured(length: int, gain: Floats, rng: np.random.Generator) -> Floats:
    noise = _filtered(rng.normal(size=length), gain)
    return np.asarray(noise / noise.std())


def _noise(length: int, rng: np.random.Generator) -> Floats:
    """Sensor noise, from white to pink, up to the limit of some sampling rate."""
    hertz = _frequencies(length).imag
    gain = (hertz + 0.3) ** -rng.uniform(0, 0.6) * (hertz < rng.uniform(10, 30))
    return _log_uniform(NOISE_SIZES, rng) * _coloured(length, gain, rng)


def _motion(length: int, rng: np.random.Generator) -> Floats:
    """Bursts of movement in the pulse's own band, at random moments."""
    hertz = _frequencies(length).imag
    octaves = np.log2((hertz + 0.01) / _log_uniform(MOTION_CENTRES_HZ, rng))
    gain = np.exp(-0.5 * (octaves / rng.uniform(0.4, 1.4)) ** 2)
    seconds = np.arange(length) / RATE_HZ
    envelope = np.zeros(length)
    for _ in range(1 + rng.poisson(seconds[-1] * _log_uniform(BURSTS_A_SECOND, rng))):
        distance = (seconds - rng.uniform(0, seconds[-1])) / (_log_uniform(BURST_S, rng) / 2)
        envelope += _log_uniform(MOTION_SIZES, rng) * np.maximum(1 - distance**2, 0)
    return np.asarray(envelope * _coloured(length, gain, rng))
