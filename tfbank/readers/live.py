"""PPG samples from a pipe, each as soon as its line arrives."""

import math
import statistics
from collections.abc import Iterable, Iterator
from itertools import chain, repeat

from tfbank.errors import TfbankError, warn
from tfbank.readers import names
from tfbank.readers.contents import Channel
from tfbank.readers.tables import cells
from tfbank.readers.tables.cells import ONE_COLUMN, is_comment, split
from tfbank.readers.units import SECONDS_PER_UNIT

STEPS_TO_LEARN = 16
LONGEST_GAP_S = 3600.0  # a longer jump is taken for a change of clock


def read_samples(lines: Iterable[bytes], wanted: str | None, fs: float) -> Iterator[float]:
    """One sample per line, or one column of a table. What is missing or unreadable is NaN."""
    decoded = (line.decode("utf-8-sig", "replace").rstrip("\r\n") for line in lines)
    numbered = ((n, line) for n, line in enumerate(decoded, 1) if not is_comment(line))
    first = next((entry for entry in numbered if entry[1].strip()), None)
    if first is None:
        raise TfbankError("Standard input is empty. Pipe in one PPG sample per line.")
    separator = next((mark for mark in "\t;," if mark in first[1]), ONE_COLUMN)
    titles = split(first[1], separator)
    has_header = any(map(cells.is_text, titles))
    channels = [names.split_unit(title) if has_header else Channel("") for title in titles]
    column = _ppg_column(channels, wanted)
    clock = next((i for i, channel in enumerate(channels) if names.is_time(channel)), None)

    gaps, unreadable, total = _GapFinder(fs), 0, 0
    for number, line in numbered if has_header else chain([first], numbered):
        if len(titles) > 1 and not line.strip():
            continue
        row = split(line, separator)
        if not total and row and all(cells.is_text(cell) or not cell for cell in row) and any(row):
            continue  # a row of units
        if clock is not None and len(row) == len(titles):
            yield from repeat(math.nan, gaps.samples_before(row[clock]))
        total += 1
        sample = _number(row[column]) if len(row) == len(titles) else None
        if sample is None:
            unreadable += 1
            if unreadable == 1:
                warn(f"Line {number} ({line[:40]!r}) cannot be read. Such lines count as gaps.")
        yield math.nan if sample is None else sample
    if unreadable == total:
        raise TfbankError("Standard input held no samples. Pipe in one number per line, as UTF-8.")
    if unreadable > 1:
        warn(f"{unreadable} of {total} lines could not be read.")


def _ppg_column(channels: list[Channel], wanted: str | None) -> int:
    if wanted is not None:
        return names.find(channels, wanted, "ppg")
    lone = len(channels) == 1 and not names.candidates(channels, "pressure")
    found = [0] if lone else names.candidates(channels, "ppg")
    if len(found) != 1:
        raise TfbankError(
            f"Standard input has the columns {names.listing(channels)}. Choose the PPG with --ppg."
        )
    return found[0]


def _number(cell: str) -> float | None:
    try:
        return cells.comma_number(cell) if "," in cell else cells.point_number(cell)
    except ValueError:
        return None


class _GapFinder:
    """Learns the steps of a time column, in whatever unit, and counts the rows that it skips."""

    def __init__(self, fs: float) -> None:
        self._fs, self._last = fs, math.nan
        self._steps: list[float] = []
        self._usual = self._threshold = math.inf

    def samples_before(self, cell: str) -> int:
        time = _number(cell)
        if time is None or not math.isfinite(time) or time < self._last:
            self._last += self._usual if self._usual < math.inf else math.nan  # a faulty stamp
            return 0
        step, self._last = time - self._last, time
        if len(self._steps) < STEPS_TO_LEARN:
            self._learn(step)
        elif step > self._threshold:
            if step / self._usual <= LONGEST_GAP_S * self._fs:
                return round(step / self._usual) - 1
            warn(f"The time column jumps to {cell}. That was taken for a new clock, not a gap.")
        return 0

    def _learn(self, step: float) -> None:
        self._steps += [] if math.isnan(step) else [step]
        # Repeated stamps mean a clock too coarse to show a gap.
        if len(self._steps) < STEPS_TO_LEARN or min(self._steps) == 0:
            return
        middle = statistics.median(self._steps)
        self._usual = statistics.mean(s for s in self._steps if s < 1.75 * middle)
        self._threshold = 1.5 * self._usual + 2 * (middle - min(self._steps))  # allow for jitter
        seconds = (self._usual * unit for unit in SECONDS_PER_UNIT.values())
        if self._usual != 1 and not any(0.9 < step_s * self._fs < 1.1 for step_s in seconds):
            warn(f"Time steps of {self._usual:.4g} do not suit {self._fs:g} Hz. Check --fs.")
