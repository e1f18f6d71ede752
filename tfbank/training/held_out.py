"""Data that a model has not seen: which records, and excerpts of them with device copies."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tfbank.arrays import Floats, spread_evenly
from tfbank.clustering.clusters import Clusters
from tfbank.errors import TfbankError, collect_warnings
from tfbank.estimation.core import FittedParts
from tfbank.metrics import WINDOW_S
from tfbank.models import Model
from tfbank.parallel import Workers
from tfbank.signals.conditioning import RATE_HZ, condition
from tfbank.signals.pulse import Pulse, analyse
from tfbank.training.monitors import through_random_device
from tfbank.training.reduction import TrainingRecord, TrainingSet, read_training_set
from tfbank.training.settings import FitSettings

Refit: TypeAlias = Callable[[TrainingSet], tuple[Model, Clusters]]
Folds: TypeAlias = tuple[tuple[Model, Clusters, frozenset[str]], ...]
Check: TypeAlias = tuple[TrainingRecord, FittedParts]

EDGE_S = 1.5  # of an excerpt, left for the filters and the delay
RECORDED_S = 12 * WINDOW_S + 2 * EDGE_S + 0.1
COPY_S = 2 * WINDOW_S + 2 * EDGE_S + 0.1
COPIES = 3  # for each recorded excerpt
FEWEST_BEATS = 4


@dataclass(frozen=True, eq=False)
class PairedExcerpt:
    """An analysed PPG with its pressure, roughly in step and at `RATE_HZ`."""

    pulse: Pulse
    pressure: Floats
    unit: str
    copied: bool


def held_out_checks(training: TrainingSet, folds: Folds, refit: Refit) -> list[Check]:
    """Each record with a model that has not seen it; none if there is too little data for that.

    Without `folds`, `refit` is run on each half of the data.
    """
    checks = [
        (record, FittedParts(model, clusters))
        for record in training.records
        for model, clusters, subjects in folds
        if record.subject in subjects
    ]
    if not checks:
        with suppress(TfbankError), collect_warnings():
            checks = list(_refitted_on_halves(training, refit))
    return checks


def draw_excerpts(record: TrainingRecord, seed: int, draws: int) -> list[PairedExcerpt]:
    """Up to `draws` excerpts as recorded, and `COPIES` times as many through random devices."""
    recording = record.read()
    assert recording.pressure is not None
    fs, lag = recording.fs, round(record.report.delay_s * recording.fs)
    length = len(recording.ppg) - abs(lag)
    ppg, pressure = recording.ppg[max(lag, 0) :], recording.pressure[max(-lag, 0) :]
    size = min(int(RECORDED_S * fs), length)
    count = min(draws, length // size)
    recorded = []
    for middle in spread_evenly(length, count):
        span = slice(start := max(middle - size // 2, 0), start + size)
        pulse = analyse(ppg[span], fs, inverted=record.inverted)
        trace = condition(pressure[span], fs)
        measured = np.where(trace.faults, np.nan, trace.wave)
        recorded.append(PairedExcerpt(pulse, measured, recording.pressure_unit, copied=False))

    rng = FitSettings(seed=seed).rng("excerpts", zlib.crc32(ascii(record.record.name).encode()))
    copies = []
    for number in range(COPIES * draws):
        original = recorded[number % count]
        size = min(int(COPY_S * RATE_HZ), len(original.pulse))
        span = slice(start := rng.integers(len(original.pulse) - size + 1), start + size)
        wave = through_random_device(original.pulse.trace.wave[span], rng)
        pulse = analyse(wave, RATE_HZ, inverted=False)
        copies.append(PairedExcerpt(pulse, original.pressure[span], original.unit, copied=True))
    return [excerpt for excerpt in recorded + copies if len(excerpt.pulse.beats) >= FEWEST_BEATS]


def across_subjects(checks: list[Check], most: int) -> list[Check]:
    """Up to `most`, with nobody's second record taken before everybody's first."""
    rounds: dict[int, list[Check]] = {}
    seen: Counter[str] = Counter()
    for check in sorted(checks, key=lambda check: -min(check[0].report.duration_s, RECORDED_S)):
        rounds.setdefault(seen[check[0].subject], []).append(check)
        seen[check[0].subject] += 1
    chosen: list[Check] = []
    for offered in rounds.values():
        chosen += [offered[n] for n in spread_evenly(len(offered), most - len(chosen))]
    return chosen


def _refitted_on_halves(training: TrainingSet, refit: Refit) -> Iterator[Check]:
    """Halves by subject if there are several, else by record, else in time."""
    records = training.records
    if len(records) == 1:
        recording = training[0]
        middle_s = recording.duration_s / 2
        parts = [recording.between(0, middle_s), recording.between(middle_s)]
        records = read_training_set(parts, invert=False, workers=Workers()).records
    subjects = sorted({record.subject for record in records})
    sides = [
        (subjects.index(record.subject) if len(subjects) > 1 else number) % 2
        for number, record in enumerate(records)
    ]
    halves = [[r for r, side in zip(records, sides, strict=True) if side == n] for n in (0, 1)]
    if all(halves):
        for fitted, unseen in (halves, halves[::-1]):
            refitted = FittedParts(*refit(TrainingSet(fitted, {})))
            yield from ((record, refitted) for record in unseen)
