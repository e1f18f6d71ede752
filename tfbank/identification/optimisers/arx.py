"""Least-squares ARX: the filter that best predicts one step ahead from measured outputs."""

import numpy as np

from tfbank.identification.problem import Problem, Search, Solution
from tfbank.identification.statistics import arx_regression


def fit(problem: Problem, rng: np.random.Generator) -> Solution:
    """Every order is fitted on the same samples, so their errors can be compared."""
    regressors, target = arx_regression(problem.data.lag_factor, problem.order)
    terms = np.asarray(np.linalg.lstsq(regressors, target)[0], np.float64)
    loss = np.sum((target - regressors @ terms) ** 2) / max(np.sum(target**2), 1e-300)
    numerator, feedback = np.split(terms, [problem.nb])
    search = Search(loss=float(loss), history=np.empty(0), evaluations=1)
    return Solution(numerator, np.append(1.0, feedback), search)
