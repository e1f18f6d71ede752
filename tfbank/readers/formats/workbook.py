"""Excel workbooks."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import timedelta
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from tfbank.errors import TfbankError
from tfbank.readers import names
from tfbank.readers.contents import Channel, Contents
from tfbank.readers.formats.libraries import library
from tfbank.readers.formats.text import MIN_ROW_LENGTH
from tfbank.readers.read_options import MissingOptionError, ReadOptions, flag
from tfbank.readers.tables import cells
from tfbank.readers.tables.layout import HEAD_ROWS, Row, find_layout
from tfbank.readers.tables.rows import Collector, preview
from tfbank.readers.tables.table import Columns, Table

_MAX_UNPACKED_BYTES = 2_000_000_000
_MAX_ROWS = 1_048_576  # Excel's own limit


@contextmanager
def open_workbook(path: Path, options: ReadOptions) -> Iterator[Contents]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise TfbankError("It unpacks to more than the limit of 2 GB. Save the sheet as CSV.")
    with (
        library("openpyxl", extra="xlsx") as openpyxl,
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        title, table = _choose_sheet(book.worksheets, options)
        yield table.contents(f"Excel workbook, sheet {title!r}", options)


def _choose_sheet(sheets: Sequence[Any], options: ReadOptions) -> tuple[str, Table]:
    titles = [Channel(sheet.title) for sheet in sheets]
    if options.sheet is not None:
        sheets = [sheets[names.find(titles, options.sheet, "sheet")]]
    tables, errors = {}, []
    for sheet in sheets:
        try:
            tables[sheet.title] = _table(sheet)
        except TfbankError as error:
            errors.append(error)
    if not tables:
        raise errors[0]
    likely = [title for title, table in tables.items() if any(map(names.is_signal, table.columns))]
    if len(likely := likely or list(tables)) > 1:
        raise MissingOptionError(
            f"Several sheets could hold the recording, among: {names.listing(titles)}. "
            f"Choose one with {flag('sheet')}.",
            "sheet",
            trial=likely[0],
        )
    return likely[0], tables[likely[0]]


def _table(sheet: Any) -> Table:
    sheet.reset_dimensions()  # some programs record them wrongly, which would cut the sheet short
    head = list(islice(_rows(sheet), HEAD_ROWS))
    width = max((sum(map(cells.is_value, row)) for row in head), default=0)
    turned: list[Row] = []
    if len(head) < HEAD_ROWS and width >= max(MIN_ROW_LENGTH, len(head)):
        channels = [row for row in head if sum(map(cells.is_value, row)) >= MIN_ROW_LENGTH]
        turned = list(zip_longest(*channels, fillvalue=""))
        head = turned[:HEAD_ROWS]
    # A sheet leaves out the empty cells at the end of a row.
    padding = [""] * max(map(len, head), default=0)
    head = [[*row, *padding[len(row) :]] for row in head]
    layout = find_layout(head)

    def read(wanted: Sequence[int]) -> Columns:
        collector = Collector(layout, wanted)
        for number, row in islice(enumerate(turned or _rows(sheet), 1), layout.start, None):
            collector.add_row(number, [*row, *padding[len(row) :]][: len(layout.columns)])
        return collector.finish()

    first_values = preview(layout, head[layout.start :])
    return Table(layout.columns, first_values, read, layout.clocks, layout.fs)


def _rows(sheet: Any) -> Iterator[Row]:
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _MAX_ROWS:
            raise TfbankError("It claims more rows than Excel allows. Save it again.")
        yield [_text(value) for value in row]


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    return "" if value is None else str(value).strip()
