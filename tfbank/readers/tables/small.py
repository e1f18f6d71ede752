"""Small tables with named columns, such as cuff readings and subjects.csv, as rows of text."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, TypeAlias

from tfbank.readers.tables.cells import SEPARATOR_NAMES, is_comment, split

# From a line's cells and their separator, to the columns that bear each name which is sought.
ColumnFinder: TypeAlias = Callable[[Sequence[str], str], dict[str, list[int]]]

_HEAD_LINES = 100
_QUOTED = re.compile(r'(?<![^,;|\t\n])"(?:[^"]|""){0,2000}"(?![^,;|\t\r\n])')  # it may span lines


class SmallTable(NamedTuple):
    """A table from its line of titles on.

    Attributes:
        titles: That line's cells.
        columns: The indices that bear each name.
        lacking: The needed names that no column bears.
        rows: The number of each later line, and its cells: at least one for each title.
    """

    titles: list[str]
    columns: dict[str, list[int]]
    lacking: list[str]
    rows: list[tuple[int, list[str]]]


def parse_small_table(text: str, find: ColumnFinder, needed: Collection[str]) -> SmallTable:
    """The titles are the first line, under any separator, that names most of the columns.

    Comments, empty lines and repeats of the titles are left out.
    """
    lines = re.split(r"\r\n?|\n", _QUOTED.sub(lambda cell: " ".join(cell[0].splitlines()), text))
    headers = [
        (number, separator, titles, find(titles, separator))
        for number, line in enumerate(lines[:_HEAD_LINES], 1)
        for separator in SEPARATOR_NAMES
        for titles in [split(line.lstrip("# "), separator)]
    ]
    first, separator, titles, columns = max(headers, key=lambda header: len(header[3]))
    rows = [
        (number, row + [""] * (len(titles) - len(row)))
        for number, line in enumerate(lines[first:], first + 1)
        if not is_comment(line) and line != lines[first - 1] and any(row := split(line, separator))
    ]
    return SmallTable(titles, columns, [name for name in needed if name not in columns], rows)
