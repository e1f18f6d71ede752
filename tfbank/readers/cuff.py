"""A table of timed cuff readings."""

import os

from tfbank.errors import TfbankError
from tfbank.readers.files import locate
from tfbank.readers.names import split_unit, stem
from tfbank.readers.tables import cells
from tfbank.readers.tables.decoding import text_stream
from tfbank.readers.tables.dialect import is_comment, split
from tfbank.readers.units import MMHG_PER_UNIT, SECONDS_PER_UNIT, canonical_unit

_COLUMNS = {
    "time_s": (("time", "t", "seconds"), SECONDS_PER_UNIT),
    "sbp": (("sbp", "sys", "systolic"), MMHG_PER_UNIT),
    "dbp": (("dbp", "dia", "diastolic"), MMHG_PER_UNIT),
    "map": (("map", "mean", "mbp", "meanarterialpressure"), MMHG_PER_UNIT),
}
_MAX_CHARACTERS = 1 << 24


def read_cuff_table(path: str | os.PathLike[str]) -> dict[str, list[float]]:
    """The columns time_s, sbp, dbp and, if it is there, map; in seconds and mmHg."""
    with text_stream(locate(path)) as stream:
        text = stream.read(_MAX_CHARACTERS)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not is_comment(line)]
    for index, (_, line) in enumerate(lines[:100]):
        for separator in "\t;, ":
            if columns := _find_columns(split(line, separator)):
                return _read_rows(path, lines[index + 1 :], separator, columns)
    raise TfbankError(f"{path} has no columns time_s, sbp and dbp. Name them in its first line.")


def _find_columns(titles: list[str]) -> dict[str, tuple[int, float]] | None:
    """Each column's index, and the factor to its standard unit."""
    channels = [split_unit(title) for title in titles]
    found = {}
    for name, (spellings, factors) in _COLUMNS.items():
        index = next((i for i, channel in enumerate(channels) if stem(channel) in spellings), None)
        if index is None and name == "map":
            continue
        if index is None:
            return None
        found[name] = index, factors.get(canonical_unit(channels[index].unit) or "", 1.0)
    return found


def _read_rows(
    path: str | os.PathLike[str],
    lines: list[tuple[int, str]],
    separator: str,
    columns: dict[str, tuple[int, float]],
) -> dict[str, list[float]]:
    table: dict[str, list[float]] = {name: [] for name in columns}
    for number, line in lines:
        row = split(line, separator)
        if not any(row):
            continue
        for name, (index, factor) in columns.items():
            cell = row[index] if index < len(row) else ""
            if not cells.is_number(cell) and not (name == "map" and cells.is_missing(cell)):
                raise TfbankError(
                    f"{path}, line {number}: {name} is {cell!r}. "
                    "Give a number, with times in seconds from the start of the PPG."
                )
            table[name].append(factor * cells.point_number(cell.replace(",", ".")))
    if not table["sbp"]:
        raise TfbankError(f"{path} has no readings. Give one on each line after the titles.")
    return table
