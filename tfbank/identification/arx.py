"""Least-squares ARX: the filter that best predicts one step ahead from measured outputs."""

import numpy as np

from tfbank.arrays import Floats


def fit_arx(lag_factor: Floats, order: int) -> tuple[Floats, Floats, float]:
    """The numerator, the denominator, and the mean square of the one-step error.

    Every order is fitted on the same samples, so their errors can be compared.
    """
    lags = lag_factor.shape[1] // 2
    past_outputs = lag_factor[:, 1 : order + 1]
    inputs = lag_factor[:, lags + 1 : lags + 1 + order]
    regressors, target = np.hstack([-past_outputs, inputs]), lag_factor[:, 0]
    terms = np.asarray(np.linalg.lstsq(regressors, target)[0], np.float64)
    error = float(np.sum((target - regressors @ terms) ** 2))
    return terms[order:], np.append(1.0, terms[:order]), error
