"""L-BFGS-B from the ARX solution, as output-error fits are usually started."""

import numpy as np
from scipy import optimize

from tfbank.arrays import Floats
from tfbank.identification.optimisers import arx
from tfbank.identification.problem import Problem, Solution

STEP = 1e-5  # of the central differences


def fit(problem: Problem, rng: np.random.Generator) -> Solution:
    cost, size = problem.cost, problem.na
    probes = np.vstack([np.zeros(size), STEP * np.eye(size), -STEP * np.eye(size)])

    def value_and_slope(position: Floats) -> tuple[float, Floats]:
        values = cost(position + probes)
        ahead, behind = values[1:].reshape(2, -1)
        return float(values[0]), (ahead - behind) / (2 * STEP)

    position = cost.position(arx.fit(problem, rng).denominator)
    history = [float(cost(position[None])[0])]
    found = optimize.minimize(
        value_and_slope,
        position,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-1, 1)] * size,
        callback=lambda intermediate_result: history.append(float(intermediate_result.fun)),
        options={"ftol": 1e-11, "gtol": 1e-9, "maxiter": 300},
    )
    denominator = cost.denominators(found.x[None])[0]
    return problem.solution(denominator, np.array(history), int(found.nfev) * len(probes))
