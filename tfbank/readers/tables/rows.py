"""A table's rows as columns of numbers: carefully one by one, or regular lines at once."""

import math
import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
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

_MISSING = [form for cell in cells.MISSING for form in {cell, cell.upper(), cell.title()}]
_CLOCK = re.compile(
    r"(?P<date>\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d(?:\.\d+)?(?P<zone>Z|[+-][\d:]+)?"
)
_COMMENT = re.compile(r"^\s*(?:#|%|//|```)", re.MULTILINE)
_NS_PER_MINUTE = 60 * 10**9
_LONGEST_FOOTER = 100  # rows that may also be faulty samples


class Collector:
    """Takes rows in order and keeps the wanted columns. Other columns may hold anything."""

    def __init__(self, layout: Layout, wanted: Sequence[int], *, spaced: bool = False) -> None:
        self._layout = layout
        self._spaced = spaced
        # An array grows in place, so a long column is never held twice.
        self._columns = {column: array("d") for column in wanted}
        self._parsers = {column: layout.parser(column) for column in wanted}
        self._places = {
            i: f"Line {{}}, column {layout.columns[i].name or i!r}" for i in self._columns
        }
        self._count = 0
        # Both are held back, since at the end of the table they are not samples.
        self._empty_rows = 0
        self._footer: list[tuple[int, Row]] = []
        self._first_short_line: int | None = None

    def add_lines(self, text: str, separator: str) -> bool:
        """Add whole lines at once if each is a full row of plain values, and say if they were."""
        block = None if self._footer else _parse(text, separator, self._layout, self._parsers)
        if block is not None:
            self._begin_samples(len(block[0]))
            for column, values in zip(self._columns.values(), block, strict=True):
                column.frombytes(values.tobytes())
        return block is not None

    def add_row(self, line: int, row: Row) -> None:
        """Add any row. `line` is its number in the file, for messages."""
        if any(row) and is_comment(row[0]):
            return
        if not self._may_be_footer(row):
            self._release_footer()
            self._add(line, row)
        elif len(self._footer) < _LONGEST_FOOTER:
            self._footer.append((line, row))
        elif not self._is_remark(self._footer[0][1]):
            self._release_footer()
            self._add(line, row)

    def finish(self, *notes: str) -> Columns:
        if self._first_short_line is not None:
            problem = f"rows lack cells, first on line {self._first_short_line}"
            notes += (warning(f"{problem}; their last columns were taken as missing"),)
        if self._footer:
            notes += (f"Skipped: text below the table, from line {self._footer[0][0]}",)
        return Columns({i: np.frombuffer(column) for i, column in self._columns.items()}, notes)

    def _may_be_footer(self, row: Row) -> bool:
        """Whether it is words, a label with numbers, a lone number, or the line under words."""
        if not any(row):
            return bool(self._footer)
        if 0 < len(self._footer) < _LONGEST_FOOTER and self._is_remark(self._footer[-1][1]):
            return True
        is_short = len(row) < self._layout.filled
        if not is_short and row[0].replace(".", "", 1).isdecimal():  # most rows, and quickly
            return False
        filled = [(index, cell) for index, cell in enumerate(row) if cell]
        for index, cell in filled if self._footer else filled[:1]:
            if cells.is_text(cell) and (is_short or index in self._layout.numeric):
                return True
        follows_lone = any(
            len(last) == 1 and cells.is_value(last[0]) for _, last in self._footer[-1:]
        )
        return (is_short and len(row) == 1 and not follows_lone) or self._is_remark(row)

    def _is_remark(self, row: Row) -> bool:
        return not any(map(cells.is_value, row)) and any(
            map(cells.is_text, row[: self._layout.filled])
        )

    def _release_footer(self) -> None:
        """Samples follow, so what was held back lies among them."""
        held, self._footer = self._footer, []
        for line, row in held:
            if self._is_remark(row):
                raise TfbankError(
                    f"Line {line} interrupts the samples with {' '.join(row).strip()[:40]!r}. "
                    "Remove that line, or split the file there."
                )
            self._add(line, row)

    def _add(self, line: int, row: Row) -> None:
        if not any(row):
            self._empty_rows += 1
            return
        self._check_width(line, row)
        self._begin_samples(1)
        for index, column in self._columns.items():
            cell = row[index] if index < len(row) else ""
            column.append(cells.value_of(cell, self._parsers[index], self._places[index], line))

    def _begin_samples(self, count: int) -> None:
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


def preview(layout: Layout, rows: Iterable[Row]) -> list[Floats]:
    """The values that can be read in each column of a few rows."""
    columns: list[list[float]] = [[] for _ in layout.columns]
    parsers = [layout.parser(index) for index in range(len(columns))]
    for row in rows:
        for column, parse, cell in zip(columns, parsers, row, strict=False):
            with suppress(ValueError):
                column.append(parse(cell))
    return [np.array([value for value in column if math.isfinite(value)]) for column in columns]


def _parse(
    text: str, separator: str, layout: Layout, wanted: Mapping[int, cells.Parser]
) -> list[Floats] | None:
    """The wanted columns, or None unless each line is a full row of plain values."""
    import pyarrow as pa
    from pyarrow import csv

    first = text[: text.find("\n")].split(separator)
    commas = {column in layout.commas for column in wanted if column not in layout.clocks}
    has_comment = any(mark in text for mark in "#%/`") and _COMMENT.search(text)
    is_short = len(first) < max(layout.filled, max(wanted) + 1)
    if has_comment or len(commas) > 1 or is_short or text[0] == "\ufeff":
        return None
    types = {i: _clock_type(first[i]) if i in layout.clocks else pa.float64() for i in wanted}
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
        if '"' in text and table.num_rows != text.count("\n"):
            return None
        columns = [_floats(table[str(i)].combine_chunks(), parse) for i, parse in wanted.items()]
    except ValueError:  # ArrowInvalid is one
        return None
    has_empty_row = np.logical_and.reduce([np.isnan(values) for values in columns]).any()
    return None if has_empty_row else columns


def _clock_type(cell: str) -> Any:
    import pyarrow as pa

    if (clock := _CLOCK.fullmatch(cell)) is None:
        return pa.string()
    return pa.timestamp("ns", clock["zone"] and "UTC") if clock["date"] else pa.time64("ns")


def _floats(array: Any, parse: cells.Parser) -> Floats:
    """Read from Arrow's buffers, since its own conversion imports pandas."""
    if array.type == "string":
        return np.fromiter(map(cache(parse), map(str.strip, array.to_pylist())), np.float64)
    (validity, data), is_clock = array.buffers(), hasattr(array.type, "unit")
    values: Any = np.frombuffer(data, np.int64 if is_clock else np.float64, len(array))
    if is_clock:  # summed as `stamps.Clock` does, so that both round alike
        values = values // _NS_PER_MINUTE * 60 + values % _NS_PER_MINUTE / 1e9
    if array.null_count:
        known = np.unpackbits(
            np.frombuffer(validity, np.uint8), count=len(array), bitorder="little"
        )
        values = np.where(known, values, np.nan)
    return np.asarray(values)
