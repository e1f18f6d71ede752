"""A model's errors on data that it has not seen, in the form in which they are learned from."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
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
from tfbank.models.expected_error import error_features
from tfbank.models.parts import FittedParts
from tfbank.parallel import Workers, single_threaded_blas
from tfbank.scoring import (
    MARGIN_S,
    WINDOW_S,
    Reference,
    band_pass,
    on_estimates_clock,
    scored_samples,
    shape_errors,
)
from tfbank.signals.filters import RATE_HZ, interpolate
from tfbank.signals.phase import place_shares
from tfbank.training.augmentation import Augmentation
from tfbank.training.records import deal, half_of
from tfbank.training.sampling import Plan, Stretch, draw_stretches, offered
from tfbank.training.training_set import TrainingRecord, TrainingSet, read_training_set

Refit: TypeAlias = Callable[[TrainingSet], FittedParts]
Folds: TypeAlias = Sequence[tuple[FittedParts, frozenset[str]]]
Check: TypeAlias = tuple[TrainingRecord, FittedParts]

EDGE_S = 1.5  # of an excerpt, left for the filters and the delay
RECORDED_S = 12 * WINDOW_S + 2 * EDGE_S + 0.1
COPY_S = 2 * WINDOW_S + 2 * EDGE_S + 0.1
COPIES = 3  # for each recorded excerpt
FEWEST_BEATS = 4
PLAN = Plan(
    purpose="excerpts",
    length=int(RECORDED_S * RATE_HZ),
    copy_length=int(COPY_S * RATE_HZ),
    augmentation=Augmentation(other_person=0, reshaping=0),
)

FEWEST_DRAWS, MOST_DRAWS_A_RECORD = 16, 8  # a small cohort gives more from each record
CHANGE_STEP = 3  # samples; the changes of shape are smooth
BAND_SAMPLES = 40  # from each window
# A window counts towards the cuff's gains by the inverse of its error, as it does in the fit.
LEAST_ERROR, HOPELESS_ERROR = 0.12, 0.8


def held_out_checks(
    training: TrainingSet, folds: Folds, refit: Refit, refits: int = 2
) -> list[Check]:
    """Each record with a model that has not seen it; none if there is too little data for that.

    Without `folds`, `refit` is run up to `refits` times, each time without a share of the data.
    """
    checks = [
        (record, parts)
        for record in training.records
        for parts, subjects in folds
        if record.subject in subjects
    ]
    if not checks:
        with suppress(TfbankError), collect_warnings():
            checks = list(_refitted(training, refit, refits))
    return checks


def draw_excerpts(record: TrainingRecord, seed: int, draws: int) -> list[Stretch]:
    """Up to `draws` stretches as recorded, and `COPIES` times as many through random devices."""
    recorded = min(draws, offered(record.report.duration_s * RATE_HZ, PLAN.length))
    stretches = draw_stretches(record, PLAN, draws, COPIES * draws // recorded, seed)
    return [stretch for stretch in stretches if len(stretch.pulse.beats) >= FEWEST_BEATS]


def across_subjects(checks: list[Check], most: int) -> list[Check]:
    """Those of the records that `chosen_records` takes."""
    models = dict(checks)
    return [(record, models[record]) for record in chosen_records(models, most)]


def chosen_records(records: Iterable[TrainingRecord], most: int) -> list[TrainingRecord]:
    """Up to `most`, with nobody's second record taken before everybody's first."""
    rounds: dict[int, list[TrainingRecord]] = {}
    seen: Counter[str] = Counter()
    for record in sorted(records, key=lambda record: -min(record.report.duration_s, RECORDED_S)):
        rounds.setdefault(seen[record.subject], []).append(record)
        seen[record.subject] += 1
    chosen: list[TrainingRecord] = []
    for turn in rounds.values():
        chosen += [turn[n] for n in spread_evenly(len(turn), most - len(chosen))]
    return chosen


def _refitted(training: TrainingSet, refit: Refit, count: int) -> Iterator[Check]:
    """Folds by subject if there are several, else halves by record, else in time."""
    records = training.records
    if len(records) == 1:
        parts = [half_of(records[0].record, first=first) for first in (True, False)]
        records = read_training_set(parts, invert=records[0].inverted, workers=Workers()).records
    by_subject = deal(sorted({record.subject for record in records}), count)
    folds = [[record for record in records if record.subject in fold] for fold in by_subject]
    if len(folds) < 2:
        folds = list(map(list, deal(records, 2)))
    if len(folds) > 1:
        for unseen in folds:
            refitted = refit(TrainingSet([r for r in records if r not in unseen], {}))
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


def _errors_on(check: Check, seed: int, draws: int) -> list[ExcerptErrors]:
    record, parts = check
    found = []
    with single_threaded_blas(), collect_warnings():
        for excerpt in record.prepared(draw_excerpts, seed, draws):
            with suppress(TfbankError):  # its pressure has no window that can be scored
                found.append(_measure(excerpt, parts, record))
    return found


def _measure(excerpt: Stretch, parts: FittedParts, record: TrainingRecord) -> ExcerptErrors:
    pulse, beats = excerpt.pulse, excerpt.pulse.beats
    # A score removes one delay from a record, so the delay's wander counts as error.
    positions = np.arange(len(pulse)) + excerpt.wander
    sound = excerpt.sound.take(np.rint(positions).astype(np.int64), mode="clip")
    measured = np.where(sound, interpolate(excerpt.pressure, positions), np.nan)
    shape = normalised_response(parts.respond, pulse)
    distances = parts.clusters.distances(pulse.profiles)
    # A score leaves out wider margins than a short excerpt can spare.
    pad = int(np.ceil((MARGIN_S - EDGE_S) * RATE_HZ))
    ours, theirs = (np.pad(w, pad, constant_values=np.nan) for w in (shape, measured))
    scored = Reference(theirs, RATE_HZ, unit=record.pressure_unit).score(ours)
    padded, theirs = scored_samples(scored, RATE_HZ), on_estimates_clock(theirs, RATE_HZ, scored)
    samples = padded - pad
    misses = shape_errors(band_pass(ours, RATE_HZ), band_pass(theirs, RATE_HZ), padded)
    errors = np.maximum(1 - scored.fits / 100, 1e-3)

    edges = np.concatenate([[0], beats.feet[1:-1], [len(shape)]])
    overlaps = np.minimum(edges[1:], samples[:, -1:] + 1) - np.maximum(edges[:-1], samples[:, :1])
    picked = spread_evenly(samples.shape[1], BAND_SAMPLES)
    # The band is to hold whether or not the user counts slow swings as shape.
    unfiltered = shape_errors(ours, theirs, padded)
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
    reading = exact_reading(theirs[pad:-pad], feet, scored_beats)
    if reading is not None and np.isnan(scored.shape_error_mmhg):
        measures[0] = (reading[2] - reading[1]) / (reading[0] - reading[1])
    elif reading is not None:
        measures = reading_measures(*reading[:, None])[0]
    traits = beat_traits(pulse, shape, distances).sum(axis=0)
    return ExcerptErrors(
        subject=record.subject,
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
