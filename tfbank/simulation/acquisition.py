"""The recorder: delay, sampling and mishaps."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from tfbank.arrays import Floats
from tfbank.simulation.physiology import MODEL_HZ, WARM_UP_S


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
