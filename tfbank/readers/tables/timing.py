"""The even grid behind time stamps that may be rounded, jittered or interrupted.

Rows are taken as evenly spaced except where the stamps move ahead and stay ahead. Everything
here is in the stamps' own unit.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tfbank.arrays import Floats, Ints

_STRETCH = 1 << 17  # rows examined at once, which bounds memory
_WINDOW = 32  # stamps on each side of a jump that show whether it lasts
_FIT_POINTS = 200_000
_RATE_TOLERANCE = 0.01


class IrregularTimeError(Exception):
    """The stamps fit no even grid. The message continues "The time column ..."."""


@dataclass(frozen=True)
class Grid:
    """Rows lie `step` (give or take `slack`) apart, and `missing` samples precede `gap_rows`."""

    step: float
    slack: float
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


def find_grid(times: Floats) -> Grid:
    """Fit a grid to finite time stamps, or raise IrregularTimeError."""
    if len(times) < 2 or times.min() == times.max():
        raise IrregularTimeError("does not advance")
    edges = np.linspace(0, len(times) - 1, len(times) // _STRETCH + 2).astype(int)
    surveys = [_survey(times[a : b + 1], a) for a, b in pairwise(edges)]
    thinning = len(times) // _FIT_POINTS + 1
    rows = np.concatenate([survey.reliable_rows[::thinning] for survey in surveys])
    gap_rows = np.concatenate([survey.gap_rows for survey in surveys])
    pauses = np.concatenate([survey.pauses for survey in surveys])
    step, slack = float(np.median([survey.step for survey in surveys])), 0.0
    stamps, gaps_before = times[rows] - times[0], np.searchsorted(gap_rows, rows, side="right")
    for _ in range(2):  # long gaps are counted again once the step is exact
        missing = np.rint(np.clip(pauses / step, 0, 1e15)).astype(np.int64)
        slots = rows + np.append(0, np.cumsum(missing, dtype=float))[gaps_before]
        # After a long pause the samples may resume out of phase.
        runs = np.append(0, np.cumsum(missing > 4))[gaps_before]
        step, slack = _fit(slots, stamps, runs) or (step, slack)
    _check_steady(slots, stamps, step, max(survey.noise for survey in surveys))
    return Grid(step, max(slack, step * 1e-9), gap_rows[missing > 0], missing[missing > 0])


@dataclass(frozen=True)
class _Survey:
    """One stretch of stamps. `pauses` is the time lost before each of `gap_rows`."""

    step: float
    noise: float
    reliable_rows: Ints
    gap_rows: Ints
    pauses: Floats


def _survey(times: Floats, first_row: int) -> _Survey:
    steps = np.diff(times)
    forward = steps[steps > 0]
    # Jitter may reorder neighbours, but then it also shows in the other steps.
    if not len(forward) or steps.min() < -2 * np.subtract(*np.quantile(forward, [0.9, 0.1])):
        row = int(steps.argmin())
        problem = f"goes back from {times[row]:.15g} to {times[row + 1]:.15g}"
        problem = problem if steps[row] < 0 else "stands still"
        raise IrregularTimeError(f"{problem} at sample {first_row + row + 2:,}")
    return _survey_exact(steps, first_row) or _survey_noisy(times - times[0], first_row)


def _survey_exact(steps: Floats, first_row: int) -> _Survey | None:
    """The case of stamps so exact that each step shows whether samples are missing."""
    if steps.min() <= 0:
        return None
    usual = np.quantile(steps, 0.25, method="lower")
    step = float(steps[(steps > 0.6 * usual) & (steps < 1.45 * usual)].mean())
    counts = np.rint(steps / step)
    errors = np.abs(steps / step - counts)[counts <= 2]
    gaps = np.flatnonzero(counts > 1)
    if counts.min() < 1 or errors.max() > 0.35 or _is_rounding(gaps, counts, step):
        return None
    rows = first_row + np.arange(len(steps) + 1)
    return _Survey(step, errors.max() * step, rows, rows[gaps + 1], steps[gaps] - step)


def _is_rounding(gaps: Ints, counts: Floats, step: float) -> bool:
    """Whether double steps recur like clockwork, as for 80 Hz written with two decimals."""
    spacing = np.diff(gaps[counts[gaps] == 2])
    if len(spacing) < 8 or abs(np.log10(step) - np.rint(np.log10(step))) > 1e-3:
        return False
    return bool(np.mean(np.abs(spacing - np.median(spacing)) <= 1) > 0.9)


def _survey_noisy(times: Floats, first_row: int) -> _Survey:
    """The case of jittered or coarse stamps, where only a lasting shift marks a gap."""
    # Of rows that share a stamp the first is nearest to it, unless the table began in between.
    rows = np.flatnonzero(np.diff(times, prepend=times[1]))
    if len(rows) < 2:
        raise IrregularTimeError("is too coarse to give a rate")
    stamps, lag = times[rows], int(np.clip(len(rows) // 8, 1, 2 * _WINDOW))
    step = float(np.median((stamps[lag:] - stamps[:-lag]) / (rows[lag:] - rows[:-lag])))
    if step <= 0:
        raise IrregularTimeError("does not advance")
    for _ in range(3):
        lead = stamps - rows * step
        noise = float(np.quantile(np.abs(np.diff(lead)), 0.9, method="lower"))
        jumps = _lasting_jumps(lead, step, noise)
        runs = np.searchsorted(jumps, np.arange(len(rows)), side="right")
        step = (_fit(rows.astype(float), stamps, runs) or (step,))[0]
    parts = np.split(stamps - rows * step, jumps)
    pauses = [
        after[:_WINDOW].mean() - before[-_WINDOW:].mean() for before, after in pairwise(parts)
    ]
    return _Survey(step, noise, first_row + rows, first_row + rows[jumps], np.array(pauses))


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


def _check_steady(slots: Floats, stamps: Floats, step: float, noise: float) -> None:
    pieces = min(len(slots) // 2, 16)
    if pieces < 2:
        return
    lead = [np.median(piece) for piece in np.array_split(stamps - slots * step, pieces)]
    when = [np.median(piece) for piece in np.array_split(slots * step, pieces)]
    for apart in {1, pieces // 2}:
        drift = np.abs(np.subtract(lead[apart:], lead[:-apart]))
        allowed = _RATE_TOLERANCE * np.subtract(when[apart:], when[:-apart]) + step + 2 * noise
        if np.any(drift > allowed):
            raise IrregularTimeError("does not keep to one rate")
