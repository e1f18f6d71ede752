"""Fitting a bank to paired recordings."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from typing import Any

from decomposition.swarm import SwarmSettings
from tfbank.bank.bank import Bank, bank_of
from tfbank.errors import warn
from tfbank.identification.orders import requested_orders
from tfbank.models.parts import FittedParts
from tfbank.parallel import Workers, single_threaded_blas
from tfbank.registry import METHODS
from tfbank.training.held_out import across_subjects, held_out_checks
from tfbank.training.index_fit import agreement_of_indices, learn_index_model
from tfbank.training.plain_bank import Trained
from tfbank.training.provenance import Provenance, library_versions
from tfbank.training.records import Recordings
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import TrainingSet, read_training_set
from tfbank.training.uncertainty import QUICK, THOROUGH, USUAL, with_uncertainty

COLLAPSE_NOTE = (
    "Two cluster centres coincide, so the beats do not hold that many shapes. "
    "Ask for fewer clusters (--clusters)."
)


def fit_bank(
    recordings: Recordings,
    *,
    method: str = FitSettings.method,
    clusters: int | str = FitSettings.clusters,
    order: int | tuple[int, int] | str = FitSettings.order,
    seed: int = FitSettings.seed,
    orders: Iterable[int | tuple[int, int]] = FitSettings.orders,
    criterion: str = FitSettings.criterion,
    correlated_residuals: bool = FitSettings.correlated_residuals,
    swarm: SwarmSettings = FitSettings.swarm,
    max_radius: float = FitSettings.max_radius,
    fuzziness: float = FitSettings.fuzziness,
    vary_monitor: bool = FitSettings.vary_monitor,
    copies: int = FitSettings.copies,
    invert: bool | None = FitSettings.invert,
    credit: str = "",
    source: str = "",
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Bank:
    """Fit a bank. A recording that cannot be used is skipped with a warning, and kept on record.

    Args:
        recordings: Recordings with both channels: a list, a `Cohort`, or a path.
        method: "pso", "arx" or "gradient" for the paper's bank; its controls "paper",
            "tuned_arx" (which chooses its own order) and "random"; or "scheduled".
        clusters: From 1 to 12, or "auto" for the count with the lowest Xie-Beni index.
        order: (na, nb), the number of poles and of numerator terms; one number from 1 to 12 for
            both; or "auto".
        seed: The same seed gives the same bank, with any number of workers.
        orders: The numbers or pairs among which "auto" chooses.
        criterion: How it chooses: "aic", "fpe", "mdl", "held_out" (five folds by subject) or
            "spread" (the last order before repeated runs disagree). A scheduled bank takes the
            first three, and no pairs.
        correlated_residuals: Let AIC, FPE and MDL count only as many samples as are independent.
        swarm: The swarm's settings.
        max_radius: No searched pole lies further from the origin.
        fuzziness: The exponent m of fuzzy C-means; lowered if the centres collapse.
        vary_monitor: Also train a scheduled bank on simulated copies of the recordings, as other
            devices might show them and other people have them.
        copies: How many of each excerpt, from 1 to 20. More also draw more excerpts: a better
            bank, for several times the time and up to 200 MB a copy.
        invert: Whether the PPG is upside down. By default this is detected in each recording.
        credit: An acknowledgement of the data, kept in the bank.
        source: Who was recorded and with what device, such as "surgical patients, monitor X".
            It is printed beside the agreement of the pulse indices.
        jobs: Processes to use; -1 for all cores.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Show progress, if standard error is a terminal.

    Returns:
        The bank, with its settings and provenance.

    Examples:
        >>> import tfbank
        >>> bank = tfbank.fit_bank(tfbank.simulate_cohort(3, duration_s=30), method="arx")
        >>> list(bank.functions)
        ['cluster 1', 'cluster 2', 'cluster 3']
    """
    given: dict[str, Any] = locals() | {"orders": requested_orders(order, orders)}
    settings = FitSettings(**{field.name: given[field.name] for field in fields(FitSettings)})
    workers = Workers(jobs=jobs, scheduler=scheduler, progress=progress)
    training = read_training_set(
        recordings, invert=settings.invert, workers=workers, keep_pairs=True
    )
    training.screening.announce()
    return train_bank(
        training, settings, workers, credit=str(credit), source=str(source), indices=True
    )


def train_bank(
    training: TrainingSet,
    settings: FitSettings,
    workers: Workers,
    *,
    credit: str = "",
    source: str = "",
    uncertainty: bool = True,
    indices: bool = False,
) -> Bank:
    """Fit to records that are already reduced, as every fold and method of a study does.

    Without `uncertainty` the bank learns neither its expected error nor a cuff's correction.
    With `indices` as well, it measures the agreement of its pulse indices, which a scheduled bank
    first learns.
    """
    train: Callable[..., Trained] = METHODS[settings.method].load()

    def refit(half: TrainingSet) -> FittedParts:
        again = train(half, settings, workers)
        return FittedParts(again.model, again.clusters)

    with single_threaded_blas():
        trained = train(training, settings, workers)
        parts = FittedParts(trained.model, trained.clusters)
        folds = [
            (FittedParts(model, clusters), unseen) for model, clusters, unseen in trained.folds
        ]
        if uncertainty and indices and folds:
            learned = learn_index_model(
                training, [unseen for _, unseen in folds], settings, workers
            )
            if learned is not None:
                parts = replace(parts, index_model=learned)
                folds = [
                    (replace(own, index_model=replace(learned, networks=(network,))), unseen)
                    for (own, unseen), network in zip(folds, learned.networks, strict=True)
                ]
        if uncertainty:
            budget = (THOROUGH if settings.copies > 1 else USUAL) if indices else QUICK
            checks = held_out_checks(training, folds, refit)
            parts = with_uncertainty(parts, training, checks, budget, settings.seed, workers)
            if indices:
                chosen = across_subjects(checks, budget.indices)
                agreement = agreement_of_indices(training, chosen, source, workers)
                parts = replace(parts, index_agreement=agreement)
    collapsed = all(validity.collapsed for validity in trained.validity)
    if collapsed:
        warn(COLLAPSE_NOTE)
    provenance = Provenance(
        versions=library_versions(),
        credit=credit,
        training=training.screening,
        adaptations=(),
        validity=trained.validity,
        order_selection=trained.order_selection,
        searches=trained.searches,
        notes=trained.notes + ((COLLAPSE_NOTE,) if collapsed else ()),
    )
    return bank_of(parts, settings, provenance)
