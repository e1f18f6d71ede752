"""Turning a time column, or a count of samples, into a rate and gaps."""

from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Bools, Floats, Ints
from tfbank.errors import TfbankError
from tfbank.readers.contents import WARNING, Signal
from tfbank.readers.options import flag, missing_rate
from tfbank.readers.tables.timing import Grid, IrregularTimeError, find_grid
from tfbank.readers.units import SECONDS_PER_UNIT
from tfbank.recording import HIGHEST_HZ, LOWEST_HZ, MAX_SAMPLES

_IGNORE_IT = f"ignore it with {flag('time')} 'none' and {flag('fs')}"
_UNIX_MS = (1e12, 4e12)  # the years 2001 to 2096
# How far a clock falls back when it starts again, and how long a pause may hide that.
_ROLLOVERS = ((86400.0, 6 * 3600.0), (43200.0, 60.0), (3600.0, 60.0))
_SMALLEST_COUNTER = 16
_LOST_AT_OVERFLOW = 8  # samples; with more, the fall is as likely a new start
_SHARE_OF_FALLS = 0.5


@dataclass(frozen=True)
class TimeColumn:
    """A column of time stamps. `unit` is None if unstated; `fs` is a rate known otherwise."""

    title: str
    unit: str | None
    is_clock: bool
    fs: float | None

    def signals(self, times: Floats, columns: list[Floats]) -> list[Signal]:
        """Put the columns on an even grid. The arguments are used up, to save memory."""
        notes: list[str] = []
        if self.is_clock:
            _undo_rollovers(times)
        else:
            undo_overflows(times)
        times = _drop_idle_rows(times, columns, notes)
        try:
            _fill_missing_stamps(times, notes)
            grid = find_grid(times)
        except IrregularTimeError as problem:
            raise TfbankError(
                f"The time column {self.title} {problem}. Split or correct the file there, "
                f"or {_IGNORE_IT}."
            ) from None
        if (length := grid.length(len(times))) > MAX_SAMPLES:
            raise TfbankError(
                f"With its gaps, the time column {self.title} spans {length:,} samples, over the "
                f"limit of {MAX_SAMPLES:,}. Split the file at its longest gap."
            )
        fs, seconds_per_unit, origin = self._rate(grid, float(times[0]))
        notes.insert(0, f"Rate: {fs:.10g} Hz, {origin}")
        if grid.scatter > 0.5:
            notes.append(
                f"Time stamps stray by {grid.scatter:.1f} samples, which could hide short gaps; "
                "rows were taken as evenly spaced"
            )
        if len(grid.missing):
            notes.append(
                f"Gaps: {len(grid.missing):,} in column {self.title}, "
                f"filled with {length - len(times):,} missing samples"
            )
        if len(grid.missing) > max(10, length / fs):
            notes.append(
                f"{WARNING}the time column shows more than one gap a second. "
                f"If no samples were lost, {_IGNORE_IT}"
            )
        start_s = float(times[0]) * seconds_per_unit
        for index in range(len(columns)):
            columns[index] = grid.spread(columns[index])
        return [Signal(values, fs, tuple(notes), start_s) for values in columns]

    def _rate(self, grid: Grid, first: float) -> tuple[float, float, str]:
        """The rate, the seconds in a unit of the column, and the words for where they came from."""
        origin = f"from the time column {self.title}"
        if self.unit is not None:
            scale = SECONDS_PER_UNIT[self.unit]
            return grid.rate(scale), scale, f"{origin}, in {self.unit}"
        counts_samples = grid.rate(1) == 1 and not _UNIX_MS[0] < first < _UNIX_MS[1]
        # The accepted rates span less than a factor of 1000, so at most one of these fits.
        for unit in () if counts_samples else ("s", "ms", "us", "ns"):
            scale = SECONDS_PER_UNIT[unit]
            if LOWEST_HZ <= grid.rate(scale) <= HIGHEST_HZ:
                return grid.rate(scale), scale, f"{origin}, taken to be in {unit}"
        if self.fs is not None:
            scale = 1 / (self.fs * (1 if counts_samples else grid.step))
            return self.fs, scale, f"as given; column {self.title} only marks gaps"
        raise missing_rate(
            f"The time column {self.title} steps by {grid.step:.6g} and has no unit. "
            f"Give {flag('time_unit')}, or the rate with {flag('fs')}."
        )


def _undo_rollovers(times: Floats) -> None:
    stamped = np.isfinite(times)
    stamps = times if stamped.all() else times[stamped]
    for row in np.flatnonzero(stamps[1:] < stamps[:-1])[:1000] + 1:
        fall = stamps[row - 1] - stamps[row]
        stamps[row:] += next((full for full, pause in _ROLLOVERS if 0 <= full - fall < pause), 0)
    if stamps is not times:
        times[stamped] = stamps


def undo_overflows(counts: Floats) -> None:
    """Let a device's counter run on where it reached a power of two and began again."""
    falls = np.flatnonzero(counts[1:] < counts[:-1])
    if not len(falls) or not (highest := np.nanmax(counts)) >= _SMALLEST_COUNTER - 1:
        return
    span, steps = 2 ** np.ceil(np.log2(highest + 1)), np.diff(counts)
    overflows = falls[steps[falls] + span <= _LOST_AT_OVERFLOW * np.nanmedian(steps)]
    if len(overflows) > _SHARE_OF_FALLS * len(falls) and np.all(steps[overflows] % 1 == 0):
        counts += span * np.searchsorted(overflows, np.arange(len(counts)))


def _drop_idle_rows(times: Floats, columns: list[Floats], notes: list[str]) -> Floats:
    """Remove empty rows, and repeated rows unless a coarse clock explains the equal stamps."""
    empty = np.logical_and.reduce([np.isnan(values) for values in columns])
    idle = empty & ~np.isfinite(times)
    idle[_inserted_rows(times, empty)] = True
    repeated = times[1:] == times[:-1]
    copies = repeated.copy()
    for values in columns:
        copies &= (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    if copies.any() and np.array_equal(copies, repeated):
        notes.append(f"Skipped: {np.count_nonzero(copies):,} rows that repeat the one before")
        idle[1:] |= copies
    if not idle.any():
        return times
    kept = ~idle
    count = np.count_nonzero(kept)
    for values in (times, *columns):
        values[:count] = values[kept]
    columns[:] = [values[:count] for values in columns]
    return times[:count]


def _inserted_rows(times: Floats, empty: Bools) -> Ints:
    """Empty rows between two successive samples, as a log writes for events and other sensors."""
    rows = np.flatnonzero(empty[1:-1] & ~empty[:-2] & ~empty[2:]) + 1
    steps = np.diff(times[:1000][~empty[:1000]])
    if not len(rows) or not len(steps := steps[np.isfinite(steps)]):
        return rows[:0]
    short, usual = np.quantile(steps, [0.05, 0.5])
    is_exact = short > 0.8 * usual
    return np.compress(is_exact & (times[rows + 1] - times[rows - 1] < 1.3 * usual), rows)


def _fill_missing_stamps(times: Floats, notes: list[str]) -> None:
    unstamped = np.flatnonzero(~np.isfinite(times))
    if not len(unstamped):
        return
    if len(times) - len(unstamped) < 2:
        raise IrregularTimeError("is empty")
    # Only the neighbours of unstamped rows matter, and a few rows that show the step.
    first = int(np.isfinite(times).argmax())
    early = first + np.flatnonzero(np.isfinite(times[first : first + 100_000]))
    rows = np.concatenate([early, unstamped - 1, unstamped + 1])
    rows = np.unique(rows.clip(0, len(times) - 1))
    rows = rows[np.isfinite(times[rows])]
    lag = max(min(len(rows) // 4, 50), 1)
    step = np.median((times[rows[lag:]] - times[rows[:-lag]]) / (rows[lag:] - rows[:-lag]))
    times[unstamped] = np.interp(unstamped, rows, times[rows] - rows * step) + unstamped * step
    notes.append(f"Rows without a time: {len(unstamped):,}, placed by their neighbours")
