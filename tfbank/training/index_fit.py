"""Learning a pressure's landmarks and indices from the PPG, and their agreement out of fold.

The regression minimises Huber's loss, since a measured landmark is sometimes the wrong one.
`benchmarks/analysis/learned.py` measures what its settings were chosen by: the worst simulated
device, in folds of the training sets. A ridge regression did hardly better than reading the wave.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tfbank.analysis.agreement import (
    FEWEST_BEATS,
    FEWEST_SUBJECTS,
    RecordIndices,
    beside_template,
    index_agreements,
    record_indices,
)
from tfbank.analysis.indices import measure_beats, typical
from tfbank.arrays import Floats, Ints
from tfbank.errors import collect_warnings
from tfbank.estimation.core import normalised_response
from tfbank.models.index_model import (
    CONTOUR_TIMES_S,
    LEARNED_INDICES,
    LEARNED_MARKS,
    OUTPUTS,
    IndexModel,
    Perceptron,
    contour_features,
    contours,
)
from tfbank.models.parts import IndexAgreement
from tfbank.models.scheduled import rectified
from tfbank.models.template import Template
from tfbank.parallel import Workers, single_threaded_blas
from tfbank.recording import MMHG, looks_like_mmhg
from tfbank.signals.filters import RATE_HZ
from tfbank.training.augmentation import Augmentation
from tfbank.training.held_out import Check
from tfbank.training.network import adamw, layer_gradient, random_layer, rounded
from tfbank.training.sampling import Plan, Stretch, breadth, copy_weights, draw_stretches
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import TrainingRecord, TrainingSet, fit_template

# Indices suffer more from another device than the fit does, so these copies differ more widely.
LEARNING = Plan(
    purpose="indices",
    length=int(20 * RATE_HZ),
    copy_length=int(20 * RATE_HZ),
    augmentation=Augmentation(other_person=0.25, reshaping=0.6),
)
CHECKING = replace(LEARNING, length=int(60 * RATE_HZ))

FEWEST_TO_LEARN_FROM = 10  # subjects; with fewer, indices are read from the estimate alone
ROWS_A_COPY, MOST_ROWS = 3000, 18_000  # in all, for each of the fit's `copies`
MOST_STRETCHES, MOST_COPIES = 3, 15  # of a record, and of each stretch
MEASURED_BEATS = 16
AUGMENTED_SHARE = 0.8
COMPONENTS = 24
TAPER = 0.3  # a component starts smaller by this power of its spread, so it is learned later
HIDDEN_UNITS = (64, 32)
BATCH_SIZE, EPOCHS, FEWEST_STEPS = 128, 30, 300
LEARNING_RATE, WEIGHT_DECAY = 0.005, 0.3
OUTLIER = 1.0  # standard deviations, beyond which the loss is linear
TRIMMED_SHARE = 0.2  # of the subjects, at each end, in the mean that adaptation takes


class Rows(NamedTuple):
    """One row for each stretch: the PPG's contour, and `OUTPUTS` of its pressure or NaN."""

    contours: Floats
    measured: Floats
    subjects: list[str]
    augmented: list[bool]


def learn_index_model(
    training: TrainingSet, folds: Sequence[frozenset[str]], settings: FitSettings, workers: Workers
) -> IndexModel | None:
    """One network without each fold of subjects; None if too few people show the landmarks."""
    if len({record.subject for record in training.records}) < FEWEST_TO_LEARN_FROM:
        return None
    each = min(ROWS_A_COPY * settings.copies, MOST_ROWS) / len(training)
    most = int(np.clip(each // MOST_COPIES, 1, MOST_STRETCHES))
    copies = int(np.clip(each // most, 2, MOST_COPIES)) if settings.vary_monitor else 0
    rows = _gather_rows(training, most, copies, settings.seed, workers)
    people = set(np.array(rows.subjects)[np.isfinite(rows.measured).all(axis=1)])
    if len(people) < FEWEST_TO_LEARN_FROM or any(people <= unseen for unseen in folds):
        return None

    mean = rows.contours[:, :-1].mean(axis=0)
    variances, directions = np.linalg.eigh(np.cov(rows.contours[:, :-1].T))
    spreads = np.sqrt(np.maximum(variances[::-1][:COMPONENTS], 1e-6 * variances[-1]))
    directions = directions[:, ::-1][:, :COMPONENTS]
    directions *= np.sign(directions.sum(axis=0))  # LAPACK may give either sign
    mean, axes = rounded(mean), rounded(directions / spreads)
    features = contour_features(rows.contours, mean, axes)
    scales = 2 * np.append((spreads / spreads[0]) ** TAPER, 1.3)
    weights = copy_weights(rows.subjects, rows.augmented, AUGMENTED_SHARE)
    weights *= breadth(rows.subjects, training.records)
    networks = []
    for number, unseen in enumerate(folds):
        seen = np.array([subject not in unseen for subject in rows.subjects])
        rng = settings.rng("index networks", number)
        networks.append(_learn(features[seen], scales, rows.measured[seen], weights[seen], rng))
    return IndexModel(
        mean=mean, axes=axes, networks=tuple(networks), offsets=np.zeros(len(OUTPUTS))
    )


def adapt_index_model(model: IndexModel, training: TrainingSet, workers: Workers) -> IndexModel:
    """Take out the typical error in these subjects. A few people can tell no more than that."""
    rows = _gather_rows(training, MOST_STRETCHES, 0, 0, workers)
    errors, subjects = rows.measured - model.predict(rows.contours), np.array(rows.subjects)
    offsets = model.offsets.copy()
    for output, column in enumerate(errors.T):
        by_subject = np.sort([typical(column[subjects == name]) for name in np.unique(subjects)])
        known = by_subject[np.isfinite(by_subject)]
        trimmed = int(TRIMMED_SHARE * len(known))
        if len(known):
            offsets[output] += known[trimmed : len(known) - trimmed].mean()
    return replace(model, offsets=offsets)


def _gather_rows(
    training: TrainingSet, most: int, copies: int, seed: int, workers: Workers
) -> Rows:
    task = partial(_rows_of, most=most, copies=copies, seed=seed)
    by_record = workers.map(task, training.records, label="Measuring pulses")
    rows = [row for own in by_record for row in own]
    return Rows(
        contours=np.reshape([row[0] for row in rows], (-1, len(CONTOUR_TIMES_S) + 1)),
        measured=np.reshape([row[1] for row in rows], (-1, len(OUTPUTS))),
        subjects=[row[2] for row in rows],
        augmented=[row[3] for row in rows],
    )


def _rows_of(
    record: TrainingRecord, most: int, copies: int, seed: int
) -> list[tuple[Floats, Floats, str, bool]]:
    rows = []
    measured: dict[int | None, Floats] = {}  # another device leaves the pressure as it was
    with single_threaded_blas():
        for stretch in draw_stretches(record, LEARNING, most, copies, seed):
            clean = np.flatnonzero(stretch.clean_beats)
            if len(clean) < FEWEST_BEATS:
                continue
            if stretch.start is None or stretch.start not in measured:
                measured[stretch.start] = _outputs(stretch, clean[:MEASURED_BEATS], record.fs)
            contour = contours(stretch.pulse)[clean[len(clean) // 2]]
            rows.append((contour, measured[stretch.start], record.subject, stretch.augmented))
    return rows


def _outputs(stretch: Stretch, beats: Ints, fs: float) -> Floats:
    feet_s = stretch.pulse.beats.feet / RATE_HZ
    found = measure_beats(stretch.pressure, feet_s[beats], feet_s[beats + 1], mmhg=False, fs=fs)
    marks = [found[name] - found["foot_s"] for name in LEARNED_MARKS]
    return np.array([typical(v) for v in (*marks, *(found[name] for name in LEARNED_INDICES))])


def _learn(
    features: Floats, scales: Floats, measured: Floats, weights: Floats, rng: np.random.Generator
) -> Perceptron:
    """Inputs are scaled and outputs standardised for the descent, and the layers then undo that."""
    centre, spread = np.nanmean(measured, axis=0), np.nanstd(measured, axis=0) + 1e-9
    inputs = (features * scales).astype(np.float32)
    targets = ((measured - centre) / spread).astype(np.float32)
    sizes = (len(scales), *HIDDEN_UNITS)
    layers = [random_layer(*size, rng) for size in pairwise(sizes)]
    layers.append(np.zeros((sizes[-1] + 1, len(OUTPUTS)), np.float32))
    steps = max(EPOCHS * len(inputs) // BATCH_SIZE, FEWEST_STEPS)
    draws = rng.choice(len(inputs), (steps, BATCH_SIZE), p=weights / weights.sum())
    gradients = (huber_gradients(layers, inputs[drawn], targets[drawn]) for drawn in draws)
    adamw(layers, gradients, steps, LEARNING_RATE, WEIGHT_DECAY)
    first, second, output = layers
    output = output * spread
    output[-1] += centre
    first = first * np.append(scales, 1)[:, None]
    return Perceptron(first=rounded(first), second=rounded(second), output=rounded(output, 6))


def huber_gradients(layers: list[Any], inputs: Any, targets: Any) -> list[Any]:
    """Of the mean loss, for each layer. A target that is NaN costs nothing."""
    first, second, output = layers
    units = rectified(inputs, first)
    more = rectified(units, second)
    errors = np.nan_to_num(more @ output[:-1] + output[-1] - targets)
    by_output = np.clip(errors, -OUTLIER, OUTLIER) / len(inputs)
    by_more = by_output @ output[:-1].T * (more > 0)
    by_unit = by_more @ second[:-1].T * (units > 0)
    return list(map(layer_gradient, (inputs, units, more), (by_unit, by_more, by_output)))


def agreement_of_indices(
    training: TrainingSet, checks: list[Check], source: str, workers: Workers
) -> tuple[IndexAgreement, ...]:
    """Beside a template that has not seen the record's subject either."""
    if len({record.subject for record, _ in checks}) < FEWEST_SUBJECTS:
        return ()
    templates = [
        fit_template(TrainingSet([r for r in training.records if r.subject != own.subject], {}))
        for own, _ in checks
    ]
    found = workers.map(_indices, list(zip(checks, templates, strict=True)), label="Indices")
    rows = [(own.subject, *three) for (own, _), three in zip(checks, found, strict=True) if three]
    if not rows:
        return ()
    subjects, measured, *sides = zip(*rows, strict=True)
    agreement = beside_template(*(index_agreements(subjects, measured, side) for side in sides))
    source = source.strip() or _unnamed(training)
    return tuple(replace(each, source=source) for each in agreement)


def _unnamed(training: TrainingSet) -> str:
    first, *others = (record.record.name for record in training.records)
    return f"those of {first} and {len(others)} more recordings, on a device that was not named"


def _indices(task: tuple[Check, Template]) -> tuple[RecordIndices, ...]:
    """Of the measured pressure, the estimate and the template; none if the record is spoilt."""
    (record, parts), template = task
    with single_threaded_blas(), collect_warnings():
        for stretch in draw_stretches(record, CHECKING, 1, 0, 0):
            pulse, clean = stretch.pulse, stretch.clean_beats
            feet_s = pulse.beats.feet / RATE_HZ
            of = partial(
                record_indices, starts_s=feet_s[:-1][clean], stops_s=feet_s[1:][clean], fs=record.fs
            )
            mmhg = record.pressure_unit == MMHG and looks_like_mmhg(stretch.pressure)
            (measured,) = of([stretch.pressure], mmhg=mmhg)
            expected = parts.expected_indices(pulse)
            expected = None if expected is None else expected[clean]
            ours, theirs = (normalised_response(m.respond, pulse) for m in (parts, template))
            return (
                measured,
                *of([ours], calibrate_by=measured, expected=expected),
                *of([theirs], calibrate_by=measured),
            )
    return ()
