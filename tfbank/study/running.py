"""`compare` fits methods in folds and scores them. `score_recordings` only scores."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from tfbank.arrays import spread_evenly
from tfbank.bank.bank import Bank, load_bank
from tfbank.errors import TfbankError, check_choice, check_whole, warn
from tfbank.identification.orders import check_orders
from tfbank.parallel import Workers
from tfbank.readers import Source
from tfbank.registry import (
    DEFAULT_METHODS,
    METHODS,
    PAPER_METHOD,
    PPG,
    SWARM_RUNS,
    TEMPLATE,
    Legend,
)
from tfbank.signals.beats import SHAPE
from tfbank.signals.polarity import check_invert
from tfbank.study.contrasts import check_primary
from tfbank.study.estimators import (
    Estimator,
    Function,
    GivenModel,
    Method,
    TemplateEstimator,
    UnchangedPpg,
    as_estimator,
    shipped_template,
)
from tfbank.study.folds import (
    BANK,
    FittedFold,
    MethodChoice,
    check_estimators,
    check_methods,
    check_sendable,
    check_subwaves,
    check_uncertainty,
    fit_folds,
    legends,
    legends_of_one_bank,
    unable_methods,
)
from tfbank.study.order_sweep import sweep_orders
from tfbank.study.result import Diagnostics, Evidence, Study, evidence_of
from tfbank.study.scorer import Scorer, optional
from tfbank.study.screening import refuse_copies, screen
from tfbank.study.splits import Split, split_records, unfitted_split
from tfbank.study.wording import record_notes, rejections, unfair_scores
from tfbank.training.records import Recordings, as_records
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import TrainingSet, read_training_set

SHOWN_BEATS = 240


def compare(
    recordings: Recordings,
    *,
    folds: int | str | None = None,
    test: Recordings | None = None,
    methods: Iterable[str] = DEFAULT_METHODS,
    estimators: Mapping[str, GivenModel] | None = None,
    primary: tuple[str, str] | None = None,
    follow_delay: bool = False,
    uncertainty: Iterable[str] | None = None,
    subwaves: bool | str = True,
    swarm_runs: int = SWARM_RUNS,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> Study:
    """Compare methods on subjects that they were not fitted on. One subject is split in time.

    A record that cannot be used is listed in `Study.rejected`, and a model that fails on a record
    in `Study.failures`, each with a warning.

    Args:
        recordings: Recordings with both channels: a list, a `Cohort`, or a path.
        folds: The number of folds by subject (5 by default), or "loo" to leave one out at a time.
        test: Recordings of other subjects to score, in place of folds.
        methods: The built-in methods to fit. The baselines "ppg" and "template" always run.
        estimators: Your own models, by name. Each is a `Bank`, a function
            `(ppg, fs) -> waveform`, or a `Method`, which is fitted inside each fold.
        primary: The two methods of the one contrast that is tested without correction. By default
            "pso" against "arx" or, without both, another method against the template.
        follow_delay: Follow the delay between the channels through each record, as `score` can.
        uncertainty: The built-in banks that learn their expected error and a cuff's correction in
            each fold, for `Study.uncertainty`. By default one: "scheduled", else "pso".
        subwaves: Compare the subwaves of estimated and measured beats, by the stable fit. It may
            also name that fit: "stable", "least-squares" or "anchored".
        swarm_runs: How often to fit the PSO bank at each of `orders`, as a diagnostic; 0 skips it.
        jobs: Processes to use; -1 for all cores. The result is the same.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Show progress, if standard error is a terminal.
        **options: Those of `fit_bank`, such as `clusters`, `order`, `orders` and `invert`, for
            every built-in method. `seed` also fixes the folds.

    Returns:
        The study. Print it for the answer, or give it to `write_report`.

    Examples:
        >>> import tfbank
        >>> cohort = tfbank.simulate_cohort(3, duration_s=30)
        >>> mine = {"squared": lambda ppg, fs: (ppg - ppg.min()) ** 2}
        >>> tfbank.compare(cohort, methods=["arx"], estimators=mine, subwaves=False).methods
        ('ppg', 'template', 'arx', 'squared')
    """
    for name in options:
        check_choice("An option", name, [f.name for f in fields(FitSettings) if f.name != "method"])
    settings = FitSettings(**options)
    orders = check_orders("auto", options.get("orders", FitSettings.orders))
    swarm_runs = check_whole("swarm_runs", swarm_runs, 0)
    given, by_default = check_estimators(estimators), methods is DEFAULT_METHODS
    methods = check_methods(methods, may_be_none=bool(given))
    unable = unable_methods(methods, settings)
    if unable and not by_default:
        raise TfbankError(next(iter(unable.values())))
    methods = tuple(method for method in methods if method not in unable)
    remarks = [f"{METHODS[method].label} was left out. {why}" for method, why in unable.items()]
    primary = check_primary(primary, (*methods, *given))
    learning = check_uncertainty(uncertainty, methods)
    choice = MethodChoice(built_in=methods, given=given, settings=settings, uncertainty=learning)
    workers = Workers(jobs=jobs, scheduler=scheduler, progress=progress)
    if workers.parallel:
        check_sendable(given)
    held_out = None if test is None else as_records(test)
    split = split_records(as_records(recordings), held_out, folds, settings.seed)

    reread = bool(learning) or any(METHODS[method].prepare for method in methods)
    whole = read_training_set(
        split.records, invert=settings.invert, workers=workers, keep_pairs=reread
    )
    if not whole:
        whole.screening.announce()
    if split.design != "time split":
        refuse_copies(split, whole)
    trainings = [whole.subset(fold.training) for fold in split.folds]
    fitted = fit_folds(trainings, choice, workers)
    whole.forget()
    scorer = Scorer(
        invert=settings.invert,
        follow_delay=bool(follow_delay),
        subwaves=check_subwaves(subwaves),
        seed=settings.seed,
    )
    study = _score(split, whole, fitted, legends(methods, given), primary, scorer, workers)

    evidence = evidence_of(study)
    shown = min(result.fold for result in evidence.scored if result.fold)
    training, sweep = trainings[shown - 1], None
    if swarm_runs and PAPER_METHOD in methods:
        results = zip(split.records, evidence.results, strict=True)
        unseen = [record for record, r in results if r.fold == shown and r.measures]
        with optional("The fit by order", remarks):
            sweep = sweep_orders(training, unseen, settings, orders, swarm_runs, scorer, workers)
    beats = np.vstack([record.beats[:, SHAPE] for record in training.records])
    diagnostics = Diagnostics(
        settings=settings,
        fold=shown,
        training_beats=beats[spread_evenly(len(beats), SHOWN_BEATS)],
        sweep=sweep,
    )
    more = {"orders": orders, "swarm_runs": swarm_runs, "uncertainty": learning}
    evidence = replace(evidence, options=evidence.options | more, diagnostics=diagnostics)
    return replace(study, notes=(*study.notes, *remarks), _evidence=evidence)


def score_recordings(
    recordings: Recordings,
    bank: Bank | Estimator | Function | None = None,
    *,
    follow_delay: bool = False,
    subwaves: bool | str = True,
    invert: bool | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Study:
    """Score a bank on your recordings, beside the unchanged PPG and the shipped template.

    Nothing is fitted. It warns if the bank was trained on a record that it is scored on.

    Args:
        recordings: Recordings with both channels: a list, a `Cohort`, or a path.
        bank: The shipped bank by default. Any `Estimator` or function `(ppg, fs) -> waveform`
            will do. The study calls it "bank".
        follow_delay: Follow the delay between the channels through each record, as `score` can.
        subwaves: Compare the subwaves of estimated and measured beats, by the stable fit. It may
            also name that fit: "stable", "least-squares" or "anchored".
        invert: Whether the PPG is upside down. By default this is detected in each recording.
        jobs: Processes to use; -1 for all cores. The result is the same.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Show progress, if standard error is a terminal.

    Returns:
        A study whose primary contrast is the bank against the template.

    Examples:
        >>> import tfbank
        >>> cohort = tfbank.simulate_cohort(2, duration_s=30)
        >>> list(tfbank.score_recordings(cohort, subwaves=False).by_subject["fit"])
        ['ppg', 'template', 'bank']
    """
    given = check_estimators({BANK: load_bank() if bank is None else bank})
    if isinstance(bank, Method) and not isinstance(bank, Estimator):
        raise TfbankError("This model has yet to be fitted. Pass it to compare(estimators=...).")
    scorer = Scorer(
        invert=check_invert(invert),
        follow_delay=bool(follow_delay),
        subwaves=check_subwaves(subwaves),
    )
    workers = Workers(jobs=jobs, scheduler=scheduler, progress=progress)
    if workers.parallel:
        check_sendable(given)
    fitted = FittedFold(
        {PPG: UnchangedPpg(), TEMPLATE: shipped_template(), BANK: as_estimator(given[BANK])}
    )
    shown = legends_of_one_bank(given[BANK], shipped=bank is None)
    split = unfitted_split(as_records(recordings))
    return _score(split, TrainingSet([], {}), [fitted], shown, (BANK, TEMPLATE), scorer, workers)


def _score(
    split: Split,
    training: TrainingSet,
    fitted: list[FittedFold],
    shown: dict[str, Legend],
    primary: tuple[str, str],
    scorer: Scorer,
    workers: Workers,
) -> Study:
    """Score what each fold holds out, and warn of what went wrong."""
    results = screen(split, training, invert=scorer.invert, workers=workers)
    tasks, unfitted = [], []
    for fold, found in zip(split.folds, fitted, strict=True):
        for record in fold.held_out:
            if found.problem:
                results[record] = replace(results[record], not_scored=found.problem)
                unfitted.append(results[record])
            else:
                tasks.append((record, results[record], found.estimators))
    scored = workers.map(lambda task: scorer(*task), tasks, label="Scoring")
    results |= {record: result for (record, *_), result in zip(tasks, scored, strict=True)}
    every = tuple(results.values())
    if not any(result.measures for result in every):
        first = next(result for result in (*unfitted, *every) if result.not_scored)
        raise TfbankError(f"No held-out record could be scored. {first.name}: {first.not_scored}")

    banks = {
        number: {m: e for m, e in found.estimators.items() if m in METHODS and isinstance(e, Bank)}
        for number, found in enumerate(fitted, 1)
        if not found.problem
    }
    cautions = list(unfair_scores(every, shown))
    for message in (*rejections(every), *cautions):
        warn(message)
    sources = [record.origin for record in split.records if isinstance(record.origin, Source)]
    study = Study(
        design=split.design,
        methods=tuple(shown),
        primary=primary,
        banks=banks,
        notes=(*cautions, *split.notes, *record_notes(every, banks)),
        _evidence=Evidence(
            results=every,
            legends=shown,
            primary=primary,
            credits=_credits(fitted),
            options=vars(scorer).copy(),
            files=tuple(dict.fromkeys(file for source in sources for file in source.inputs())),
        ),
    )
    for message in study.subwave_study.cautions if study.subwave_study else ():
        warn(message)
    return study


def _credits(fitted: list[FittedFold]) -> tuple[str, ...]:
    """For the data behind the models that came fitted."""
    models = [model for fold in fitted for model in fold.estimators.values()]
    credits = [model.provenance.credit for model in models if isinstance(model, Bank)]
    credits += [model.credit for model in models if isinstance(model, TemplateEstimator)]
    return tuple(dict.fromkeys(filter(None, credits)))
