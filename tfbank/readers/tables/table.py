"""Columns of numbers, whatever file they came from, as channels with a rate."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError, about
from tfbank.readers import names, vocabulary
from tfbank.readers.contents import Channel, Contents, Signal, rate_note, warning
from tfbank.readers.read_options import MissingOptionError, ReadOptions, flag, is_none, missing_rate
from tfbank.readers.tables.clock import CLOCK_ERROR, TimeColumn, mean_step, undo_overflows
from tfbank.readers.tables.codes import without_codes
from tfbank.readers.tables.stamps import is_date, may_be_hours
from tfbank.readers.tables.stated_rate import RATE_NAME
from tfbank.readers.units import SECONDS_PER_UNIT, canonical_unit

_UNIX_S = (1e9, 4e9)  # the years 2001 to 2096
_FEWEST_STEPS = 50  # that tell a clock from a signal that happens to rise
_DAY_S = SECONDS_PER_UNIT["d"]
_MOST_MARKS = 4  # different values in a column of markers


@dataclass(frozen=True)
class Columns:
    """Whole columns by index, which the receiver may change, and notes on reading them."""

    values: dict[int, Floats]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """Columns of equal length.

    Attributes:
        preview: The first finite values of each column.
        read: Reads the columns with the given indices.
        clocks: The columns that held clock times, which `read` gives in seconds; each with
            one of its cells, if those were text.
        fs: The rate that the file states beside the columns, if any.
        fs_origin: Where it does so, in words for a note.
        fs_doubt: A warning for the case that `fs` is used, if it may be another signal's.
        start_s: The time of the first row, for a table without a time column.
        index: The column that labels the rows, if any does.
    """

    columns: Sequence[Channel]
    preview: Sequence[Floats]
    read: Callable[[Sequence[int]], Columns]
    clocks: Mapping[int, str] = field(default_factory=dict)
    fs: float | None = None
    fs_origin: str = "stated in the file"
    fs_doubt: str = ""
    start_s: float = 0.0
    index: int = 0

    def contents(self, description: str, options: ReadOptions) -> Contents:
        load = partial(self.load, options=options)
        return Contents(description, self.channels(), load, self.signal_columns())

    def channels(self) -> list[Channel]:
        """The columns, with markers such as "motion_art" told from the signals that they name."""
        channels = list(self.columns)
        for index, (column, first) in enumerate(zip(self.columns, self.preview, strict=True)):
            if names.is_signal(column) and not names.is_plain(column) and _are_marks(first):
                with suppress(TfbankError):
                    if _are_marks(self.read([index]).values[index]):
                        channels[index] = replace(column, sensor=vocabulary.MARKER)
        return channels

    def signal_columns(self) -> list[int]:
        """The columns that could be signals: they hold numbers, but neither times nor counts."""
        others = {*self.time_columns(), self._counter(), *self._uptime(), *self.clocks}
        found = [i for i, first in enumerate(self.preview) if len(first) and i not in others]
        return sorted(found, key=lambda i: len(set(self.preview[i])) <= _MOST_MARKS)  # flat last

    def load(self, indices: Sequence[int], options: ReadOptions) -> list[Signal]:
        """The given columns on an even grid."""
        stated = None if self.fs_doubt and options.fs else self.fs or self._rate_column()
        fs = options.fs or stated
        times = self._choose_times(options)
        if times := times or ([] if fs or options.time is not None else self._uptime()):
            signals = self._load_by_any(indices, times, fs, options)
            if stated and not options.fs and abs(signals[0].fs / stated - 1) > CLOCK_ERROR:
                raise missing_rate(
                    f"It states {stated:g} Hz, but its time column gives {signals[0].fs:g} Hz. "
                    f"Give the true rate with {flag('fs')}."
                )
            return signals
        if fs is None:
            unread = [column.name for column in self.columns if names.is_time(column)]
            problem = "It has no sampling rate and no time column"
            if unread and options.time is None:
                problem = f"Column {unread[0]!r} lacks a number or ISO 8601 time for each sample"
            raise missing_rate(
                f"{problem}. Give the rate with {flag('fs')}, "
                f"or name a time column with {flag('time')}."
            )
        origin = self.fs_origin if stated else f"from {flag('fs')}"
        counter = self._counter() if options.time is None else None
        signals = self._load_counted(indices, counter, stated or fs, origin)
        doubt = (warning(self.fs_doubt),) if self.fs_doubt and stated else ()
        clock_fs = None
        for time in (self.time_columns() or self._uptime())[:1]:
            with suppress(TfbankError):  # a clock that is not used may be faulty
                step = mean_step(self.read([time]).values[time])
                clock_fs = self._time_column(time, fs, options).other_rate(step)
        return [
            replace(
                s,
                notes=s.notes + doubt,
                start_s=self.start_s + s.start_s,
                follows_given_rate=not stated,
                clock_fs=clock_fs,
            )
            for s in signals
        ]

    def _load_by_any(
        self, indices: Sequence[int], times: Sequence[int], fs: float | None, options: ReadOptions
    ) -> list[Signal]:
        """Load by the first of these time columns that gives an even grid."""
        if times[0] in indices:
            raise TfbankError(
                f"Column {names.describe(self.columns, times[0])} holds the time, it seems. Choose "
                f"another of: {names.listing(self.columns)}; or give {flag('time')} 'none'."
            )
        errors = []
        for time in (time for time in times[:2] if time not in indices):
            try:
                signals = self._load_timed(indices, time, fs, options)
            except TfbankError as error:
                errors.append(error)
                continue
            # A device's counter spaces the samples best, but only a wall clock pairs two files.
            walls = [i for i in times if i in self.clocks or self._is_unix(i)]
            if walls and time not in walls:
                shift = self.preview[walls[0]][0] / _unix_scale(self.preview[walls[0]][0])
                shift -= min(signal.start_s for signal in signals)
                signals = [replace(s, start_s=s.start_s + shift) for s in signals]
            return signals
        raise errors[0]

    def _load_timed(
        self, indices: Sequence[int], time: int, fs: float | None, options: ReadOptions
    ) -> list[Signal]:
        column, dates = self._time_column(time, fs, options), self._dates_beside(time)
        read = self.read([time, *dates, *indices])
        times, doubt = read.values.pop(time), ""
        if may_be_hours(self.clocks.get(time, "")) and np.all(np.diff(self.preview[time])):
            title = self.columns[time]  # one row to each stamp: a slow logger, not a PPG
            told = re.search(r"(?i)(h):m|m:s", f"{title.name} {title.unit}")
            if canonical_unit(options.time_unit or "") == "min" or (told[1] if told else dates):
                times *= 60
            elif not told and not options.time_unit:
                doubt = f"were taken as mm:ss. For hh:mm, give {flag('time_unit')} 'min'"
        for index in dates:
            times += read.values.pop(index)
        if any(map(_is_sparse, read.values.values())):
            signals = [_thinned(column, times, read.values.pop(index)) for index in indices]
        else:
            signals = column.signals(times, [read.values.pop(index) for index in indices])
        guess = about("rate", signals[0].notes)[0].value
        is_count = not np.any(self.preview[time] % 1) and not self._is_unix(time)
        if guess and is_count and not fs and not names.may_be_time(self.columns[time]):
            doubt = f"were taken as {guess}. If they are other ticks, give {flag('fs')}"
        doubts = (warning(f"the times in column {column.title} {doubt}"),) if doubt else ()
        return [replace(signal, notes=signal.notes + read.notes + doubts) for signal in signals]

    def _time_column(self, time: int, fs: float | None, options: ReadOptions) -> TimeColumn:
        column, is_clock = self.columns[time], time in self.clocks
        unit = canonical_unit("s" if is_clock else options.time_unit or column.unit) or ""
        ticks = names.counts_ticks(column) and not self._is_unix(time)
        title = names.describe(self.columns, time)
        return TimeColumn(title, unit if unit in SECONDS_PER_UNIT else None, is_clock, fs, ticks)

    def _is_unix(self, index: int) -> bool:
        return any(_UNIX_S[0] < t / _unix_scale(t) < _UNIX_S[1] for t in self.preview[index][:1])

    def _dates_beside(self, time: int) -> list[int]:
        """The column, if any, that gives the days of these times of day."""
        if time not in self.clocks or np.any(self.preview[time] >= _DAY_S):
            return []
        beside = sorted({time - 1, time + 1} & self.clocks.keys())
        return [i for i in beside if len(days := self.preview[i]) and not np.any(days % _DAY_S)][:1]

    def _load_counted(
        self, indices: Sequence[int], counter: int | None, fs: float, origin: str
    ) -> list[Signal]:
        counter = None if counter in indices else counter
        read = self.read(indices if counter is None else [counter, *indices])
        notes = (rate_note(fs, origin), *read.notes)
        columns = [read.values.pop(index) for index in indices]
        if counter is not None and _skips(counts := read.values.pop(counter)):
            title = names.describe(self.columns, counter)
            signals = TimeColumn(title, unit=None, is_clock=False, fs=fs).signals(counts, columns)
            return [replace(signal, notes=notes + signal.notes[1:]) for signal in signals]
        signals = [_at_stride(Signal(values, fs, notes)) for values in columns]
        # Beside other columns, a code has a row of its own and so takes a sample's place.
        is_alone = sum(len(first) > 0 for first in self.preview) == 1
        return list(map(without_codes, signals)) if is_alone else signals

    def _choose_times(self, options: ReadOptions) -> list[int]:
        """The time columns, from the best to the worst."""
        if options.time is not None:
            return [] if is_none(options.time) else [names.find(self.columns, options.time, "time")]
        found = self.time_columns()
        between = range(found[0], found[-1]) if found else ()
        per_channel = any(names.is_signal(self.columns[i]) for i in between) or any(
            names.mentions_signal(self.columns[i]) for i in found
        )
        first = [self.preview[index] for index in found]
        if per_channel and not all(np.array_equal(first[0], other) for other in first):
            titles = " and ".join(names.describe(self.columns, index) for index in found)
            raise MissingOptionError(
                f"Columns {titles} could each be the time. Choose one with {flag('time')}; "
                "it will serve for all channels.",
                "time",
                found[0],
            )
        return sorted(found, key=self._time_quality, reverse=True)

    def _time_quality(self, index: int) -> tuple[int, bool, float]:
        has_unit = index in self.clocks or canonical_unit(self.columns[index].unit) is not None
        steps = np.diff(self.preview[index])
        jitter = np.std(steps) / np.mean(steps) if len(steps) and np.mean(steps) > 0 else np.inf
        return len(np.unique(self.preview[index])), has_unit, -round(float(jitter), 2)

    def time_columns(self) -> list[int]:
        found = [
            index
            for index, (column, first) in enumerate(zip(self.columns, self.preview, strict=True))
            if (index in self.clocks and len(set(first)) > 1)
            or (names.is_time(column) and len(first) > 0)
            or (names.may_be_time(column) and _rises(first))
        ]
        if not found and len(self.columns) > 1 and names.is_anonymous(self.columns[self.index]):
            steps = np.diff(self.preview[self.index])
            if len(steps) > 8 and 0 < steps.min() > 0.5 * np.quantile(steps, 0.9) < 0.025:
                return [self.index]
        dates = [i for i in found if is_date(self.clocks.get(i, ""))]  # they time a row a day
        return [i for i in found if i not in dates or np.all(np.diff(self.preview[i]))]

    def _counter(self) -> int | None:
        """The column that numbers the samples, such as the index that pandas writes."""
        for index, (column, first) in enumerate(zip(self.columns, self.preview, strict=True)):
            if len(self.columns) > 1 and len(first) > 2 and names.may_be_counter(column):
                steps = np.diff(first)
                if np.mean(steps == 1) > 0.8 and np.all(steps == np.rint(steps)):
                    return index
        return None

    def _uptime(self) -> list[int]:
        """What may be a device's clock: by its name, or an index too fast to number the rows."""
        if len(self.columns) < 2:
            return []
        steps, column = np.diff(self.preview[self.index]), self.columns[self.index]
        is_even = len(steps) > _FEWEST_STEPS and steps.min() > 0.5 * np.quantile(steps, 0.9) > 0
        is_pandas = column.name == "index" and np.all(steps < 1)
        if is_even and (is_pandas or (names.may_be_counter(column) and steps.min() > 1)):
            return [self.index]
        rising = (i for i, first in enumerate(self.preview) if _rises(first))
        named = [i for i in rising if names.mentions(vocabulary.CLOCK, self.columns[i])]
        return sorted(named, key=self._time_quality, reverse=True)

    def _rate_column(self) -> float | None:
        for column, first in zip(self.columns, self.preview, strict=True):
            if re.fullmatch(f"{RATE_NAME}(?:hz)?", names.stem(column)) and len(set(first)) == 1:
                return float(first[0]) or None
        return None


def first_values(read: Callable[[], Floats]) -> Floats:
    """A column's preview. Its faults are told only if it is chosen."""
    with suppress(TfbankError):
        return (values := read())[np.isfinite(values)]
    return np.empty(0)


def _rises(first: Floats) -> bool:
    return bool(len(first) > 2 and first[-1] > first[0] and np.mean(np.diff(first) >= 0) > 0.98)


def _are_marks(values: Floats) -> bool:
    levels = np.unique(values[np.isfinite(values)])
    return 0 < len(levels) <= _MOST_MARKS and bool(np.all(np.isin(levels, range(-1, 10))))


def _unix_scale(stamp: float) -> float:
    """How many of a Unix time's units make a second."""
    return next((scale for scale in (1e9, 1e6, 1e3) if stamp / scale > _UNIX_S[0]), 1.0)


def _skips(counts: Floats) -> bool:
    """Whether a counter only rises, and does not simply number the rows."""
    undo_overflows(counts)
    known = counts[np.isfinite(counts)]
    rises = bool(np.all(known[1:] > known[:-1]))
    return rises and (len(known) < len(counts) or known[-1] - known[0] != len(known) - 1)


def _is_sparse(values: Floats) -> bool:
    """Whether a slower channel was written among the rows of a faster one."""
    known = np.isfinite(values)
    count = np.count_nonzero(known)
    return bool(count > 8 and np.count_nonzero(known[1:] & known[:-1]) < 0.1 * count)


def _at_stride(signal: Signal) -> Signal:
    """A channel that fills only every so many rows, at its own rate."""
    if not _is_sparse(signal.values):
        return signal
    rows = np.flatnonzero(np.isfinite(signal.values))
    stride = int(np.gcd.reduce(np.diff(rows)))
    first, fs = int(rows[0]) % stride, signal.fs / stride
    notes = (*signal.notes, f"One channel fills one row in {stride}, so its rate is {fs:.10g} Hz")
    return (
        signal
        if stride == 1
        else Signal(signal.values[first::stride], fs, notes, first / signal.fs)
    )


def _thinned(column: TimeColumn, times: Floats, values: Floats) -> Signal:
    """One column at its own rate, which may be lower than that of the rows."""
    kept = np.isfinite(values) if _is_sparse(values) else np.ones(len(values), bool)
    return column.signals(times[kept], [values[kept]])[0]
