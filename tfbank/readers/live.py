"""PPG samples from a pipe, each as soon as its line arrives."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, repeat

from tfbank.errors import TfbankError, warn
from tfbank.readers import names
from tfbank.readers.contents import Channel
from tfbank.readers.tables import cells
from tfbank.readers.tables.dialect import ONE_COLUMN, is_comment, split
from tfbank.recording import check_size

STEPS_TO_LEARN = 16
GAP_STEPS = 2.5  # a longer step in the time column than this many usual ones is a gap


def read_samples(lines: Iterable[bytes], wanted: str | None) -> Iterator[float]:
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

    gaps, unreadable, total = _GapFinder(), 0, 0
    for number, line in numbered if has_header else chain([first], numbered):
        if len(titles) > 1 and not line.strip():
            continue
        row = split(line, separator)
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
    found = names.candidates(channels, "ppg") if len(channels) > 1 else [0]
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
    """Learns the usual step of a time column, in whatever unit, and counts the rows it skips."""

    def __init__(self) -> None:
        self._last, self._elapsed, self._steps = math.nan, 0.0, 0
        self._coarse = False

    def samples_before(self, cell: str) -> int:
        time = _number(cell)
        previous, self._last = self._last, math.nan if time is None else time
        step = self._last - previous
        if not 0 <= step < math.inf:
            return 0
        # Repeated stamps mean a clock too coarse to show a gap.
        self._coarse |= step == 0
        if self._steps >= STEPS_TO_LEARN and not self._coarse:
            steps = step * self._steps / self._elapsed
            if steps > GAP_STEPS:
                check_size(round(steps))
                return round(steps) - 1
        self._elapsed, self._steps = self._elapsed + step, self._steps + 1
        return 0
