"""The optimisers: each fits one transfer function to the statistics of an input and output.

An optimiser is a function `(Problem, Generator) -> Solution` that a line of the registry names.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import optimize

from decomposition.swarm import SwarmSettings as SwarmSettings
from decomposition.swarm import minimise
from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.identification.output_error import OutputError
from tfbank.identification.statistics import Statistics, arx_regression, delays, free_run_error
from tfbank.identification.transfer_function import Order, TransferFunction, na_nb
from tfbank.registry import METHODS
from tfbank.results import Described

if TYPE_CHECKING:
    import pandas as pd


STEP = 1e-5  # of the central differences

BOUND = 2.0  # on every coefficient, for an input and output of equal power
UNSTABLE_COST = 1e12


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


def particle_swarm(problem: Problem, rng: np.random.Generator) -> Solution:
    """A particle swarm over the poles; each candidate's numerator is solved for."""
    denominator, search = search_by_swarm(problem.cost, problem.swarm, rng)
    return problem.solution(denominator, search.history, search.evaluations)


def least_squares_arx(problem: Problem, rng: np.random.Generator) -> Solution:
    """The filter that best predicts one step ahead from measured outputs.

    Every order is fitted on the same samples, so their errors can be compared.
    """
    regressors, target = arx_regression(problem.data.lag_factor, problem.order)
    terms = np.asarray(np.linalg.lstsq(regressors, target)[0], np.float64)
    loss = np.sum((target - regressors @ terms) ** 2) / max(np.sum(target**2), 1e-300)
    numerator, feedback = np.split(terms, [problem.nb])
    search = Search(loss=float(loss), history=np.empty(0), evaluations=1)
    return Solution(numerator, np.append(1.0, feedback), search)


def gradient_descent(problem: Problem, rng: np.random.Generator) -> Solution:
    """L-BFGS-B from the ARX solution, as output-error fits are usually started."""
    cost, size = problem.cost, problem.na
    probes = np.vstack([np.zeros(size), STEP * np.eye(size), -STEP * np.eye(size)])

    def value_and_gradient(position: Floats) -> tuple[float, Floats]:
        values = cost(position + probes)
        ahead, behind = values[1:].reshape(2, -1)
        return float(values[0]), (ahead - behind) / (2 * STEP)

    position = cost.position(least_squares_arx(problem, rng).denominator)
    history = [float(cost(position[None])[0])]
    found = optimize.minimize(
        value_and_gradient,
        position,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-1, 1)] * size,
        callback=lambda intermediate_result: history.append(float(intermediate_result.fun)),
        options={"ftol": 1e-11, "gtol": 1e-9, "maxiter": 300},
    )
    denominator = cost.denominators(found.x[None])[0]
    return problem.solution(denominator, np.array(history), int(found.nfev) * len(probes))


def swarm_as_published(problem: Problem, rng: np.random.Generator) -> Solution:
    """Every coefficient is a dimension, and all particles follow the global best.

    The paper gives neither bounds nor a rule for unstable particles, so those two are ours.
    """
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


def random_search(problem: Problem, rng: np.random.Generator) -> Solution:
    """The swarm's control: its box, its cost and its whole budget, but every point at random."""
    rounds, size = problem.swarm.iterations, problem.swarm.particles
    positions = rng.uniform(-1, 1, (rounds, size, problem.na))
    costs = np.array([problem.cost(batch) for batch in positions])
    best = positions.reshape(costs.size, -1)[np.nanargmin(costs)]
    history = np.fmin.accumulate(np.fmin.reduce(costs, axis=1))
    return problem.solution(problem.cost.denominators(best[None])[0], history, costs.size)


@dataclass(frozen=True, kw_only=True)
class Fitter:
    """An optimiser with its settings. See `OutputError` for `floor`."""

    method: str
    swarm: SwarmSettings
    max_radius: float
    floor: float
    fs: float

    @property
    def one_step(self) -> bool:
        """Whether it minimises the one-step error. All others minimise the free-run error."""
        return METHODS[self.method].one_step

    def fit(
        self, data: Statistics, order: Order, rng: np.random.Generator
    ) -> tuple[TransferFunction, Search]:
        """Fit one function, which need not be stable."""
        na, nb = na_nb(order)
        problem = Problem(
            data=data, na=na, nb=nb, swarm=self.swarm, max_radius=self.max_radius, floor=self.floor
        )
        if na or self.one_step:
            optimiser = resolve_name(f"{__name__}:{METHODS[self.method].optimiser}")
            solution = optimiser(problem, rng)
        else:  # without poles there is nothing to search for
            solution = problem.solution(np.ones(1), np.empty(0), 1)
        numerator, denominator, search = solution
        return TransferFunction(numerator=numerator, denominator=denominator, fs=self.fs), search


def check_search_options(swarm: SwarmSettings, max_radius: float) -> None:
    """Refuse settings that no search could use."""
    if not isinstance(swarm, SwarmSettings):
        raise TfbankError(f"swarm is {swarm!r}. Pass a tfbank.SwarmSettings.")
    if not (isinstance(max_radius, Real) and 0.1 <= float(max_radius) < 1):
        raise TfbankError(f"max_radius is {max_radius!r}. Give a number from 0.1 to below 1.")
