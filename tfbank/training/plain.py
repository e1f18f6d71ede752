"""Fitting the paper's bank from the recordings' summaries."""

import operator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tfbank.arrays import Floats
from tfbank.clustering.clusters import MEMBERSHIP_AXES, Clusters
from tfbank.clustering.fuzzy import Validity, find_clusters, shape_view
from tfbank.errors import warn
from tfbank.identification.methods import Fitter, Search
from tfbank.identification.orders import OrderSelection, warn_at_edge
from tfbank.identification.statistics import Statistics, pool
from tfbank.identification.transfer_function import TransferFunction, pole_radius, stabilised
from tfbank.models import Model, PlainModel
from tfbank.parallel import Workers
from tfbank.signals.conditioning import RATE_HZ
from tfbank.training.records import subject_weights
from tfbank.training.reduction import LEAD, Reduction
from tfbank.training.settings import FitSettings

FLOOR = 1e-5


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


def train_plain(reduction: Reduction, settings: FitSettings, workers: Workers) -> Trained:
    """Cluster the beats, then fit one function to each cluster's windows."""
    clusters, validity = find_clusters(
        np.vstack([summary.beats for summary in reduction.summaries]),
        view=shape_view(),
        components=MEMBERSHIP_AXES,
        count=settings.clusters,
        fuzziness=settings.fuzziness,
        rng=settings.rng("clusters"),
    )
    groups, profiles, weights = all_groups(reduction)
    emphasis = clusters.memberships(profiles).T ** clusters.fuzziness * weights + 1e-300
    data = [pool(groups, cluster_weights) for cluster_weights in emphasis]
    fitter = Fitter(
        method=settings.method,
        swarm=settings.swarm,
        max_radius=settings.max_radius,
        floor=FLOOR,
        fs=RATE_HZ,
    )
    tasks = [
        partial(fitter.fit, statistics, order, settings.rng("swarm", order, cluster))
        for order in settings.orders
        for cluster, statistics in enumerate(data)
    ]
    results = list(workers.map(operator.call, tasks, label="Identifying"))
    fits = {order: results[n * len(data) :][: len(data)] for n, order in enumerate(settings.orders)}
    losses = [
        float(np.average([search.loss for _, search in fitted], weights=emphasis.sum(axis=1)))
        for fitted in fits.values()
    ]
    counts = [2 * order * len(clusters) for order in settings.orders]
    order, selection, notes = choose_order(reduction, settings, losses, counts)
    functions, searches = zip(*fits[order], strict=True)
    functions, repairs = _made_stable(functions, settings.max_radius)
    return Trained(
        clusters=clusters,
        model=PlainModel(functions=functions, lead=LEAD),
        validity=validity,
        order_selection=selection,
        searches=searches,
        notes=notes + repairs,
    )


def all_groups(reduction: Reduction) -> tuple[list[Statistics], Floats, Floats]:
    """Every group's statistics, profile and weight. Each subject weighs the same."""
    summaries, weights = reduction.summaries, subject_weights(reduction.records)
    return (
        [group for summary in summaries for group in summary.groups],
        np.vstack([summary.profiles for summary in summaries]),
        np.concatenate([w * summary.shares for w, summary in zip(weights, summaries, strict=True)]),
    )


def choose_order(
    reduction: Reduction, settings: FitSettings, losses: list[float], parameters: list[int]
) -> tuple[int, OrderSelection | None, tuple[str, ...]]:
    """The order asked for, or AIC's choice with its table and any warning."""
    if settings.order != "auto":
        return settings.orders[0], None, ()
    selection = OrderSelection(
        orders=settings.orders,
        losses=tuple(losses),
        parameters=tuple(parameters),
        samples=sum(summary.samples for summary in reduction.summaries),
    )
    return selection.best, selection, warn_at_edge(selection)


def _made_stable(
    functions: tuple[TransferFunction, ...], max_radius: float
) -> tuple[tuple[TransferFunction, ...], tuple[str, ...]]:
    usable, notes = [], []
    for number, function in enumerate(functions, 1):
        if not function.stable:
            notes.append(
                f"Least squares gave cluster {number} an unstable function (pole radius "
                f"{pole_radius(function.denominator):.4f}). Its poles were moved inside radius "
                f"{max_radius:g}, so it is no longer the ARX solution."
            )
            warn(notes[-1])
            function = replace(function, denominator=stabilised(function.denominator, max_radius))
        usable.append(function)
    return tuple(usable), tuple(notes)
