"""The three ways to fit a transfer function to the same statistics."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from decomposition.arrays import freeze_arrays
from decomposition.swarm import SwarmSettings as SwarmSettings
from decomposition.swarm import minimise
from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.identification.arx import fit_arx
from tfbank.identification.output_error import OutputError
from tfbank.identification.statistics import Statistics, free_run_error
from tfbank.identification.transfer_function import TransferFunction

METHODS = ("pso", "arx", "gradient")
MAX_ORDER = 12


@dataclass(frozen=True, kw_only=True, eq=False)
class Search:
    """How one fit went.

    Attributes:
        loss: The error that the method minimised, as a share of the output's power: one-step
            for `arx` and free-run for the others, so the two kinds cannot be compared.
        history: The optimiser's best cost after each iteration; empty for `arx`.
        evaluations: How many candidates were tried.
    """

    loss: float
    history: Floats
    evaluations: int

    def __post_init__(self) -> None:
        freeze_arrays(self)


@dataclass(frozen=True, kw_only=True)
class Fitter:
    """A method with its settings. See `OutputError` for `floor`."""

    method: str
    swarm: SwarmSettings
    max_radius: float
    floor: float
    fs: float

    def fit(
        self, data: Statistics, order: int, rng: np.random.Generator
    ) -> tuple[TransferFunction, Search]:
        """Fit one function. Only `arx` can give an unstable one."""
        if self.method == "arx":
            numerator, denominator, error = fit_arx(data.lag_factor, order)
            error /= float(np.sum(data.lag_factor[:, 0] ** 2))
            history, evaluations = np.empty(0), 1
        else:
            cost = OutputError([data], order, self.max_radius, self.floor)
            if self.method == "pso":
                denominator, search = search_by_swarm(cost, self.swarm, rng)
            else:
                denominator, search = _descend(cost, start=fit_arx(data.lag_factor, order)[1])
            numerator = cost.numerators(denominator)[0]
            error = free_run_error(data, numerator, denominator) / data.output_power
            history, evaluations = search.history, search.evaluations
        function = TransferFunction(numerator=numerator, denominator=denominator, fs=self.fs)
        return function, Search(loss=max(error, 0.0), history=history, evaluations=evaluations)


def check_search_options(swarm: SwarmSettings, max_radius: float) -> None:
    """Refuse settings that no search could use."""
    if not isinstance(swarm, SwarmSettings):
        raise TfbankError(f"swarm is {swarm!r}. Pass a tfbank.SwarmSettings.")
    if not (isinstance(max_radius, float) and 0.1 <= max_radius < 1):
        raise TfbankError(f"max_radius is {max_radius!r}. Give a number from 0.1 to below 1.")


def search_by_swarm(
    cost: OutputError, settings: SwarmSettings, rng: np.random.Generator
) -> tuple[Floats, Search]:
    """The best denominator that a swarm finds from a uniformly random start."""
    edge = np.ones(cost.na)
    found = minimise(cost, -edge, edge, settings=settings, rng=rng)
    search = Search(loss=found.cost, history=found.history, evaluations=found.evaluations)
    return cost.denominators(found.position[None])[0], search


def _descend(cost: OutputError, start: Floats) -> tuple[Floats, Search]:
    """L-BFGS-B from the ARX solution, as output-error fits are usually started."""
    step = 1e-5
    probes = np.vstack([np.zeros(cost.na), step * np.eye(cost.na), -step * np.eye(cost.na)])

    def value_and_slope(position: Floats) -> tuple[float, Floats]:
        values = cost(position + probes)
        ahead, behind = values[1:].reshape(2, -1)
        return float(values[0]), (ahead - behind) / (2 * step)

    position = cost.position(start)
    history = [float(cost(position[None])[0])]
    found = optimize.minimize(
        value_and_slope,
        position,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-1, 1)] * cost.na,
        callback=lambda intermediate_result: history.append(float(intermediate_result.fun)),
        options={"ftol": 1e-11, "gtol": 1e-9, "maxiter": 300},
    )
    search = Search(
        loss=float(found.fun), history=np.array(history), evaluations=int(found.nfev) * len(probes)
    )
    return cost.denominators(found.x[None])[0], search
