"""Fitting a bank to paired recordings."""

from collections.abc import Iterable

from decomposition.swarm import SwarmSettings
from tfbank.bank.bank import Bank
from tfbank.errors import warn
from tfbank.identification.orders import requested_orders
from tfbank.parallel import Workers, single_threaded_blas
from tfbank.training.plain import train_plain
from tfbank.training.provenance import Provenance, library_versions
from tfbank.training.records import Recordings, as_records
from tfbank.training.reduction import Reduction, reduce_records
from tfbank.training.scheduled import train_scheduled
from tfbank.training.settings import FitSettings

COLLAPSE_NOTE = (
    "Two cluster centres coincide, so the beats do not hold that many shapes. "
    "Ask for fewer clusters (--clusters)."
)


def fit_bank(
    recordings: Recordings,
    *,
    method: str = FitSettings.method,
    clusters: int | str = FitSettings.clusters,
    order: int | str = FitSettings.order,
    seed: int = FitSettings.seed,
    orders: Iterable[int] = FitSettings.orders,
    swarm: SwarmSettings = FitSettings.swarm,
    max_radius: float = FitSettings.max_radius,
    fuzziness: float = FitSettings.fuzziness,
    vary_monitor: bool = FitSettings.vary_monitor,
    invert: bool | None = None,
    credit: str = "",
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Bank:
    """Fit a bank. A recording that cannot be used is skipped with a warning, and kept on record.

    Args:
        recordings: Recordings with both channels: a list, a `Cohort`, or a path.
        method: "pso", "arx" or "gradient" for the paper's bank, or "scheduled".
        clusters: From 1 to 12, or "auto" for the count with the lowest Xie-Beni index.
        order: From 1 to 12 (na = nb), or "auto" for the order with the lowest AIC.
        seed: The same seed gives the same bank, with any number of workers.
        orders: The orders among which "auto" chooses.
        swarm: The swarm's settings.
        max_radius: No searched pole lies further from the origin.
        fuzziness: The exponent m of fuzzy C-means; lowered if the centres collapse.
        vary_monitor: Also train a scheduled bank on copies of the PPG through random filters.
        invert: Whether the PPG is upside down. By default this is detected in each recording.
        credit: An acknowledgement of the data, kept in the bank.
        jobs: Processes to use; -1 for all cores.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Show progress, if standard error is a terminal.
    """
    settings = FitSettings(
        method=method,
        clusters=clusters,
        order=order,
        orders=requested_orders(order, orders),
        seed=seed,
        swarm=swarm,
        max_radius=max_radius,
        fuzziness=fuzziness,
        vary_monitor=vary_monitor,
        invert=invert,
    )
    workers = Workers(jobs=jobs, scheduler=scheduler, progress=progress)
    reduction = reduce_records(as_records(recordings), invert=settings.invert, workers=workers)
    reduction.intake.announce()
    return fit_reduced(reduction, settings, workers, credit=str(credit))


def fit_reduced(
    reduction: Reduction, settings: FitSettings, workers: Workers, *, credit: str = ""
) -> Bank:
    """Fit from summaries that are already made, as every fold and method of a study does."""
    with single_threaded_blas():
        if settings.method == "scheduled":
            trained = train_scheduled(reduction, settings, workers)
        else:
            trained = train_plain(reduction, settings, workers)
    collapsed = all(validity.collapsed for validity in trained.validity)
    if collapsed:
        warn(COLLAPSE_NOTE)
    provenance = Provenance(
        versions=library_versions(),
        credit=credit,
        training=reduction.intake,
        adaptations=(),
        validity=trained.validity,
        order_selection=trained.order_selection,
        searches=trained.searches,
        notes=trained.notes + (COLLAPSE_NOTE,) * collapsed,
    )
    return Bank(
        settings=settings, provenance=provenance, _clusters=trained.clusters, _model=trained.model
    )
