"""Parquet tables."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tfbank.arrays import Floats
from tfbank.readers import names
from tfbank.readers.contents import Contents, check_channel_count
from tfbank.readers.formats.libraries import without_warnings
from tfbank.readers.read_options import ReadOptions
from tfbank.readers.tables import cells
from tfbank.readers.tables.layout import HEAD_ROWS, check_not_long_form
from tfbank.readers.tables.stated_rate import stated_rate
from tfbank.readers.tables.table import Columns, Table, first_values
from tfbank.recording import check_size

_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_RANGE = ("start", "stop", "step")


@contextmanager
def open_parquet(path: Path, options: ReadOptions) -> Iterator[Contents]:
    import pyarrow as pa
    from pyarrow import parquet

    with path.open("rb") as stream, without_warnings():
        file = parquet.ParquetFile(stream)
        check_size(length := file.metadata.num_rows)
        check_channel_count(len(file.schema_arrow))
        batches = islice(file.iter_batches(HEAD_ROWS), 1)
        head = pa.Table.from_batches(batches, file.schema_arrow).flatten()
        titles, stored = head.column_names, head.num_columns
        # pandas puts its index last, or only describes it if it is evenly spaced.
        labels = (file.schema_arrow.pandas_metadata or {}).get("index_columns") or [None]
        even: Any = labels[0] if isinstance(labels[0], dict) else {"step": 1, "name": None}
        if (even["name"] or even["step"] != 1) and len(range(*(even[k] for k in _RANGE))) == length:
            titles.append(str(even["name"] or ""))

        def values(index: int, count: int) -> Floats:
            if index == stored:
                return float(even["start"]) + float(even["step"]) * np.arange(float(count))
            title = titles[index]
            if count <= len(head):
                return _floats(head.column(index), title)
            columns = file.read([title]).flatten()
            same = columns.schema.get_all_field_indices(title)
            return _floats(columns.column(same[titles[:index].count(title)]), title)

        def read(wanted: Sequence[int]) -> Columns:
            return Columns({index: values(index, length) for index in wanted})

        clocks = {}
        for index, column in enumerate(head.columns):
            texts = [] if _is_numeric(column.type) else _texts(column)
            check_not_long_form(index, texts)
            if (stamp := cells.first_stamp(texts)) or hasattr(column.type, "unit"):
                clocks[index] = stamp
        details = (file.schema_arrow.metadata or {}).items()
        stated = stated_rate(
            f"{k.decode(errors='replace')}: {v.decode(errors='replace')}" for k, v in details
        )
        has_index = len(titles) > stored or labels[0] in titles
        table = Table(
            [names.split_unit(re.sub("^__index_level.*", "", title)) for title in titles],
            [first_values(partial(values, index, len(head))) for index in range(len(titles))],
            read,
            clocks,
            stated,
            index=len(titles) - len(labels) if has_index else 0,
        )
        yield table.contents("Parquet", options)


def _is_numeric(kind: Any) -> bool:
    from pyarrow import types

    is_number = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)
    return bool(is_number or hasattr(kind, "unit"))


def _texts(column: Any) -> list[str]:
    return ["" if value is None else str(value).strip() for value in column.to_pylist()]


def _floats(column: Any, title: str) -> Floats:
    """A column's numbers, or its times in seconds."""
    kind = column.type
    if not _is_numeric(kind):
        return cells.numbers(_texts(column), f"Row {{}}, column {title!r}")
    if hasattr(kind, "unit"):
        return _floats(column.cast(f"int{kind.bit_width}"), title) / _TICKS_PER_SECOND[kind.unit]
    return np.array(column.cast("float64", safe=False), dtype=np.float64)
