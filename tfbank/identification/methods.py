"""Fitting a transfer function to statistics, by an optimiser that is chosen by name."""

import pkgutil
from dataclasses import dataclass
from importlib import import_module
from numbers import Real

import numpy as np

from decomposition.swarm import SwarmSettings as SwarmSettings
from tfbank.errors import TfbankError
from tfbank.identification import optimisers
from tfbank.identification.problem import Problem
from tfbank.identification.problem import Search as Search
from tfbank.identification.statistics import Statistics
from tfbank.identification.transfer_function import Order, TransferFunction, na_nb

_MODULES = [module.name for module in pkgutil.iter_modules(optimisers.__path__)]
OPTIMISERS = tuple(sorted(_MODULES, key=lambda name: name != "pso"))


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
        return self.method == "arx"

    def fit(
        self, data: Statistics, order: Order, rng: np.random.Generator
    ) -> tuple[TransferFunction, Search]:
        """Fit one function, which need not be stable."""
        na, nb = na_nb(order)
        problem = Problem(
            data=data, na=na, nb=nb, swarm=self.swarm, max_radius=self.max_radius, floor=self.floor
        )
        if na or self.one_step:
            solution = import_module(f"{optimisers.__name__}.{self.method}").fit(problem, rng)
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
