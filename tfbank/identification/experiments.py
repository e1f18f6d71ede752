"""Input and output arrays, checked and laid end to end on one clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from tfbank.arrays import Bools, Floats, Ints, as_signal, runs
from tfbank.errors import TfbankError
from tfbank.identification.statistics import Statistics, summarise

Signals: TypeAlias = ArrayLike | Sequence[ArrayLike]
Experiment: TypeAlias = tuple[Floats, Floats]

FEWEST_SAMPLES = 24  # beyond those that offsets and initial states use up
LONG_RUN = 64  # samples; enough to estimate a level, a variance or a spectrum from
LONG_GAP = 16  # samples; long enough for a sensor to have been moved or zeroed
LONGEST_WINDOW = 1024


def as_experiments(u: Signals, y: Signals) -> list[Experiment]:
    """One pair of arrays, or a list of inputs with a list of outputs."""
    inputs, outputs = _as_signals(u, "u"), _as_signals(y, "y")
    if len(inputs) != len(outputs):
        raise TfbankError(
            f"u holds {len(inputs)} experiment(s) but y holds {len(outputs)}. "
            "Give one output for each input."
        )
    for number, (given, measured) in enumerate(zip(inputs, outputs, strict=True), 1):
        if len(given) != len(measured):
            where = f" in experiment {number}" if len(inputs) > 1 else ""
            raise TfbankError(
                f"u has {len(given)} samples but y has {len(measured)}{where}. "
                "Give them one length."
            )
    return list(zip(inputs, outputs, strict=True))


def _as_signals(values: Signals, name: str) -> list[Floats]:
    if isinstance(values, list | tuple) and any(
        hasattr(item, "__len__") and not isinstance(item, str) and np.size(item) > 1
        for item in values
    ):
        return [as_signal(item, f"{name}[{n}]") for n, item in enumerate(values)]
    return [as_signal(values, name)]  # type: ignore[arg-type]


class Batch:
    """Stretches that are handled as one array, the shorter ones padded with a missing sample."""

    def __init__(self, starts: Ints, stops: Ints) -> None:
        self.length = int(np.max(stops - starts))
        self._index: tuple[Any, ...] = (None, slice(starts[0], stops[0]))  # a view is quicker
        if len(starts) > 1:
            rows = starts[:, None] + np.arange(self.length)
            self._index = (np.where(rows < stops[:, None], rows, -1),)

    def take(self, values: Floats) -> Floats:
        """From rows x samples, stretches x rows x `length`."""
        return np.asarray(values[:, *self._index].transpose(1, 0, 2))

    def put(self, values: Floats, parts: Floats) -> None:
        """The inverse of `take`."""
        values[:, *self._index] = parts.transpose(1, 0, 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class Timeline:
    """Every experiment in turn, each followed by one missing sample, and free of units.

    A stretch has no gap in its input, so it can be simulated from one initial state. Its output
    may have gaps. A level is a stretch, or a part of one, whose output has an offset of its own.

    Attributes:
        u: The delayed input, without each stretch's mean; 0 where it is missing.
        y: The output, without each level's mean; 0 where it is not `observed`.
        observed: Where the output is used.
        starts: The first sample of each stretch that is long enough to use.
        stops: The end of each.
        levels: The first sample of each level, from 0.
        u_scale: The input's unit: `u` times this is what was given.
        y_scale: The same for the output.
        measured: The output as it was given.
        experiments: The start and stop of each (rows).
    """

    u: Floats
    y: Floats
    observed: Bools
    starts: Ints
    stops: Ints
    levels: Ints
    u_scale: float
    y_scale: float
    measured: Floats
    experiments: Ints

    def __len__(self) -> int:
        return len(self.u)

    def centre(self, values: Floats) -> Floats:
        """Remove each level's mean along the last axis, and zero what is not observed."""
        return _centred(values, self.observed, self.levels)

    def only(self, where: Bools) -> Timeline:
        """The same timeline, with no output observed anywhere else."""
        observed = self.observed & where
        starts, stops = _observed_spans(observed, self.starts, self.stops)
        y = _centred(self.y, observed, self.levels)
        return replace(self, observed=observed, y=y, starts=starts, stops=stops)

    def count_levels(self, where: Bools) -> int:
        """How many levels have a sample there."""
        return int(np.count_nonzero(np.add.reduceat(where, self.levels)))

    @cached_property
    def batches(self) -> list[Batch]:
        """The stretches: each long one alone, and short ones in groups of like length."""
        lengths = self.stops - self.starts
        sizes = np.where(lengths < LONGEST_WINDOW, np.ceil(np.log2(lengths)), -self.starts - 1)
        return [Batch(self.starts[sizes == n], self.stops[sizes == n]) for n in np.unique(sizes)]

    def complete(self, lags: int) -> Bools:
        """Where the output and its last `lags` values are all observed."""
        return _all_of_last(self.observed, lags + 1)

    def lagged_rows(self, where: Bools, lags: int, input_lags: int | None = None) -> Floats:
        """Rows of y[t], y[t-1..t-lags], u[t..t-input_lags+1], without each level's means."""
        times = np.flatnonzero(where)
        inputs = lagged(self.u, lags if input_lags is None else input_lags)
        rows = np.vstack([lagged(self.y, lags + 1)[:, times], inputs[:, times]])
        if not len(times):
            return rows.T
        firsts = np.flatnonzero(np.diff(np.searchsorted(self.levels, times, "right"), prepend=0))
        return _centred(rows, np.ones(len(times), bool), firsts).T

    def statistics(self, lags: int, window: int | None = None) -> Statistics:
        """Spectra for a search, and the rows of an ARX fit of up to `lags` lags."""
        spans = self.spans()
        if window is None:
            window = min(_typical_length(spans) // 4 * 2, LONGEST_WINDOW)
        size = max(window, LONG_RUN)
        table = np.array([self.u, self.y, self.observed])
        windows = []
        for start, stop in spans:
            if stop - start >= size or len(spans) == 1:
                part = np.pad(table[:, start:stop], ((0, 0), (0, max(size + start - stop, 0))))
                windows.append(sliding_window_view(part, size, axis=1)[:, :: size // 4])
        u, y, observed = np.concatenate(windows, axis=1)
        # Missing outputs count as zeros. This keeps them from shrinking the gain.
        weights = np.sqrt(np.maximum(observed.mean(axis=1, keepdims=True), 1e-12))
        return summarise(u * weights, y / weights, self.lagged_rows(self.complete(lags), lags))

    def spans(self) -> Ints:
        """The start and stop of each stretch or, if most are too short for spectra, of them all."""
        spans = np.column_stack([self.starts, self.stops])
        if _typical_length(spans) >= LONG_RUN:
            return spans
        return np.array([[self.starts[0], self.stops[-1]]])


def lay_out(experiments: list[Experiment], *, delay: int, states: int) -> Timeline:
    """Stretches that `states` initial conditions and an offset would explain are not used."""
    gap = np.full(delay, np.nan)
    u = np.concatenate([np.append(np.append(gap, u)[: len(u)], np.nan) for u, _ in experiments])
    measured = np.concatenate([np.append(y, np.nan) for _, y in experiments])
    known = np.isfinite(u)
    observed = known & np.isfinite(measured)
    firsts, stops = runs(known)
    before = np.append(0, np.cumsum(observed))
    counts = before[stops] - before[firsts]
    usable = counts > states + 1
    if np.sum(counts[usable] - states - 1) < FEWEST_SAMPLES:
        raise TfbankError(
            f"The data are too short: {observed.sum():,} samples have both u and y, in "
            f"{len(firsts):,} stretch(es) without a gap in u. Give more, fill short gaps in u, "
            "or lower the order or the delay."
        )
    for first, stop in zip(firsts[~usable], stops[~usable], strict=True):
        observed[first:stop] = False
    starts, stops = _observed_spans(observed, firsts, stops)
    levels = np.union1d(np.append(0, starts[1:]), _after_long_gaps(observed))
    u, u_scale = _standardised(u, known, np.append(0, firsts[1:]), "u")
    y, y_scale = _standardised(measured, observed, levels, "y")
    lengths = np.array([len(y) for _, y in experiments])
    ends = np.cumsum(lengths + 1) - 1
    return Timeline(
        u=u,
        y=y,
        observed=observed,
        starts=starts,
        stops=stops,
        levels=levels,
        u_scale=u_scale,
        y_scale=y_scale,
        measured=measured,
        experiments=np.column_stack([ends - lengths, ends]),
    )


def lagged(values: Floats, count: int) -> Floats:
    """A view whose row k is `values` delayed by k samples."""
    return sliding_window_view(np.append(np.zeros(count), values), len(values))[:0:-1]


def _observed_spans(observed: Bools, starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Each span cut to its first and last observed sample, and dropped if it has none."""
    times = np.flatnonzero(observed)
    first, after = np.searchsorted(times, [starts, stops])
    return times[first[first < after]], times[after[first < after] - 1] + 1


def _after_long_gaps(observed: Bools) -> Ints:
    """Where the output resumes after a long gap, or after any gap between long runs."""
    starts, stops = runs(observed)
    shorter = np.minimum((stops - starts)[1:], (stops - starts)[:-1])
    long_gap = starts[1:] - stops[:-1] >= LONG_GAP
    return np.asarray(starts[1:][(shorter >= LONG_RUN) | (long_gap & (shorter >= LONG_GAP))])


def _standardised(values: Floats, where: Bools, starts: Ints, name: str) -> tuple[Floats, float]:
    largest = float(np.abs(values[where]).max()) or 1.0  # first, or squares could overflow
    centred = _centred(np.where(where, values, 0) / largest, where, starts)
    spread = float(np.sqrt(np.mean(centred[where] ** 2)))
    if spread < 1e-13:
        raise TfbankError(f"{name} is constant, so it says nothing of a system. Check it.")
    return centred / spread, largest * spread


def _centred(values: Floats, where: Bools, starts: Ints) -> Floats:
    weights = where.astype(np.float64)
    if len(starts) == 1:
        means = (values @ weights)[..., None] / max(weights.sum(), 1)
    else:
        counts = np.maximum(np.add.reduceat(weights, starts), 1)
        means = np.add.reduceat(values * weights, starts, axis=-1) / counts
        means = np.repeat(means, np.diff(starts, append=len(where)), axis=-1)
    centred: Floats = values - means
    centred[..., np.flatnonzero(~where)] = 0
    return centred


def _all_of_last(mask: Bools, count: int) -> Bools:
    totals = np.cumsum(np.pad(mask, (count, 0)))
    return np.asarray(totals[count:] - totals[:-count] == count)


def _typical_length(spans: Ints) -> int:
    """Half of the samples lie in spans at least this long."""
    lengths = np.sort(spans[:, 1] - spans[:, 0])
    return int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])
