"""The paper's Figure 1: criteria by order over repeated swarm runs, beside the held-out fit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tfbank.arrays import spread_evenly
from tfbank.bank.bank import Bank
from tfbank.identification.orders import OrderSelection
from tfbank.metrics import score
from tfbank.parallel import Workers
from tfbank.signals.polarity import is_inverted
from tfbank.study.methods import fit_method, quietly
from tfbank.training.records import Record, subject_weights
from tfbank.training.reduction import Reduction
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
    training: Reduction,
    held_out: list[Record],
    settings: FitSettings,
    *,
    orders: tuple[int, ...],
    runs: int,
    workers: Workers,
) -> OrderSweep:
    """Fit every order with `runs` seeds. Nothing here feeds back into the study's own banks."""
    repeated = [
        replace(settings, order="auto", orders=orders, seed=settings.seed + run)
        for run in range(runs)
    ]
    single = [replace(settings, order=order) for order in orders]
    fit = partial(fit_method, "pso", training, workers=Workers())
    banks = list(workers.map(fit, repeated + single, label="Fitting orders"))
    chosen = [held_out[n] for n in spread_evenly(len(held_out), MOST_RECORDS)]
    task = partial(_fits, banks=banks[runs:], invert=settings.invert)
    fits = list(workers.map(task, chosen, label="Scoring orders"))
    return OrderSweep(
        runs=tuple(filter(None, (bank.provenance.order_selection for bank in banks[:runs]))),
        held_out_fit=tuple(np.average(fits, axis=0, weights=subject_weights(chosen)).tolist()),
        records=len(chosen),
    )


def _fits(record: Record, banks: list[Bank], invert: bool | None) -> list[float]:
    with quietly():
        recording = record.read()
        ppg, pressure, fs = recording.ppg, recording.pressure, recording.fs
        assert pressure is not None  # the study has scored this record already
        inverted = is_inverted(ppg, fs, invert)
        estimates = (bank.estimate(ppg, fs, invert=inverted) for bank in banks)
        return [score(estimate.pressure, pressure, fs).fit for estimate in estimates]
