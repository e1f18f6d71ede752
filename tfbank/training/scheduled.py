"""Fitting a scheduled bank: poles by swarm, then every numerator in one regression."""

from functools import partial

import numpy as np

from tfbank.arrays import Floats, spread_evenly
from tfbank.clustering.fuzzy import detailed_view, familiar_with, find_clusters
from tfbank.identification.methods import Search, search_by_swarm
from tfbank.identification.output_error import OutputError
from tfbank.identification.statistics import Statistics, pool
from tfbank.models import ScheduledModel
from tfbank.parallel import Workers
from tfbank.training.plain import FLOOR, Trained, choose_order
from tfbank.training.reduction import LEAD, Reduction
from tfbank.training.regression import SHIFTS, Regressors
from tfbank.training.robust import Targets, retarget, solve
from tfbank.training.sampling import Sampling, gather_windows, keep_excerpts
from tfbank.training.settings import FitSettings

SHAPE_SCORES = 14
POLE_RECORDS = 24
SAMPLING = Sampling(size=960, spacing=960, most=45)  # 7.7 s: a quick length to transform
PILOT_ROUNDS = 3
# Ridges are per subject, so that a small cohort is held nearer to one model for everybody.
SHARED_RIDGE = 0.03
CLUSTER_RIDGE = 0.5
TREND_RIDGE = 3.0


def prepare_scheduled(training: Reduction, settings: FitSettings, workers: Workers) -> None:
    """The part of the work that the folds of a study share."""
    keep_excerpts(training, SAMPLING, settings, workers)


def train_scheduled(reduction: Reduction, settings: FitSettings, workers: Workers) -> Trained:
    """Read the recordings a second time, now that the poles can be known."""
    chosen = [reduction.summaries[n] for n in spread_evenly(len(reduction.records), POLE_RECORDS)]
    data = [pool(list(summary.groups), summary.shares) for summary in chosen]
    found = workers.map(partial(_find_poles, data, settings), settings.orders, label="Identifying")
    poles = dict(zip(settings.orders, found, strict=True))
    losses = [search.loss for _, search in poles.values()]
    counts = [order * (1 + len(data)) for order in settings.orders]
    order, selection, notes = choose_order(reduction, settings, losses, counts)
    denominator, search = poles[order]
    regressors = Regressors(denominator, LEAD)

    windows, owners, prior = gather_windows(reduction, regressors, SAMPLING, settings, workers)
    subjects = len({record.subject for record in reduction.records})
    everybody = np.ones((len(windows), 1))
    shared_ridge = np.array([[max(SHARED_RIDGE / subjects, 1e-4)]])
    targets = Targets(windows.moments[:, len(SHIFTS) // 2].astype(float), prior / prior.sum())
    for _ in range(PILOT_ROUNDS):
        pilot = everybody @ solve(windows, targets, everybody, shared_ridge)
        targets = retarget(windows, owners, prior, pilot)

    clusters, validity = find_clusters(
        windows.profiles[targets.weights > 0],
        view=detailed_view(),
        components=SHAPE_SCORES,
        count=settings.clusters,
        fuzziness=settings.fuzziness,
        rng=settings.rng("clusters"),
    )
    schedule = [
        everybody,
        clusters.memberships(windows.profiles),
        clusters.scores(windows.profiles),
    ]
    trend_ridges = TREND_RIDGE * (clusters.spreads[0] / clusters.spreads) ** 0.6
    ridges = np.concatenate([np.full(len(clusters), CLUSTER_RIDGE), trend_ridges]) / subjects
    weights = solve(
        windows, targets, np.hstack(schedule), np.vstack([shared_ridge, ridges[:, None]])
    )
    shared, by_cluster, by_score = np.split(regressors.to_terms(weights), [1, 1 + len(clusters)])
    return Trained(
        # The copies only imitate other monitors, so they do not make a shape familiar.
        clusters=familiar_with(clusters, windows.profiles[~windows.copied]),
        model=ScheduledModel(
            denominator=denominator,
            lead=LEAD,
            cluster_terms=shared + by_cluster,
            trend_terms=by_score,
        ),
        validity=validity,
        order_selection=selection,
        searches=(search,),
        notes=notes,
    )


def _find_poles(data: list[Statistics], settings: FitSettings, order: int) -> tuple[Floats, Search]:
    """The poles that serve best when each recording may have a numerator of its own."""
    cost = OutputError(data, order, settings.max_radius, FLOOR)
    return search_by_swarm(cost, settings.swarm, settings.rng("swarm", order))
