"""The excerpts that a scheduled bank learns from: as recorded, and as augmented copies."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from operator import methodcaller

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from tfbank.arrays import Bools, Floats, spread_evenly
from tfbank.errors import TfbankError
from tfbank.models.features import beat_measures, filter_inputs, pulseless
from tfbank.parallel import Workers
from tfbank.signals.beats import find_beats
from tfbank.signals.conditioning import Trace
from tfbank.signals.filters import RATE_HZ, pick_nearest, resample
from tfbank.signals.pairing import Pair
from tfbank.signals.phase import POSITIONS, knot_positions
from tfbank.signals.pulse import RUN_IN, Pulse
from tfbank.training.augmentation import as_another_person, through_random_device
from tfbank.training.records import name_seed
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import TrainingRecord, TrainingSet

Halves = NDArray[np.float16]  # excerpts are most of a fit's memory

CONTEXT = int(4 * RATE_HZ)
EDGE = int(RATE_HZ / 2)  # at each end, where the filters wrap round
LEAST_USABLE = int(2 * RATE_HZ)
QUOTAS = (64, 32, 16, 8, 4, 2)
AUGMENTED_SHARE = 0.8  # of a record's weight
OTHER_PERSON_CHANCE = 0.55
OTHER_DEVICE_TOO_CHANCE = 0.65
LOG_PACE = (-0.05, 0.12)  # mean and spread; the healthy have a slower pulse than most patients
FASTEST_PACE = 1.4

Singles = NDArray[np.float32]

LENGTH = 4000  # samples: 32 s
STRIDE = 4  # every fourth sample is enough to measure an error below 20 Hz
MOST_SHIFT = 16  # samples by which the pressure may be moved to meet the model
SLOW_HZ = 0.5
SLOW_WEIGHT = 0.15  # errors slower than a pulse matter little, but must not be free


@dataclass(frozen=True, kw_only=True, eq=False)
class Excerpt:
    """`LENGTH` samples of both channels, with all that does not depend on the bank.

    Attributes:
        inputs: The two waves to filter, after a run-in.
        beats: A row for each beat.
        positions: Among those beats' knots, of every `STRIDE`-th sample.
        usable: Whether both channels are present there.
        pressure: Standardised, with `MOST_SHIFT` more samples at each end.
    """

    inputs: Halves
    beats: Halves
    positions: NDArray[np.float32]
    usable: Bools
    pressure: Halves
    augmented: bool


def quota(records: list[TrainingRecord], in_all: float) -> int:
    """The most excerpts that each record may give, so that memory stays bounded.

    People differ far more than one person's excerpts do, so little is lost.
    """
    offered = np.array([_offered(record.report.duration_s * RATE_HZ) for record in records])
    return next((most for most in QUOTAS if offered.clip(0, most).sum() <= in_all), 1)


def gather_excerpts(
    training: TrainingSet, cutting: tuple[Hashable, ...], workers: Workers
) -> tuple[list[Excerpt], list[str], Floats]:
    """Every excerpt, with its subject and its weight. Each subject weighs the same.

    `cutting` holds the arguments of `cut_excerpts`.
    """
    by_record = workers.map(
        methodcaller("prepared", cut_excerpts, *cutting), training.records, label="Cutting"
    )
    excerpts, subjects, weights = [], [], []
    for record, weight, own in zip(training.records, training.weights, by_record, strict=True):
        counts = Counter(excerpt.augmented for excerpt in own)
        excerpts += own
        subjects += [record.subject] * len(own)
        weights += [
            weight * (AUGMENTED_SHARE if e.augmented else 1 - AUGMENTED_SHARE) / counts[e.augmented]
            for e in own
        ]
    if all(excerpt.augmented for excerpt in excerpts):
        raise TfbankError("No stretch is usable in both channels. Look with `tfbank inspect`.")
    return excerpts, subjects, np.array(weights)


def cut_excerpts(
    record: TrainingRecord,
    most: int,
    copies: int,
    seed: int,
    describe: Callable[[Pulse], Floats] = beat_measures,
) -> list[Excerpt]:
    """Up to `most` excerpts, with `copies` copies of each. `describe` gives the beats' rows."""
    paired = record.paired()
    pressure, length = paired.steady_pressure(), len(paired.pulse)
    starts = np.linspace(0, max(length - LENGTH, 0), _offered(length)).astype(np.int64)
    usable = _usable(paired.pulse, paired.sound_pressure)
    starts = np.array([s for s in starts if usable[s : s + LENGTH].sum() >= LEAST_USABLE], int)
    recorded = starts[spread_evenly(len(starts), most)]
    excerpts = [_excerpt(paired, pressure, int(start), None, describe) for start in recorded]
    rng = FitSettings(seed=seed).rng("monitors", name_seed(record.record.name))
    for start in np.resize(rng.permutation(starts), copies * len(recorded)):
        excerpts.append(_excerpt(paired, pressure, int(start), rng, describe))
    return [excerpt for excerpt in excerpts if excerpt is not None]


def _offered(samples: float) -> int:
    return max(round(samples / LENGTH), 1)


def _usable(pulse: Pulse, sound_pressure: Bools) -> Bools:
    """Ectopic, noisy and odd beats stay in: the model is to learn them."""
    return sound_pressure & ~pulseless(pulse)


def _excerpt(
    paired: Pair,
    pressure: Floats,
    start: int,
    rng: np.random.Generator | None,
    describe: Callable[[Pulse], Floats],
) -> Excerpt | None:
    """As recorded or, given `rng`, a copy. None if too little of it is usable."""
    other_person = rng is not None and rng.random() < OTHER_PERSON_CHANCE
    pace = min(rng.lognormal(*LOG_PACE), FASTEST_PACE) if rng and other_person else 1.0
    stop = min(start + int(LENGTH * pace) + CONTEXT, len(pressure))
    around = slice(max(min(start, stop - int(LENGTH * pace)) - CONTEXT, 0), stop)
    wave, faults = paired.pulse.trace.wave[around], paired.pulse.trace.faults[around]
    pressure, sound = pressure[around], paired.sound_pressure[around]
    if rng and other_person:
        size = int(len(wave) / pace)
        wave, pressure = (resample(w, pace, size) for w in as_another_person(wave, pressure, rng))
        faults = pick_nearest(faults, pace, size)
        sound = pick_nearest(sound.view(np.uint8), pace, size).view(bool)
    if rng and (not other_person or rng.random() < OTHER_DEVICE_TOO_CHANCE):
        wave = through_random_device(wave, rng)
    trace = Trace(wave, faults)
    pulse = Pulse(trace, find_beats(trace))
    if not len(pulse.beats):
        return None

    first = max(min(int((start - around.start) / pace), len(pulse) - LENGTH), 0)
    samples = first + np.arange(0, LENGTH, STRIDE)
    usable = _usable(pulse, sound).take(samples, mode="clip")
    usable &= (samples >= first + EDGE) & (samples < min(first + LENGTH, len(pulse)) - EDGE)
    if STRIDE * usable.sum() < LEAST_USABLE:
        return None
    wider = pressure.take(first + np.arange(-MOST_SHIFT, LENGTH + MOST_SHIFT), mode="clip")
    target = without_slow_part(wider - wider.mean(), RATE_HZ)
    with_run_in = first + np.arange(RUN_IN + LENGTH + EDGE)
    positions = knot_positions(pulse).take(samples, mode="clip")
    # One more beat on each side, since a beat's features include its neighbours'.
    first_beat, last_beat = (positions[[0, -1]] // len(POSITIONS)).astype(int)
    first_beat = max(first_beat - 1, 0)
    return Excerpt(
        inputs=np.array(filter_inputs(pulse), np.float16).take(with_run_in, axis=1, mode="clip"),
        beats=describe(pulse)[first_beat : last_beat + 2].astype(np.float16),
        positions=(positions - len(POSITIONS) * first_beat).astype(np.float32),
        usable=usable,
        pressure=(target / (target.std() + 1e-30)).astype(np.float16),
        augmented=rng is not None,
    )


def without_slow_part(waves: NDArray[np.floating], fs: float) -> Singles:
    """Along the last axis. The filter is symmetric, so it also carries a gradient backwards."""
    size = waves.shape[-1]
    spectrum = fft.rfft(waves.astype(np.float32, copy=False))
    return np.asarray(fft.irfft(spectrum * _emphasis(size, fs), size))


@lru_cache(maxsize=4)
def _emphasis(size: int, fs: float) -> Singles:
    steepness = (fft.rfftfreq(size, 1 / fs) / SLOW_HZ) ** 4
    return np.asarray((SLOW_WEIGHT + steepness) / (1 + steepness), np.float32)
