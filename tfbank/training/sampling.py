"""Choosing the windows of a cohort for a scheduled regression, within a memory budget."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tfbank.arrays import Floats, Ints, spread_evenly
from tfbank.parallel import Workers
from tfbank.signals.flags import Flag
from tfbank.signals.pairing import Pair, pair, window_starts
from tfbank.training.records import Record, subject_weights
from tfbank.training.reduction import WINDOW, Reduction, Summary
from tfbank.training.regression import SHIFTS, Regressors, Windows, join
from tfbank.training.settings import FitSettings

BUDGET_BYTES = 200e6
COPY_WEIGHT = 0.4  # the share of a recording's weight that goes to its copies


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """Windows of `size` samples, at least `spacing` apart, and at `most` so many per record."""

    size: int
    spacing: int
    most: int


def gather_windows(
    reduction: Reduction,
    regressors: Regressors,
    sampling: Sampling,
    settings: FitSettings,
    workers: Workers,
) -> tuple[Windows, Ints, Floats]:
    """Every record's windows, with the record that each belongs to and its weight.

    The larger the cohort, the fewer windows each record gives, so that memory stays bounded.
    People differ far more than one person's windows do, so little is lost.
    """
    records = reduction.records
    affordable = BUDGET_BYTES / (4 * regressors.size * (regressors.size + len(SHIFTS)))
    sampling = replace(sampling, most=int(np.clip(affordable / len(records), 3, sampling.most)))
    task = partial(_windows_of, regressors=regressors, sampling=sampling, settings=settings)
    numbered = list(enumerate(zip(records, reduction.summaries, strict=True)))
    parts = list(workers.map(task, numbered, label="Scheduling"))
    weights = []
    for part, weight in zip(parts, subject_weights(records), strict=True):
        shares = np.where(part.copied, COPY_WEIGHT, 1 - COPY_WEIGHT)
        shares /= np.where(part.copied, part.copied.sum(), (~part.copied).sum())
        weights.append(weight * shares / shares.sum())
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return join(parts), owners, np.concatenate(weights)


def _windows_of(
    numbered: tuple[int, tuple[Record, Summary]],
    regressors: Regressors,
    sampling: Sampling,
    settings: FitSettings,
) -> Windows:
    number, (record, summary) = numbered
    paired = pair(record.read(), invert=summary.inverted, delay_s=summary.delay_s)
    size = sampling.size
    starts = _usable_starts(paired, size, sampling.spacing)
    if not len(starts):
        size = WINDOW // 2  # the record has a clean `WINDOW`, so this is always found
        starts = _usable_starts(paired, size, size)
    copies = sampling.most // 3 if settings.vary_monitor else 0
    starts = starts[spread_evenly(len(starts), sampling.most - copies)]
    rng = settings.rng("monitors", number)
    chosen = starts[spread_evenly(len(starts), copies)]
    copied = [regressors.copied_window(paired, int(start), size, rng) for start in chosen]
    recorded = regressors.windows(paired.pulse, paired.pressure, starts, size)
    return join([recorded, *filter(None, copied)])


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
