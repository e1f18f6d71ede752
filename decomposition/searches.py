"""The two-stage swarm of Liu et al. (2014), the three that they compare it with, and a control.

Each runs until its `Objective` ends the search, so all count evaluations and stop alike.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from itertools import count, cycle

import numpy as np

from decomposition.base import Floats
from decomposition.model import Fit, Model
from decomposition.swarm import Flock

TWO_STAGE = "two-stage-pso"

# Inertia, cognitive and social weights, from the published chi = 0.73 and phi = 4.15.
_CONSTRICTION = (0.73, 0.73 * 4.15 / 2, 0.73 * 4.15 / 2)
_SWITCH_RATIO = 10**0.03
_SUBSWARMS, _SUBSWARM_SIZE, _REGROUP_PERIOD = 3, 3, 20
# The paper fixes none of the following.
_PARTICLES = 60
SWITCH_CHECKS = 4
_LINE_PARTICLES, _LINE_EVALUATIONS = 20, 200
_LINE_WEIGHTS = (0.4, 1.49445, 1.49445)
_SUBSWARM_WEIGHTS = (0.729, 1.49445, 1.49445)
_GLOBAL_SHARE = 0.1


class _SearchOverError(Exception):
    """The budget is spent or the target is met."""


class Objective:
    """The sum of squares on one beat. Remembers the best position, and ends the search.

    Positions hold the root of each peak time and the logarithm of each spread. On plain scales the
    early, narrow first subwave of a pulse is a small corner of the box, which searches often miss.
    """

    def __init__(self, model: Model, beat: Floats, budget: int, target_mae: float | None) -> None:
        box = model.box.copy()
        box[:, 1::3], box[:, 2::3] = np.sqrt(box[:, 1::3]), np.log(box[:, 2::3])
        self.lower, self.upper = box
        self.budget, self.spent = budget, 0
        self.best_position, self.best_cost = self.lower, np.inf
        self.on_target = False
        self.switched_at: int | None = None
        self._model, self._beat, self._target_mae = model, beat, target_mae

    def __call__(self, positions: Floats) -> Floats:
        residuals = self._model.curves(_points(positions[: self.budget - self.spent]))
        residuals -= self._beat
        costs: Floats = np.einsum("ij,ij->i", residuals, residuals)
        self.spent += len(costs)
        best = costs.argmin()
        if costs[best] < self.best_cost:
            self.best_position, self.best_cost = positions[best].copy(), costs[best]
            if self._target_mae is not None:
                self.on_target = 100 * np.abs(residuals[best]).mean() <= self._target_mae
        if self.on_target or self.spent == self.budget:
            raise _SearchOverError
        return costs


def _points(positions: Floats) -> Floats:
    points = positions.copy()
    points[:, 1::3], points[:, 2::3] = points[:, 1::3] ** 2, np.exp(points[:, 2::3])
    return points


def _scatter(objective: Objective, particles: int, rng: np.random.Generator) -> Flock:
    # Particles that do not bounce gather at zero height, where a subwave is lost for good.
    return Flock(objective, objective.lower, objective.upper, particles, rng, bounce=True)


def _one_stage_pso(objective: Objective, rng: np.random.Generator) -> None:
    """The control: step for step the two-stage swarm, except that it never switches."""
    flock = _scatter(objective, _PARTICLES, rng)
    while True:
        flock.step(*_CONSTRICTION)


def _two_stage_pso(
    objective: Objective, rng: np.random.Generator, checks: int = SWITCH_CHECKS
) -> None:
    flock = _scatter(objective, _PARTICLES, rng)
    for check in count(1):
        previous = objective.best_cost
        flock.step(*_CONSTRICTION)
        while objective.spent < check * objective.budget // checks:
            flock.step(*_CONSTRICTION)
        if previous < _SWITCH_RATIO * objective.best_cost:
            break
    objective.switched_at = objective.spent
    for dimension in cycle(np.flatnonzero(objective.lower < objective.upper)):
        _search_one_dimension(objective, slice(dimension, dimension + 1), rng)


def _search_one_dimension(objective: Objective, axis: slice, rng: np.random.Generator) -> None:
    positions = np.tile(objective.best_position, (_LINE_PARTICLES, 1))

    def cost(values: Floats) -> Floats:
        positions[:, axis] = values
        return objective(positions)

    lower, upper = objective.lower[axis], objective.upper[axis]
    flock = Flock(cost, lower, upper, _LINE_PARTICLES, rng, incumbent=objective.best_position[axis])
    for _ in range(_LINE_EVALUATIONS // _LINE_PARTICLES - 1):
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

    size = objective.lower.size
    simplex = rng.uniform(objective.lower, objective.upper, (size + 1, size))
    minimize(
        lambda position: objective(position[None])[0],
        simplex[0],
        method="Nelder-Mead",
        bounds=Bounds(objective.lower, objective.upper),
        options={"maxfev": objective.budget, "initial_simplex": simplex},
    )


OPTIMISERS: dict[str, Callable[..., None]] = {
    TWO_STAGE: _two_stage_pso,
    "mpso": _modified_pso,
    "dms-pso": _dynamic_multi_swarm,
    "nelder-mead": _nelder_mead,
    "one-stage-pso": _one_stage_pso,
}


def fit_by_search(
    model: Model,
    beats: Floats,
    *,
    search: Callable[[Objective, np.random.Generator], None],
    budget: int,
    target_mae: float | None,
    seed: int,
) -> Fit:
    """Run one of `OPTIMISERS` on each normalised beat."""
    objectives = [Objective(model, beat, budget, target_mae) for beat in beats]
    for beat, objective in zip(beats, objectives, strict=True):
        # Seeding by content gives each beat its own stream, whatever batch it arrives in.
        rng = np.random.default_rng([seed, zlib.crc32(beat.tobytes())])
        with suppress(_SearchOverError):
            search(objective, rng)
    points = _points(np.array([each.best_position for each in objectives]))
    if target_mae is None:
        # A search cannot tell that it has arrived, so ask whether a descent could still gain 1%.
        floors = model.descend(beats, points[:, None]).costs[:, 0]
        converged = np.array([each.best_cost for each in objectives]) <= 1.01 * floors + 1e-6
    else:
        converged = np.array([each.on_target for each in objectives])
    spent = np.array([each.spent for each in objectives])
    first_stage = np.array([each.switched_at or each.spent for each in objectives])
    return Fit(points, converged, spent, spent - first_stage)
