"""Learning what a cuff reading says of the shape, from a bank's errors on held-out data."""

from dataclasses import replace

import numpy as np

from tfbank.arrays import Floats
from tfbank.cuff.correction import (
    BEND,
    CHANGES,
    LOG_DISTANCE,
    LOG_INTERVAL,
    MEASURES,
    WEIGHT,
    CuffModel,
)
from tfbank.training.held_out import ExcerptErrors

MEAN_OF_A_BEND = 0.58  # about how far a bend of 1 raises the mean of a pulse
# Before any data: 120/70 mmHg, which says nothing of shape, and a bend to meet the mean.
UNINFORMED = CuffModel(
    expectation=np.array([[np.log(50), 0], [np.log(87), 0]]),
    spreads=np.array([0.05, 0.3, 0.15]),
    correlations=np.eye(MEASURES),
    typical_distance=0.1,
    gains=np.eye(CHANGES)[BEND] / MEAN_OF_A_BEND,
)
# What the earlier values are worth, in subjects.
SPREAD_SUBJECTS = 2.0
CORRELATION_SUBJECTS = 10.0  # copies do not vary the pressures, so these need many people
SLOPE_SUBJECTS = 0.3
GAIN_SUBJECTS = 0.5
TAIL_DEGREES, ROUNDS = 3, 4  # of a Student's t, fitted by reweighting


def learn_cuff_model(
    errors: list[ExcerptErrors], weights: Floats, earlier: CuffModel | None
) -> CuffModel:
    """Fit a new model, or move an `earlier` one as far as the new errors warrant.

    A damped arterial line has a wild form factor and pulse pressure, which no cuff would show.
    So wild surprises count for less.
    """
    traits, measures = np.array([e.traits for e in errors]), np.array([e.measures for e in errors])
    belief = np.ones(len(errors))
    for _ in range(ROUNDS):
        model = _fit(errors, traits, measures, weights * belief, earlier or UNINFORMED)
        scaled = np.nan_to_num(model.surprises(measures, traits)) / model.spreads
        wildness = np.sum(scaled * np.linalg.solve(model.correlations, scaled.T).T, axis=1)
        belief = (TAIL_DEGREES + MEASURES) / (TAIL_DEGREES + wildness)
    return model


def _fit(
    errors: list[ExcerptErrors], traits: Floats, measures: Floats, weights: Floats, start: CuffModel
) -> CuffModel:
    model = replace(start, expectation=_fit_expectation(traits, measures, weights, start))
    surprises = model.surprises(measures, traits)
    known, surprises = np.isfinite(surprises), np.nan_to_num(surprises)

    squares = weights @ surprises**2 + SPREAD_SUBJECTS * start.spreads**2
    spreads = np.sqrt(squares / (weights @ known + SPREAD_SUBJECTS))
    scaled = surprises / spreads
    products = (scaled.T * weights) @ scaled + CORRELATION_SUBJECTS * start.correlations
    sizes = np.sqrt(np.diag(products))
    return replace(
        model,
        spreads=spreads,
        correlations=np.clip(products / np.outer(sizes, sizes), -1, 1),
        typical_distance=float(np.exp(np.average(traits[:, LOG_DISTANCE], weights=weights))),
        gains=_fit_gains(errors, surprises[:, 0], weights, start.gains),
    )


def _fit_expectation(traits: Floats, measures: Floats, weights: Floats, start: CuffModel) -> Floats:
    known = np.isfinite(measures).all(axis=1)
    if not known.any():  # no pressure is in mmHg
        return start.expectation
    predictors = traits[known][:, [WEIGHT, LOG_INTERVAL]]
    weighted = predictors.T * weights[known]
    remainder = measures[known, 1:] - predictors @ start.expectation.T
    gram = weighted @ predictors + np.diag([0, SLOPE_SUBJECTS])
    return np.asarray(start.expectation + np.linalg.solve(gram, weighted @ remainder).T)


def _fit_gains(
    errors: list[ExcerptErrors], surprises: Floats, weights: Floats, start: Floats
) -> Floats:
    """The change of shape that, times each excerpt's error of form factor, mends them best."""
    grams, moments = np.array([e.gram for e in errors]), np.array([e.moments for e in errors])
    gram = np.tensordot(weights * surprises**2, grams, 1)
    # The ridge is chiefly on the size of the change, since its coefficients nearly cancel.
    typical = np.average(grams, axis=0, weights=weights)
    typical += (1e-2 * typical[0, 0] + 1e-9) * np.eye(CHANGES)
    ridge = GAIN_SUBJECTS * UNINFORMED.spreads[0] ** 2 * typical
    remainder = (weights * surprises) @ moments - gram @ start
    return np.asarray(start + np.linalg.solve(gram + ridge, remainder))
