"""Giving a fitted or adapted model its expected error and its correction for a cuff."""

from dataclasses import replace

from tfbank.estimation.core import FittedParts
from tfbank.parallel import Workers
from tfbank.training.cuff import learn_cuff_model
from tfbank.training.expected_error import learn_error_model
from tfbank.training.held_out import Folds, Refit, excerpt_weights, held_out_errors
from tfbank.training.reduction import TrainingSet

# How many records' errors are measured. Learning a schedule is slow anyway, so it affords more.
USUAL_RECORDS, THOROUGH_RECORDS = 48, 1200
COPY_SHARE = 0.4
ADAPTED_COPY_SHARE = 0.15  # an adapted bank is meant for the device that it was adapted to


def with_uncertainty(
    parts: FittedParts,
    training: TrainingSet,
    refit: Refit,
    *,
    folds: Folds = (),
    thorough: bool = False,
    seed: int,
    workers: Workers,
) -> FittedParts:
    """Learn both from held-out errors. What `parts` already has of them is updated."""
    most = THOROUGH_RECORDS if thorough else USUAL_RECORDS
    errors, held_out = held_out_errors(
        training, parts, folds, refit, most_records=most, seed=seed, workers=workers
    )
    if not errors:
        return parts
    adapting = parts.expected_error is not None
    weights = excerpt_weights(errors, ADAPTED_COPY_SHARE if adapting else COPY_SHARE)
    return replace(
        parts,
        expected_error=learn_error_model(errors, weights, held_out, parts.expected_error),
        cuff=learn_cuff_model(errors, weights, parts.cuff),
    )
