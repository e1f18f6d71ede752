"""The paper's Figure 1: criteria by order over repeated swarm runs, beside the held-out fit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tfbank.arrays import spread_evenly
from tfbank.errors import collect_warnings
from tfbank.identification.orders import OrderSelection
from tfbank.identification.transfer_function import Order
from tfbank.models.parts import FittedParts
from tfbank.models.plain import PlainModel
from tfbank.parallel import Workers
from tfbank.registry import PAPER_METHOD
from tfbank.study.scorer import Scorer, channels_of
from tfbank.training.plain_bank import fit_by_order
from tfbank.training.records import Record, subject_weights
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import LEAD, TrainingSet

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
    orders: tuple[Order, ...],
    runs: int,
    scorer: Scorer,
    workers: Workers,
) -> OrderSweep:
    """Fit every order with `runs` seeds. Nothing here feeds back into the study's own banks."""
    settings = replace(settings, method=PAPER_METHOD, order="auto", orders=orders, criterion="aic")
    repeated = [replace(settings, seed=settings.seed + run) for run in range(runs)]
    fitted = list(workers.map(partial(_run, training), repeated, label="Fitting orders"))
    chosen = [held_out[n] for n in spread_evenly(len(held_out), MOST_RECORDS)]
    fits = list(workers.map(partial(_fits, fitted[0][1], scorer), chosen, label="Scoring orders"))
    return OrderSweep(
        runs=tuple(selection for selection, _ in fitted),
        held_out_fit=tuple(np.average(fits, axis=0, weights=subject_weights(chosen)).tolist()),
        records=len(chosen),
    )


def _run(training: TrainingSet, settings: FitSettings) -> tuple[OrderSelection, list[FittedParts]]:
    """What `fit_bank(order="auto")` finds on its way: the criteria, and each order's model."""
    with collect_warnings():
        clustered, fits, _, selection, _ = fit_by_order(training, settings, Workers())
    assert selection is not None
    models = (PlainModel(functions=tuple(f for f, _ in own), lead=LEAD) for own in fits.values())
    return selection, [FittedParts(model, clustered.clusters) for model in models]


def _fits(models: list[FittedParts], scorer: Scorer, record: Record) -> list[float]:
    with collect_warnings():
        reference, ppg = channels_of(record.read(), scorer.invert)
        waves = (ppg.waveform(model.respond) for model in models)
        return [reference.score(wave, follow_delay=scorer.follow_delay).fit for wave in waves]
