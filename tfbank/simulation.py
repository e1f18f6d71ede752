"""Seeded, simulated recordings: the data of the demo, the docs and the tests.

Heart: intervals vary with breathing, a 0.1 Hz baroreflex wave and chance. Stroke volume follows
the filling time, so an ectopic beat is weak and the beat after its pause is strong.

Pressure: the ejected flow, with a brief backflow as the valve closes, drives a three-element
Windkessel. Two reflected waves are added, and the arm's arteries ring as a damped resonator.

PPG: finger arteries follow an arctangent pressure-volume curve with a viscoelastic lag, and fill
a slowly draining vascular bed. Vascular tone drifts, and veins swell with each breath.
The monitor band-passes and delays the signal, and adds noise.

The values are chosen to look like intensive-care records. Scores on them test the software,
and say nothing of its accuracy on people.
"""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from tfbank.arrays import Bools, Floats
from tfbank.errors import TfbankError
from tfbank.recording import Recording, check_rate, check_size

_MODEL_HZ = 125.0  # one rate for the physiology, so a seed is the same person at every fs
_WARM_UP_S = 30.0  # lets the Windkessel and the filters settle
_TAIL_S = 2.0  # lets the PPG lead
_DEFAULT_NOISE = 0.01


class _Physique(NamedTuple):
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
    "young": _Physique(68, 86, 2.8, 0.085, 0.15, 0.16, 0.20, 0.36, 4.4, 40, 0.06, 0.76),
    "middle-aged": _Physique(74, 94, 2.0, 0.090, 0.36, 0.13, 0.16, 0.32, 5.2, 38, 0.08, 0.74),
    "stiff": _Physique(72, 100, 1.4, 0.100, 0.58, 0.11, 0.08, 0.26, 6.2, 35, 0.08, 0.70),
}
PULSE_TYPES = tuple(_PHYSIQUES)


class _Artefact(NamedTuple):
    """Motion and dropouts spoil the PPG; a flush spoils the pressure."""

    kind: Literal["motion", "dropout", "flush"]
    start_s: float
    stop_s: float


@dataclass(frozen=True, eq=False)
class _Truth:
    """What a detector should find, in seconds from the start of the recording."""

    pulse_type: str
    onsets_s: Floats  # where each pressure upstroke starts
    ectopic: Bools  # one per onset
    delay_s: float
    artefacts: tuple[_Artefact, ...]


def simulate_recording(
    *,
    seed: int = 0,
    duration_s: float = 120.0,
    fs: float = 125.0,
    pulse_type: str | None = None,
    heart_rate_bpm: float | None = None,
    delay_s: float | None = None,
    noise: float = _DEFAULT_NOISE,
    artefacts: bool = True,
) -> Recording:
    """Simulate one person's PPG and radial pressure. What is left as None is drawn from the seed.

    Args:
        seed: Chooses the person, who is in no simulated cohort.
        duration_s: Length in seconds, from 1.
        fs: Sampling rate in Hz.
        pulse_type: "young", "middle-aged" or "stiff".
        heart_rate_bpm: Mean rate, from 30 to 200.
        delay_s: The lag at which the PPG best matches the pressure, from -0.3 to 1.3.
        noise: Standard deviation of the sensors' noise, as a share of each signal's own.
        artefacts: Include occasional ectopic beats, motion, dropouts (NaN) and line flushes.
    """
    recording, _ = _simulate_with_truth(
        seed=seed,
        duration_s=duration_s,
        fs=fs,
        pulse_type=pulse_type,
        heart_rate_bpm=heart_rate_bpm,
        delay_s=delay_s,
        noise=noise,
        artefacts=artefacts,
    )
    return recording


def simulate_cohort(
    subjects: int = 12, *, seed: int = 0, duration_s: float = 120.0, fs: float = 125.0
) -> list[Recording]:
    """Simulate one recording each of several people, who take the pulse types in turn."""
    _check_whole("subjects", subjects, 1)
    return [
        _simulate_with_truth(
            seed=seed,
            member=member,
            duration_s=duration_s,
            fs=fs,
            pulse_type=PULSE_TYPES[member % len(PULSE_TYPES)],
        )[0]
        for member in range(subjects)
    ]


def _simulate_with_truth(
    *,
    seed: int = 0,
    member: int | None = None,
    duration_s: float = 120.0,
    fs: float = 125.0,
    pulse_type: str | None = None,
    heart_rate_bpm: float | None = None,
    delay_s: float | None = None,
    noise: float = _DEFAULT_NOISE,
    artefacts: bool = True,
    ectopic_share: float | None = None,
) -> tuple[Recording, _Truth]:
    """`simulate_recording`, or a `member` of a cohort, together with its ground truth."""
    fs = check_rate(fs)
    _check_whole("seed", seed, 0)
    _check_range("duration_s", duration_s, 1, 7 * 86_400)
    _check_range("noise", noise, 0, 10)
    samples = round(duration_s * fs)
    check_size(samples)

    # Separate streams, so that changing one option leaves the other draws as they were.
    entropy = np.random.SeedSequence(seed, spawn_key=(0 if member is None else member + 1,))
    person, heart, finger, sensors, mishaps = np.random.default_rng(entropy).spawn(5)
    drawn_type = PULSE_TYPES[person.integers(len(PULSE_TYPES))]
    drawn_delay_s, drawn_share = person.uniform(0.2, 1.0), person.choice([0.0, 0.005, 0.02])
    pulse_type = drawn_type if pulse_type is None else pulse_type
    physique = _draw_physique(pulse_type, heart_rate_bpm, person)
    delay_s = drawn_delay_s if delay_s is None else delay_s
    _check_range("delay_s", delay_s, -0.3, 1.3)
    if ectopic_share is None:
        ectopic_share = drawn_share if artefacts else 0.0

    breath = _breathing(round((_WARM_UP_S + duration_s + _TAIL_S) * _MODEL_HZ), person)
    onsets_s, ectopic = _heartbeats(physique.heart_rate_bpm, ectopic_share, breath, heart)
    pressure = _radial_pressure(_aortic_flow(onsets_s, breath, heart), breath, physique)
    ppg = _finger_ppg(pressure, breath, physique, finger)
    del breath  # a day of it is 86 MB

    ppg = _sample(ppg, _WARM_UP_S - delay_s + _lag_s(ppg, pressure), fs, samples)
    pressure = _sample(pressure, _WARM_UP_S, fs, samples)
    for channel in (ppg, pressure):
        channel += sensors.normal(0, noise * channel.std(), samples)
    spans = _add_artefacts(ppg, pressure, fs, mishaps) if artefacts else ()

    name = f"simulated-{seed}" if member is None else f"simulated-{seed}-{member:02d}"
    note = (
        f"simulated, not measured: {pulse_type} pulse, {physique.heart_rate_bpm:.0f} bpm, "
        f"PPG delay {delay_s:.2f} s"
    )
    onsets_s -= _WARM_UP_S
    seen = (onsets_s >= 0) & (onsets_s < duration_s)
    return (
        Recording(ppg=ppg, pressure=pressure, fs=fs, name=name, subject=name, notes=(note,)),
        _Truth(pulse_type, onsets_s[seen], ectopic[seen], delay_s, spans),
    )


def _draw_physique(pulse_type: str, heart_rate_bpm: float | None, rng: Generator) -> _Physique:
    if pulse_type not in PULSE_TYPES:
        raise TfbankError(
            f"There is no pulse type {pulse_type!r}. Choose from {', '.join(PULSE_TYPES)}."
        )
    physique = _Physique(*(typical * rng.uniform(0.85, 1.15) for typical in _PHYSIQUES[pulse_type]))
    if heart_rate_bpm is None:
        return physique
    _check_range("heart_rate_bpm", heart_rate_bpm, 30, 200)
    return physique._replace(heart_rate_bpm=heart_rate_bpm)


def _breathing(samples: int, rng: Generator) -> Floats:
    """Lung inflation from -1 to 1, at a wandering 12 to 19 breaths a minute."""
    rate_hz = rng.uniform(0.2, 0.32) * (1 + 0.1 * _drift(samples, 10.0, rng))
    return np.sin(2 * np.pi / _MODEL_HZ * np.cumsum(rate_hz))


def _heartbeats(
    rate_bpm: float, ectopic_share: float, breath: Floats, rng: Generator
) -> tuple[Floats, Bools]:
    """The time of each beat, and whether it is ectopic."""
    # The sinus node fires each time the integral of its drive passes a whole number.
    times_s = np.arange(len(breath)) / _MODEL_HZ
    drive = 1 + rng.uniform(0.015, 0.04) * breath
    drive += 0.02 * _drift(len(breath), 5.0, rng)
    cycles = np.cumsum(drive, out=drive)
    cycles *= rate_bpm / 60 / _MODEL_HZ
    onsets_s = np.interp(np.arange(1, cycles[-1]), cycles, times_s)
    interval_s = 60 / rate_bpm
    onsets_s += rng.normal(0, 0.008 * interval_s, len(onsets_s))

    # An ectopic beat comes early and leaves the node alone, hence the pause after it.
    ectopic = rng.random(len(onsets_s)) < ectopic_share
    ectopic[1:] &= ~ectopic[:-1]
    onsets_s[ectopic] -= interval_s * rng.uniform(0.28, 0.38, ectopic.sum())
    return onsets_s, ectopic


def _aortic_flow(onsets_s: Floats, breath: Floats, rng: Generator) -> Floats:
    """Flow in mL/s: a skewed ejection per beat, then the backflow that cuts the dicrotic notch."""
    usual_s = np.median(np.diff(onsets_s))
    filling_s = np.diff(onsets_s, prepend=onsets_s[0] - usual_s)
    first = np.minimum(np.ceil(onsets_s * _MODEL_HZ).astype(np.int64), len(breath) - 1)
    stroke_ml = 75 * np.sqrt(usual_s) * (1 + 0.6 * np.tanh(2 * (filling_s / usual_s - 1)))
    stroke_ml *= 1 - 0.03 * breath[first] + rng.normal(0, 0.015, len(first))
    ejection_s = 0.32 * np.minimum(filling_s, 1.3) ** 0.45

    indices = first[:, None] + np.arange(round(0.45 * _MODEL_HZ))
    phase = (indices / _MODEL_HZ - onsets_s[:, None]) / ejection_s[:, None]
    forward = np.clip(phase, 0, 1)
    shape = np.sin(np.pi * forward**0.55) * -np.expm1(-((forward / 0.12) ** 2))
    shape -= 0.25 * np.exp(-(((phase - 1.03) / 0.05) ** 2))
    shape *= (stroke_ml * _MODEL_HZ / shape.sum(axis=1))[:, None]
    flow = np.bincount(indices.ravel(), shape.ravel(), len(breath))
    return np.asarray(flow[: len(breath)], dtype=np.float64)


def _radial_pressure(flow: Floats, breath: Floats, physique: _Physique) -> Floats:
    """Pressure in mmHg at the wrist."""
    wave = physique.impedance_mmhg_s_per_ml * flow
    echo = _relax(wave, 0.03)  # reflections come from many sites, so they return blurred
    for gain, return_s in (
        (physique.early_reflection, physique.early_return_s),
        (physique.late_reflection, physique.late_return_s),
    ):
        lag = round(return_s * _MODEL_HZ)
        wave[lag:] += gain * echo[:-lag]
    del echo
    resistance = (physique.mean_pressure_mmhg - wave.mean()) / flow.mean()
    wave += resistance * _relax(flow, resistance * physique.compliance_ml_per_mmhg)
    wave -= 1.5 * breath
    omega, damping = 2 * np.pi * physique.resonance_hz, 0.45
    resonator = signal.bilinear([omega**2], [1, 2 * damping * omega, omega**2], _MODEL_HZ)
    return np.asarray(signal.lfilter(*resonator, wave))


def _finger_ppg(pressure: Floats, breath: Floats, physique: _Physique, rng: Generator) -> Floats:
    """The monitor's PPG, in arbitrary units with a pulse of about 1."""
    softest_mmhg = physique.mean_pressure_mmhg - 25
    volume = np.arctan((pressure - softest_mmhg) / physique.finger_width_mmhg)
    volume = _relax(volume - volume.mean(), physique.wall_lag_s)
    volume += physique.bed_share / (1 - physique.bed_share) * _relax(volume, 0.35)
    volume /= 3 * volume.std()
    volume *= np.exp(0.08 * _drift(len(volume), 15.0, rng))
    volume += rng.uniform(0.04, 0.1) * breath
    volume += 0.08 * _drift(len(volume), 3.0, rng)
    high_pass = signal.butter(1, rng.uniform(0.2, 0.4), "highpass", fs=_MODEL_HZ, output="sos")
    low_pass = signal.butter(2, rng.uniform(5, 8), fs=_MODEL_HZ, output="sos")
    return np.asarray(signal.sosfilt(np.vstack([high_pass, low_pass]), volume) + 2.0)


def _lag_s(ppg: Floats, pressure: Floats) -> float:
    """How far the finger and the filters alone hold the PPG back, so that the delay includes it."""
    start, stop = round(_WARM_UP_S / 2 * _MODEL_HZ), round(_WARM_UP_S * _MODEL_HZ)
    pulse = pressure[start:stop] - pressure[start:stop].mean()
    match = np.correlate(ppg[start : stop + round(0.2 * _MODEL_HZ)], pulse)
    return float(match.argmax() / _MODEL_HZ)


def _sample(values: Floats, start_s: float, fs: float, samples: int) -> Floats:
    """Read a model signal at the rate `fs`, from `start_s` on."""
    if fs < _MODEL_HZ:
        values = signal.sosfiltfilt(signal.butter(4, 0.4 * fs, fs=_MODEL_HZ, output="sos"), values)
    return np.asarray(
        ndimage.affine_transform(values, [[_MODEL_HZ / fs]], start_s * _MODEL_HZ, (samples,))
    )


def _add_artefacts(
    ppg: Floats, pressure: Floats, fs: float, rng: Generator
) -> tuple[_Artefact, ...]:
    """Spoil a few seconds about once in a minute and a half, in place."""
    artefacts: list[_Artefact] = []
    stop = 0
    while True:
        start = stop + round((5 + rng.exponential(85)) * fs)
        stop = start + round(rng.uniform(1, 3) * fs)
        if stop > len(ppg):
            return tuple(artefacts)
        taper = signal.windows.tukey(stop - start, 0.2)
        chance = rng.random()
        if chance < 0.6:
            jolts = rng.normal(0, 1.5, math.ceil(6 * (stop - start) / fs))
            ppg[start:stop] += taper * signal.resample(jolts, stop - start)
            artefacts.append(_Artefact("motion", start / fs, stop / fs))
        elif chance < 0.8:
            ppg[start:stop] = np.nan
            artefacts.append(_Artefact("dropout", start / fs, stop / fs))
        else:
            pressure[start:stop] += taper * (290 - pressure[start:stop])
            artefacts.append(_Artefact("flush", start / fs, stop / fs))


def _relax(values: Floats, time_constant_s: float) -> Floats:
    """A first-order lag of unit gain, starting at rest on the mean."""
    keep = math.exp(-1 / (time_constant_s * _MODEL_HZ))
    return np.asarray(signal.lfilter([1 - keep], [1, -keep], values, zi=[keep * values.mean()])[0])


def _drift(samples: int, step_s: float, rng: Generator) -> Floats:
    """A slow wander of about unit size that takes a new course every `step_s`."""
    step = round(step_s * _MODEL_HZ)
    levels = rng.normal(size=samples // step + 2)
    ease = (1 - np.cos(np.pi * np.arange(step) / step)) / 2
    steps: Floats = levels[:-1, None] + np.diff(levels)[:, None] * ease
    return steps.ravel()[:samples]


def _check_whole(name: str, value: int, least: int) -> None:
    if not isinstance(value, Integral) or value < least:
        raise TfbankError(f"{name} is {value!r}. Give a whole number from {least}.")


def _check_range(name: str, value: float, least: float, most: float) -> None:
    if not isinstance(value, Real) or not least <= value <= most:
        raise TfbankError(f"{name} is {value!r}. Give a number from {least:g} to {most:g}.")
