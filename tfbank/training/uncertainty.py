"""Learning the expected fit, the band and the cuff's correction from held-out errors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, sparse

from tfbank.arrays import Floats
from tfbank.cuff.correction_fit import learn_cuff_model
from tfbank.models.expected_error import (
    BAND_POWER,
    COVERAGE,
    FEATURES,
    UNRELATED,
    ErrorModel,
    relative_errors,
)
from tfbank.models.parts import FittedParts
from tfbank.parallel import Workers
from tfbank.training.held_out import (
    Check,
    ExcerptErrors,
    across_subjects,
    measure_errors,
)
from tfbank.training.sampling import copy_weights
from tfbank.training.training_set import TrainingSet

AUGMENTED_SHARE = 0.4  # of a subject's weight
RIDGE = 1.0  # in subjects
OUTLIER = 0.3  # in log error; a faulty arterial line gives errors that no PPG foretells
# Copies teach what trouble costs. They are worse than most devices, so they hardly set the level.
AUGMENTED_LEVEL_WEIGHT = 0.25
EARLIER_BAND_WINDOWS = 4  # what the band before an adaptation is worth


@dataclass(frozen=True)
class Budget:
    """How many records may be spent on the errors, and on the agreement of pulse indices."""

    errors: int
    indices: int


USUAL = Budget(errors=48, indices=48)
THOROUGH = Budget(errors=1200, indices=200)
QUICK = Budget(errors=28, indices=48)  # for adaptation, and for each fold of a study


def with_uncertainty(
    parts: FittedParts,
    training: TrainingSet,
    checks: list[Check],
    budget: Budget,
    seed: int,
    workers: Workers,
) -> FittedParts:
    """Learn from `checks`, or failing them from `training`. What `parts` has already is updated."""
    held_out = "subjects" if len({record.subject for record in training.records}) > 1 else "parts"
    errors = measure_errors(across_subjects(checks, budget.errors), seed, workers)
    if not errors:
        held_out, seen = "nothing", [(record, parts) for record in training.records]
        errors = measure_errors(across_subjects(seen, budget.errors), seed, workers)
    if not errors:
        return parts
    weights = copy_weights(
        [e.subject for e in errors], [e.augmented for e in errors], AUGMENTED_SHARE
    )
    return replace(
        parts,
        expected_error=learn_error_model(errors, weights, held_out, parts.expected_error),
        cuff=learn_cuff_model([e.cuff for e in errors], weights, parts.cuff),
    )


def learn_error_model(
    errors: list[ExcerptErrors], weights: Floats, held_out: str, earlier: ErrorModel | None
) -> ErrorModel:
    """Fit a new model, or move an `earlier` one as far as the new errors warrant."""
    start = np.zeros(FEATURES) if earlier is None else earlier.weights
    by_window = np.concatenate(
        [np.full(len(e.errors), w / len(e.errors)) for e, w in zip(errors, weights, strict=True)]
    )
    augmented = np.concatenate([np.full(len(e.errors), e.augmented) for e in errors])
    for_level = by_window * np.where(augmented, AUGMENTED_LEVEL_WEIGHT, 1)
    feature_weights = _fit_weights(errors, by_window, for_level, start)
    band = _fit_band(errors, for_level, feature_weights)
    if earlier is not None:
        windows = sum(len(e.errors) for e in errors if not e.augmented)
        band += (earlier.band - band) * EARLIER_BAND_WINDOWS / (EARLIER_BAND_WINDOWS + windows)
    subjects = len({e.subject for e in errors})
    return ErrorModel(weights=feature_weights, band=band, subjects=subjects, held_out=held_out)


def _fit_weights(
    errors: list[ExcerptErrors], by_window: Floats, for_level: Floats, start: Floats
) -> Floats:
    """Such that the mean of the beats' errors over each window foretells that window's.

    The loss is a pseudo-Huber one, sqrt(d^2 + `OUTLIER`^2) for d = log(expected / actual), with a
    ridge. No sign of trouble may lower the error, so that a strange PPG cannot look safe.
    """
    features = np.vstack([e.features for e in errors])
    shares = sparse.block_diag([e.beat_shares for e in errors], format="csr")
    actual = np.concatenate([e.errors for e in errors])
    centre = np.average(shares @ features, axis=0, weights=by_window)
    centre[0] = 0
    features = features - centre  # the intercept then need not follow the slopes
    ridges = np.append(0, np.full(FEATURES - 1, RIDGE))

    def loss(weights: Floats) -> tuple[float, Floats]:
        by_beat = relative_errors(features, weights)
        expected = shares @ by_beat
        misfit = np.log(expected / actual)
        size = np.hypot(misfit, OUTLIER)
        by_beat_gradient = (
            shares.T @ (by_window * misfit / size / expected) * by_beat * (by_beat < UNRELATED)
        )
        moved = weights - start
        return (
            by_window @ size + ridges @ moved**2 / 2,
            by_beat_gradient @ features + ridges * moved,
        )

    first = np.append(np.average(np.log(actual), weights=by_window), np.maximum(start[1:], 0))
    bounds = [(None, None)] + [(0, None)] * (FEATURES - 1)
    weights: Floats = optimize.minimize(loss, first, jac=True, bounds=bounds, method="L-BFGS-B").x
    # That foretells the typical error; a mean fit needs the mean one.
    expected = shares @ relative_errors(features, weights)
    weights[0] += np.log((for_level @ actual) / (for_level @ expected)) - centre @ weights
    return weights


def _fit_band(errors: list[ExcerptErrors], by_window: Floats, weights: Floats) -> Floats:
    """The quantile of the scaled errors at each place, then one factor for the exact coverage."""
    expected = [
        np.interp(e.miss_beats, np.arange(len(e.features)), relative_errors(e.features, weights))
        for e in errors
    ]
    scaled = np.vstack([e.misses for e in errors]) / np.vstack(expected) ** BAND_POWER
    counts, scaled = np.repeat(by_window, scaled.shape[1]), scaled.ravel() + 1e-9
    places = np.hstack([e.miss_places for e in errors])
    band = np.array([_quantile(scaled, counts * (shares + 1e-9)) for shares in places])
    return np.asarray(band * _quantile(scaled / (band @ places), counts))


def _quantile(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, COVERAGE, weights=weights, method="inverted_cdf"))
