"""A model's errors on data that it has not seen, in the form in which they are learned from."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse

from tfbank.arrays import Floats, spread_evenly
from tfbank.cuff.correction import beat_traits, reading_measures, shape_changes
from tfbank.cuff.correction_fit import CuffExample
from tfbank.cuff.simulated import exact_reading
from tfbank.errors import TfbankError, collect_warnings
from tfbank.estimation.core import normalised_response
from tfbank.models.clusters import Clusters
from tfbank.models.expected_error import error_features
from tfbank.models.parts import FittedParts, Model
from tfbank.parallel import Workers, single_threaded_blas
from tfbank.scoring import (
    MARGIN_S,
    WINDOW_S,
    Reference,
    on_estimates_clock,
    scored_samples,
    shape_errors,
)
from tfbank.signals.conditioning import condition
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.phase import place_shares
from tfbank.signals.pulse import Pulse, analyse
from tfbank.training.augmentation import through_random_device
from tfbank.training.records import deal, half_of, name_seed
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import TrainingRecord, TrainingSet, read_training_set

Refit: TypeAlias = Callable[[TrainingSet], tuple[Model, Clusters]]
Folds: TypeAlias = tuple[tuple[Model, Clusters, frozenset[str]], ...]
Check: TypeAlias = tuple[TrainingRecord, FittedParts]

EDGE_S = 1.5  # of an excerpt, left for the filters and the delay
RECORDED_S = 12 * WINDOW_S + 2 * EDGE_S + 0.1
COPY_S = 2 * WINDOW_S + 2 * EDGE_S + 0.1
COPIES = 3  # for each recorded excerpt
FEWEST_BEATS = 4

FEWEST_DRAWS, MOST_DRAWS_A_RECORD = 16, 8  # a small cohort gives more from each record
AUGMENTED_SHARE = 0.4
CHANGE_STEP = 3  # samples; the changes of shape are smooth
BAND_SAMPLES = 40  # from each window
# A window counts towards the cuff's gains by the inverse of its error, as it does in the fit.
LEAST_ERROR, HOPELESS_ERROR = 0.12, 0.8


@dataclass(frozen=True, eq=False)
class PairedExcerpt:
    """An analysed PPG with its pressure, roughly in step and at `RATE_HZ`."""

    pulse: Pulse
    pressure: Floats
    unit: str
    augmented: bool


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
        recorded.append(PairedExcerpt(pulse, measured, recording.pressure_unit, augmented=False))

    rng = FitSettings(seed=seed).rng("excerpts", name_seed(record.record.name))
    copies = []
    for number in range(COPIES * draws):
        original = recorded[number % count]
        size = min(int(COPY_S * RATE_HZ), len(original.pulse))
        span = slice(start := rng.integers(len(original.pulse) - size + 1), start + size)
        wave = through_random_device(original.pulse.trace.wave[span], rng)
        pulse = analyse(wave, RATE_HZ, inverted=False)
        copies.append(PairedExcerpt(pulse, original.pressure[span], original.unit, augmented=True))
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
        parts = [half_of(records[0].record, first=first) for first in (True, False)]
        records = read_training_set(parts, invert=records[0].inverted, workers=Workers()).records
    by_subject = deal(sorted({record.subject for record in records}), 2)
    halves = [[record for record in records if record.subject in side] for side in by_subject]
    if len(halves) < 2:
        halves = list(map(list, deal(records, 2)))
    if len(halves) == 2:
        for fitted, unseen in (halves, halves[::-1]):
            refitted = FittedParts(*refit(TrainingSet(fitted, {})))
            yield from ((record, refitted) for record in unseen)


@dataclass(frozen=True, kw_only=True, eq=False)
class ExcerptErrors:
    """All that the expected error and the cuff's correction learn from one excerpt.

    Attributes:
        subject: Whose it is.
        augmented: Whether its PPG went through a simulated device.
        errors: The relative error of each scored window.
        features: Those of each beat.
        beat_shares: Windows x beats: the share of the window that each beat fills.
        misses: Windows x `BAND_SAMPLES` absolute errors, normalised.
        miss_beats: The position of each among the beats, counted from the middle of the first.
        miss_places: Places x misses: where in its beat each lies.
        cuff: What the cuff's correction learns from it.
    """

    subject: str
    augmented: bool
    errors: Floats
    features: Floats
    beat_shares: sparse.csr_array
    misses: Floats
    miss_beats: Floats
    miss_places: Floats
    cuff: CuffExample


def measure_errors(checks: list[Check], seed: int, workers: Workers) -> list[ExcerptErrors]:
    """Of every excerpt that can be scored."""
    draws = min(-(-FEWEST_DRAWS // max(len(checks), 1)), MOST_DRAWS_A_RECORD)
    task = partial(_errors_on, seed=seed, draws=draws)
    return [errors for found in workers.map(task, checks, label="Checking") for errors in found]


def excerpt_weights(errors: list[ExcerptErrors]) -> Floats:
    """They sum to the number of subjects, each of whom gives `AUGMENTED_SHARE` to the copies."""
    counts = Counter((e.subject, e.augmented) for e in errors)
    return np.array(
        [
            (AUGMENTED_SHARE if e.augmented else 1 - AUGMENTED_SHARE)
            / counts[e.subject, e.augmented]
            for e in errors
        ]
    )


def _errors_on(check: Check, seed: int, draws: int) -> list[ExcerptErrors]:
    record, parts = check
    found = []
    with single_threaded_blas(), collect_warnings():
        for excerpt in record.prepared(draw_excerpts, seed, draws):
            with suppress(TfbankError):  # its pressure has no window that can be scored
                found.append(_measure(excerpt, parts, record.subject))
    return found


def _measure(excerpt: PairedExcerpt, parts: FittedParts, subject: str) -> ExcerptErrors:
    pulse, beats = excerpt.pulse, excerpt.pulse.beats
    shape = normalised_response(parts.respond, pulse)
    distances = parts.clusters.distances(pulse.profiles)
    # A score leaves out wider margins than a short excerpt can spare.
    pad = int(np.ceil((MARGIN_S - EDGE_S) * RATE_HZ))
    ours, theirs = (np.pad(w, pad, constant_values=np.nan) for w in (shape, excerpt.pressure))
    scored = Reference(theirs, RATE_HZ, unit=excerpt.unit).score(ours)
    samples = scored_samples(scored, RATE_HZ) - pad
    misses = shape_errors(ours, theirs, RATE_HZ, scored)
    errors = np.maximum(1 - scored.fits / 100, 1e-3)

    edges = np.concatenate([[0], beats.feet[1:-1], [len(shape)]])
    overlaps = np.minimum(edges[1:], samples[:, -1:] + 1) - np.maximum(edges[:-1], samples[:, :1])
    picked = spread_evenly(samples.shape[1], BAND_SAMPLES)
    # The band is to hold whether or not the user counts slow swings as shape.
    unfiltered = shape_errors(ours, theirs, RATE_HZ, scored, filtered=False)
    either = np.where(np.arange(len(picked)) % 2, misses[:, picked], unfiltered[:, picked])
    middles = beats.feet[:-1] + beats.intervals / 2

    sparse_samples = samples[:, ::CHANGE_STEP]
    changes = shape_changes(pulse, shape, sparse_samples.ravel()).reshape(-1, *sparse_samples.shape)
    changes -= changes.mean(axis=2, keepdims=True)
    emphasis = (errors < HOPELESS_ERROR) / np.maximum(errors, LEAST_ERROR) / len(errors)
    weighted = changes * (emphasis / (np.sum(changes[0] ** 2, axis=1) + 1e-12))[:, None]
    weighted = weighted.reshape(len(changes), -1)

    measures = np.full(3, np.nan)
    feet = np.unique(np.ceil(beats.feet).astype(np.int64).clip(0, len(shape) - 1))
    scored_beats = np.logical_and.reduceat(np.isin(np.arange(len(shape)), samples), feet)[:-1]
    pressure = on_estimates_clock(excerpt.pressure, RATE_HZ, scored)
    reading = exact_reading(pressure, feet, scored_beats)
    if reading is not None and np.isnan(scored.shape_error_mmhg):
        measures[0] = (reading[2] - reading[1]) / (reading[0] - reading[1])
    elif reading is not None:
        measures = reading_measures(*reading[:, None])[0]
    traits = beat_traits(pulse, shape, distances).sum(axis=0)
    return ExcerptErrors(
        subject=subject,
        augmented=excerpt.augmented,
        errors=errors,
        features=error_features(pulse, shape, distances),
        beat_shares=sparse.csr_array(np.maximum(overlaps, 0) / samples.shape[1]),
        misses=np.abs(either),
        miss_beats=np.interp(samples[:, picked], middles, np.arange(len(beats))),
        miss_places=place_shares(beats, samples[:, picked].ravel()),
        cuff=CuffExample(
            traits=traits / traits[0],
            measures=measures,
            gram=weighted @ changes.reshape(len(changes), -1).T,
            moments=weighted @ misses[:, ::CHANGE_STEP].ravel(),
        ),
    )
