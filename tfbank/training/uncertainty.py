"""Giving a fitted or adapted model all that is learned from its errors on held-out data."""

from dataclasses import dataclass, replace

from tfbank.estimation.core import FittedParts
from tfbank.parallel import Workers
from tfbank.training.cuff import learn_cuff_model
from tfbank.training.excerpt_errors import excerpt_weights, measure_errors
from tfbank.training.expected_error import learn_error_model
from tfbank.training.held_out import Check, across_subjects
from tfbank.training.index_agreement import agreement_of_indices
from tfbank.training.reduction import TrainingSet


@dataclass(frozen=True)
class Budget:
    """How many records may be spent on the errors, and on the agreement of pulse indices."""

    errors: int
    indices: int


USUAL = Budget(errors=48, indices=48)
THOROUGH = Budget(errors=1200, indices=200)
QUICK = Budget(errors=28, indices=0)  # for adaptation, and for each fold of a study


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
    if held_out == "subjects" and budget.indices:
        agreement = agreement_of_indices(training, across_subjects(checks, budget.indices), workers)
        parts = replace(parts, index_agreement=agreement)
    weights = excerpt_weights(errors)
    return replace(
        parts,
        expected_error=learn_error_model(errors, weights, held_out, parts.expected_error),
        cuff=learn_cuff_model(errors, weights, parts.cuff),
    )
