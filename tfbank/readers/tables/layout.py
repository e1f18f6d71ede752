"""Where a table starts and what its columns are called, judged from its first rows."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from tfbank.errors import TfbankError
from tfbank.readers import names, vocabulary
from tfbank.readers.contents import Channel, check_channel_count
from tfbank.readers.tables import cells
from tfbank.readers.tables.cells import is_comment
from tfbank.readers.tables.stated_rate import stated_rate, without_rate
from tfbank.readers.units import canonical_unit

Row: TypeAlias = Sequence[str]

HEAD_ROWS = 500

_OTHER_UNIT = re.compile(
    r"[(\[].*[)\]]|[mu]?v|m?volts?|a\.?u\.?|nu|adu|counts|bpm|%|-|h+:mm:ss\S*", re.IGNORECASE
)


@dataclass(frozen=True)
class Layout:
    """The shape of a table.

    Attributes:
        start: Index of the first row of samples.
        columns: Name and unit of each column.
        numeric: The columns that hold mostly values.
        filled: How many cells a full row has, leaving out remarks at its end.
        clocks: The columns that hold clock times or dates, each with one of its cells.
        commas: The columns whose decimal mark is a comma.
        fs: The rate stated above the table, if any.
        start_s: The time of its first row, if that is stated there.
    """

    start: int
    columns: tuple[Channel, ...]
    numeric: frozenset[int]
    filled: int
    clocks: Mapping[int, str]
    commas: frozenset[int]
    fs: float | None
    start_s: float = 0.0

    def parser(self, column: int) -> cells.Parser:
        if column in self.clocks:
            return cells.clock_parser()
        return cells.comma_number if column in self.commas else cells.point_number


def find_layout(head: Sequence[Row], *, spaced: bool = False) -> Layout:
    """Work out a table's layout. In a `spaced` table, a title may have fallen into pieces."""
    head = [["1"] * len(row) if _is_marked_missing(row) else row for row in head]
    valued = [i for i, row in enumerate(head) if _has_value(row) and not is_comment(row[0])]
    if not valued:
        raise TfbankError(
            f"No rows of numbers were found in its first {HEAD_ROWS} lines. "
            "Check that the export finished and holds the samples."
        )
    body = [head[i] for i in valued[len(valued) // 2 :][-60:]]
    check_channel_count(max(map(len, body)))
    values = Counter(i for row in body for i, cell in enumerate(row) if cells.is_value(cell))
    texts = Counter(i for row in body for i, cell in enumerate(row) if cells.is_text(cell))
    numeric = {i for i in values if values[i] > texts[i]} or set(values)
    width = Counter(map(len, body)).most_common(1)[0][0]
    for column in set(texts) - numeric:
        check_not_long_form(column, [row[column] if column < len(row) else "" for row in body])
    filled = max((i for i in numeric if i < width), default=0) + 1

    start = _first_samples(head, valued, numeric)
    header = _find_header(head[:start], numeric)
    if header is not None:  # a faulty first row is still a row of samples, not a title
        below = (i for i in valued if i > header and not _is_setting(head[i]))
        start = min(start, next(below, start))
    elif _is_numbered_header([head[i] for i in valued if i >= start][:20]):
        start += 1
    while header is not None and len(head[start - 1]) > 1 and not any(head[start - 1]):
        start -= 1  # empty cells below the header are missing samples

    rows = [head[i] for i in valued if i >= start]
    columns = [] if header is None else _columns(head[header:start], rows, filled, width, spaced)
    stamps = (cells.first_stamp([row[i] for row in body if i < len(row)]) for i in range(width))
    return Layout(
        start=start,
        columns=(*columns, *[Channel("")] * ((filled if columns else width) - len(columns))),
        numeric=frozenset(numeric),
        filled=filled,
        clocks={i: stamp for i, stamp in enumerate(stamps) if stamp},
        commas=_comma_columns(rows, filled),
        fs=stated_rate(" ".join(row) for row in head[:start]),
    )


def _has_value(row: Row) -> bool:
    return any(map(cells.is_value, row))


def check_not_long_form(column: int | str, texts: Sequence[str]) -> None:
    """Refuse rows such as "0.008,PPG,1.9" and "0.008,ABP,54", which would read as one signal."""
    labels = set(texts)
    if len(labels) > 1 and all(labels) and any(names.is_signal(Channel(n)) for n in labels):
        raise TfbankError(
            f"Column {column} says which channel each row belongs to. "
            "Give each channel a column of its own."
        )


def _comma_columns(rows: Sequence[Row], count: int) -> frozenset[int]:
    """If any number has a decimal comma, all columns but those that show a decimal point."""
    if not any(cells.proves_decimal_mark(cell, ",") for row in rows for cell in row):
        return frozenset()
    points = {i for row in rows for i, c in enumerate(row) if cells.proves_decimal_mark(c, ".")}
    return frozenset(range(count)) - points


def _is_setting(row: Row) -> bool:
    return row[0].endswith((":", "=")) or stated_rate([" ".join(row)]) is not None


def _is_header_with_setting(row: Row, count: int) -> bool:
    """Whether a title for each column is left once a rate is taken out: "Time (fs=100),PPG"."""
    bare = [without_rate(_title(cell)) for cell in row if _title(cell)]
    titles = [names.split_unit(title) for title in bare if title]
    times, signals = sum(map(names.is_time, titles)), sum(map(names.is_signal, titles))
    if len(titles) < count or _has_value(row):
        return False
    if times + signals == len(titles):
        return True
    return not row[0].endswith((":", "=")) and bool(times * signals or 1 < len(bare) == count)


def _is_marked_missing(row: Row) -> bool:
    """Whether the row is a sample such as "NaN,NaN". Dashes may be an underline."""
    return all(map(cells.is_missing, row)) and bool("".join(row).strip("-"))


def _first_samples(head: Sequence[Row], valued: list[int], numeric: set[int]) -> int:
    """The first of three rows running that hold values, and no text where numbers belong."""
    clean = {
        index
        for index in valued
        if not any(cells.is_text(cell) for i, cell in enumerate(head[index]) if i in numeric)
        and any(cells.is_value(cell) for i, cell in enumerate(head[index]) if i in numeric)
    }
    for place, index in enumerate(valued):
        if clean.issuperset(valued[place : place + 3]):
            return index
    return min(clean, default=valued[0])


def _find_header(above: Sequence[Row], numeric: set[int]) -> int | None:
    """The row that names the columns: the nearest that is full, and neither units nor values.

    A row with both a time and a signal comes before those below it, which then hold details.
    """
    ranked = []
    for index, row in enumerate(above):
        titles = [_channel(_title(cell)) for cell in row]
        known = any(names.is_signal(title) or names.is_time(title) for title in titles)
        named = sum(bool(title.name) for title in titles)
        if not any(cells.is_text(title.name) for title in titles):
            continue
        if (is_setting := _is_setting(row)) and not _is_header_with_setting(row, len(numeric)):
            continue
        if not known and (_has_value(row) or is_comment(row[0]) or named < min(2, len(numeric))):
            continue
        if named == 1 and len(numeric) > 2:
            continue
        full = named >= len(numeric) - 1
        is_plain = any(map(names.is_signal, titles)) and any(map(names.is_time, titles))
        is_bare = not _has_value(row)
        ranked.append((full, not _is_unit_row(row), is_bare, is_plain, not is_setting, index))
    return max(ranked)[-1] if ranked else None


def _is_numbered_header(rows: Sequence[Row]) -> bool:
    """Whether the first row is the 0,1,2 that pandas writes, and out of line with the rest."""
    first = [cell for cell in rows[0] if cell]
    if len(rows) < 5 or first != [str(i) for i in range(len(first))]:
        return False
    try:
        table = np.array([[float(c.replace(",", ".")) for c in row[-len(first) :]] for row in rows])
    except ValueError:
        return False
    steps = np.abs(np.diff(table, axis=0))
    return not rows[0][0] or bool(np.any(steps[0] > 3 * steps[1:].max(axis=0)))


def _columns(
    top: Sequence[Row], body: Sequence[Row], filled: int, width: int, spaced: bool
) -> list[Channel]:
    """Channels from the header row, which is the first of `top`, and any unit row below it."""
    titles = [_title(cell) for cell in top[0]]
    if spaced and not titles[0] and is_comment(top[0][0]):
        del titles[0]
    shift = int(len(titles) == filled - 1 and _starts_with_row_numbers(body))  # as R writes
    if spaced and len(titles) + shift not in {filled, width}:
        titles = _spaced_titles(titles, body, width)
        if not titles:
            return []
    if len(titles) + shift < filled:
        raise TfbankError(
            f"Its header has {len(titles)} names, but its rows have {filled} cells. Name every "
            "column, and if commas mark decimals, separate the cells with semicolons."
        )
    columns = [_channel(title) for title in titles]
    for row in top[1:]:
        if _is_unit_row(row) and not (spaced and len(row) != len(titles)):
            units = [_title(cell).strip("()[]") for cell in row] + [""] * len(columns)
            columns = [replace(c, unit=c.unit or u) for c, u in zip(columns, units, strict=False)]
    while len(columns) + shift > filled and not columns[-1].name:
        columns.pop()
    return [Channel("")] * shift + columns


def _spaced_titles(titles: list[str], body: Sequence[Row], width: int) -> list[str]:
    """Titles that outnumber the cells, or none if they may be pieces, as in "Finger PPG"."""
    titles = [title for title in titles if without_rate(title)]
    if len(titles) > width and " " in body[0][0]:  # a date and its time are one cell
        titles = [" ".join(titles[:2]), *titles[2:]]
    columns = [names.split_unit(title) for title in titles]
    last = columns[width:]
    has_signal = any(map(names.is_signal, last))
    ends = [row[-1] for row in body if len(row) == len(titles)]
    if any(cells.is_value(end) or not has_signal for end in ends):  # some row fills them all
        return titles
    if not last or has_signal or any(re.fullmatch(vocabulary.SITE, t.lower()) for t in titles):
        return []
    kinds = {names.kind_of(column) for column in columns[1:width]} - {None}
    are_known = names.is_time(columns[0]) and len(kinds) == width - 1
    return titles if are_known or all(names.mentions(vocabulary.REMARK, c) for c in last) else []


def _channel(title: str) -> Channel:
    """A title that states a rate keeps its name, and is understood by the rest of it."""
    whole, rest = names.split_unit(title), names.split_unit(without_rate(title))
    return whole if whole == rest else Channel(whole.name, rest.unit, sensor=rest.name)


def _starts_with_row_numbers(body: Sequence[Row]) -> bool:
    numbers = [int(row[0]) for row in body if row[0].isdecimal()]
    return len(numbers) > max(0.9 * len(body), 1) and bool(np.median(np.diff(numbers)) == 1)


def _is_unit_row(row: Row) -> bool:
    titles = list(filter(None, map(_title, row)))
    if any(names.is_signal(names.split_unit(title)) for title in titles):
        return False
    units = [bool(canonical_unit(title) or _OTHER_UNIT.fullmatch(title)) for title in titles]
    return 2 * sum(units) >= len(units) > 0 or bool(
        {"mmHg", "kPa"} & {*map(canonical_unit, titles)}
    )


def _title(cell: str) -> str:
    return re.sub(r"^(?:#+|%(?=.)|//)", "", cell).strip(" '\ufeff")
