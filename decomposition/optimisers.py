"""The two-stage swarm of Liu et al. (2014), and the three optimisers they compare it with.

Each runs until its `Objective` ends the search, so all count evaluations and stop alike.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from itertools import count, cycle

import numpy as np

from decomposition.arrays import Floats
from decomposition.model import Fit, Model
from decomposition.swarm import Flock

# Inertia, cognitive and social weights, from the published chi = 0.73 and phi = 4.15.
_CONSTRICTION = (0.73, 0.73 * 4.15 / 2, 0.73 * 4.15 / 2)
_SWITCH_RATIO = 10**0.03
_SUBSWARMS, _SUBSWARM_SIZE, _REGROUP_PERIOD = 3, 3, 20
# The paper fixes none of the following.
_PARTICLES = 20
_SWITCH_CHECKS = 5
_LINE_EVALUATIONS = 200
_LINE_WEIGHTS = (0.4, 1.49445, 1.49445)
_SUBSWARM_WEIGHTS = (0.729, 1.49445, 1.49445)
_GLOBAL_SHARE = 0.1


class _SearchOverError(Exception):
    """The budget is spent or the target is met."""


class Objective:
    """The sum of squares on one beat. Remembers the best point, and ends the search."""

    def __init__(self, model: Model, beat: Floats, budget: int, target_mae: float | None) -> None:
        self.lower, self.upper = model.box
        self.budget, self.spent = budget, 0
        self.best_point, self.best_cost = self.lower, np.inf
        self.on_target = False
        self._model, self._beat, self._target_mae = model, beat, target_mae

    def __call__(self, points: Floats) -> Floats:
        residuals = self._model.curves(points[: self.budget - self.spent])
        residuals -= self._beat
        costs: Floats = np.einsum("ij,ij->i", residuals, residuals)
        self.spent += len(costs)
        best = costs.argmin()
        if costs[best] < self.best_cost:
            self.best_point, self.best_cost = points[best].copy(), costs[best]
            if self._target_mae is not None:
                self.on_target = 100 * np.abs(residuals[best]).mean() <= self._target_mae
        if self.on_target or self.spent == self.budget:
            raise _SearchOverError
        return costs


def _scatter(objective: Objective, particles: int, rng: np.random.Generator) -> Flock:
    # Particles that do not bounce gather at zero height, where a subwave is lost for good.
    return Flock(objective, objective.lower, objective.upper, particles, rng, bounce=True)


def _two_stage_pso(objective: Objective, rng: np.random.Generator) -> None:
    flock = _scatter(objective, _PARTICLES, rng)
    for check in count(1):
        previous = objective.best_cost
        flock.step(*_CONSTRICTION)
        while objective.spent < check * objective.budget // _SWITCH_CHECKS:
            flock.step(*_CONSTRICTION)
        if previous < _SWITCH_RATIO * objective.best_cost:
            break
    for dimension in cycle(np.flatnonzero(objective.lower < objective.upper)):
        _search_one_dimension(objective, slice(dimension, dimension + 1), rng)


def _search_one_dimension(objective: Objective, axis: slice, rng: np.random.Generator) -> None:
    points = np.tile(objective.best_point, (_PARTICLES, 1))

    def cost(values: Floats) -> Floats:
        points[:, axis] = values
        return objective(points)

    lower, upper = objective.lower[axis], objective.upper[axis]
    flock = Flock(cost, lower, upper, _PARTICLES, rng, incumbent=objective.best_point[axis])
    for _ in range(_LINE_EVALUATIONS // _PARTICLES - 1):
        flock.step(*_LINE_WEIGHTS)


def _modified_pso(objective: Objective, rng: np.random.Generator) -> None:
    flock = _scatter(objective, _PARTICLES, rng)
    while True:
        flock.step(0.9 - 0.5 * objective.spent / objective.budget, 2.0, 2.0)


def _dynamic_multi_swarm(objective: Objective, rng: np.random.Generator) -> None:
    particles = _SUBSWARMS * _SUBSWARM_SIZE
    flock = _scatter(objective, particles, rng)
    while objective.spent < (1 - _GLOBAL_SHARE) * objective.budget:
        seats = rng.permutation(particles)
        subswarms = seats.argsort().reshape(_SUBSWARMS, _SUBSWARM_SIZE)
        for _ in range(_REGROUP_PERIOD):
            flock.step(*_SUBSWARM_WEIGHTS, subswarms[seats // _SUBSWARM_SIZE])
    while True:
        flock.step(*_SUBSWARM_WEIGHTS)


def _nelder_mead(objective: Objective, rng: np.random.Generator) -> None:
    from scipy.optimize import Bounds, minimize

    minimize(
        lambda point: objective(point[None])[0],
        rng.uniform(objective.lower, objective.upper),
        method="Nelder-Mead",
        bounds=Bounds(objective.lower, objective.upper),
        options={"maxfev": objective.budget},
    )


OPTIMISERS: dict[str, Callable[[Objective, np.random.Generator], None]] = {
    "two-stage-pso": _two_stage_pso,
    "mpso": _modified_pso,
    "dms-pso": _dynamic_multi_swarm,
    "nelder-mead": _nelder_mead,
}


def fit_by_search(
    model: Model, beats: Floats, *, method: str, budget: int, target_mae: float | None, seed: int
) -> Fit:
    """Run one of `OPTIMISERS` on each normalised beat."""
    searches = [Objective(model, beat, budget, target_mae) for beat in beats]
    for beat, objective in zip(beats, searches, strict=True):
        # Seeding by content gives each beat its own stream, whatever batch it arrives in.
        rng = np.random.default_rng([seed, zlib.crc32(beat.tobytes())])
        with suppress(_SearchOverError):
            OPTIMISERS[method](objective, rng)
    points = np.array([search.best_point for search in searches])
    if target_mae is None:
        # A search cannot tell that it has arrived, so ask whether a descent could still gain 1%.
        floors = model.descend(beats, points[:, None]).costs[:, 0]
        converged = np.array([search.best_cost for search in searches]) <= 1.01 * floors + 1e-6
    else:
        converged = np.array([search.on_target for search in searches])
    return Fit(points, converged, np.array([search.spent for search in searches]))
