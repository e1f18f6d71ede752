"""Logs whose lines name their values: "red=118, ir=131", or the tagged packets of an EmotiBit."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tfbank.arrays import Floats, Ints
from tfbank.errors import TfbankError
from tfbank.readers import names
from tfbank.readers.contents import (
    Channel,
    Contents,
    Signal,
    check_channel_count,
    rate_note,
    warning,
)
from tfbank.readers.read_options import ReadOptions, flag, is_none, missing_rate
from tfbank.readers.tables import cells
from tfbank.readers.tables.cells import is_comment
from tfbank.readers.tables.clock import TimeColumn
from tfbank.readers.tables.decoding import text_stream
from tfbank.readers.tables.stated_rate import stated_rate
from tfbank.readers.tables.table import Columns, Table
from tfbank.readers.vocabulary import EMOTIBIT_TAGS
from tfbank.recording import check_size

_LONGEST_LINE = 1 << 16
_LONGEST_PAIRS = 1000
_NUMBER = r"[+-]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[+-]?\d+)?|nan"
_PAIR = re.compile(
    rf"(?<![\w.])([^\W\d][\w.]{{0,40}}(?: [^\W\d]\w{{0,40}})??(?: ?\(\w+\))?)"
    rf" ?[=:\[]\s*({_NUMBER})(?![\d:.])",
    re.IGNORECASE,
)
_STAMP = re.compile(r"\[?((?:\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d[.,]\d+)")  # as serial monitors add
_PACKET = re.compile(r"(\d+),\d+,(\d+),([A-Z][A-Z\d%]),\d+,\d+(?:,(.*))?")
_CLOCK_TITLE = "clock"
_PACKETS_PER_STEP = 20  # enough to average out the jitter of their stamps


def has_pairs(head: Sequence[str]) -> bool:
    """Whether most of the later lines consist of names with numbers."""
    lines = [line for line in head[len(head) // 2 :] if line.strip() and not is_comment(line)]
    # Lines that begin with a number are rows of a table, whatever remarks follow.
    if any(re.match(r"\s*[+-]?[\d.]+\s*(?:[,;\t]\s*[+-]?\d|$)", line) for line in lines[-3:-1]):
        return False
    return 2 * sum(map(bool, map(pairs_in, lines))) > len(lines) > 2


def pairs_in(line: str) -> dict[str, str]:
    """The names and values on a line. A time in front is named "clock"."""
    stamp = _STAMP.match(line)
    pairs = dict(_PAIR.findall(line[stamp.end() if stamp else 0 : _LONGEST_PAIRS]))
    return {_CLOCK_TITLE: stamp[1], **pairs} if stamp and pairs else pairs


def named_values(path: Path, head: Sequence[str], options: ReadOptions) -> Contents:
    later = [pairs_in(line) for line in head[len(head) // 4 :]]
    titles = list(dict.fromkeys(name for pairs in later for name in pairs))
    titles = [name for name in titles if sum(name in pairs for pairs in later) > 1]
    check_channel_count(len(titles))
    remarks = [line for line in head if not pairs_in(line).keys() & set(titles) - {_CLOCK_TITLE}]

    def parse(lines: Iterator[str], wanted: Sequence[int]) -> Columns:
        columns = {index: array("d") for index in wanted}
        clock = cells.clock_parser()
        for count, row in enumerate(_rows(lines, set(titles)), 1):
            check_size(count)
            for index, column in columns.items():
                cell = row.get(titles[index], "").replace(",", ".")
                column.append(clock(cell) if ":" in cell else float(cell or "nan"))
        return Columns({index: np.frombuffer(column) for index, column in columns.items()})

    first = parse(iter(head), range(len(titles))).values.values()
    table = Table(
        [names.split_unit(title) for title in titles],
        [values[np.isfinite(values)] for values in first],
        lambda wanted: parse(_whole_lines(path), wanted),
        {index: "" for index, title in enumerate(titles) if title == _CLOCK_TITLE},
        stated_rate(remarks),
    )
    return table.contents("log of names and values", options)


def _rows(lines: Iterator[str], titles: set[str]) -> Iterator[dict[str, str]]:
    """Each sample's values, which may take several lines: it ends where a name comes again."""
    row: dict[str, str] = {}
    for line in lines:
        pairs = {} if is_comment(line) else pairs_in(line)
        if not (named := pairs.keys() & titles - {_CLOCK_TITLE}):
            continue
        if named & row.keys():
            yield row
            row = {}
        row = pairs | row
    yield row


def _whole_lines(path: Path) -> Iterator[str]:
    """A log is often stopped within a number, so a last line without its end is left out."""
    with text_stream(path) as stream:
        while line := stream.readline(_LONGEST_LINE):
            if line.endswith("\n"):
                yield line.strip()


def has_packets(head: Sequence[str]) -> bool:
    packets = [packet for line in head if (packet := _PACKET.fullmatch(line.strip()))]
    whole = sum(int(packet[2]) == (packet[4] or "").count(",") + 1 for packet in packets)
    return 2 * whole > len(head)


def tagged_packets(path: Path, head: Sequence[str], options: ReadOptions) -> Contents:
    """Each line holds milliseconds, a number, a count, a tag, two details, and the samples."""
    tags = list(dict.fromkeys(p[3] for line in head if (p := _PACKET.fullmatch(line.strip()))))

    def load(indices: Sequence[int]) -> list[Signal]:
        return [_signal(path, tags[index], options) for index in indices]

    channels = [Channel(tag, sensor=EMOTIBIT_TAGS.get(tag, "")) for tag in tags]
    return Contents("tagged packets", channels, load)


def _signal(path: Path, tag: str, options: ReadOptions) -> Signal:
    stamps, counts, values, spoilt = array("d"), array("q"), array("d"), 0
    for line in _whole_lines(path):
        if f",{tag}," not in line or not (packet := _PACKET.fullmatch(line)) or packet[3] != tag:
            continue
        try:
            samples = list(map(cells.point_number, (packet[4] or "").split(",")))
        except ValueError:
            samples = []
        if len(samples) != int(packet[2]):
            spoilt += 1
            continue
        stamps.append(float(packet[1]))
        counts.append(len(samples))
        values.extend(samples)
        check_size(len(values))
    if len(stamps) < 2:
        raise TfbankError(f"The tag {tag} has no samples. Choose another with {flag('ppg')}.")
    if is_none(options.time):
        if options.fs is None:
            raise missing_rate(f"Without its times it has no rate. Give it with {flag('fs')}.")
        return Signal(
            np.frombuffer(values), options.fs, (rate_note(options.fs, f"from {flag('fs')}"),)
        )
    times = _sample_times(np.frombuffer(stamps), np.frombuffer(counts, np.int64))
    clock = TimeColumn(f"of the {tag} packets", unit="ms", is_clock=False, fs=options.fs)
    (signal,) = clock.signals(times, [np.frombuffer(values)])
    notes = [warning(f"{spoilt:,} damaged {tag} packets were left out")] if spoilt else []
    return replace(signal, notes=(*signal.notes, *notes))


def _sample_times(stamps: Floats, counts: Ints) -> Floats:
    """For each sample, when its packet began. A packet is stamped at its last sample."""
    ends, lag = np.cumsum(counts), min(_PACKETS_PER_STEP, max(len(stamps) // 4, 1))
    step = np.median((stamps[lag:] - stamps[:-lag]) / (ends[lag:] - ends[:-lag]))
    return np.repeat(stamps - (counts - 1) * step, counts)
