"""What an optimiser is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from decomposition.arrays import freeze_arrays
from decomposition.swarm import SwarmSettings, minimise
from tfbank.arrays import Floats
from tfbank.display import Described
from tfbank.identification.output_error import OutputError
from tfbank.identification.statistics import Statistics, free_run_error

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Search(Described):
    """How one fit went.

    Attributes:
        loss: The error that the method minimised, as a share of the output's power: one-step
            for ARX and free-run for the others, so the two kinds cannot be compared.
        history: The optimiser's best cost after each iteration; empty for ARX.
        evaluations: How many candidates were tried.
    """

    loss: float
    history: Floats
    evaluations: int

    def __post_init__(self) -> None:
        freeze_arrays(self)

    def to_frame(self) -> pd.DataFrame:
        """The best cost after each iteration."""
        import pandas as pd

        iterations = pd.RangeIndex(1, len(self.history) + 1, name="iteration")
        return pd.DataFrame({"best_cost": self.history}, index=iterations)

    def _facts(self) -> dict[str, str]:
        return {
            "loss": f"{self.loss:.4g} of the output's power",
            "iterations": f"{len(self.history):,}",
            "evaluations": f"{self.evaluations:,}",
        }


class Solution(NamedTuple):
    numerator: Floats
    denominator: Floats
    search: Search


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """One function to be fitted. See `OutputError` for `floor`."""

    data: Statistics
    na: int
    nb: int
    swarm: SwarmSettings
    max_radius: float
    floor: float

    @property
    def order(self) -> tuple[int, int]:
        return self.na, self.nb

    @cached_property
    def cost(self) -> OutputError:
        """The free-run error at points of the box [-1, 1]^na, all of which are stable."""
        return OutputError([self.data], self.order, self.max_radius, self.floor)

    def solution(
        self,
        denominator: Floats,
        history: Floats,
        evaluations: int,
        *,
        numerator: Floats | None = None,
    ) -> Solution:
        """The end of a search on free-run error. By default the numerator is the best one."""
        if numerator is None:
            numerator = self.cost.numerators(denominator)[0]
        loss = free_run_error(self.data, numerator, denominator) / self.data.output_power
        search = Search(loss=max(loss, 0.0), history=history, evaluations=evaluations)
        return Solution(numerator, denominator, search)


def search_by_swarm(
    cost: OutputError, settings: SwarmSettings, rng: np.random.Generator
) -> tuple[Floats, Search]:
    """The best denominator that a swarm finds from a uniformly random start."""
    edge = np.ones(cost.na)
    found = minimise(cost, -edge, edge, settings=settings, rng=rng)
    search = Search(loss=found.cost, history=found.history, evaluations=found.evaluations)
    return cost.denominators(found.position[None])[0], search
