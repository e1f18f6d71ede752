"""Fitting a scheduled bank: poles by swarm, then the numerators' schedule on the score's loss."""

from functools import partial

import numpy as np

from tfbank.arrays import Floats, spread_evenly
from tfbank.identification.optimisers import Search, search_by_swarm
from tfbank.identification.output_error import OutputError
from tfbank.identification.statistics import Statistics, pool
from tfbank.identification.transfer_function import na_nb
from tfbank.models.clusters import Clusters, detailed_view, familiar_with, find_clusters
from tfbank.models.features import beat_features, typical_profiles
from tfbank.models.scheduled import Schedule, ScheduledModel
from tfbank.parallel import Workers
from tfbank.training.excerpts import Excerpt, cut_excerpts, gather_excerpts, quota
from tfbank.training.groups import FLOOR, choose_order, warn_if_held
from tfbank.training.network import Example, as_example, learn_schedule, whitening_basis
from tfbank.training.plain_bank import Trained
from tfbank.training.records import deal
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import LEAD, TrainingSet

SHAPE_SCORES = 20
POLE_RECORDS = 24
PROFILES_AN_EXCERPT = 2
USUAL_SCHEDULES, THOROUGH_SCHEDULES = 3, 5
# Recorded excerpts in all. The usual number grows with the square of the copies asked for.
USUAL_EXCERPTS, MOST_EXCERPTS = 420, 4000


def prepare_scheduled(training: TrainingSet, settings: FitSettings, workers: Workers) -> None:
    """The part of the work that the folds of a study share."""
    training.prepared(cut_excerpts, *_cutting(training, settings), workers=workers)


def train_scheduled(training: TrainingSet, settings: FitSettings, workers: Workers) -> Trained:
    """Learn several schedules, each without some subjects. The bank takes their mean."""
    chosen = [training.records[n] for n in spread_evenly(len(training), POLE_RECORDS)]
    data = [pool(list(record.groups), record.shares) for record in chosen]
    orders = [na_nb(order)[0] for order in settings.orders]
    found = workers.map(partial(_find_poles, data, settings), orders, label="Identifying")
    poles = dict(zip(settings.orders, found, strict=True))
    losses = [search.loss for _, search in poles.values()]
    counts = [order * (1 + len(data)) for order in orders]
    order, selection, notes = choose_order(training, settings, losses, counts)
    denominator, search = poles[order]
    notes += warn_if_held([(data, denominator)], order, settings.max_radius)

    excerpts, subjects, weights = gather_excerpts(training, _cutting(training, settings), workers)
    clusters, validity = find_clusters(
        _profiles(excerpts),
        view=detailed_view(),
        components=SHAPE_SCORES,
        count=settings.clusters,
        fuzziness=settings.fuzziness,
        rng=settings.rng("clusters"),
    )
    # The copies only imitate other devices and people, so they do not make a shape familiar.
    clusters = familiar_with(clusters, _profiles([e for e in excerpts if not e.augmented]))
    basis = whitening_basis(denominator)
    examples = _consume(excerpts, clusters, denominator, basis)

    members = []
    held_out = _held_out(subjects, THOROUGH_SCHEDULES if settings.copies > 1 else USUAL_SCHEDULES)
    for number, unseen in enumerate(held_out):
        seen = np.flatnonzero([subject not in unseen for subject in subjects])
        linear, rng = len(clusters) + SHAPE_SCORES, settings.rng("schedule", number)
        members.append(learn_schedule([examples[n] for n in seen], weights[seen], linear, rng))

    def mean_of(members: list[tuple[Floats, Floats, Schedule]]) -> ScheduledModel:
        shared, linear, schedules = zip(*members, strict=True)
        by_cluster, by_score = np.split(np.mean(linear, axis=0), [len(clusters)])
        return ScheduledModel(
            denominator=denominator,
            lead=LEAD,
            basis=basis,
            cluster_terms=np.mean(shared, axis=0) + by_cluster,
            trend_terms=by_score,
            schedules=schedules,
        )

    return Trained(
        clusters=clusters,
        model=mean_of(members),
        validity=validity,
        order_selection=selection,
        searches=(search,),
        notes=notes,
        folds=tuple(
            (mean_of([member]), clusters, unseen)
            for member, unseen in zip(members, held_out, strict=True)
            if unseen
        ),
    )


def _find_poles(data: list[Statistics], settings: FitSettings, order: int) -> tuple[Floats, Search]:
    """The poles that serve best when each recording may have a numerator of its own."""
    cost = OutputError(data, order, settings.max_radius, FLOOR)
    return search_by_swarm(cost, settings.swarm, settings.rng("swarm", order))


def _cutting(training: TrainingSet, settings: FitSettings) -> tuple[int, ...]:
    """The arguments of `cut_excerpts`. A fold of a study takes the excerpts of the whole."""
    copying = settings.copies if settings.vary_monitor else 0, settings.seed
    for arguments in training.kept(cut_excerpts):
        if arguments[1:] == copying:
            return arguments
    in_all = min(USUAL_EXCERPTS * settings.copies**2, MOST_EXCERPTS)
    return quota(training.records, in_all), *copying


def _profiles(excerpts: list[Excerpt]) -> Floats:
    rows = [e.beats[spread_evenly(len(e.beats), PROFILES_AN_EXCERPT)] for e in excerpts]
    return typical_profiles(np.concatenate(rows, dtype=float))


def _consume(
    excerpts: list[Excerpt], clusters: Clusters, denominator: Floats, basis: Floats
) -> list[Example]:
    """Empty the list as the examples are made, since there is not memory for both."""
    examples = []
    while excerpts:
        excerpt = excerpts.pop()
        features = beat_features(excerpt.beats.astype(float), clusters)
        examples.append(as_example(excerpt, features, denominator, LEAD, basis))
    return examples[::-1]


def _held_out(subjects: list[str], count: int) -> list[frozenset[str]]:
    """Deal the subjects into `count` groups. A lone subject cannot be held out."""
    names = sorted(set(subjects))
    if len(names) == 1:
        return [frozenset()]
    return list(map(frozenset, deal(names, count)))
