"""The swarm as published: every coefficient is a dimension, and all follow the global best.

The paper gives neither bounds nor a rule for unstable particles, so those two are ours.
"""

from dataclasses import replace

import numpy as np

from decomposition.swarm import minimise
from tfbank.arrays import Floats
from tfbank.identification.problem import Problem, Solution
from tfbank.identification.statistics import delays

BOUND = 2.0  # on every coefficient, for an input and output of equal power
UNSTABLE_COST = 1e12


def fit(problem: Problem, rng: np.random.Generator) -> Solution:
    data, na, nb = problem.data, problem.na, problem.nb
    shifts = delays(len(data.input_power), max(na + 1, nb))
    power = data.input_power + problem.floor * data.input_power.max()

    def cost(particles: Floats) -> Floats:
        radii = _pole_radii(particles[:, nb:])
        # A simulation's error grows with the radius too, which leads the swarm back inside.
        costs, allowed = UNSTABLE_COST * radii, radii <= problem.max_radius
        numerators, feedback = np.hsplit(particles[allowed], [nb])
        gain = numerators @ shifts[:nb] / (1 + feedback @ shifts[1 : na + 1])
        explained = 2 * (gain.conj() @ data.cross_power).real - np.abs(gain) ** 2 @ power
        costs[allowed] = 1 - explained / data.output_power
        return np.asarray(costs)

    gain = np.sqrt(data.output_power / data.input_power.sum())
    edge = BOUND * np.repeat([gain, 1.0], [nb, na])
    settings = replace(problem.swarm, neighbours=None)
    found = minimise(cost, -edge, edge, settings=settings, rng=rng)
    numerator, feedback = np.split(found.position, [nb])
    return problem.solution(
        np.append(1.0, feedback), found.history, found.evaluations, numerator=numerator
    )


def _pole_radii(feedback: Floats) -> Floats:
    """For rows of a1, ..., an, from the eigenvalues of their companion matrices."""
    companions = np.tile(np.eye(feedback.shape[1], k=-1), (len(feedback), 1, 1))
    companions[:, 0] = -feedback
    return np.asarray(np.abs(np.linalg.eigvals(companions)).max(axis=1))
