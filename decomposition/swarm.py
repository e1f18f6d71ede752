"""Particle swarm minimisation inside a box: a short, seeded loop over `pyswarms.backend`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from decomposition.base import Described, Floats, Ints
from decomposition.checks import TfbankError
from decomposition.swarm_settings import SwarmSettings

__all__ = ["SwarmResult", "SwarmSettings", "minimise"]

Cost: TypeAlias = Callable[[Floats], Floats]

PENALTY = 1e300


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SwarmResult(Described):
    """The best point a swarm found.

    Attributes:
        position: The best point, shape (dimensions,).
        cost: Its cost; 1e300 if no cost was ever finite.
        history: The best cost after each iteration.
        evaluations: How many points were evaluated.
    """

    position: Floats
    cost: float
    history: Floats
    evaluations: int

    def _facts(self) -> dict[str, str]:
        return {
            "Position": np.array2string(self.position, precision=4, threshold=8),
            "Cost": f"{self.cost:.6g}",
            "Evaluations": f"{self.evaluations} in {len(self.history)} iterations",
        }


class Flock:
    """A swarm in flight, scattered and evaluated on creation. Each variant is a loop over `step`.

    pyswarms keeps the state, the bests, the neighbourhoods and the bounds. The velocity is updated
    here because pyswarms would draw it from NumPy's global generator.

    A particle that would leave the box stops halfway to the wall or, with `bounce`, rebounds from
    it. One particle starts at `incumbent`, if that is given.
    """

    def __init__(
        self,
        cost: Cost,
        lower: Floats,
        upper: Floats,
        particles: int,
        rng: np.random.Generator,
        *,
        bounce: bool = False,
        incumbent: Floats | None = None,
    ) -> None:
        from decomposition import quiet_pyswarms  # slow to import, so not before it is needed

        start = rng.uniform(lower, upper, (particles, lower.size))
        if incumbent is not None:
            start[0] = incumbent
        velocity = (rng.uniform(lower, upper, start.shape) - start) / 2
        self._backend = quiet_pyswarms
        self._cost, self._bounds, self._rng = cost, (lower, upper), rng
        self._bounce = bounce
        self._confine = (
            quiet_pyswarms.reflect if bounce else quiet_pyswarms.halfway_to_bounds(start)
        )
        self._topology = quiet_pyswarms.ring_topology()
        self._swarm = quiet_pyswarms.Swarm(start, velocity, pbest_cost=self._evaluate(start))

    @property
    def best_cost(self) -> float:
        return float(self._swarm.pbest_cost.min())

    @property
    def best_position(self) -> Floats:
        position: Floats = self._swarm.pbest_pos[self._swarm.pbest_cost.argmin()]
        return position

    def step(
        self, inertia: float, cognitive: float, social: float, neighbourhoods: Ints | None = None
    ) -> None:
        """Move and evaluate every particle. Row i of `neighbourhoods` lists whom i may follow."""
        swarm = self._swarm
        if neighbourhoods is None:
            leaders = self.best_position
        else:
            self._topology.neighbor_idx = neighbourhoods
            leaders, _ = self._topology.compute_gbest(swarm, p=2, k=neighbourhoods.shape[1])
        own_pull, social_pull = self._rng.random((2, *swarm.position.shape))
        swarm.velocity = (
            inertia * swarm.velocity
            + cognitive * own_pull * (swarm.pbest_pos - swarm.position)
            + social * social_pull * (leaders - swarm.position)
        )
        unconfined = swarm.position + swarm.velocity
        swarm.position = self._backend.compute_position(swarm, self._bounds, self._confine)
        if self._bounce:
            swarm.velocity[swarm.position != unconfined] *= -1
        swarm.current_cost = self._evaluate(swarm.position)
        swarm.pbest_pos, swarm.pbest_cost = self._backend.compute_pbest(swarm)

    def _evaluate(self, positions: Floats) -> Floats:
        costs = np.asarray(self._cost(positions.copy()), dtype=np.float64)
        if costs.shape != positions.shape[:1]:
            raise TfbankError(
                f"cost returned shape {costs.shape} for {len(positions)} particles. "
                "Return one value for each row."
            )
        return np.where(np.abs(costs) < PENALTY, costs, PENALTY)


def minimise(
    cost: Cost,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    settings: SwarmSettings,
    rng: np.random.Generator,
) -> SwarmResult:
    """Search the box from `lower` to `upper` for the lowest cost.

    Args:
        cost: Maps positions (particles, dimensions) to costs (particles,). It is only called
            inside the box, and may return NaN or infinity for a point that is not allowed.
        lower, upper: The bounds, one for each dimension.
        settings: How the swarm searches.
        rng: The source of every random number.

    Returns:
        The best point found.
    """
    flock = Flock(cost, *_box(lower, upper), settings.particles, rng)
    neighbourhoods = _ring(settings.particles, settings.neighbours)
    history = [flock.best_cost]
    milestone, stalled = flock.best_cost, 0
    while len(history) < settings.iterations and stalled != settings.patience:
        flock.step(settings.inertia, settings.cognitive, settings.social, neighbourhoods)
        history.append(flock.best_cost)
        stalled += 1
        if milestone - history[-1] > settings.tolerance * abs(milestone):
            milestone, stalled = history[-1], 0
    return SwarmResult(
        position=flock.best_position.copy(),
        cost=history[-1],
        history=np.array(history),
        evaluations=int(settings.particles) * len(history),
    )


def _box(lower: ArrayLike, upper: ArrayLike) -> tuple[Floats, Floats]:
    low, high = np.asarray(lower, dtype=np.float64), np.asarray(upper, dtype=np.float64)
    if low.ndim != 1 or low.size == 0 or low.shape != high.shape:
        raise TfbankError(
            f"The bounds have shapes {low.shape} and {high.shape}. "
            "Pass two vectors with one value for each dimension."
        )
    if not np.all(np.isfinite(low) & np.isfinite(high) & (low <= high)):
        raise TfbankError(f"The bounds are {low} and {high}. Pass finite ones with lower <= upper.")
    return low, high


def _ring(particles: int, size: int | None) -> Ints | None:
    if size is None or size >= particles:
        return None
    offsets = np.arange(size) - size // 2
    return (np.arange(particles)[:, None] + offsets) % particles
