"""Learning the expected fit and the band from a bank's errors on held-out data."""

import numpy as np
from scipy import optimize, sparse

from tfbank.arrays import Floats
from tfbank.estimation.expected_error import (
    BAND_POWER,
    COVERAGE,
    FEATURES,
    UNRELATED,
    ErrorModel,
    relative_errors,
)
from tfbank.training.excerpt_errors import ExcerptErrors

RIDGE = 1.0  # in subjects
OUTLIER = 0.3  # in log error; a faulty arterial line gives errors that no PPG foretells
# Copies teach what trouble costs. They are worse than most devices, so they hardly set the level.
COPY_LEVEL_WEIGHT = 0.25
EARLIER_BAND_WINDOWS = 4  # what the band before an adaptation is worth


def learn_error_model(
    errors: list[ExcerptErrors], weights: Floats, held_out: str, earlier: ErrorModel | None
) -> ErrorModel:
    """Fit a new model, or move an `earlier` one as far as the new errors warrant."""
    start = np.zeros(FEATURES) if earlier is None else earlier.weights
    by_window = np.concatenate(
        [np.full(len(e.errors), w / len(e.errors)) for e, w in zip(errors, weights, strict=True)]
    )
    copied = np.concatenate([np.full(len(e.errors), e.copied) for e in errors])
    for_level = by_window * np.where(copied, COPY_LEVEL_WEIGHT, 1)
    feature_weights = _fit_weights(errors, by_window, for_level, start)
    band = _fit_band(errors, for_level, feature_weights)
    if earlier is not None:
        windows = sum(len(e.errors) for e in errors if not e.copied)
        band += (earlier.band - band) * EARLIER_BAND_WINDOWS / (EARLIER_BAND_WINDOWS + windows)
    subjects = len({e.subject for e in errors})
    return ErrorModel(weights=feature_weights, band=band, subjects=subjects, held_out=held_out)


def _fit_weights(
    errors: list[ExcerptErrors], by_window: Floats, for_level: Floats, start: Floats
) -> Floats:
    """Such that the mean of the beats' errors over each window foretells that window's.

    No sign of trouble may lower the error, so that a strange PPG cannot look safe.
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
        pull = shares.T @ (by_window * misfit / size / expected) * by_beat * (by_beat < UNRELATED)
        moved = weights - start
        return by_window @ size + ridges @ moved**2 / 2, pull @ features + ridges * moved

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
