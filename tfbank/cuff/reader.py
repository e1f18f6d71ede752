"""A table of timed cuff readings."""

import math
import os
import re
from collections.abc import Sequence

from tfbank.errors import TfbankError, warn
from tfbank.readers.names import split_unit, stem
from tfbank.readers.record_files import locate
from tfbank.readers.tables import cells
from tfbank.readers.tables.decoding import text_stream
from tfbank.readers.tables.small import parse_small_table
from tfbank.readers.units import MMHG_PER_UNIT, SECONDS_PER_UNIT, canonical_unit

_PRESSURE = "(?:bp|(?:blood)?pressure)?"
_COLUMNS = {
    "time_s": ("time|t|seconds|minutes|elapsed", SECONDS_PER_UNIT),
    "sbp": (f"sbp|(?:sys|systolic){_PRESSURE}", MMHG_PER_UNIT),
    "dbp": (f"dbp|(?:dia|diastolic){_PRESSURE}", MMHG_PER_UNIT),
    "map": (f"map|mbp|mean(?:arterial)?{_PRESSURE}", MMHG_PER_UNIT),
}
_NEEDED = ("time_s", "sbp", "dbp")
_MAX_CHARACTERS = 1 << 24


def read_cuff_table(path: str | os.PathLike[str]) -> dict[str, list[float]]:
    """The columns time_s, sbp, dbp and, if it is there, map; in seconds and mmHg.

    Units may stand in the titles or in a row below them. A map that was not measured is NaN.
    """
    file = locate(path)
    try:
        with text_stream(file) as stream:
            return _parse(stream.read(_MAX_CHARACTERS))
    except TfbankError as error:
        raise TfbankError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, list[float]]:
    titles, columns, lacking, rows = parse_small_table(text, _find_columns, _NEEDED)
    if lacking:
        if len(lacking) == 1:
            raise TfbankError(f"It has no column {lacking[0]}. Name it in the line of titles.")
        raise TfbankError(
            f"It has no columns time_s, sbp and dbp together, but lacks {' and '.join(lacking)}. "
            "Name them in its first line."
        )
    units = [split_unit(title).unit for title in titles]
    if rows and not any(map(cells.is_value, rows[0][1])):
        units = [
            unit or cell.strip("()[]-") for unit, cell in zip(units, rows.pop(0)[1], strict=False)
        ]
    if not rows:
        raise TfbankError("It has no readings. Give one on each line after the titles.")
    for number, row in rows:
        if any(map(cells.is_number, row[len(titles) :])):
            raise TfbankError(
                f"Line {number} has more cells than titles. "
                "If commas mark decimals, separate the cells with semicolons."
            )

    def column(name: str) -> list[float]:
        index, *others = columns[name]
        if others:
            raise TfbankError(f"It has {len(others) + 1} columns for {name}. Keep one.")
        values = _values([(number, row[index]) for number, row in rows], name)
        return [_factor(name, units[index]) * value for value in values]

    table = {name: column(name) for name in _NEEDED}
    if "map" in columns:
        try:
            table["map"] = _measured(column("map"), table["sbp"], table["dbp"])
        except TfbankError as error:  # the readings stand without it
            warn(f"The cuff's map was left out. {error}")
    return table


def _measured(means: list[float], sbp: list[float], dbp: list[float]) -> list[float]:
    """The means that lie within their readings. Monitors write 0 or -1 where they have none."""
    fits = [low < mean < high for mean, high, low in zip(means, sbp, dbp, strict=True)]
    if odd := [mean for mean, fit in zip(means, fits, strict=True) if mean > 0 and not fit]:
        warn(f"A cuff's map of {odd[0]:g} is not between its dbp and sbp. Such are left out.")
    return [mean if fit else math.nan for mean, fit in zip(means, fits, strict=True)]


def _find_columns(row: Sequence[str], _separator: str) -> dict[str, list[int]]:
    titles = list(map(split_unit, row))
    found = {
        name: [index for index, title in enumerate(titles) if re.fullmatch(pattern, stem(title))]
        for name, (pattern, _) in _COLUMNS.items()
    }
    # A time with a unit is the one that is meant, beside a time of day.
    found["time_s"] = [i for i in found["time_s"] if titles[i].unit] or found["time_s"]
    return {name: indices for name, indices in found.items() if indices}


def _factor(name: str, unit: str) -> float:
    factors = _COLUMNS[name][1]
    if unit and canonical_unit(unit) not in factors:
        raise TfbankError(f"The unit of {name} is {unit!r}. Use one of: {', '.join(factors)}.")
    return factors.get(canonical_unit(unit) or "", 1.0)


def _values(column: Sequence[tuple[int, str]], name: str) -> list[float]:
    has_commas = any(cells.proves_decimal_mark(cell, ",") for _, cell in column)
    values = []
    for number, cell in column:
        try:
            values.append(cells.comma_number(cell) if has_commas else cells.point_number(cell))
            if name in _NEEDED and not math.isfinite(values[-1]):
                raise ValueError("is missing")
        except ValueError as reason:
            raise TfbankError(
                f"On line {number}, {name} is {cell[:40]!r}, which {reason}. "
                "Give a plain number, with times in seconds from the start of the PPG."
            ) from None
    return values
