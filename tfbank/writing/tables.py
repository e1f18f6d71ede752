"""CSV tables that are safe to open in a spreadsheet."""

import codecs
import csv
import re
from collections.abc import Iterable
from numbers import Real

from tfbank.writing.files import atomic_write
from tfbank.writing.streams import PathLike

_FORMULA_START = re.compile(r"[\t\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")  # and full-width forms
_DECIMAL = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def write_table(path: PathLike, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a UTF-8 CSV file atomically, one row at a time.

    Numbers keep their full precision, and NaN and None are empty. Text that a spreadsheet
    would run as a formula gets a leading apostrophe.
    """
    with atomic_write(path) as file:
        text = codecs.getwriter("utf-8")(file, "backslashreplace")
        table = csv.writer(text, lineterminator="\n")
        table.writerow(map(_cell, header))
        table.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, (float, int, Real)):  # the first two are quicker to recognise
        return "" if value != value else str(value)  # only NaN differs from itself
    if value is None:
        return ""
    # Before Python 3.13, csv leaves a carriage return unquoted, where it would start a new row.
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if _FORMULA_START.match(text) and not _DECIMAL.fullmatch(text) else text
