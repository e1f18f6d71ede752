"""The excerpts that a scheduled bank learns from: as recorded, and as augmented copies."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from operator import methodcaller

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from tfbank.arrays import Bools, Floats
from tfbank.errors import TfbankError
from tfbank.models.features import beat_measures, filter_inputs
from tfbank.parallel import Workers
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.phase import POSITIONS, knot_positions
from tfbank.signals.pulse import RUN_IN, Pulse
from tfbank.training.augmentation import Augmentation
from tfbank.training.sampling import (
    LEAST_USABLE,
    Plan,
    Stretch,
    breadth,
    copy_weights,
    draw_stretches,
    offered,
)
from tfbank.training.training_set import TrainingRecord, TrainingSet

Halves = NDArray[np.float16]  # excerpts are most of a fit's memory

EDGE = int(RATE_HZ / 2)  # at each end, where the filters wrap round
QUOTAS = (64, 32, 16, 8, 4, 2)
AUGMENTED_SHARE = 0.8  # of a subject's weight

Singles = NDArray[np.float32]

LENGTH = 4000  # samples: 32 s
STRIDE = 4  # every fourth sample is enough to measure an error below 20 Hz
MOST_SHIFT = 16  # samples by which the pressure may be moved to meet the model
SLOW_HZ = 0.5
SLOW_WEIGHT = 0.15  # errors slower than a pulse matter little, but must not be free
PLAN = Plan(
    purpose="monitors",
    length=LENGTH,
    copy_length=LENGTH,
    context=int(4 * RATE_HZ),
    augmentation=Augmentation(other_person=0.5, reshaping=0.3),
)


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
    counts = np.array([offered(record.report.duration_s * RATE_HZ, LENGTH) for record in records])
    return next((most for most in QUOTAS if counts.clip(0, most).sum() <= in_all), 1)


def gather_excerpts(
    training: TrainingSet, cutting: tuple[Hashable, ...], workers: Workers
) -> tuple[list[Excerpt], list[str], Floats]:
    """Every excerpt, with its subject and its weight.

    `cutting` holds the arguments of `cut_excerpts`.
    """
    cut = methodcaller("prepared", cut_excerpts, *cutting)
    by_record = list(workers.map(cut, training.records, label="Cutting"))
    excerpts = [excerpt for own in by_record for excerpt in own]
    subjects = [r.subject for r, own in zip(training.records, by_record, strict=True) for _ in own]
    if all(excerpt.augmented for excerpt in excerpts):
        raise TfbankError("No stretch is usable in both channels. Look with `tfbank inspect`.")
    weights = copy_weights(subjects, [excerpt.augmented for excerpt in excerpts], AUGMENTED_SHARE)
    return excerpts, subjects, weights * breadth(subjects, training.records)


def cut_excerpts(
    record: TrainingRecord,
    most: int,
    copies: int,
    seed: int,
    describe: Callable[[Pulse], Floats] = beat_measures,
) -> list[Excerpt]:
    """Up to `most` excerpts, with `copies` copies of each. `describe` gives the beats' rows."""
    stretches = draw_stretches(record, PLAN, most, copies, seed)
    return list(filter(None, (_excerpt(stretch, describe) for stretch in stretches)))


def _excerpt(stretch: Stretch, describe: Callable[[Pulse], Floats]) -> Excerpt | None:
    """None if too little of it is usable."""
    pulse, first = stretch.pulse, stretch.first
    samples = first + np.arange(0, LENGTH, STRIDE)
    usable = stretch.usable.take(samples, mode="clip")
    usable &= (samples >= first + EDGE) & (samples < min(first + LENGTH, len(pulse)) - EDGE)
    if STRIDE * usable.sum() < LEAST_USABLE:
        return None
    wider = stretch.pressure.take(first + np.arange(-MOST_SHIFT, LENGTH + MOST_SHIFT), mode="clip")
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
        augmented=stretch.augmented,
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
