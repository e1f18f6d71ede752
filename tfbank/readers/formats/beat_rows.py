"""Text tables with one beat in each row, as simulated data sets such as PWDB have them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers.contents import Channel, Contents, Signal, rate_note, warning
from tfbank.readers.names import kind_of
from tfbank.readers.read_options import ReadOptions, flag, missing_rate
from tfbank.readers.tables import cells
from tfbank.readers.tables.cells import find_separator, is_comment, split
from tfbank.readers.tables.decoding import text_stream
from tfbank.recording import check_size

_POINTS = (30, 4000)  # of a beat: from 1.2 s at 25 Hz to 2 s at 2000 Hz
_LONGEST_BEAT_S = 3.0
_ROWS_TO_JUDGE = 20
_POINT_TITLE = re.compile(r"(\D*)(\d+)")
_FOOT, _PULSE = 0.4, 0.75  # shares of a beat's height, below and above its dicrotic wave


def has_beats(head: Sequence[str], options: ReadOptions) -> bool:
    """Whether the rows are beats: their points are numbered, or each rises once and falls back."""
    lines = [line for line in head if line.strip() and not is_comment(line)][:_ROWS_TO_JUDGE]
    if len(lines) < 2 or len(lines[1]) < 2 * _POINTS[0] or options.ppg is not None:
        return False
    try:
        rows = list(_beats(lines))
    except TfbankError:
        return False
    beats = [beat for _, beat in rows]
    if len({kind_of(Channel(label)) for label, _ in rows}) > 1:  # its rows are named channels
        return False
    longest = _LONGEST_BEAT_S * options.fs if options.fs else _POINTS[1]
    if not beats or not _POINTS[0] <= np.median(list(map(len, beats))) <= longest:
        return False
    has_points = re.search(r"(?i)\b(?:pt|point)_?\d+", lines[0]) is not None
    return has_points or 2 * sum(map(_is_one_pulse, beats)) > len(beats)


def read_rows(path: Path) -> tuple[list[str], list[Floats]]:
    """Each row's label, or its number from 0, and its samples."""
    labels: list[str] = []
    beats: list[Floats] = []
    total = 0
    with text_stream(path) as stream:
        for label, beat in _beats(stream):
            check_size(total := total + len(beat))
            labels.append(label or str(len(beats)))
            beats.append(beat)
    return labels, beats


def beats_in_rows(path: Path, options: ReadOptions) -> Contents:
    def load(_: Sequence[int]) -> list[Signal]:
        if options.fs is None:
            raise missing_rate(f"It has no sampling rate. Give it with {flag('fs')}.")
        beats = read_rows(path)[1]
        notes = (
            rate_note(options.fs, f"from {flag('fs')}"),
            warning(
                f"its {len(beats):,} rows are separate beats, and were joined end to end; "
                "`tfbank decompose` takes them one by one"
            ),
        )
        return [Signal(np.concatenate(beats), options.fs, notes)]

    return Contents("text table, a beat in each row", [Channel("")], load, [0])


def _beats(lines: Iterable[str]) -> Iterator[tuple[str, Floats]]:
    separator, points = "", slice(0, None)
    for number, line in enumerate(lines, 1):
        if not line.strip() or is_comment(line):
            continue
        if not separator:
            separator = find_separator([line])
            separator = max("\t;,", key=line.count) if separator not in line else separator
            if numbered := _numbered(split(line.rstrip("\n"), separator)):
                points = numbered
                continue
        row = split(line.rstrip("\n"), separator)
        start = points.start or int(cells.is_text(row[0]))
        samples = [cell.replace(",", ".") for cell in row[start : points.stop]]
        beat = cells.numbers(samples, f"Line {number}, sample {{}}")
        if len(known := np.flatnonzero(np.isfinite(beat))):  # shorter beats are padded
            yield row[0] if start else "", beat[: known[-1] + 1]


def _numbered(titles: Sequence[str]) -> slice | None:
    """The columns titled like pt1, pt2, ... or 0, 1, ..., if this is such a header."""
    for start, title in enumerate(titles[: _POINTS[0]]):
        if (first := _POINT_TITLE.fullmatch(title)) and int(first[2]) <= 1:
            run = enumerate(titles[start:], int(first[2]))
            count = sum(other == f"{first[1]}{number}" for number, other in run)
            if count >= _POINTS[0]:
                return slice(start, start + count)
    return None


def _is_one_pulse(beat: Floats) -> bool:
    if not np.ptp(beat) > 0:
        return False
    height = (beat - beat.min()) / np.ptp(beat)
    high = np.flatnonzero(height > _PULSE)
    return bool(max(height[0], height[-1]) < _FOOT < height[high[0] : high[-1] + 1].min())
