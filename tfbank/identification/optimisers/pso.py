"""A particle swarm over the poles; each candidate's numerator is solved for."""

import numpy as np

from tfbank.identification.problem import Problem, Solution, search_by_swarm


def fit(problem: Problem, rng: np.random.Generator) -> Solution:
    denominator, search = search_by_swarm(problem.cost, problem.swarm, rng)
    return problem.solution(denominator, search.history, search.evaluations)
