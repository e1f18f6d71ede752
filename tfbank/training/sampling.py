"""Choosing the windows of a cohort for a scheduled regression, within a memory budget."""

from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from tfbank.arrays import Floats, Ints, spread_evenly
from tfbank.models.gates import GATES
from tfbank.parallel import Workers
from tfbank.signals.flags import Flag
from tfbank.signals.pairing import Pair, window_starts
from tfbank.training.reduction import WINDOW, TrainingRecord, TrainingSet
from tfbank.training.regression import (
    SHIFTS,
    Excerpts,
    Regressors,
    Windows,
    copied_excerpt,
    cut_excerpts,
    join,
)
from tfbank.training.settings import FitSettings

FEWEST_WINDOWS = 3
MOST_KEPT_RECORDS = 1500
BUDGET_BYTES = 200e6
COPY_WEIGHT = 0.4  # the share of a recording's weight that goes to its copies


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """Windows of `size` samples, at least `spacing` apart, and at `most` so many per record."""

    size: int
    spacing: int
    most: int


def gather_windows(
    training: TrainingSet,
    regressors: Regressors,
    sampling: Sampling,
    settings: FitSettings,
    workers: Workers,
) -> tuple[Windows, Ints, Floats]:
    """Every record's windows, with the record that each belongs to and its weight."""
    sampling = _within_budget(sampling, len(training), len(regressors.denominator) - 1)

    def windows_of(record: TrainingRecord) -> Windows:
        return regressors.windows(record.prepared(_excerpts, sampling, _copying(settings)))

    parts = list(workers.map(windows_of, training.records, label="Scheduling"))
    weights = []
    for part, weight in zip(parts, training.weights, strict=True):
        shares = np.where(part.copied, COPY_WEIGHT, 1 - COPY_WEIGHT)
        shares /= np.where(part.copied, part.copied.sum(), (~part.copied).sum())
        weights.append(weight * shares / shares.sum())
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return join(parts), owners, np.concatenate(weights)


def keep_excerpts(
    training: TrainingSet, sampling: Sampling, settings: FitSettings, workers: Workers
) -> None:
    """Spare `gather_windows` its reading, in this fold and in those that share its records."""
    if isinstance(settings.order, int) and len(training) <= MOST_KEPT_RECORDS:
        sampling = _within_budget(sampling, len(training), settings.order)
        training.prepared(_excerpts, sampling, _copying(settings), workers=workers)


def _within_budget(sampling: Sampling, records: int, order: int) -> Sampling:
    """The larger the cohort, the fewer windows each record gives, so that memory stays bounded.

    People differ far more than one person's windows do, so little is lost. The number falls in
    steps, so that folds of nearly one size want the same windows.
    """
    terms = GATES * (order + 1)
    affordable = BUDGET_BYTES / (4 * terms * (terms + len(SHIFTS))) / records
    most = sampling.most
    while most > max(affordable, FEWEST_WINDOWS):
        most = max(3 * most // 4, FEWEST_WINDOWS)
    return replace(sampling, most=most)


def _copying(settings: FitSettings) -> FitSettings:
    """The settings on which the excerpts depend, and no others."""
    return FitSettings(seed=settings.seed, vary_monitor=settings.vary_monitor)


def _excerpts(record: TrainingRecord, sampling: Sampling, settings: FitSettings) -> Excerpts:
    paired, size = record.paired(), sampling.size
    starts = _usable_starts(paired, size, sampling.spacing)
    if not len(starts):
        size = WINDOW // 2  # the record has a clean `WINDOW`, so this is always found
        starts = _usable_starts(paired, size, size)
    copies = sampling.most // 3 if settings.vary_monitor else 0
    starts = starts[spread_evenly(len(starts), sampling.most - copies)]
    rng = settings.rng("monitors", crc32(record.report.name.encode(errors="backslashreplace")))
    chosen = starts[spread_evenly(len(starts), copies)]
    copied = [copied_excerpt(paired, int(start), size, rng) for start in chosen]
    return join([cut_excerpts(paired.pulse, paired.pressure, starts, size), *filter(None, copied)])


def _usable_starts(paired: Pair, size: int, spacing: int) -> Ints:
    """Windows with both signals present. Ectopic and odd beats stay in: the model learns them."""
    flags = paired.pulse.sample_flags(paired.flags)
    usable = paired.sound_pressure & ~np.isin(flags, (Flag.GAP, Flag.FLAT, Flag.NO_PULSE))
    margin = int(SHIFTS[-1])
    apart: list[int] = []
    for start in window_starts(usable, size + 2 * margin, size // 4) + margin:
        if not apart or start >= apart[-1] + spacing:
            apart.append(start)
    return np.array(apart, dtype=np.int64)
