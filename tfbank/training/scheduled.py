"""Fitting a scheduled bank: poles by swarm, then every numerator in one regression."""

from functools import partial

import numpy as np

from tfbank.arrays import Floats, Ints, spread_evenly
from tfbank.clustering.fuzzy import detailed_view, find_clusters
from tfbank.identification.methods import Search, search_by_swarm
from tfbank.identification.output_error import OutputError
from tfbank.identification.statistics import pool
from tfbank.models import ScheduledModel
from tfbank.parallel import Workers
from tfbank.signals.pairing import pair
from tfbank.training.plain import FLOOR, Trained, choose_order
from tfbank.training.records import Record, subject_weights
from tfbank.training.reduction import LEAD, WINDOW, Reduction
from tfbank.training.regression import SHIFTS, Regressors, Windows, join, usable_starts
from tfbank.training.robust import Targets, retarget, solve
from tfbank.training.settings import FitSettings

SHAPE_SCORES = 14
POLE_RECORDS = 24
LONG_WINDOW = 960  # 7.7 s, and a quick length for the cosine transform
WINDOW_BUDGET_BYTES = 200e6
MOST_WINDOWS_EACH = 45
COPY_WEIGHT = 0.4  # the share of a recording's weight that goes to its copies
PILOT_ROUNDS = 3
# Ridges are per subject, so that a small cohort is held nearer to one model for everybody.
SHARED_RIDGE = 0.03
CLUSTER_RIDGE = 0.5
TREND_RIDGE = 5.0


def train_scheduled(reduction: Reduction, settings: FitSettings, workers: Workers) -> Trained:
    """Read the recordings a second time, now that the poles can be known."""
    poles = {order: _find_poles(reduction, settings, order) for order in settings.orders}
    losses = [search.loss for _, search in poles.values()]
    data_sets = min(len(reduction.records), POLE_RECORDS)
    counts = [order * (1 + data_sets) for order in settings.orders]
    order, selection, notes = choose_order(reduction, settings, losses, counts)
    denominator, search = poles[order]
    regressors = Regressors(denominator, LEAD)

    windows, owners, prior = gather_windows(
        reduction.records, regressors, settings, workers, LONG_WINDOW
    )
    subjects = len({record.subject for record in reduction.records})
    everybody = np.ones((len(windows), 1))
    shared_ridge = np.array([max(SHARED_RIDGE / subjects, 1e-4)])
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
    weights = solve(windows, targets, np.hstack(schedule), np.append(shared_ridge, ridges))
    shared, by_cluster, by_score = np.split(regressors.to_terms(weights), [1, 1 + len(clusters)])
    return Trained(
        clusters=clusters,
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


def gather_windows(
    records: list[Record],
    regressors: Regressors,
    settings: FitSettings,
    workers: Workers,
    size: int,
) -> tuple[Windows, Ints, Floats]:
    """Every record's windows, with the record that each belongs to and its weight.

    The larger the cohort, the fewer windows each record gives, so that memory stays bounded.
    People differ far more than one person's windows do, so little is lost.
    """
    affordable = WINDOW_BUDGET_BYTES / (4 * regressors.size * (regressors.size + len(SHIFTS)))
    quota = int(np.clip(affordable / len(records), 3, MOST_WINDOWS_EACH))
    task = partial(_windows_of, regressors=regressors, settings=settings, size=size, quota=quota)
    parts = list(workers.map(task, list(enumerate(records)), label="Scheduling"))
    weights = []
    for part, weight in zip(parts, subject_weights(records), strict=True):
        shares = np.where(part.copied, COPY_WEIGHT, 1 - COPY_WEIGHT)
        shares /= np.where(part.copied, part.copied.sum(), (~part.copied).sum())
        weights.append(weight * shares / shares.sum())
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return join(parts), owners, np.concatenate(weights)


def _windows_of(
    numbered: tuple[int, Record],
    regressors: Regressors,
    settings: FitSettings,
    size: int,
    quota: int,
) -> Windows:
    number, record = numbered
    paired = pair(record.read(), invert=settings.invert)
    copies = quota // 3 if settings.vary_monitor else 0
    starts = usable_starts(paired, size, quota - copies)
    if not len(starts):
        size = WINDOW // 2  # the record has a clean `WINDOW`, so this is always found
        starts = usable_starts(paired, size, quota - copies)
    rng = settings.rng("monitors", number)
    chosen = starts[spread_evenly(len(starts), copies)]
    copied = [regressors.copied_window(paired, int(start), size, rng) for start in chosen]
    return join(
        [regressors.windows(paired.pulse, paired.pressure, starts, size), *filter(None, copied)]
    )


def _find_poles(reduction: Reduction, settings: FitSettings, order: int) -> tuple[Floats, Search]:
    """The poles that serve best when each recording may have a numerator of its own."""
    chosen = [reduction.summaries[n] for n in spread_evenly(len(reduction.records), POLE_RECORDS)]
    data = [pool(list(summary.groups), summary.shares) for summary in chosen]
    cost = OutputError(data, order, settings.max_radius, FLOOR)
    return search_by_swarm(cost, settings.swarm, settings.rng("swarm", order))
