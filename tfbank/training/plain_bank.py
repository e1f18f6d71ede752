"""Fitting the paper's bank: one transfer function for each cluster of beats."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import warn
from tfbank.identification.jackknife import Jackknife
from tfbank.identification.optimisers import Fitter, Search
from tfbank.identification.orders import SPREAD_RUNS, OrderSelection, relative_spread
from tfbank.identification.statistics import Statistics, free_run_error
from tfbank.identification.transfer_function import (
    Order,
    TransferFunction,
    na_nb,
    pole_radius,
    stabilised,
)
from tfbank.models.clusters import MEMBERSHIP_AXES, Clusters, Validity, find_clusters, shape_view
from tfbank.models.parts import Model
from tfbank.models.plain import PlainModel, shares_of
from tfbank.parallel import Workers
from tfbank.training.groups import (
    NEVER_EMPTY,
    Groups,
    choose_order,
    fitter_for,
    fold_masks,
    warn_if_held,
)
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import LEAD, TrainingSet

Fits = list[tuple[TransferFunction, Search]]  # one for each cluster


@dataclass(frozen=True, kw_only=True, eq=False)
class Trained:
    """The fitted parts of a bank, and what its provenance says of the fit.

    `folds` holds cheap refits, each without some subjects: its model, its clusters, and the
    subjects that it has not seen. There are none for a single subject.
    """

    clusters: Clusters
    model: Model
    validity: tuple[Validity, ...]
    order_selection: OrderSelection | None
    searches: tuple[Search, ...]
    notes: tuple[str, ...]
    folds: tuple[tuple[Model, Clusters, frozenset[str]], ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class ClusteredGroups:
    """The training windows, shared out among clusters. Without `blend`, each has one cluster."""

    groups: Groups
    clusters: Clusters
    validity: tuple[Validity, ...]
    blend: bool

    @classmethod
    def of(cls, training: TrainingSet, settings: FitSettings, *, blend: bool) -> "ClusteredGroups":
        clusters, validity = find_clusters(
            np.vstack([record.beats for record in training.records]),
            view=shape_view(),
            components=MEMBERSHIP_AXES,
            count=settings.clusters,
            fuzziness=settings.fuzziness,
            rng=settings.rng("clusters"),
        )
        return cls(groups=Groups.of(training), clusters=clusters, validity=validity, blend=blend)

    @property
    def memberships(self) -> Floats:
        """Groups x clusters."""
        return shares_of(self.clusters, self.groups.profiles, blend=self.blend)

    @property
    def emphasis(self) -> Floats:
        """Each group's weight (columns) in each cluster's fit (rows)."""
        return np.asarray(self.memberships.T**self.clusters.fuzziness * self.groups.weights)

    @cached_property
    def pooled(self) -> list[Statistics]:
        """The data of each cluster's fit."""
        return self.groups.pooled(self.emphasis)

    def finish(
        self,
        fits: Fits,
        fitter: Fitter,
        selection: OrderSelection | None,
        notes: tuple[str, ...],
    ) -> Trained:
        """Make the functions stable, and resample the subjects for their uncertainty and folds."""
        groups, floor = self.groups, None if fitter.one_step else fitter.floor
        functions = [made_stable(function, fitter.max_radius) for function, _ in fits]
        for number, (function, _) in enumerate(fits, 1):
            if not function.stable:
                notes += (_unstable_note(number, function, fitter.max_radius),)
                warn(notes[-1])
        jackknives = [
            Jackknife(function, groups.statistics, weights + NEVER_EMPTY, groups.owners, floor)
            for function, weights in zip(functions, self.emphasis, strict=True)
        ]
        held_out = fold_masks(np.arange(len(groups.subjects)))
        refits = zip(*(jackknife.without(held_out) for jackknife in jackknives), strict=True)
        folds = tuple(
            (
                self._model(refit),
                self.clusters,
                frozenset(np.compress(out, groups.subjects).tolist()),
            )
            for refit, out in zip(refits, held_out, strict=True)
        )
        return Trained(
            clusters=self.clusters,
            model=self._model([jackknife.with_covariance() for jackknife in jackknives]),
            validity=self.validity,
            order_selection=selection,
            searches=tuple(search for _, search in fits),
            notes=notes,
            folds=folds if len(folds) > 1 else (),
        )

    def _model(self, functions: Sequence[TransferFunction]) -> PlainModel:
        return PlainModel(functions=tuple(functions), lead=LEAD, blend=self.blend)


class FitsByOrder(NamedTuple):
    """Every cluster's function at every order tried, and the choice among those orders."""

    clustered: ClusteredGroups
    fits: dict[Order, Fits]
    order: Order
    selection: OrderSelection | None
    notes: tuple[str, ...]


def train_plain(
    training: TrainingSet, settings: FitSettings, workers: Workers, *, blend: bool = True
) -> Trained:
    """Cluster the beats, then fit each cluster by the optimiser that `settings.method` names."""
    clustered, fits, order, selection, notes = fit_by_order(training, settings, workers, blend)
    fitter = fitter_for(settings.method, settings)
    if not fitter.one_step:
        poles = zip(fits[order], clustered.pooled, strict=True)
        notes += warn_if_held(
            [([d], f.denominator) for (f, _), d in poles], order, fitter.max_radius
        )
    return clustered.finish(fits[order], fitter, selection, notes)


def fit_by_order(
    training: TrainingSet, settings: FitSettings, workers: Workers, blend: bool = True
) -> FitsByOrder:
    """Fit each of `settings.orders`, and gather what the criterion needs to choose one."""
    clustered = ClusteredGroups.of(training, settings, blend=blend)
    groups, emphasis = clustered.groups, clustered.emphasis
    data, fitter = clustered.pooled, fitter_for(settings.method, settings)
    fit_all = partial(_fit_clusters, fitter, settings, workers)

    def mean_losses(fits: dict[Order, Fits]) -> list[float]:
        # One-step errors of smooth data shrink with every order, so those may be judged free-run.
        free_run = settings.correlated_residuals and fitter.one_step
        losses = [
            [
                _free_run_loss(made_stable(f, fitter.max_radius), d) if free_run else search.loss
                for (f, search), d in zip(fitted, data, strict=True)
            ]
            for fitted in fits.values()
        ]
        return list(np.average(losses, axis=1, weights=emphasis.sum(axis=1)).tolist())

    fits = fit_all(data)
    held_out_fits, spreads = np.zeros(0), []
    if settings.criterion == "held_out":
        held_out_fits = np.zeros(len(fits))
        for out in groups.folds:
            for n, refits in enumerate(fit_all(groups.pooled(emphasis * ~out)).values()):
                functions = [made_stable(function, fitter.max_radius) for function, _ in refits]
                held_out_fits[n] += groups.total_fit(functions, clustered.memberships, out)
    elif settings.criterion == "spread":
        runs = [mean_losses(fit_all(data, run)) for run in range(1, SPREAD_RUNS + 1)]
        spreads = [relative_spread(losses) for losses in zip(*runs, strict=True)]
    counts = [sum(na_nb(order)) * len(data) for order in fits]
    order, selection, notes = choose_order(
        training,
        settings,
        mean_losses(fits),
        counts,
        held_out_fits=held_out_fits.tolist(),
        spreads=spreads,
    )
    return FitsByOrder(clustered, fits, order, selection, notes)


def train_as_published(training: TrainingSet, settings: FitSettings, workers: Workers) -> Trained:
    """As in the paper, a signal belongs to one cluster, both in the fit and in the estimate."""
    return train_plain(training, settings, workers, blend=False)


def made_stable(function: TransferFunction, max_radius: float) -> TransferFunction:
    """The function itself if it is stable, or else with its poles moved inside `max_radius`."""
    if function.stable:
        return function
    return replace(function, denominator=stabilised(function.denominator, max_radius))


def _fit_clusters(
    fitter: Fitter, settings: FitSettings, workers: Workers, data: list[Statistics], *run: int
) -> dict[Order, Fits]:
    """Every cluster at every order. Each `run` has seeds of its own."""
    tasks = [
        partial(fitter.fit, part, order, settings.rng("swarm", *np.atleast_1d(order), n, *run))
        for order in settings.orders
        for n, part in enumerate(data)
    ]
    results = list(workers.map(operator.call, tasks, label="Identifying"))
    return {order: results[n * len(data) :][: len(data)] for n, order in enumerate(settings.orders)}


def _free_run_loss(function: TransferFunction, data: Statistics) -> float:
    return free_run_error(data, function.numerator, function.denominator) / data.output_power


def _unstable_note(number: int, function: TransferFunction, max_radius: float) -> str:
    return (
        f"The fit gave cluster {number} an unstable function (pole radius "
        f"{pole_radius(function.denominator):.4f}). Its poles were moved inside radius "
        f"{max_radius:g}, so it is no longer the method's own solution."
    )
