"""Tables: CSV that is safe to open in a spreadsheet, or Parquet."""

import codecs
import csv
import re
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from tfbank.writing.atomic import PathLike, atomic_write

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_START = re.compile(r"[\t\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")  # and full-width forms
_DECIMAL = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def is_parquet(path: PathLike) -> bool:
    """Whether the name asks for Parquet."""
    return Path(path).suffix.lower() == ".parquet"


def write_table(path: PathLike, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a UTF-8 CSV file atomically, one row at a time; or Parquet, if its name says so.

    Numbers keep their full precision, and NaN and None are empty. Text that a spreadsheet
    would run as a formula gets a leading apostrophe.
    """
    with atomic_write(path) as file:
        if is_parquet(path):
            _write_parquet(file, list(header), rows)
            return
        text = codecs.getwriter("utf-8")(file, "backslashreplace")
        table = csv.writer(text, lineterminator="\n")
        table.writerow(map(_cell, header))
        table.writerows(map(_cell, row) for row in rows)


def write_frame(path: PathLike, table: "pd.DataFrame") -> None:
    """The same for a frame, with its index if that is named. Two rows of titles become one."""
    if table.columns.nlevels > 1:
        table = table.set_axis([f"{inner}_{outer}" for outer, inner in table], axis=1)
    table = table.reset_index(drop=not any(table.index.names))
    write_table(path, table.columns, table.itertuples(index=False))


def _write_parquet(file: BinaryIO, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    columns = list(zip(*rows, strict=True)) or [()] * len(header)
    arrays = [pa.array(column, from_pandas=True) for column in columns]  # so NaN is missing
    parquet.write_table(pa.table(arrays, names=header), file)


def _cell(value: object) -> str:
    if isinstance(value, (float, int, Real)):  # the first two are quicker to recognise
        return "" if value != value else str(value)  # only NaN differs from itself
    if value is None:
        return ""
    # Before Python 3.13, csv leaves a carriage return unquoted, where it would start a new row.
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if _FORMULA_START.match(text) and not _DECIMAL.fullmatch(text) else text
