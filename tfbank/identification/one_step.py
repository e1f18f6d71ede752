"""One-step errors on the samples themselves."""

from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Bools, Floats, spread_evenly
from tfbank.identification.experiments import Timeline
from tfbank.identification.statistics import arx_regression, triangular
from tfbank.identification.transfer_function import TransferFunction, order_of

LONG_LAGS = 16
SAMPLES_PER_LAG = 25
MOST_ROWS = 50_000


class OneStep:
    """A function's one-step errors, with the best offsets, where `lags` earlier outputs exist."""

    def __init__(self, function: TransferFunction, timeline: Timeline, lags: int = 0) -> None:
        order = order_of(function)
        lags = max(lags, *order)
        self.used = timeline.complete(lags)
        self._regressors, target = arx_regression(timeline.lagged_rows(self.used, lags), order)
        errors = target - self._regressors @ np.append(function.numerator, function.denominator[1:])
        self.residual = np.zeros(len(timeline))
        self.residual[self.used] = errors
        self.free_samples = int(self.used.sum()) - timeline.count_levels(self.used)
        to_explain = np.linalg.norm(target)
        self.fit = float(100 * (1 - np.linalg.norm(errors) / to_explain)) if to_explain else np.nan

    def slopes(self) -> Floats:
        """How the prediction changes with each of b0, ..., a1, ... (rows)."""
        slopes = np.zeros((self._regressors.shape[1], len(self.used)))
        slopes[:, self.used] = self._regressors.T
        return slopes


def long_regression(timeline: Timeline) -> tuple[int, Bools]:
    """As many lags as the data bear without losing half of their rows, and the rows to use."""
    samples = timeline.observed.sum()
    lags = int(np.clip(samples // SAMPLES_PER_LAG, 1, LONG_LAGS))
    while lags and timeline.complete(lags).sum() < samples / 2:
        lags -= 1
    used = timeline.complete(lags)
    # Whole blocks are kept, so that neighbouring errors can still be compared.
    blocks = np.cumsum(used) * 100 // MOST_ROWS
    return lags, used & np.isin(blocks, spread_evenly(int(blocks[-1]) + 1, 100))


@dataclass(frozen=True, eq=False)
class Innovations:
    """What is new in each sample, by an ARX model of high order, which can follow any noise.

    Attributes:
        denominator: That model's.
        of_output: What the past and the present input do not predict; 0 where unknown.
        of_input: What the input's own past does not predict.
    """

    denominator: Floats
    of_output: Floats
    of_input: Floats


def innovations(timeline: Timeline) -> Innovations:
    """Without consecutive outputs nothing can be told, and all are zero."""
    lags, used = long_regression(timeline)
    rows = timeline.lagged_rows(used, lags, lags + 1)
    factor = triangular(rows)
    errors, feedback = np.zeros((2, len(timeline))), np.zeros(0)
    if lags:
        terms = np.linalg.lstsq(factor[:, 1:], factor[:, 0], rcond=1e-12)[0]
        own = np.linalg.lstsq(factor[:, lags + 2 :], factor[:, lags + 1], rcond=1e-12)[0]
        errors[0, used] = rows[:, 0] - rows[:, 1:] @ terms
        errors[1, used] = rows[:, lags + 1] - rows[:, lags + 2 :] @ own
        feedback = np.append(feedback, -terms[:lags])
    return Innovations(np.append(1.0, feedback), *errors)
