"""The swarm's control: its box, its cost and its whole budget, but every point drawn at random."""

import numpy as np

from tfbank.identification.problem import Problem, Solution


def fit(problem: Problem, rng: np.random.Generator) -> Solution:
    rounds, size = problem.swarm.iterations, problem.swarm.particles
    positions = rng.uniform(-1, 1, (rounds, size, problem.na))
    costs = np.array([problem.cost(batch) for batch in positions])
    best = positions.reshape(costs.size, -1)[np.nanargmin(costs)]
    history = np.fmin.accumulate(np.fmin.reduce(costs, axis=1))
    return problem.solution(problem.cost.denominators(best[None])[0], history, costs.size)
