"""Input and output arrays, checked and laid end to end on one clock."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import signal

from tfbank.arrays import Bools, Floats, Ints, as_signal, runs
from tfbank.errors import TfbankError
from tfbank.identification.statistics import Statistics, summarise

Signals: TypeAlias = ArrayLike | Sequence[ArrayLike]
Experiment: TypeAlias = tuple[Floats, Floats]

FEWEST_SAMPLES = 24  # beyond those that offsets and initial states use up
LONG_RUN = 64  # samples; enough to estimate a level, a variance or a spectrum from
LONG_GAP = 16  # samples; long enough for a sensor to have been moved or zeroed
LONGEST_WINDOW = 1024
LONGEST_STRETCH = 25_000  # of those that stand for an experiment too long to use whole
MOST_DEGREE = 10  # of a trend
HELD = 0.1  # of a step's size; an input that stays this near its two levels is a step
STEP_SAMPLES = 4  # that a step may take
STILL_SCORE = 3.0  # standard errors by which an output at rest may seem to move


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


def thinned(experiments: list[Experiment], most: int | None) -> tuple[list[Experiment], list[str]]:
    """About `most` samples in all, as evenly spread stretches; and a note if that is not all."""
    total = sum(len(u) for u, _ in experiments)
    if most is None or total <= most:
        return experiments, []
    stretches = []
    for u, y in experiments:
        share = max(len(u) * most // total, min(len(u), LONG_RUN))
        count = math.ceil(share / LONGEST_STRETCH)
        size = share // count
        for start in np.linspace(0, len(u) - size, count).astype(int):
            stretches.append((u[start : start + size].copy(), y[start : start + size].copy()))
    used = sum(len(u) for u, _ in stretches)
    return stretches, [
        f"Only {used:,} of the {total:,} samples were used, as {len(stretches):,} evenly spread "
        "experiment(s). To use more, raise max_samples (--max-samples); each takes about 3 kB."
    ]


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
    A step test whose output is still before the step is taken to start from rest, since an unknown
    initial state could explain nearly all of its response.

    Attributes:
        u: The delayed input, without each stretch's mean or resting value; 0 where it is missing.
        y: The output, without each level's trend; 0 where it is not `observed`.
        observed: Where the output is used.
        starts: The first sample of each stretch that is long enough to use.
        stops: The end of each.
        levels: The first sample of each level, from 0.
        u_scale: The input's unit: `u` times this is what was given.
        y_scale: The same for the output.
        measured: The output as it was given.
        experiments: The start and stop of each (rows).
        rested: The samples of the experiments that start from rest.
        degree: Of each level's polynomial trend; 0 is its mean.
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
    rested: Bools
    degree: int

    def __len__(self) -> int:
        return len(self.u)

    def centre(self, values: Floats) -> Floats:
        """Remove each level's trend along the last axis, and zero what is not observed."""
        return _without(self._trends, _centred(values, self.observed, self.levels), self.levels)

    @cached_property
    def _trends(self) -> Floats:
        return _polynomials(self.observed, self.levels, self.degree)

    def filtered(self, top: ArrayLike, bottom: Floats, values: Floats, lags: int = 1) -> Floats:
        """Row k is `values` through a filter, k samples late.

        The filter runs straight through gaps, as what it carries over is one more initial state.
        Only an experiment from rest has none.
        """
        starts = self.experiments[1:, 0]
        parts = np.split(values, starts[self.rested[starts]])
        rows = [lagged(signal.lfilter(top, bottom, part), lags) for part in parts]
        return rows[0] if len(rows) == 1 else np.hstack(rows)

    def later(self, samples: int) -> Timeline:
        """With the input a few samples later. Initial states must cover what that moves in."""
        u = np.roll(self.u, samples)
        for start in self.experiments[self.rested[self.experiments[:, 0]], 0]:
            u[start : start + samples] = 0
        return replace(self, u=u)

    def only(self, where: Bools) -> Timeline:
        """The same timeline, with no output observed anywhere else."""
        observed = self.observed & where
        starts, stops = _observed_spans(observed, self.starts, self.stops)
        part = replace(self, observed=observed, starts=starts, stops=stops)
        return replace(part, y=part.centre(self.y))

    def count_offsets(self, where: Bools) -> int:
        """How many numbers the levels' offsets and trends take from the samples there."""
        return int(np.minimum(np.add.reduceat(where, self.levels), self.degree + 1).sum())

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
        """Rows of y[t], y[t-1..t-lags], u[t..t-input_lags+1], without each level's trends."""
        times = np.flatnonzero(where)
        inputs = lagged(self.u, lags if input_lags is None else input_lags)
        rows = np.vstack([lagged(self.y, lags + 1)[:, times], inputs[:, times]])
        if not len(times):
            return rows.T
        firsts = np.flatnonzero(np.diff(np.searchsorted(self.levels, times, "right"), prepend=0))
        rows = _centred(rows, np.ones(len(times), bool), firsts)
        trends = _polynomials(where, self.levels, self.degree)[:, times]
        return _without(trends, rows, firsts).T

    def statistics(self, lags: int, window: int | None = None) -> Statistics:
        """Spectra for a search, and the rows of an ARX fit of up to `lags` lags."""
        spans = self.spans()
        if window is None:
            window = min(_typical_length(spans) // 4 * 2, LONGEST_WINDOW)
        size = max(window, LONG_RUN)
        table = np.array([self.u, self.y, self.observed])
        if self.degree:  # or the output would lack a trend that the input has
            table[0] = self.centre(self.u)
        windows = []
        for start, stop in spans:
            if stop - start >= size or len(spans) == 1:
                part = np.pad(table[:, start:stop], ((0, 0), (0, max(size + start - stop, 0))))
                if self.rested[start]:
                    part = _change_of(table[:, start:stop], size)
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


def lay_out(experiments: list[Experiment], *, delay: int, states: int, degree: int = 0) -> Timeline:
    """Stretches that `states` initial conditions and an offset would explain are not used."""
    rests = np.array([_resting_input(u, y) for u, y in experiments])
    inputs = (_delayed(u, delay, rest) for (u, _), rest in zip(experiments, rests, strict=True))
    u = np.concatenate([np.append(values, np.nan) for values in inputs])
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
    centred, u_scale = _standardised(u, known, np.append(0, firsts[1:]), "u")
    y, y_scale = _standardised(measured, observed, levels, "y")
    lengths = np.array([len(y) for _, y in experiments])
    ends = np.cumsum(lengths + 1) - 1
    moved = u - np.repeat(rests, lengths + 1)
    rested = np.isfinite(moved)
    timeline = Timeline(
        u=np.where(rested, moved / u_scale, centred),
        y=y,
        observed=observed,
        starts=starts,
        stops=stops,
        levels=levels,
        u_scale=u_scale,
        y_scale=y_scale,
        measured=measured,
        experiments=np.column_stack([ends - lengths, ends]),
        rested=rested,
        degree=degree,
    )
    if not degree:
        return timeline
    spread = float(np.sqrt(np.mean(timeline.centre(y)[observed] ** 2)))
    if min(spread, float(np.abs(timeline.centre(timeline.u)).max())) < 1e-9:
        raise TfbankError("Nothing is left of u or y without its trend. Lower detrend (--detrend).")
    return replace(timeline, y=timeline.centre(y) / spread, y_scale=y_scale * spread)


def step_at(u: Floats) -> int:
    """How many samples precede the step, if the input is a single one; else 0."""
    if len(u) < FEWEST_SAMPLES or not np.isfinite(u).all():
        return 0
    final = np.median(u[-FEWEST_SAMPLES // 2 :])
    reach = HELD * abs(final - u[0])
    before = int(np.argmax(np.abs(u - u[0]) > reach))
    return before if np.all(np.abs(u[before + STEP_SAMPLES :] - final) < reach) else 0


def _resting_input(u: Floats, y: Floats) -> float:
    """The input before its step; NaN if it is no step, or if the output was moving then."""
    before, known = step_at(u), y[np.isfinite(y)]
    if not before or len(known) < FEWEST_SAMPLES:
        return np.nan
    first, second = np.array_split(y[:before][np.isfinite(y[:before])], 2)
    if len(second):
        noise = np.std(np.diff(known[len(known) // 2 :])) / np.sqrt(2)
        allowed = STILL_SCORE * noise * np.sqrt(1 / len(first) + 1 / len(second))
        if abs(first.mean() - second.mean()) > allowed:
            return np.nan
    return float(u[:before].mean())


def _delayed(u: Floats, delay: int, filler: float) -> Floats:
    padded = np.pad(u, (max(delay, 0), max(-delay, 0)), constant_values=(filler, np.nan))
    return padded[max(-delay, 0) :][: len(u)]


def _change_of(table: Floats, size: int) -> Floats:
    """A step test's rows u, y and observed as one window of changes, with the step in its middle.

    A taper would hide a step at the very start. These spectra only begin a search.
    """
    u, y, observed = table
    times = np.flatnonzero(observed)
    y = np.interp(np.arange(len(y)), times, y[times])
    changes = np.array([np.diff(u, prepend=0), np.diff(y, prepend=y[0])])
    step = int(np.abs(changes[0]).argmax())
    changes = np.pad(changes, ((0, 0), (size // 2, size)))[:, step : step + size]
    return np.vstack([changes, np.ones(size)])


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
        remedy = " A step test needs a sample from before the step." if name == "u" else ""
        raise TfbankError(f"{name} is constant, so it says nothing of a system. Check it.{remedy}")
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


def _polynomials(where: Bools, starts: Ints, degree: int) -> Floats:
    """Rows of degree 1 to `degree` that are orthonormal over the chosen samples of each part."""
    rows, lengths = np.zeros((degree, len(where))), np.diff(starts, append=len(where))
    if not degree:
        return rows
    time = _centred(np.arange(len(where), dtype=float), where, starts)
    time /= np.repeat(lengths, lengths)
    for power in range(degree):
        row = _centred(time * (rows[power - 1] if power else 1), where, starts)
        row = _without(rows[:power], row, starts)
        sizes = np.sqrt(np.add.reduceat(row**2, starts))
        determined = np.add.reduceat(where, starts) > power + 1
        rows[power] = row / np.repeat(np.where(determined, sizes, np.inf), lengths)
    return rows


def _without(polynomials: Floats, values: Floats, starts: Ints) -> Floats:
    for row in polynomials:
        shares = np.add.reduceat(values * row, starts, axis=-1)
        values = values - row * np.repeat(shares, np.diff(starts, append=len(row)), axis=-1)
    return values


def _all_of_last(mask: Bools, count: int) -> Bools:
    totals = np.cumsum(np.pad(mask, (count, 0)))
    return np.asarray(totals[count:] - totals[:-count] == count)


def _typical_length(spans: Ints) -> int:
    """Half of the samples lie in spans at least this long."""
    lengths = np.sort(spans[:, 1] - spans[:, 0])
    return int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])
