"""A bank's errors on data that it has not seen: recorded excerpts, and copies through devices."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse

from tfbank.arrays import Floats, spread_evenly
from tfbank.clustering.clusters import Clusters
from tfbank.errors import TfbankError, collect_warnings
from tfbank.estimation.checks import delayed, exact_reading, scored_samples, shape_errors
from tfbank.estimation.core import FittedParts, normalised_response
from tfbank.estimation.cuff_shape import beat_traits, reading_measures, shape_changes
from tfbank.estimation.expected_error import beat_features
from tfbank.estimation.phase import place_shares
from tfbank.metrics import MARGIN_S, WINDOW_S, score
from tfbank.models import Model
from tfbank.parallel import Workers, single_threaded_blas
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
FEWEST_DRAWS, MOST_DRAWS_A_RECORD = 16, 8  # a small cohort gives more from each record
FEWEST_BEATS = 4
CHANGE_STEP = 3  # samples; the changes of shape are smooth
BAND_SAMPLES = 40  # from each window
# A window counts towards the cuff's gains by the inverse of its error, as it does in the fit.
LEAST_ERROR, HOPELESS_ERROR = 0.12, 0.8


@dataclass(frozen=True, eq=False)
class PairedExcerpt:
    """An analysed PPG with its pressure, roughly in step and at `RATE_HZ`."""

    pulse: Pulse
    pressure: Floats
    copied: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class ExcerptErrors:
    """All that the expected error and the cuff's correction learn from one excerpt.

    Attributes:
        subject: Whose it is.
        copied: Whether its PPG went through a simulated device.
        errors: The relative error of each scored window.
        features: Those of each beat.
        beat_shares: Windows x beats: the share of the window that each beat fills.
        misses: Windows x `BAND_SAMPLES` absolute errors, normalised.
        miss_beats: The position of each among the beats, counted from the middle of the first.
        miss_places: Places x misses: where in its beat each lies.
        traits: The mean of the estimate's `beat_traits`.
        measures: Of an exact reading; NaN for those that it cannot give.
        gram: The changes of shape times themselves, relative to the estimate's power.
        moments: The same times the error.
    """

    subject: str
    copied: bool
    errors: Floats
    features: Floats
    beat_shares: sparse.csr_array
    misses: Floats
    miss_beats: Floats
    miss_places: Floats
    traits: Floats
    measures: Floats
    gram: Floats
    moments: Floats


def held_out_errors(
    training: TrainingSet,
    whole: FittedParts,
    folds: Folds,
    refit: Refit,
    *,
    most_records: int,
    seed: int,
    workers: Workers,
) -> tuple[list[ExcerptErrors], str]:
    """The errors on some of the records, and what was held out (a key of `HELD_OUT`).

    Without `folds`, `refit` is run on each half of the data. If that is too little to fit or to
    score, the errors are those of `whole` itself.
    """

    def measured(checks: list[Check]) -> list[ExcerptErrors]:
        checks = _across_subjects(checks, most_records)
        draws = min(-(-FEWEST_DRAWS // max(len(checks), 1)), MOST_DRAWS_A_RECORD)
        task = partial(_errors_on, seed=seed, draws=draws)
        return [e for found in workers.map(task, checks, label="Checking") for e in found]

    checks = [
        (record, FittedParts(model, clusters))
        for record in training.records
        for model, clusters, subjects in folds
        if record.subject in subjects
    ]
    if not checks:
        with suppress(TfbankError), collect_warnings():
            checks = list(_refitted_on_halves(training, refit))
    if errors := measured(checks):
        several = len({record.subject for record in training.records}) > 1
        return errors, "subjects" if several else "parts"
    return measured([(record, whole) for record in training.records]), "nothing"


def excerpt_weights(errors: list[ExcerptErrors], copy_share: float) -> Floats:
    """They sum to the number of subjects, each of whom gives `copy_share` to the copies."""
    counts = Counter((e.subject, e.copied) for e in errors)
    return np.array(
        [(copy_share if e.copied else 1 - copy_share) / counts[e.subject, e.copied] for e in errors]
    )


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
        recorded.append(
            PairedExcerpt(pulse, np.where(trace.faults, np.nan, trace.wave), copied=False)
        )

    rng = FitSettings(seed=seed).rng("excerpts", zlib.crc32(ascii(record.record.name).encode()))
    copies = []
    for number in range(COPIES * draws):
        original = recorded[number % count]
        size = min(int(COPY_S * RATE_HZ), len(original.pulse))
        span = slice(start := rng.integers(len(original.pulse) - size + 1), start + size)
        wave = through_random_device(original.pulse.trace.wave[span], rng)
        pulse = analyse(wave, RATE_HZ, inverted=False)
        copies.append(PairedExcerpt(pulse, original.pressure[span], copied=True))
    return [excerpt for excerpt in recorded + copies if len(excerpt.pulse.beats) >= FEWEST_BEATS]


def _across_subjects(checks: list[Check], most: int) -> list[Check]:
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
    scored = score(ours, theirs, RATE_HZ)
    samples = scored_samples(scored, RATE_HZ) - pad
    misses = shape_errors(ours, theirs, RATE_HZ, scored)
    errors = np.maximum(1 - scored.fits / 100, 1e-3)

    edges = np.concatenate([[0], beats.feet[1:-1], [len(shape)]])
    overlaps = np.minimum(edges[1:], samples[:, -1:] + 1) - np.maximum(edges[:-1], samples[:, :1])
    picked = spread_evenly(samples.shape[1], BAND_SAMPLES)
    middles = beats.feet[:-1] + beats.intervals / 2

    sparse_samples = samples[:, ::CHANGE_STEP]
    changes = shape_changes(pulse, shape, sparse_samples.ravel()).reshape(-1, *sparse_samples.shape)
    changes -= changes.mean(axis=2, keepdims=True)
    emphasis = (errors < HOPELESS_ERROR) / np.maximum(errors, LEAST_ERROR) / len(errors)
    weighted = changes * (emphasis / (np.sum(changes[0] ** 2, axis=1) + 1e-12))[:, None]
    weighted = weighted.reshape(len(changes), -1)

    measures = np.full(3, np.nan)
    reading = exact_reading(delayed(excerpt.pressure, RATE_HZ, scored), beats.feet, samples)
    if reading is not None and np.isnan(scored.shape_error_mmhg):
        measures[0] = (reading[2] - reading[1]) / (reading[0] - reading[1])
    elif reading is not None:
        measures = reading_measures(*reading[:, None])[0]
    traits = beat_traits(pulse, shape, distances).sum(axis=0)
    return ExcerptErrors(
        subject=subject,
        copied=excerpt.copied,
        errors=errors,
        features=beat_features(pulse, shape, distances),
        beat_shares=sparse.csr_array(np.maximum(overlaps, 0) / samples.shape[1]),
        misses=np.abs(misses[:, picked]),
        miss_beats=np.interp(samples[:, picked], middles, np.arange(len(beats))),
        miss_places=place_shares(beats, samples[:, picked].ravel()),
        traits=traits / traits[0],
        measures=measures,
        gram=weighted @ changes.reshape(len(changes), -1).T,
        moments=weighted @ misses[:, ::CHANGE_STEP].ravel(),
    )
