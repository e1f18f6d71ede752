"""`compare`: fit every method in every fold, and score what each fold holds out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from decomposition.swarm import SwarmSettings
from tfbank.arrays import Floats, spread_evenly
from tfbank.bank.bank import Bank
from tfbank.errors import TfbankError, check_whole, warn
from tfbank.identification.orders import check_orders
from tfbank.parallel import Workers
from tfbank.readers import Source
from tfbank.signals.beats import SHAPE
from tfbank.study.conclusion import counted
from tfbank.study.intake import Input, Pool
from tfbank.study.methods import BASELINE, LABELS, METHODS, check_methods, fit_method
from tfbank.study.orders import sweep_orders
from tfbank.study.result import Evidence, Study
from tfbank.study.scoring import Scored, Trial, optional, score_trial
from tfbank.study.splits import Split, split_records
from tfbank.training.records import Record, Recordings, as_records
from tfbank.training.reduction import Reduction
from tfbank.training.settings import FitSettings

SHOWN_BEATS = 240


def compare(
    recordings: Recordings,
    *,
    folds: int | str | None = None,
    test: Recordings | None = None,
    methods: Iterable[str] = METHODS,
    subwaves: bool = True,
    swarm_runs: int = 5,
    clusters: int | str = FitSettings.clusters,
    order: int | str = FitSettings.order,
    orders: Iterable[int] = FitSettings.orders,
    seed: int = FitSettings.seed,
    swarm: SwarmSettings = FitSettings.swarm,
    max_radius: float = FitSettings.max_radius,
    fuzziness: float = FitSettings.fuzziness,
    vary_monitor: bool = FitSettings.vary_monitor,
    invert: bool | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Study:
    """Compare methods on subjects that they were not fitted on. One subject is split in time.

    Args:
        recordings: Recordings with both channels: a list, a `Cohort`, or a path.
        folds: The number of folds by subject (5 by default), or "loo" to leave one out at a time.
        test: Recordings of other subjects to score, in place of folds.
        methods: Any of "pooled", "arx", "pso", "gradient" and "scheduled". The unchanged PPG,
            "ppg", is always scored beside them.
        subwaves: Compare the subwaves of estimated and measured beats.
        swarm_runs: How often to fit the PSO bank at each of `orders`, as a diagnostic; 0 skips it.
        seed: Fixes the folds and every fit, with any number of workers.

    The other options are those of `fit_bank`. A record that cannot be used is listed in
    `Study.rejected`, with a warning.
    """
    methods, orders = check_methods(methods), check_orders("auto", orders)
    swarm_runs = check_whole("swarm_runs", swarm_runs, 0)
    settings = FitSettings(
        clusters=clusters,
        order=order,
        orders=orders,
        seed=seed,
        swarm=swarm,
        max_radius=max_radius,
        fuzziness=fuzziness,
        vary_monitor=vary_monitor,
        invert=invert,
    )
    workers = Workers(jobs=jobs, scheduler=scheduler, progress=progress)
    held_out = None if test is None else as_records(test)
    split = split_records(as_records(recordings), held_out, folds, settings.seed)

    pool = Pool(split, invert=settings.invert, workers=workers)
    banks, not_scored = _fit_folds(split, pool, methods, settings, workers)
    trials = [Trial(r, n, banks[n]) for n in banks for r in split.folds[n - 1].held_out]
    task = partial(score_trial, invert=settings.invert, subwaves=bool(subwaves))
    outcomes = list(zip(trials, workers.map(task, trials, label="Scoring"), strict=True))
    scored = {trial.record: result for trial, result in outcomes if isinstance(result, Scored)}
    not_scored |= {trial.record: result for trial, result in outcomes if isinstance(result, str)}
    if not scored:
        record, reason = next(iter(not_scored.items()))
        raise TfbankError(f"No held-out record could be scored. {record.name}: {reason}")

    inputs = pool.inputs(not_scored)
    notes = [*split.notes, *_notes(inputs, scored.values(), banks)]
    shown = min(result.fold for result in scored.values())
    training, sweep = pool.subset(split.folds[shown - 1].training), None
    if swarm_runs and "pso" in methods:
        unseen = [record for record, result in scored.items() if result.fold == shown]
        sweep = optional(
            "The fit by order",
            lambda: sweep_orders(
                training, unseen, settings, orders=orders, runs=swarm_runs, workers=workers
            ),
            notes,
        )
    _warn_of_rejections(inputs)
    evidence = Evidence(
        settings=settings,
        diagnostics={"orders": orders, "swarm_runs": swarm_runs, "subwaves": bool(subwaves)},
        inputs=inputs,
        scored=tuple(scored[record] for record in split.records if record in scored),
        shown_fold=shown,
        training_beats=_sample_of_beats(training),
        sweep=sweep,
        files=tuple(_files(split.records)),
    )
    return Study(
        design=split.design, methods=methods, banks=banks, notes=tuple(notes), _evidence=evidence
    )


def _fit_folds(
    split: Split, pool: Pool, methods: tuple[str, ...], settings: FitSettings, workers: Workers
) -> tuple[dict[int, dict[str, Bank]], dict[Record, str]]:
    """Each fold's banks, and the reason for every record whose fold has none."""
    trainings = [pool.subset(fold.training) for fold in split.folds]
    fit = partial(_fit_fold, methods=methods, settings=settings)
    if len(trainings) == 1:  # the workers then share the fold's records instead
        outcomes = [fit(trainings[0], workers=workers)]
    else:
        outcomes = list(workers.map(partial(fit, workers=Workers()), trainings, label="Folds"))
    banks: dict[int, dict[str, Bank]] = {}
    not_scored: dict[Record, str] = {}
    for number, (fold, outcome) in enumerate(zip(split.folds, outcomes, strict=True), 1):
        if isinstance(outcome, str):
            not_scored |= dict.fromkeys(fold.held_out, f"Its fold could not be fitted. {outcome}")
        else:
            banks[number] = outcome
    return banks, not_scored


def _fit_fold(
    training: Reduction, *, methods: tuple[str, ...], settings: FitSettings, workers: Workers
) -> dict[str, Bank] | str:
    try:
        if not training.records:
            training.intake.announce()
        return {m: fit_method(m, training, settings, workers) for m in methods if m != BASELINE}
    except TfbankError as error:
        return str(error)


def _notes(
    inputs: Iterable[Input], scored: Iterable[Scored], banks: dict[int, dict[str, Bank]]
) -> Iterator[str]:
    """Each distinct note once, with where it arose."""
    places = defaultdict(list)
    records: list[Input | Scored] = [*inputs, *scored]
    for record in records:
        for note in record.notes:
            places[note].append(record.name)
    for fold, fitted in banks.items():
        for method, bank in fitted.items():
            for note in bank.provenance.notes:
                places[note].append(f"{LABELS[method]} of fold {fold}")
    for note, (first, *others) in places.items():
        yield f"{first} and {len(others)} more: {note}" if others else f"{first}: {note}"


def _warn_of_rejections(inputs: Iterable[Input]) -> None:
    if left_out := [record for record in inputs if record.not_scored or record.not_trained]:
        first = left_out[0]
        warn(
            f"Training or scoring left out {counted(len(left_out), 'record')}; the study lists "
            f"each. {first.name}: {first.not_scored or first.not_trained}"
        )


def _sample_of_beats(training: Reduction) -> Floats:
    shapes = np.vstack([summary.beats[:, SHAPE] for summary in training.summaries])
    return shapes[spread_evenly(len(shapes), SHOWN_BEATS)]


def _files(records: Iterable[Record]) -> Iterator[Path]:
    for record in records:
        if isinstance(record.origin, Source):
            yield from record.origin.inputs()
