"""From a time column, or a count of samples, to a rate and gaps.

Time stamps may be rounded, jittered or interrupted, so the even grid behind them is sought.
Rows are taken as evenly spaced except where the stamps move ahead and stay ahead, or keep
another pace for a while, as a camera's do. The grid is in the stamps' own unit.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tfbank.arrays import Bools, Floats, Ints
from tfbank.errors import TfbankError
from tfbank.readers.contents import DATED_S, Signal, check_span, rate_note, warning
from tfbank.readers.read_options import UnknownTicksError, flag, missing_rate
from tfbank.readers.units import SECONDS_PER_UNIT
from tfbank.recording import HIGHEST_HZ, LOWEST_HZ

_STRETCH = 1 << 17  # rows examined at once, which bounds memory
_WINDOW = 32  # stamps on each side of a jump that show whether it lasts
_FIT_POINTS = 200_000
_RATE_TOLERANCE = 0.01
CLOCK_ERROR = 0.03  # how far a device may run from its nominal rate
_PLAUSIBLE = 5  # a unit that brings the stamps within this factor of the given rate is theirs
_SHORT_GAP = 4  # samples; after a longer pause they may resume out of phase
_CLOCK_TICKS = (0.001, 0.01, 1, 10, 1 / 64, 1000 / 64)  # decimals, and Windows's timer; s or ms

_IGNORE_IT = f"ignore it with {flag('time')} 'none' and {flag('fs')}"
_UNIX_MS = (1e12, 4e12)  # the years 2001 to 2096
# How far a clock falls back when it starts again, and how long a pause may hide that.
_ROLLOVERS = ((86400.0, 6 * 3600.0), (43200.0, 60.0), (3600.0, 60.0))
_SMALLEST_COUNTER = 16
_LOST_AT_OVERFLOW = 8  # samples; with more, the fall is as likely a new start
_SHARE_OF_FALLS = 0.5
# Strays lie this far from all else, last less than this, and are at most this share.
_FAR_S, _BRIEF_S, _SHARE_OF_STRAYS = 6 * 3600.0, 10.0, 0.1
_TYPICAL_HZ = 100
_UNITS = ("s", "ms", "us", "ns")


class IrregularTimeError(Exception):
    """The stamps fit no even grid. The message continues "The time column ..."."""


@dataclass(frozen=True)
class Grid:
    """Rows lie `step` (give or take `slack`) apart, and `missing` samples precede `gap_rows`.

    `scatter` is how far the stamps stray from the grid, in steps.
    """

    step: float
    slack: float
    scatter: float
    gap_rows: Ints
    missing: Ints

    def length(self, rows: int) -> int:
        return rows + sum(self.missing.tolist())

    def spread(self, values: Floats) -> Floats:
        """The values with NaN for each missing sample."""
        if not len(self.gap_rows):
            return values
        run_lengths = np.diff(self.gap_rows, prepend=0, append=len(values))
        lengths = np.insert(run_lengths, np.arange(1, len(run_lengths)), self.missing)
        result = np.full(self.length(len(values)), np.nan)
        result[np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)] = values
        return result

    def rate(self, seconds_per_unit: float) -> float:
        """The roundest rate in Hz that the stamps cannot tell from the measured one."""
        step, slack = self.step * seconds_per_unit, self.slack * seconds_per_unit
        rounder = [round(1 / step), 1 / float(f"{step:.2g}")]
        rounder += [round(1 / step, digits) for digits in range(1, 7)]
        return float(next((r for r in rounder if r and abs(1 / r - step) <= slack), 1 / step))


def find_grid(times: Floats) -> Grid | None:
    """The grid of finite stamps, or None if their rate varies. May raise IrregularTimeError."""
    if len(times) < 2 or times.min() == times.max():
        raise IrregularTimeError("does not advance")
    edges = np.linspace(0, len(times) - 1, len(times) // _STRETCH + 2).astype(int)
    for index, edge in enumerate(edges[1:-1], 1):  # each stretch begins with a fresh stamp
        edges[index] += np.argmax(times[edge : edge + _STRETCH // 4] != times[edge])
    thinning = len(times) // _FIT_POINTS + 1
    surveys = [_survey(times[a : b + 1], a).thinned(thinning) for a, b in pairwise(edges)]
    rows = np.concatenate([survey.rows for survey in surveys])
    stamps = np.concatenate([survey.stamps for survey in surveys]) - times[0]
    gap_rows = np.concatenate([survey.gap_rows for survey in surveys])
    pauses = np.concatenate([survey.pauses for survey in surveys])
    step, slack = float(np.median([survey.step for survey in surveys])), 0.0
    gaps_before = np.searchsorted(gap_rows, rows, side="right")
    for _ in range(2):  # long gaps are counted again once the step is exact
        missing = np.rint(np.clip(pauses / step, 0, 1e15)).astype(np.int64)
        slots = rows + np.append(0, np.cumsum(missing, dtype=float))[gaps_before]
        runs = np.append(0, np.cumsum(missing > _SHORT_GAP))[gaps_before]
        step, slack = _fit(slots, stamps, runs) or (step, slack)
    noise = max(survey.noise for survey in surveys)
    if not _is_steady(slots, stamps, step, noise):
        return None
    real = missing > 0
    return Grid(step, max(slack, step * 1e-9), noise / step, gap_rows[real], missing[real])


@dataclass(frozen=True)
class _Survey:
    """One stretch: `rows` with reliable `stamps`, and the time lost before each of `gap_rows`."""

    step: float
    noise: float
    rows: Ints
    stamps: Floats
    gap_rows: Ints
    pauses: Floats

    def thinned(self, factor: int) -> "_Survey":
        kept = np.arange(0, len(self.rows), factor if len(self.rows) > 1000 else 1)
        return replace(self, rows=self.rows[kept], stamps=self.stamps[kept])


def _survey(times: Floats, first_row: int) -> _Survey:
    steps = np.diff(times)
    forward = steps[steps > 0]
    # Jitter may reorder neighbours, but then it also shows in the other steps.
    if not len(forward) or steps.min() < -2 * np.subtract(*np.quantile(forward, [0.9, 0.1])):
        row = int(steps.argmin())
        problem = f"goes back from {times[row]:.15g} to {times[row + 1]:.15g}"
        problem = problem if steps[row] < 0 else "stands still"
        raise IrregularTimeError(f"{problem} at sample {first_row + row + 2:,}")
    return _survey_exact(times, first_row) or _survey_noisy(times, first_row)


def _survey_exact(times: Floats, first_row: int) -> _Survey | None:
    """The case of stamps so exact that each one can be given its own place on the grid."""
    steps = np.diff(times)
    if steps.min() <= 0:
        return None
    usual = np.quantile(steps, 0.5, method="lower")
    step = float(steps[(steps > 0.45 * usual) & (steps < 1.55 * usual)].mean())
    lengths = steps / step
    counts = np.rint(lengths) if np.ptp(lengths) < 0.01 else _count_steps(lengths)
    if counts is None:
        return None
    gaps = np.flatnonzero(counts > 1)
    if _mimics_gaps(gaps, counts, step):
        return None
    rows = first_row + np.arange(len(times))
    noise = float(np.quantile(np.abs(lengths - counts), 0.9)) * step
    return _Survey(step, noise, rows, times, rows[gaps + 1], (counts[gaps] - 1) * step)


def _count_steps(lengths: Floats) -> Floats | None:
    """How many grid steps each of these measured ones is, or None if that is in doubt."""
    # A stamp is judged against the phase of its neighbours, which jitters less than any one.
    long = lengths > _SHORT_GAP + 1.5
    places = np.append(0, np.cumsum(np.where(long, 1, lengths)))
    phase = np.convolve(np.exp(2j * np.pi * places), np.ones(15) / 15)[7:-7]
    counts = np.diff(np.rint(places - np.unwrap(np.angle(phase)) / (2 * np.pi)))
    counts[long] = lengths[long]
    for index in np.flatnonzero(counts == 0)[: len(counts) // 200 + 1]:
        nearby = counts[max(index - 1, 0) : index + 2]  # a stray stamp left its own place empty
        nearby[nearby.argmax()] -= 1
        counts[index] += 1
    return counts if counts.min() >= 1 and np.median(np.abs(phase)) > 0.55 else None


def _mimics_gaps(gaps: Ints, counts: Floats, step: float) -> bool:
    """Whether long steps come from rows that arrive in bursts, or from a coarse clock."""
    if len(gaps) >= 4 and len(gaps) * np.median(counts[gaps] - 1) > len(counts):
        return True
    # At 80 Hz with two decimals, every fourth step is double.
    spacing = np.diff(gaps[counts[gaps] == 2])
    if len(spacing) < 8 or not np.isclose(step, _CLOCK_TICKS, rtol=2e-3).any():
        return False
    return bool(np.mean(np.abs(spacing - np.median(spacing)) <= 2) > 0.9)


def _survey_noisy(times: Floats, first_row: int) -> _Survey:
    """The case of jittered or coarse stamps, where only a lasting shift marks a gap."""
    # Of rows that share a stamp the first is nearest to it, unless the table began in between.
    rows = np.flatnonzero(np.diff(times)) + 1
    if first_row > 0 or len(rows) == len(times) - 1:
        rows = np.append(0, rows)
    if len(rows) < 2:
        raise IrregularTimeError("is too coarse to give a rate")
    stamps, lag = times[rows] - times[0], int(np.clip(len(rows) // 8, 1, 2 * _WINDOW))
    step = float(np.median((stamps[lag:] - stamps[:-lag]) / (rows[lag:] - rows[:-lag])))
    if step <= 0:
        raise IrregularTimeError("does not advance")
    stamps -= np.maximum(_resolution(stamps) - step, 0) / 2
    for _ in range(3):
        lead = stamps - rows * step
        noise = float(np.quantile(np.abs(np.diff(lead)), 0.95, method="lower"))
        jumps = _lasting_jumps(lead, step, noise)
        runs = np.searchsorted(jumps, np.arange(len(rows)), side="right")
        step = (_fit(rows.astype(float), stamps, runs) or (step,))[0]
    parts = np.split(stamps - rows * step, jumps)
    pauses = [
        after[:_WINDOW].mean() - before[-_WINDOW:].mean() for before, after in pairwise(parts)
    ]
    rows += first_row
    return _Survey(step, noise, rows, stamps + times[0], rows[jumps], np.array(pauses))


def _resolution(stamps: Floats) -> Floats:
    """The last decimal place of each stamp, or 0 if its steps do not show one.

    Rounding puts a stamp's first row half of this early, and it grows along a column that was
    written with a fixed number of digits.
    """
    steps = np.abs(np.diff(stamps))
    ahead = np.append(steps, [steps[-8:].min()] * 8)
    smallest = np.lib.stride_tricks.sliding_window_view(ahead, 8).min(axis=1)
    decimal = 10 ** np.rint(np.log10(smallest))
    is_decimal = np.abs(smallest / decimal - 1) < 0.01
    return np.where(is_decimal, decimal, 0) if is_decimal[-8:].all() else np.zeros(len(stamps))


def _lasting_jumps(lead: Floats, step: float, noise: float) -> Ints:
    """Where all of the stamps that follow are further ahead of their rows than all before."""
    jumps = np.flatnonzero(np.diff(lead) > 0.5 * step) + 1
    padded = np.pad(lead, _WINDOW, mode="edge")
    before, after = lead[jumps - 1], lead[jumps]
    for distance in range(1, _WINDOW):
        before = np.maximum(before, padded[_WINDOW + jumps - 1 - distance])
        after = np.minimum(after, padded[_WINDOW + jumps + distance])
    near_end = np.minimum(jumps, len(lead) - jumps) < _WINDOW // 2
    return jumps[after - before > np.where(near_end, 0.5 * step + 2 * noise, 0.1 * step)]


def _fit(slots: Floats, stamps: Floats, runs: Ints) -> tuple[float, float] | None:
    """The common slope of stamps against slots in all runs, and how far it could be off."""
    sizes = np.maximum(np.bincount(runs), 1)
    x = slots - (np.bincount(runs, slots) / sizes)[runs]
    y = stamps - (np.bincount(runs, stamps) / sizes)[runs]
    if not (covariance := np.sum(x * y)) > 0:
        return None
    step = float(covariance / np.sum(x * x))
    # Rounding errors do not average out as noise does, hence the floor.
    return step, float(max(0.5, 4 / np.sqrt(len(x))) * np.std(y - step * x) / np.std(x))


def _is_steady(slots: Floats, stamps: Floats, step: float, noise: float) -> bool:
    pieces = min(len(slots) // 2, 16)
    if pieces < 2:
        return True
    lead = [np.median(piece) for piece in np.array_split(stamps - slots * step, pieces)]
    when = [np.median(piece) for piece in np.array_split(slots * step, pieces)]
    for apart in {1, pieces // 2}:
        drift = np.abs(np.subtract(lead[apart:], lead[:-apart]))
        allowed = _RATE_TOLERANCE * np.subtract(when[apart:], when[:-apart]) + step + 2 * noise
        if np.any(drift > allowed):
            return False
    return True


def _paces(times: Floats, grid: Grid | None) -> Floats | None:
    """The steps that the stamps keep up for a while, if they are not those of a grid."""
    if grid is not None and len(grid.missing) < _WINDOW // 4:
        return None
    steps = np.diff(times)
    runs = np.sort(steps[: len(steps) // _WINDOW * _WINDOW].reshape(-1, _WINDOW))
    even = runs[runs[:, -1] < _SHORT_GAP * runs[:, _WINDOW // 8]]
    if 2 * len(even) <= len(runs) or steps.min() < 0:  # bursts do not time their samples
        return None
    paces: Floats = even.mean(axis=1)
    if grid is None:
        return paces
    # Lost samples lengthen a few steps of a run; a slower pace lengthens nearly all.
    short, most = even[:, _WINDOW // 8], even[:, : -_WINDOW // 4].mean(axis=1)
    return paces if np.any((short > 1.03 * grid.step) & (most > 1.08 * grid.step)) else None


def _interpolated(times: Floats, values: Floats, wanted: Floats, longest: float) -> Floats:
    """A cubic spline through uneven samples, which spans no step beyond `longest`."""
    from scipy.interpolate import CubicSpline

    known = np.isfinite(values) & (np.diff(times, prepend=-np.inf) > 0)
    if np.count_nonzero(known) < 2:
        return np.full(len(wanted), np.nan)
    result: Floats = CubicSpline(times[known], values[known], extrapolate=False)(wanted)
    after = np.searchsorted(times, wanted).clip(1, len(times) - 1)
    is_missing = np.isnan(values[after] + values[after - 1])
    result[is_missing | (times[after] - times[after - 1] > longest)] = np.nan
    return result


def mean_step(times: Floats) -> float:
    """The step from row to row apart from pauses, whatever faults the stamps have; or NaN."""
    rows = np.flatnonzero(times[1:] > times[:-1])
    rows = rows[:: len(rows) // 64 + 1] + 1
    steps = np.diff(times[rows]) / np.diff(rows)
    if not len(steps := steps[steps > 0]):
        return np.nan
    return float(steps[steps < 1.6 * np.median(steps)].mean())


def strays(times: Floats, seconds_per_unit: float, notes: list[str]) -> Bools:
    """The few samples or packets that are stamped far from the rest, with a warning of them."""
    far = np.zeros(len(times), bool)
    if not np.any(abs(np.diff(times)) > _FAR_S / seconds_per_unit):
        return far
    order = np.argsort(times)[: np.count_nonzero(~np.isnan(times))]
    seconds = times[order] * seconds_per_unit
    starts = np.flatnonzero(np.diff(seconds, prepend=-np.inf) > _FAR_S)
    sizes = np.diff(starts, append=len(order))
    is_brief = seconds[starts + sizes - 1] - seconds[starts] < _BRIEF_S
    far[order] = np.repeat(is_brief & (sizes < sizes.max()), sizes)
    if far.mean() > _SHARE_OF_STRAYS:
        far[:] = False
    elif far.any():
        notes.append(warning("stray data, stamped hours or days from the rest, were left out"))
    return far


@dataclass(frozen=True)
class TimeColumn:
    """A column of time stamps. `unit` is None if unstated; `fs` is a rate known otherwise.

    If it `counts_ticks`, its unit is not guessed.
    """

    title: str
    unit: str | None
    is_clock: bool
    fs: float | None
    counts_ticks: bool = False

    def signals(self, times: Floats, columns: list[Floats]) -> list[Signal]:
        """Put the columns on an even grid. The arguments are used up, to save memory."""
        notes: list[str] = []
        times = _drop_idle_rows(self._continued(times, columns, notes), columns, notes)
        try:
            _fill_missing_stamps(times, notes)
            grid = find_grid(times)
        except IrregularTimeError as problem:
            raise TfbankError(
                f"The time column {self.title} {problem}. Split or correct the file there, "
                f"or {_IGNORE_IT}."
            ) from None
        if (paces := _paces(times, grid)) is not None:
            return self._resampled(times, columns, paces, notes)
        if grid is None:
            raise TfbankError(
                f"The time column {self.title} does not keep to one rate, and is too rough to "
                "resample by. Split the file where the rate changes."
            )
        check_span(length := grid.length(len(times)))
        fs, seconds_per_unit, note = self._rate(grid, float(times[0]))
        notes.insert(0, note)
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
            doubt = "the time column shows more than one gap a second"
            notes.append(warning(f"{doubt}. If no samples were lost, {_IGNORE_IT}"))
        start_s = float(times[0]) * seconds_per_unit
        clock_fs = self.other_rate(grid.step) if fs == self.fs else None
        for index in range(len(columns)):
            columns[index] = grid.spread(columns[index])
        return [Signal(values, fs, tuple(notes), start_s, clock_fs=clock_fs) for values in columns]

    def other_rate(self, step: float) -> float | None:
        """The rate that such a step gives, if that contradicts `fs`."""
        if self.fs is None or (unit := self._likely_unit(step)) is None:
            return None
        rate = 1 / (step * SECONDS_PER_UNIT[unit])
        return rate if abs(rate / self.fs - 1) > CLOCK_ERROR else None

    def _likely_unit(self, step: float) -> str | None:
        """The stated unit, or one that brings this step near that of `fs`."""
        if self.unit or self.fs is None or self.counts_ticks or np.isclose(step, 1):
            return self.unit
        ratios = {unit: step * SECONDS_PER_UNIT[unit] * self.fs for unit in _UNITS}
        return next((u for u, ratio in ratios.items() if 1 / _PLAUSIBLE < ratio < _PLAUSIBLE), None)

    def _continued(self, times: Floats, columns: list[Floats], notes: list[str]) -> Floats:
        """The times run on where their clock began again, and stray rows are gone."""
        if not self.is_clock:
            undo_overflows(times)
        # With dates, the way back from a stray must not pass for midnight.
        elif not (is_dated := np.any(times > DATED_S)):
            _undo_rollovers(times)
        step = mean_step(times[:_STRETCH])  # without a unit, it is that of a typical PPG
        scale = SECONDS_PER_UNIT[self.unit] if self.unit else 1 / (step * (self.fs or _TYPICAL_HZ))
        if step * scale < 1:  # a slow logger's lone row is a sample like any other
            times = _drop(strays(times, scale, notes), times, columns)
        if self.is_clock and is_dated:
            _undo_rollovers(times)
        return times

    def _resampled(
        self, times: Floats, columns: list[Floats], paces: Floats, notes: list[str]
    ) -> list[Signal]:
        """The columns at the nominal rate, or else at about the highest that the stamps reach."""
        step, none = float(np.quantile(paces, 0.02)), np.empty(0, np.int64)
        column = replace(self, unit=self._likely_unit(step))
        fs, scale, note = column._rate(Grid(step, 0.01 * step, 0, none, none), float(times[0]))
        if self.fs and 0.5 < self.fs / fs < 2:
            fs, note = self.fs, rate_note(self.fs, "as given")
        start_s, seconds = float(times[0]) * scale, (times - times[0]) * scale
        check_span(length := int(seconds[-1] * fs) + 1)
        wanted, slowest = np.arange(length) / fs, float(paces.max()) * scale
        varies = warning(
            f"its rate varies from {1 / slowest:.3g} to {1 / (step * scale):.3g} Hz, so it was "
            f"resampled to {fs:g} Hz by the time column {self.title}"
        )
        even = (_interpolated(seconds, values, wanted, 2.5 * slowest) for values in columns)
        return [Signal(values, fs, (note, *notes, varies), start_s) for values in even]

    def _rate(self, grid: Grid, first: float) -> tuple[float, float, str]:
        """The rate, the seconds in a unit of the column, and a note on where they came from."""
        origin = f"from the time column {self.title}"
        if self.unit is not None:
            scale = SECONDS_PER_UNIT[self.unit]
            return grid.rate(scale), scale, rate_note(grid.rate(scale), f"{origin}, in {self.unit}")
        counts_samples = grid.rate(1) == 1 and not _UNIX_MS[0] < first < _UNIX_MS[1]
        # The accepted rates span less than a factor of 1000, so at most one of these fits.
        for unit in () if counts_samples or self.counts_ticks else _UNITS:
            scale = SECONDS_PER_UNIT[unit]
            if LOWEST_HZ <= (fs := grid.rate(scale)) <= HIGHEST_HZ:
                return fs, scale, rate_note(fs, f"{origin}, taken to be in {unit}", unit)
        if self.fs is not None:
            scale = 1 / (self.fs * (1 if counts_samples else grid.step))
            origin = f"as given; column {self.title} only marks gaps"
            return self.fs, scale, rate_note(self.fs, origin)
        if self.counts_ticks:
            problem = f"The time column {self.title} counts ticks of unknown length."
            raise UnknownTicksError(f"{problem} Give the rate with {flag('fs')}.", "fs", 125, "HZ")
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
    return _drop(idle, times, columns)


def _drop(rows: Bools, times: Floats, columns: list[Floats]) -> Floats:
    """Remove these rows in place."""
    if not rows.any():
        return times
    kept = ~rows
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
