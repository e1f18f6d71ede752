"""The cells of a text table: which character parts them, and what each one says."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers.tables.stamps import Clock, is_clock, is_date

Parser: TypeAlias = Callable[[str], float]  # raises ValueError with the reason

MISSING = frozenset(
    {"", "-", "--", "---", ".", "?", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "nat", "<na>"}
    | {"null", "none", "missing", "-nan(ind)", "1.#qnan", "-1.#ind", "1.#inf", "-1.#inf"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?|[+-]?inf(?:inity)?", re.I)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# With both marks in one number there is no doubt which of them groups the digits.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_CELLS_TO_JUDGE = 200

SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
ONE_COLUMN = "\x1f"  # a separator that no table holds

# Between spaces, a unit stays with its name and a date with its time.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+|[^\s\d]\S*\s[(\[][^()\[\]]*[)\]]|\S+)'
)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    return _NUMBER.fullmatch(_plain(cell)) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def proves_decimal_mark(cell: str, mark: str) -> bool:
    """Whether the cell is a number in which this mark cannot be a thousands separator."""
    return (
        mark in cell
        and mark in _plain(cell)
        and is_number(cell)
        and not _THOUSANDS.fullmatch(cell.strip())
    )


def point_number(cell: str) -> float:
    """The value of a cell in a table with decimal points. Raises ValueError with the reason."""
    if not cell:
        return math.nan
    try:
        return _unusual_number(cell, ",") if "_" in cell else float(cell)
    except ValueError:
        return _unusual_number(cell, ",")


def comma_number(cell: str) -> float:
    """The value of a cell in a table with decimal commas. Raises ValueError with the reason."""
    return _unusual_number(cell, ".") if "." in cell else point_number(cell.replace(",", "."))


def clock_parser() -> Parser:
    """A parser for one column of clock times, which gives them in seconds."""
    clock = Clock()
    return lambda cell: math.nan if cell.lower() in MISSING else clock(cell)


def first_stamp(texts: Sequence[str]) -> str:
    """The first of a column's clock times or dates, or "" if most of its cells are neither."""
    filled = [cell for cell in texts if not is_missing(cell)]
    stamps = [cell for cell in filled if is_clock(cell) or is_date(cell)]
    return stamps[0] if 2 * len(stamps) > len(filled) else ""


def numbers(texts: Sequence[str], where: str) -> Floats:
    """A column of numbers, or of clock times as seconds. `where` has {} for a faulty cell's row."""
    head = texts[:_CELLS_TO_JUDGE]
    has_commas = any(proves_decimal_mark(cell, ",") for cell in head)
    parse = clock_parser() if first_stamp(head) else comma_number if has_commas else point_number
    values = (value_of(cell, parse, where, row) for row, cell in enumerate(texts, 1))
    return np.fromiter(values, np.float64, len(texts))


def value_of(cell: str, parse: Parser, where: str, number: int) -> float:
    try:
        return parse(cell)
    except ValueError as reason:
        raise TfbankError(
            f"{where.replace('{}', str(number), 1)}: {cell[:40]!r} {reason}. "
            "Write it as a plain value, or leave the cell empty."
        ) from None


def _unusual_number(cell: str, foreign_mark: str) -> float:
    if is_missing(cell):
        return math.nan
    plain = _plain(cell)
    if not _NUMBER.fullmatch(plain):
        raise ValueError("is not a number")
    if foreign_mark in plain and _THOUSANDS.fullmatch(plain):
        raise ValueError("may have a decimal mark or a thousands separator")
    return float(plain.replace(",", "."))


def _plain(cell: str) -> str:
    if not cell.isascii() and not any(unicodedata.category(c) == "No" for c in cell):
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    grouped = _GROUPED.fullmatch(cell := cell.strip())
    return cell.replace(grouped[1], "") if grouped else cell


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, without quotes or the spaces around them."""
    if separator == " ":
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if line == '""':  # how pandas writes a missing sample of a single column
        return ["NaN"]
    if '"' in line:
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        parts = line.split(separator)
    return [part.strip() for part in parts]


def find_separator(lines: Sequence[str]) -> str:
    """The separator under which the last of these lines read best as values."""
    filled = [
        line for line in lines if re.search(r"\d|\b(?i:nan?)\b", line) and not is_comment(line)
    ]
    sample = filled[len(filled) // 2 :][-20:]
    scores = {separator: _score(sample, separator) for separator in SEPARATOR_NAMES}
    best = max(scores, key=scores.__getitem__)
    if scores[best] == 0 or (best == "," and _is_one_column_with_decimal_commas(lines, sample)):
        return ONE_COLUMN
    return best


def is_comment(line: str) -> bool:
    """Whether the line is a remark. A spreadsheet error such as #N/A is not."""
    start = line.lstrip()
    return start.startswith(("#", "%", "//", "```")) and not is_missing(
        re.split(r"[,;|\s]", start, maxsplit=1)[0]
    )


def _score(lines: Sequence[str], separator: str) -> float:
    rows = [row for line in lines if len(row := split(line, separator)) > 1]
    if 2 * len(rows) <= len(lines):
        return 0.0
    filled = [cell for row in rows for cell in row[:50] if cell]
    return sum(not is_text(cell) for cell in filled) / max(len(filled), 1)


def _is_one_column_with_decimal_commas(lines: Sequence[str], sample: Sequence[str]) -> bool:
    """Tell 1,93 from two columns of whole numbers, by the title or by leading zeros."""
    if not all(map(is_number, sample)):
        return False
    titles = [line for line in lines if is_text(line) and not is_comment(line)]
    if any("," in title for title in titles):
        return False
    if any(re.search(r",0\d", line) for line in lines if is_number(line)):
        return True
    return bool(titles) and len(split(titles[-1], " ")) == 1
