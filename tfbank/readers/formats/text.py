"""Text tables, with a column or a row for each channel."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers.contents import Contents, check_channel_count
from tfbank.readers.formats import beat_rows, lab_exports, logs
from tfbank.readers.names import split_unit
from tfbank.readers.read_options import ReadOptions
from tfbank.readers.tables import cells
from tfbank.readers.tables.cells import (
    ONE_COLUMN,
    SEPARATOR_NAMES,
    find_separator,
    is_comment,
    split,
)
from tfbank.readers.tables.decoding import is_gzipped, text_stream
from tfbank.readers.tables.layout import HEAD_ROWS, Layout, find_layout
from tfbank.readers.tables.rows import Collector, preview
from tfbank.readers.tables.stated_rate import stated_rate
from tfbank.readers.tables.table import Columns, Table
from tfbank.readers.tables.variables import Variables, Vector
from tfbank.recording import MAX_SAMPLES, SIMULATED, check_size, simulated_note

_BLOCK = 1 << 18  # characters parsed at once
_BLOCK_LINES = 10_000
_HEAD = 1 << 20
_MAX_GZIP_RATIO = 1032

MIN_ROW_LENGTH = 50
_PIECE = 1 << 18
_SCANNER_REMARK = re.compile(r" 5002 [A-Za-z].*? 6002\b")  # text among a Siemens log's samples
_SAMPLE = 4000  # characters of a row that show its separator, label and decimal mark


def text_contents(path: Path, options: ReadOptions) -> Contents:
    lines = head_of(path)
    if beat_rows.has_beats(lines, options):
        return beat_rows.beats_in_rows(path, options)
    if runs_across(lines):
        return channels_in_rows(path, lines, options)
    _check_line_count(path, lines)
    if logs.has_packets(lines):
        return logs.tagged_packets(path, lines, options)
    if logs.has_pairs(lines):
        return logs.named_values(path, lines, options)
    first, stop, kind = 0, None, "text table"
    if lab_exports.is_labchart(lines):
        (first, stop), kind = lab_exports.labchart_block(path, options), "LabChart text"
        lines = head_of(path, first)[: None if stop is None else stop - first]
    separator = find_separator(lines)
    head = [split(line, separator) for line in lines]
    layout = lab_exports.layout(head) or find_layout(head, spaced=separator == " ")
    layout = lab_exports.with_names(layout, lines[: layout.start], path)

    # In a single column an empty line is an empty cell, unless the file is double-spaced.
    below = lines[layout.start :]
    keep_blank = len(layout.columns) == 1 and any(map(all, pairwise(below)))
    body = _Body(path, separator, layout, first + layout.start, stop, keep_blank)
    first_values = preview(layout, head[layout.start :])
    table = Table(
        layout.columns, first_values, body.read, layout.clocks, layout.fs, start_s=layout.start_s
    )
    details = [kind]
    details += [f"separated by {SEPARATOR_NAMES[separator]}"] if separator != ONE_COLUMN else []
    details += ["decimal commas"] if layout.commas else []
    contents = table.contents(", ".join([*details, f"samples from line {body.start + 1}"]), options)
    is_simulated = any(SIMULATED in row for row in head[layout.start :][:1])
    return replace(contents, notes=(simulated_note(", as the file says"),) if is_simulated else ())


@dataclass(frozen=True)
class _Body:
    """The lines of samples, from index `start` to `stop` or the end of the file."""

    path: Path
    separator: str
    layout: Layout
    start: int
    stop: int | None
    keep_blank: bool

    def read(self, wanted: Sequence[int]) -> Columns:
        collector = Collector(self.layout, wanted, spaced=self.separator == " ")
        first = self.start
        for text in self._blocks():
            is_whole = text.endswith("\n")
            if not is_whole and len(split(text, self.separator)) < self.layout.filled:
                return collector.finish(f"Skipped: line {first + 1}, which is cut short")
            forms = self._regular_forms(text) if is_whole else ()
            if not any(collector.add_lines(*form) for form in forms):
                for number, line in enumerate(text.removesuffix("\n").split("\n"), first + 1):
                    if self.keep_blank or line.strip() or (self.separator == "\t" and "\t" in line):
                        collector.add_row(number, split(line, self.separator) or [""])
            first += text.count("\n")
        return collector.finish()

    def _regular_forms(self, text: str) -> Iterator[tuple[str, str]]:
        """The lines and their separator: as they are, then without blanks and closing remarks."""
        spaced, layout = self.separator == " ", self.layout
        if not spaced:
            yield text, self.separator
        # Between spaces, quotes and dates make cells that a plain split does not see.
        if (
            self.keep_blank
            or (spaced and " " in "".join(layout.clocks.values()))
            or '"' in text
            or text.isspace()
        ):
            return
        mark = "\t" if spaced else self.separator
        rows = (line.split(None if spaced else mark) for line in text.split("\n") if line)
        width, filled = len(layout.columns), layout.filled
        yield "".join([mark.join(r[:filled] if len(r) <= width else r) + "\n" for r in rows]), mark

    def _blocks(self) -> Iterator[str]:
        """Whole lines, many at a time. A last line without a line end comes alone."""
        with text_stream(self.path) as stream:
            for _ in range(self.start):
                stream.readline()
            if self.stop is not None:
                lines = islice(stream, self.stop - self.start)
                yield from iter(lambda: "".join(islice(lines, _BLOCK_LINES)), "")
                return
            while text := stream.read(_BLOCK):
                if len(rest := stream.readline(_HEAD)) == _HEAD:
                    raise TfbankError("One of its lines is too long for a table. Remove it.")
                whole, end, last = (text + rest).rpartition("\n")
                yield from filter(None, (whole + end, last.rstrip("\0\x1a")))


def head_of(path: Path, first: int = 0) -> list[str]:
    with text_stream(path) as stream:
        for _ in range(first):
            stream.readline()
        text = stream.read(_HEAD)
    lines = text.split("\n", HEAD_ROWS)[:HEAD_ROWS]
    if len(text) == _HEAD and len(lines) < HEAD_ROWS and len(lines[-1]) < _HEAD // 4:
        lines.pop()  # it is incomplete
    return lines


def _check_line_count(path: Path, head: Sequence[str]) -> None:
    """Count the lines of a file that may have too many, which is far quicker than parsing."""
    size = path.stat().st_size * (_MAX_GZIP_RATIO if is_gzipped(path) else 1)
    if size * len(head) / sum(len(line) + 1 for line in head) < MAX_SAMPLES / 2:
        return
    count = -HEAD_ROWS
    with text_stream(path) as stream:
        while text := stream.read(1 << 22):
            count += text.count("\n")
            check_size(count)


def runs_across(head: Sequence[str]) -> bool:
    """Whether the samples run along the lines: there are few, long, and without a header."""
    longest = max(head, key=len)
    if len(head) >= HEAD_ROWS or len(longest) < 2 * MIN_ROW_LENGTH:
        return False
    separator = find_separator([longest[:_SAMPLE]])
    width = len(split(longest[: 1 << 16], separator))
    starts = (split(line[:_SAMPLE], separator) for line in head)
    has_header = any(sum(map(cells.is_text, row)) >= MIN_ROW_LENGTH for row in starts)
    return width >= max(MIN_ROW_LENGTH, len(head)) and not has_header


def channels_in_rows(path: Path, head: Sequence[str], options: ReadOptions) -> Contents:
    separator = find_separator([max(head, key=len)[:_SAMPLE]])
    starts: dict[int, list[str]] = {}
    lengths: Counter[int] = Counter()
    for line, text in _pieces(path, separator):
        if line not in starts:
            starts[line] = split(text[:_SAMPLE], separator)
            check_channel_count(len(starts))
        lengths[line] += len(text.split()) if separator == " " else text.count(separator) + 1
        check_size(lengths[line])

    variables, remarks = Variables(), []
    comma = any(cells.proves_decimal_mark(cell, ",") for row in starts.values() for cell in row)
    for line, row in starts.items():
        if len(row) < 20 or is_comment(row[0]) or (not any(row[2:]) and any(row)):
            remarks.append(" ".join(row))
        elif any(row):
            # An empty first cell is the corner of a labelled table.
            labelled = any(cells.is_text(other[0]) for other in starts.values() if len(other) >= 20)
            labelled &= not cells.is_number(row[0])
            read = partial(_read_row, path, separator, line, labelled, comma)
            channel = split_unit(row[0] if labelled else "")
            variables.vectors.append(Vector(channel, lengths[line] - labelled, read))
    if fs := stated_rate(remarks):
        variables.scalars["fs"] = fs
    return variables.contents("text table, channels in rows", options)


def _read_row(
    path: Path, separator: str, wanted: int, labelled: bool, comma: bool, count: int
) -> Floats:
    parse = cells.comma_number if comma else cells.point_number
    values, where = array("d"), f"Line {wanted}, sample {{}}"
    for line, text in _pieces(path, separator):
        if line > wanted or len(values) >= count:
            break
        if line < wanted:
            continue
        for cell in split(text, separator)[labelled:][: count - len(values)]:
            values.append(cells.value_of(cell, parse, where, len(values) + 1))
        labelled = False
    return np.frombuffer(values)


def _pieces(path: Path, separator: str) -> Iterator[tuple[int, str]]:
    """Each line with its number, in pieces of whole cells, since one line may be the whole file."""
    with text_stream(path) as stream:
        line, rest = 1, ""
        while (text := stream.readline(_PIECE)) or rest:
            is_last = text.endswith("\n") or len(text) < _PIECE
            text = _SCANNER_REMARK.sub("", text) if separator == " " else text
            if is_last:
                yield line, (rest + text).rstrip("\n").removesuffix(separator)
                line, rest = line + 1, ""
                continue
            whole, found, rest = (rest + text).rpartition(separator)
            if not found:
                raise TfbankError(f"Line {line} is too long for a table. Remove it.")
            yield line, whole
