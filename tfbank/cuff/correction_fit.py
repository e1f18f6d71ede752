"""Learning what a cuff reading says of the shape, from a bank's errors on held-out data."""

from dataclasses import replace
from typing import NamedTuple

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

MEAN_OF_A_BEND = 0.58  # about what a bend of 1 adds to it; see benchmarks/banks/constants.py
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
TAIL_DEGREES, ROUNDS = 3, 4  # nu, and the rounds of reweighting


class CuffExample(NamedTuple):
    """What one held-out excerpt teaches.

    Attributes:
        traits: The mean of the estimate's `beat_traits`.
        measures: Of an exact reading; NaN for those that it cannot give.
        gram: The Gram matrix of the `shape_changes`, relative to the estimate's power.
        moments: Their inner products with the estimate's error, likewise.
    """

    traits: Floats
    measures: Floats
    gram: Floats
    moments: Floats


def learn_cuff_model(
    examples: list[CuffExample], weights: Floats, earlier: CuffModel | None
) -> CuffModel:
    """Fit a new model, or move an `earlier` one as far as the new errors warrant.

    A damped arterial line has a wild form factor and pulse pressure, which no cuff would show.
    So the innovations are taken as Student's t, and fitted by iteratively reweighted least squares:
    an excerpt weighs (nu + p) / (nu + d^2), for a Mahalanobis distance d among p measures.
    """
    traits, measures = (
        np.array([e.traits for e in examples]),
        np.array([e.measures for e in examples]),
    )
    robust_weights = np.ones(len(examples))
    for _ in range(ROUNDS):
        model = _fit(examples, traits, measures, weights * robust_weights, earlier or UNINFORMED)
        scaled = np.nan_to_num(model.innovations(measures, traits)) / model.spreads
        mahalanobis_squared = np.sum(
            scaled * np.linalg.solve(model.correlations, scaled.T).T, axis=1
        )
        robust_weights = (TAIL_DEGREES + MEASURES) / (TAIL_DEGREES + mahalanobis_squared)
    return model


def _fit(
    examples: list[CuffExample], traits: Floats, measures: Floats, weights: Floats, start: CuffModel
) -> CuffModel:
    model = replace(start, expectation=_fit_expectation(traits, measures, weights, start))
    innovations = model.innovations(measures, traits)
    known, innovations = np.isfinite(innovations), np.nan_to_num(innovations)

    squares = weights @ innovations**2 + SPREAD_SUBJECTS * start.spreads**2
    spreads = np.sqrt(squares / (weights @ known + SPREAD_SUBJECTS))
    scaled = innovations / spreads
    products = (scaled.T * weights) @ scaled + CORRELATION_SUBJECTS * start.correlations
    sizes = np.sqrt(np.diag(products))
    return replace(
        model,
        spreads=spreads,
        correlations=np.clip(products / np.outer(sizes, sizes), -1, 1),
        typical_distance=float(np.exp(np.average(traits[:, LOG_DISTANCE], weights=weights))),
        gains=_fit_gains(examples, innovations[:, 0], weights, start.gains),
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
    examples: list[CuffExample], innovations: Floats, weights: Floats, start: Floats
) -> Floats:
    """The change of shape that, times each excerpt's error of form factor, mends them best."""
    grams, moments = np.array([e.gram for e in examples]), np.array([e.moments for e in examples])
    gram = np.tensordot(weights * innovations**2, grams, 1)
    # The ridge is chiefly on the size of the change, since its coefficients nearly cancel.
    typical = np.average(grams, axis=0, weights=weights)
    typical += (1e-2 * typical[0, 0] + 1e-9) * np.eye(CHANGES)
    ridge = GAIN_SUBJECTS * UNINFORMED.spreads[0] ** 2 * typical
    remainder = (weights * innovations) @ moments - gram @ start
    return np.asarray(start + np.linalg.solve(gram + ridge, remainder))
