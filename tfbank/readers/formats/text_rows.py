"""Text tables with a row for each channel."""

from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers.contents import Contents, check_channel_count
from tfbank.readers.names import split_unit
from tfbank.readers.options import ReadOptions
from tfbank.readers.tables import cells
from tfbank.readers.tables.decoding import text_stream
from tfbank.readers.tables.dialect import find_separator, is_comment, split
from tfbank.readers.tables.layout import HEAD_ROWS
from tfbank.readers.tables.stated_rate import stated_rate
from tfbank.readers.tables.variables import Variables, Vector
from tfbank.recording import check_size

MIN_ROW_LENGTH = 50
_PIECE = 1 << 18
_SAMPLE = 4000  # characters of a row that show its separator, label and decimal mark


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
    values = array("d")
    for line, text in _pieces(path, separator):
        if line > wanted or len(values) >= count:
            break
        if line < wanted:
            continue
        for cell in split(text, separator)[labelled:][: count - len(values)]:
            try:
                values.append(parse(cell))
            except ValueError as reason:
                raise TfbankError(
                    f"Line {line}, sample {len(values) + 1}: {cell[:40]!r} {reason}. "
                    "Write it as a plain value, or leave the cell empty."
                ) from None
        labelled = False
    return np.frombuffer(values)


def _pieces(path: Path, separator: str) -> Iterator[tuple[int, str]]:
    """Each line with its number, in pieces of whole cells, since one line may be the whole file."""
    with text_stream(path) as stream:
        line, rest = 1, ""
        while (text := stream.readline(_PIECE)) or rest:
            if text.endswith("\n") or len(text) < _PIECE:
                yield line, (rest + text).rstrip("\n").removesuffix(separator)
                line, rest = line + 1, ""
                continue
            whole, found, rest = (rest + text).rpartition(separator)
            if not found:
                raise TfbankError(f"Line {line} is too long for a table. Remove it.")
            yield line, whole
