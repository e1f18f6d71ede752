"""The choices that define a fit."""

from dataclasses import dataclass

import numpy as np

from decomposition.swarm import SwarmSettings
from tfbank.errors import TfbankError, check_choice, check_range, check_whole
from tfbank.identification.optimisers import check_search_options
from tfbank.identification.orders import ALL_ORDERS, check_criterion, check_orders, is_auto
from tfbank.models.clusters import MAX_CLUSTERS
from tfbank.registry import BANK_METHODS, METHODS
from tfbank.signals.polarity import check_invert
from tfbank.training.fit_options import FitOptions

_PURPOSES = ("clusters", "swarm", "monitors", "schedule", "excerpts", "indices", "index networks")


@dataclass(frozen=True, kw_only=True)
class FitSettings(FitOptions):
    """What `fit_bank` was asked for; its documentation describes each field."""

    orders: tuple[tuple[int, int] | int, ...] = ALL_ORDERS
    swarm: SwarmSettings = SwarmSettings()

    def __post_init__(self) -> None:
        check_choice("method", self.method, BANK_METHODS)
        check_search_options(self.swarm, self.max_radius)
        check_range("fuzziness", self.fuzziness, 1.1, 5)
        orders = check_orders(self.order, self.orders)
        check_criterion(
            self.criterion, self.correlated_residuals, order=self.order, method=self.method
        )
        refits = self.criterion in ("held_out", "spread")
        if METHODS[self.method].scheduled and (refits or any(isinstance(n, tuple) for n in orders)):
            raise TfbankError(
                "A scheduled bank has one order for its poles and numerators, which aic, fpe or "
                "mdl can choose. Give it one number, or leave it out of the methods."
            )
        clusters = self.clusters
        if clusters != "auto":
            clusters = check_whole('clusters (unless "auto")', clusters, 1, MAX_CLUSTERS)
        vars(self).update(
            clusters=clusters,
            order="auto" if is_auto(self.order) else orders[0],
            correlated_residuals=bool(self.correlated_residuals),
            orders=orders,
            seed=check_whole("seed", self.seed, 0),
            copies=check_whole("copies", self.copies, 1, 20),
            vary_monitor=bool(self.vary_monitor),
            invert=check_invert(self.invert),
        )

    def rng(self, purpose: str, *task: int) -> np.random.Generator:
        """A generator of its own for each task, so that the order of work cannot matter."""
        return np.random.default_rng([self.seed, _PURPOSES.index(purpose), *task])
