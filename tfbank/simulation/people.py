"""Whole simulated recordings, with their ground truth."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from tfbank.arrays import Bools, Floats
from tfbank.errors import check_range, check_whole
from tfbank.recording import Recording, check_rate, check_size, simulated_note
from tfbank.simulation.physiology import (
    ARRIVAL_S,
    MODEL_HZ,
    PULSE_TYPES,
    WARM_UP_S,
    aortic_flow,
    breathing,
    draw_physique,
    finger_ppg,
    heartbeats,
    lead_two,
    radial_pressure,
)

TAIL_S = 2.0  # lets the PPG lead
DEFAULT_NOISE = 0.01


@dataclass(frozen=True, eq=False)
class Truth:
    """What a detector should find, in seconds from the start of the recording."""

    pulse_type: str
    onsets_s: Floats  # where each pressure upstroke starts
    ectopic: Bools  # one per onset
    delay_s: float
    artefacts: tuple[Artefact, ...]


def simulate_recording(
    *,
    seed: int = 0,
    duration_s: float = 120.0,
    fs: float = 125.0,
    pulse_type: str | None = None,
    heart_rate_bpm: float | None = None,
    delay_s: float | None = None,
    noise: float = DEFAULT_NOISE,
    artefacts: bool = True,
    ecg: bool = False,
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
        ecg: Include an ECG, in mV. The other channels are the same without it.

    Returns:
        The recording, with the pressure in mmHg.

    Examples:
        >>> import tfbank
        >>> tfbank.simulate_recording(duration_s=10, pulse_type="stiff").pressure.shape
        (1250,)
    """
    recording, _ = simulate_with_truth(
        seed=seed,
        duration_s=duration_s,
        fs=fs,
        pulse_type=pulse_type,
        heart_rate_bpm=heart_rate_bpm,
        delay_s=delay_s,
        noise=noise,
        artefacts=artefacts,
        ecg=ecg,
    )
    return recording


def simulate_cohort(
    subjects: int = 12, *, seed: int = 0, duration_s: float = 120.0, fs: float = 125.0
) -> list[Recording]:
    """Simulate one recording each of several people, who take the pulse types in turn.

    Args:
        subjects: How many people.
        seed: Chooses the people.
        duration_s: Length of each recording in seconds, from 1.
        fs: Sampling rate in Hz.

    Returns:
        The recordings, each with a PPG and a pressure in mmHg.
    """
    check_whole("subjects", subjects, 1)
    return [
        simulate_with_truth(
            seed=seed,
            member=member,
            duration_s=duration_s,
            fs=fs,
            pulse_type=PULSE_TYPES[member % len(PULSE_TYPES)],
        )[0]
        for member in range(subjects)
    ]


def simulate_with_truth(
    *,
    seed: int = 0,
    member: int | None = None,
    duration_s: float = 120.0,
    fs: float = 125.0,
    pulse_type: str | None = None,
    heart_rate_bpm: float | None = None,
    delay_s: float | None = None,
    noise: float = DEFAULT_NOISE,
    artefacts: bool = True,
    ecg: bool = False,
    ectopic_share: float | None = None,
) -> tuple[Recording, Truth]:
    """`simulate_recording`, or a `member` of a cohort, together with its ground truth."""
    fs = check_rate(fs)
    check_whole("seed", seed, 0)
    check_range("duration_s", duration_s, 1, 7 * 86_400)
    check_range("noise", noise, 0, 10)
    samples = round(duration_s * fs)
    check_size(samples)

    # Separate streams, so that changing one option leaves the other draws as they were.
    entropy = np.random.SeedSequence(seed, spawn_key=(0 if member is None else member + 1,))
    person, heart, finger, sensors, mishaps, leads = np.random.default_rng(entropy).spawn(6)
    drawn_type = PULSE_TYPES[person.integers(len(PULSE_TYPES))]
    drawn_delay_s, drawn_share = person.uniform(0.2, 1.0), person.choice([0.0, 0.005, 0.02])
    pulse_type = drawn_type if pulse_type is None else pulse_type
    physique = draw_physique(pulse_type, heart_rate_bpm, person)
    delay_s = drawn_delay_s if delay_s is None else delay_s
    check_range("delay_s", delay_s, -0.3, 1.3)
    if ectopic_share is None:
        ectopic_share = drawn_share if artefacts else 0.0

    breath = breathing(round((WARM_UP_S + duration_s + TAIL_S) * MODEL_HZ), person)
    onsets_s, ectopic = heartbeats(physique.heart_rate_bpm, ectopic_share, breath, heart)
    pressure = radial_pressure(aortic_flow(onsets_s, breath, heart), breath, physique)
    ppg = finger_ppg(pressure, breath, physique, finger)
    del breath  # a day of it is 86 MB

    ppg = sample_at(ppg, WARM_UP_S - delay_s + lag_s(ppg, pressure), fs, samples)
    pressure = sample_at(pressure, WARM_UP_S, fs, samples)
    for channel in (ppg, pressure):
        channel += sensors.normal(0, noise * channel.std(), samples)
    spans = add_artefacts(ppg, pressure, fs, mishaps) if artefacts else ()

    name = f"simulated-{seed}" if member is None else f"simulated-{seed}-{member:02d}"
    note = simulated_note(
        f": {pulse_type} pulse, {physique.heart_rate_bpm:.0f} bpm, PPG delay {delay_s:.2f} s"
    )
    onsets_s -= WARM_UP_S
    seen = (onsets_s >= 0) & (onsets_s < duration_s)
    lead = lead_two(onsets_s - ARRIVAL_S, ectopic, fs, samples, noise, leads) if ecg else None
    recording = Recording(
        ppg=ppg, pressure=pressure, ecg=lead, fs=fs, name=name, subject=name, notes=(note,)
    )
    return recording, Truth(pulse_type, onsets_s[seen], ectopic[seen], delay_s, spans)


class Artefact(NamedTuple):
    """Motion and dropouts spoil the PPG; a flush spoils the pressure."""

    kind: Literal["motion", "dropout", "flush"]
    start_s: float
    stop_s: float


def lag_s(ppg: Floats, pressure: Floats) -> float:
    """How far the finger and the filters alone hold the PPG back, so that the delay includes it."""
    start, stop = round(WARM_UP_S / 2 * MODEL_HZ), round(WARM_UP_S * MODEL_HZ)
    pulse = pressure[start:stop] - pressure[start:stop].mean()
    match = np.correlate(ppg[start : stop + round(0.2 * MODEL_HZ)], pulse)
    return float(match.argmax() / MODEL_HZ)


def sample_at(values: Floats, start_s: float, fs: float, samples: int) -> Floats:
    """Read a model signal at the rate `fs`, from `start_s` on."""
    if fs < MODEL_HZ:
        values = signal.sosfiltfilt(signal.butter(4, 0.4 * fs, fs=MODEL_HZ, output="sos"), values)
    return np.asarray(
        ndimage.affine_transform(values, [[MODEL_HZ / fs]], start_s * MODEL_HZ, (samples,))
    )


def add_artefacts(ppg: Floats, pressure: Floats, fs: float, rng: Generator) -> tuple[Artefact, ...]:
    """Spoil a few seconds about once in a minute and a half, in place."""
    artefacts: list[Artefact] = []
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
            artefacts.append(Artefact("motion", start / fs, stop / fs))
        elif chance < 0.8:
            ppg[start:stop] = np.nan
            artefacts.append(Artefact("dropout", start / fs, stop / fs))
        else:
            pressure[start:stop] += taper * (290 - pressure[start:stop])
            artefacts.append(Artefact("flush", start / fs, stop / fs))
