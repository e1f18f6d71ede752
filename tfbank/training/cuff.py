"""Learning what a cuff reading says of the shape, from a bank's errors on held-out data."""

import numpy as np

from tfbank.arrays import Floats
from tfbank.estimation.cuff_shape import (
    BEND,
    CHANGES,
    MEASURES,
    MOST_SURPRISE,
    CuffModel,
    spread_growth,
)
from tfbank.training.excerpt_errors import ExcerptErrors

# Before any data: the estimate's own form factor, 120/70 mmHg, and a bend to meet the mean.
BEND_GAINS = np.zeros((MEASURES, CHANGES))
BEND_GAINS[0, BEND] = 1 / 0.58  # a bend of 1 raises the mean of a pulse by about 0.58
UNINFORMED = CuffModel(
    expectation=np.array([[0, 1, 0], [np.log(50), 0, 0], [np.log(87), 0, 0]]),
    spreads=np.array([0.05, 0.3, 0.15]),
    correlations=np.eye(MEASURES),
    typical_distance=0.1,
    distance_power=0.5,
    gains=BEND_GAINS,
)
# Ridges are in subjects. Copies vary only the form factor, so the other two need many people.
EARLIER_SUBJECTS = 2.0
EXPECTATION_RIDGES = np.array([0.0, 0.02, 0.3])
GAIN_RIDGES = np.array([0.5, 10.0, 10.0])


def learn_cuff_model(
    errors: list[ExcerptErrors], weights: Floats, earlier: CuffModel | None
) -> CuffModel:
    """Fit a new model, or move an `earlier` one as far as the new errors warrant."""
    start = earlier or UNINFORMED
    traits, measures = np.array([e.traits for e in errors]), np.array([e.measures for e in errors])
    expectation = _fit_expectation(traits[:, :3], measures, weights, start.expectation)
    surprises = np.clip(measures - traits[:, :3] @ expectation.T, -MOST_SURPRISE, MOST_SURPRISE)
    known, surprises = np.isfinite(surprises), np.nan_to_num(surprises)

    typical_distance = float(np.exp(np.average(traits[:, 3], weights=weights)))
    steadied = surprises.copy()
    steadied[:, 0] /= spread_growth(traits[:, 3], typical_distance, start.distance_power)
    before = EARLIER_SUBJECTS * start.correlations * np.outer(start.spreads, start.spreads)
    products = (steadied.T * weights) @ steadied + before
    sizes = np.sqrt(np.diag(products))
    return CuffModel(
        expectation=expectation,
        spreads=sizes / np.sqrt(weights @ known + EARLIER_SUBJECTS),
        correlations=np.clip(products / np.outer(sizes, sizes), -1, 1),
        typical_distance=typical_distance,
        distance_power=start.distance_power,
        gains=_fit_gains(errors, surprises, weights, start.gains),
    )


def _fit_expectation(traits: Floats, measures: Floats, weights: Floats, start: Floats) -> Floats:
    """The form factor is always expected to be the estimate's, so that an exact one is met."""
    expectation = start.copy()
    known = np.isfinite(measures).all(axis=1)
    if known.any():
        x, weighted = traits[known], traits[known].T * weights[known]
        remainder = measures[known, 1:] - x @ start[1:].T
        gram = weighted @ x + np.diag(EXPECTATION_RIDGES)
        expectation[1:] += np.linalg.solve(gram, weighted @ remainder).T
    return expectation


def _fit_gains(
    errors: list[ExcerptErrors], surprises: Floats, weights: Floats, start: Floats
) -> Floats:
    grams, moments = np.array([e.gram for e in errors]), np.array([e.moments for e in errors])
    weighted = surprises * weights[:, None]
    gram = np.einsum("na,nb,nij->aibj", weighted, surprises, grams, optimize=True)
    gram = gram.reshape(start.size, start.size)
    # The ridge is on the size of the change, not on its coefficients, which nearly cancel.
    typical = np.average(grams, axis=0, weights=weights)
    typical += (1e-2 * typical[0, 0] + 1e-9) * np.eye(CHANGES)
    ridge = np.kron(np.diag(GAIN_RIDGES * UNINFORMED.spreads**2), typical)
    step = np.linalg.solve(gram + ridge, (weighted.T @ moments).ravel() - gram @ start.ravel())
    return start + step.reshape(start.shape)
