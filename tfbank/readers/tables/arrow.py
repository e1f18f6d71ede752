"""Regular lines of a large table, parsed by pyarrow to the same numbers as the slower ways give."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tfbank.arrays import Floats
from tfbank.readers.tables.layout import Layout

_MISSING = ["", "NA", "N/A", "null", "NULL", "None"]  # other spellings take the slower way
_CLOCK = re.compile(r"(?P<date>\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d(?:\.\d+)?(?P<zone>Z|[+-].*)?")
_COMMENT = re.compile(r"^\s*(?:#|%|//|```)", re.MULTILINE)
_NS_PER_MINUTE = 60 * 10**9


def parse(text: str, separator: str, layout: Layout, wanted: Sequence[int]) -> list[Floats] | None:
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
