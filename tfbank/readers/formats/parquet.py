"""Parquet tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tfbank.arrays import Floats
from tfbank.readers import names
from tfbank.readers.contents import Contents, check_channel_count
from tfbank.readers.formats.libraries import without_warnings
from tfbank.readers.read_options import ReadOptions
from tfbank.readers.tables import cells
from tfbank.readers.tables.layout import HEAD_ROWS
from tfbank.readers.tables.stated_rate import stated_rate
from tfbank.readers.tables.table import Columns, Table
from tfbank.recording import check_size

_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


@contextmanager
def open_parquet(path: Path, options: ReadOptions) -> Iterator[Contents]:
    from pyarrow import parquet

    with path.open("rb") as stream, without_warnings():
        file = parquet.ParquetFile(stream)
        titles = file.schema_arrow.names
        check_size(file.metadata.num_rows)
        check_channel_count(len(titles))
        head = next(file.iter_batches(HEAD_ROWS), None) or file.schema_arrow.empty_table()
        first = [_floats(column) for column in head.columns]

        def read(wanted: Sequence[int]) -> Columns:
            return Columns({i: _floats(file.read([titles[i]]).column(0)) for i in wanted})

        details = (file.schema_arrow.metadata or {}).items()
        stated = stated_rate(
            f"{k.decode(errors='replace')}: {v.decode(errors='replace')}" for k, v in details
        )
        table = Table(
            [
                names.split_unit("" if title.startswith("__index_level") else title)
                for title in titles
            ],
            [values[np.isfinite(values)] for values in first],
            read,
            frozenset(i for i, column in enumerate(head.columns) if _is_clock(column)),
            stated,
        )
        yield table.contents("Parquet", options)


def _is_clock(column: Any) -> bool:
    return hasattr(column.type, "unit") or any(
        cells.is_clock(str(v)) for v in column[:1].to_pylist()
    )


def _floats(column: Any) -> Floats:
    """A column's numbers, or its times in seconds. Anything else is NaN."""
    import pyarrow as pa

    kind = column.type
    if hasattr(kind, "unit"):
        ticks = column.cast(pa.int32() if kind.bit_width == 32 else pa.int64())
        return _floats(ticks) / _TICKS_PER_SECOND[kind.unit]
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return np.array(column.cast(pa.float64(), safe=False), dtype=np.float64)
    texts = ["" if value is None else str(value) for value in column.to_pylist()]
    values = cells.numbers(texts)
    return np.full(len(texts), np.nan) if values is None else values
