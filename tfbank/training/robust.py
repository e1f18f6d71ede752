"""Solving the windows' equations so that delay, gain and artefacts do not blur the shape."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tfbank.arrays import Floats, Ints
from tfbank.errors import TfbankError
from tfbank.training.regression import Windows, correlations

LEAST_CORRELATION = 0.5
SMALLEST_ERROR = 0.15  # relative; a window that already fits better gains no more weight
BATCH = 512


@dataclass(frozen=True, eq=False)
class Targets:
    """Each window's moments at its chosen shift and gain, and its weight. Weights sum to 1."""

    moments: Floats
    weights: Floats


def retarget(windows: Windows, owners: Ints, prior: Floats, pilot: Floats) -> Targets:
    """Fit each window's pressure to a pilot model in all but shape, and weigh it by agreement.

    `owners` numbers each window's recording, which has one shift; a copy has its own, since its
    monitor moved it. Weights fall as the error grows, so that bad windows cannot dominate.
    """
    by_shift, sizes = correlations(windows, pilot)
    totals = np.zeros((owners.max() + 1, by_shift.shape[1]))
    np.add.at(totals, owners[~windows.copied], by_shift[~windows.copied])
    shifts = np.where(windows.copied, by_shift.argmax(axis=1), totals.argmax(axis=1)[owners])
    rows = np.arange(len(windows))
    agreement = np.minimum(by_shift[rows, shifts], 1)
    error = np.maximum(np.sqrt(2 * (1 - agreement)), SMALLEST_ERROR)
    gains = sizes / np.median(sizes)
    weights = prior * (agreement > LEAST_CORRELATION) / error**1.5 / np.maximum(gains, 0.5) ** 2
    if not weights.any():
        raise TfbankError(
            "The pressure does not follow the PPG in any window. "
            "Check the channels with `tfbank inspect`."
        )
    return Targets(windows.moments[rows, shifts] * gains[:, None], weights / weights.sum())


def solve(windows: Windows, targets: Targets, schedule: Floats, ridges: Floats) -> Floats:
    """One row of regression weights for each column of `schedule`; `ridges` broadcasts to them.

    A window's weights are its row of `schedule` times the result.
    """
    rules, size = schedule.shape[1], windows.grams.shape[1]
    first, second = np.triu_indices(rules)
    products = schedule[:, first] * schedule[:, second] * targets.weights[:, None]
    blocks = np.zeros((len(first), size * size))
    for start in range(0, len(windows), BATCH):  # in batches, to sum in double precision
        batch = slice(start, start + BATCH)
        blocks += products[batch].T @ windows.grams[batch].reshape(-1, size * size)
    matrix = np.zeros((rules, size, rules, size))
    matrix[first, :, second] = matrix[second, :, first] = blocks.reshape(-1, size, size)
    square = matrix.reshape(rules * size, -1)
    square[np.diag_indices_from(square)] += np.broadcast_to(ridges, (rules, size)).ravel()
    moments = (schedule * targets.weights[:, None]).T @ targets.moments
    factor = linalg.cho_factor(square.T, overwrite_a=True)
    return np.asarray(linalg.cho_solve(factor, moments.ravel())).reshape(rules, size)
