"""The settings of a swarm. Free of NumPy, so that a command's help can state the defaults."""

from dataclasses import dataclass

from decomposition.checks import TfbankError, check_number, check_whole


@dataclass(frozen=True, kw_only=True)
class SwarmSettings:
    """How a swarm searches. The default coefficients are Clerc and Kennedy's constriction values.

    Attributes:
        particles: Size of the swarm.
        iterations: Most times the swarm is evaluated, counting its random start.
        inertia: Share of its velocity that a particle keeps.
        cognitive: Pull towards the particle's own best position.
        social: Pull towards the best position in its neighbourhood.
        neighbours: Size of each ring neighbourhood, counting the particle itself. None, or a
            ring as large as the swarm, makes every particle follow the global best.
        patience: Stop after this many iterations without progress. None never stops early.
        tolerance: The relative fall in the best cost that counts as progress.
    """

    particles: int = 40
    iterations: int = 300
    inertia: float = 0.7298
    cognitive: float = 1.49618
    social: float = 1.49618
    neighbours: int | None = 5
    patience: int | None = 50
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        check_whole("particles", self.particles, 2)
        check_whole("iterations", self.iterations, 1)
        for name in ("inertia", "cognitive", "social", "tolerance"):
            check_number(name, getattr(self, name))
        if self.inertia > 1:
            raise TfbankError(f"inertia is {self.inertia!r}, so speeds diverge. Pass at most 1.")
        if self.neighbours is not None:
            check_whole("neighbours", self.neighbours, 2)
        if self.patience is not None:
            check_whole("patience", self.patience, 1)
