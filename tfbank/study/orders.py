"""The paper's Figure 1: criteria by order over repeated swarm runs, beside the held-out fit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tfbank.arrays import spread_evenly
from tfbank.errors import collect_warnings
from tfbank.estimation.core import FittedParts
from tfbank.identification.orders import OrderSelection
from tfbank.parallel import Workers
from tfbank.registry import METHODS, PAPER_METHOD
from tfbank.study.scoring import Scorer, channels_of
from tfbank.training.plain import Trained
from tfbank.training.records import Record, subject_weights
from tfbank.training.reduction import TrainingSet
from tfbank.training.settings import FitSettings

MOST_RECORDS = 12


@dataclass(frozen=True, kw_only=True)
class OrderSweep:
    """PSO banks of every order, fitted on one fold's training records.

    Attributes:
        runs: The training loss and the criteria, for each seed.
        held_out_fit: The first run's mean fit by order, over subjects that the fold holds out.
        records: How many of their records were scored.
    """

    runs: tuple[OrderSelection, ...]
    held_out_fit: tuple[float, ...]
    records: int


def sweep_orders(
    training: TrainingSet,
    held_out: list[Record],
    settings: FitSettings,
    orders: tuple[int, ...],
    runs: int,
    scorer: Scorer,
    workers: Workers,
) -> OrderSweep:
    """Fit every order with `runs` seeds. Nothing here feeds back into the study's own banks."""
    settings = replace(settings, method=PAPER_METHOD)
    repeated = [
        replace(settings, order="auto", orders=orders, seed=settings.seed + run)
        for run in range(runs)
    ]
    single = [replace(settings, order=order) for order in orders]
    fitted = list(workers.map(partial(_train, training), repeated + single, label="Fitting orders"))
    chosen = [held_out[n] for n in spread_evenly(len(held_out), MOST_RECORDS)]
    models = [FittedParts(trained.model, trained.clusters) for trained in fitted[runs:]]
    fits = list(workers.map(partial(_fits, models, scorer), chosen, label="Scoring orders"))
    return OrderSweep(
        runs=tuple(filter(None, (trained.order_selection for trained in fitted[:runs]))),
        held_out_fit=tuple(np.average(fits, axis=0, weights=subject_weights(chosen)).tolist()),
        records=len(chosen),
    )


def _train(training: TrainingSet, settings: FitSettings) -> Trained:
    with collect_warnings():
        trained: Trained = METHODS[settings.method].load()(training, settings, Workers())
    return trained


def _fits(models: list[FittedParts], scorer: Scorer, record: Record) -> list[float]:
    with collect_warnings():
        reference, ppg = channels_of(record.read(), scorer.invert)
        waves = (ppg.waveform(model.respond) for model in models)
        return [reference.score(wave, follow_delay=scorer.follow_delay).fit for wave in waves]
