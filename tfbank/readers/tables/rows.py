"""A table's rows as columns of numbers: carefully one by one, or regular lines at once."""

import math
import re
from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers.contents import warning
from tfbank.readers.tables import cells
from tfbank.readers.tables.cells import is_comment
from tfbank.readers.tables.layout import Layout, Row
from tfbank.readers.tables.table import Columns
from tfbank.recording import check_size

_MISSING = ["", "NA", "N/A", "null", "NULL", "None"]  # other spellings take the slower way
_CLOCK = re.compile(r"(?P<date>\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d(?:\.\d+)?(?P<zone>Z|[+-].*)?")
_COMMENT = re.compile(r"^\s*(?:#|%|//|```)", re.MULTILINE)
_NS_PER_MINUTE = 60 * 10**9


class Collector:
    """Takes rows in order and keeps the wanted columns. Other columns may hold anything."""

    def __init__(self, layout: Layout, wanted: Sequence[int], *, spaced: bool = False) -> None:
        self._layout = layout
        self._spaced = spaced
        # An array grows in place, so a long column is never held twice.
        self._columns = {column: array("d") for column in wanted}
        self._parsers = {column: layout.parser(column) for column in wanted}
        self._count = 0
        self._empty_rows = 0  # held back, since at the end of the table they are not samples
        self._footer: tuple[int, str] | None = None
        self._first_short_line: int | None = None

    def add_block(self, block: Sequence[Floats]) -> None:
        """Add regular rows that are already numbers, as a vector for each wanted column."""
        self._begin_samples(len(block[0]))
        for column, values in zip(self._columns.values(), block, strict=True):
            column.frombytes(values.tobytes())

    def add_row(self, line: int, row: Row) -> None:
        """Add any row. `line` is its number in the file, for messages."""
        if not any(row):
            self._empty_rows += 1
        elif is_comment(row[0]):
            return
        elif not any(map(cells.is_value, row)) and self._is_remark(row):
            self._footer = self._footer or (line, " ".join(row).strip())
        else:
            self._check_width(line, row)
            self._begin_samples(1)
            for index, column in self._columns.items():
                column.append(self._value(line, row, index))

    def finish(self, *notes: str) -> Columns:
        if self._first_short_line is not None:
            notes += (
                warning(
                    f"rows lack cells, first on line {self._first_short_line}; "
                    "their last columns were taken as missing"
                ),
            )
        if self._footer is not None:
            notes += (f"Skipped: text below the table, from line {self._footer[0]}",)
        return Columns({i: np.frombuffer(column) for i, column in self._columns.items()}, notes)

    def _is_remark(self, row: Row) -> bool:
        return any(map(cells.is_text, row[: self._layout.filled]))

    def _begin_samples(self, count: int) -> None:
        if self._footer is not None:
            line, text = self._footer
            raise TfbankError(
                f"Line {line} interrupts the samples with {text[:40]!r}. "
                "Remove that line, or split the file there."
            )
        self._count += self._empty_rows + count
        check_size(self._count)
        if self._empty_rows:
            for column in self._columns.values():
                column.extend(array("d", [math.nan]) * self._empty_rows)
            self._empty_rows = 0

    def _check_width(self, line: int, row: Row) -> None:
        width = len(self._layout.columns)
        short = len(row) < self._layout.filled
        long = len(row) > width and cells.is_number(next(filter(None, row[width:]), ""))
        if long or (short and self._spaced):
            raise TfbankError(
                f"Line {line} has {len(row)} cells, but the table has {width} columns. "
                "Correct that line, writing NaN for a missing sample."
            )
        if short and self._first_short_line is None:
            self._first_short_line = line

    def _value(self, line: int, row: Row, column: int) -> float:
        cell = row[column] if column < len(row) else ""
        try:
            return self._parsers[column](cell)
        except ValueError as reason:
            name = self._layout.columns[column].name or column
            raise TfbankError(
                f"Line {line}, column {name!r}: {cell[:40]!r} {reason}. "
                "Write it as a plain value, or leave the cell empty."
            ) from None


def preview(layout: Layout, rows: Iterable[Row]) -> list[Floats]:
    """The values that can be read in each column of a few rows."""
    columns: list[list[float]] = [[] for _ in layout.columns]
    for row in rows:
        for index, (column, cell) in enumerate(zip(columns, row, strict=False)):
            with suppress(ValueError):
                column.append(layout.parser(index)(cell))
    return [np.array([value for value in column if math.isfinite(value)]) for column in columns]


def parse_regular(
    text: str, separator: str, layout: Layout, wanted: Sequence[int]
) -> list[Floats] | None:
    """The wanted columns, or None unless each line is a full row of plain values."""
    import pyarrow as pa
    from pyarrow import csv

    first = text[: text.find("\n")].split(separator)
    commas = {column in layout.commas for column in wanted if column not in layout.clocks}
    has_comment = any(mark in text for mark in "#%/`") and _COMMENT.search(text)
    if has_comment or len(commas) > 1 or len(first) < layout.filled or text[0] == "\ufeff":
        return None
    types = {i: _clock_type(first[i]) if i in layout.clocks else pa.float64() for i in wanted}
    if None in types.values():
        return None
    # Cells beyond the last title must be empty.
    types |= {i: pa.null() for i in range(len(layout.columns), len(first))}
    try:
        table = csv.read_csv(
            pa.py_buffer(text.encode()),
            csv.ReadOptions(column_names=list(map(str, range(len(first)))), use_threads=False),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types={str(index): kind for index, kind in types.items()},
                include_columns=list(map(str, types)),
                null_values=_MISSING,
                decimal_point="," if any(commas) else ".",
            ),
            memory_pool=pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return None
    if '"' in text and table.num_rows != text.count("\n"):
        return None
    columns = [_floats(table[str(i)].combine_chunks(), i in layout.clocks) for i in wanted]
    has_empty_row = np.logical_and.reduce([np.isnan(values) for values in columns]).any()
    return None if has_empty_row else columns


def _clock_type(cell: str) -> Any:
    import pyarrow as pa

    if (clock := _CLOCK.fullmatch(cell)) is None:
        return None
    return pa.timestamp("ns", clock["zone"] and "UTC") if clock["date"] else pa.time64("ns")


def _floats(array: Any, is_clock: bool) -> Floats:
    """Read from Arrow's buffers, since its own conversion imports pandas."""
    validity, data = array.buffers()
    values: Any = np.frombuffer(data, np.int64 if is_clock else np.float64, len(array))
    if is_clock:  # summed as `cells.clock_seconds` does, so that both round alike
        values = values // _NS_PER_MINUTE * 60 + values % _NS_PER_MINUTE / 1e9
    if array.null_count:
        known = np.unpackbits(
            np.frombuffer(validity, np.uint8), count=len(array), bitorder="little"
        )
        values = np.where(known, values, np.nan)
    return np.asarray(values)
