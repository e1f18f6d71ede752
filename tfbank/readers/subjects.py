"""Whose each record is: reading a subjects.csv, and finding the row that speaks of a record."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from tfbank.errors import TfbankError, about, warn
from tfbank.readers import record_files
from tfbank.readers.names import words
from tfbank.readers.tables.cells import is_missing
from tfbank.readers.tables.decoding import CODE_PAGES, WESTERN, code_page, decode, is_legacy
from tfbank.readers.tables.small import parse_small_table

FILE_NAME = "subjects.csv"

TITLES = {
    "record": ("record", "recordname", "recordid", "recording", "file", "filename", "folder"),
    "subject": ("subject", "subjectid", "patient", "patientid", "participant", "participantid"),
}
_NAMES_SHOWN = 3
_MAX_BYTES = 1 << 26


class _OtherTableError(TfbankError):
    """The file is about something else, such as the subjects' ages."""


def subject_key(subject: str) -> str:
    """What two spellings of one subject share: S01 and s01 must not span two folds."""
    return " ".join(unicodedata.normalize("NFKC", subject).casefold().split())


def skipped_records(reasons: Iterable[tuple[str, str]]) -> Iterator[str]:
    """From names and why each was skipped, a message each; but one for all that a table lacks."""
    absent = defaultdict(list)
    for name, reason in reasons:
        if notes := about("absent", [reason]):
            absent[notes[0].value].append(name)
        else:
            yield f"Skipped {name}: {reason}"
    for table, names in absent.items():
        shown = ", ".join(names[:_NAMES_SHOWN]) + (" and more" if names[_NAMES_SHOWN:] else "")
        yield (
            f"Skipped {len(names):,} record(s) that {table} lists but that are not there: {shown}. "
            "Restore their files, or remove their lines."
        )


def read_subjects(folder: Path, *, is_meant: bool = True) -> dict[str, str] | None:
    """Each listed record's subject (empty if none is given), or None without a subjects.csv.

    Unless the table `is_meant` for these records, one with other columns counts as none.
    """
    path = table_in(folder, any_case=is_meant)
    if path is None:
        return None
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES)
        table = _parse_legacy(content, path) if is_legacy(content) else _parse(decode(content))
    except Exception as error:
        if not is_meant and isinstance(error, _OtherTableError | OSError):
            return None
        if isinstance(error, TfbankError):
            raise TfbankError(f"{path}: {error}") from None
        raise TfbankError(f"{path} cannot be read ({error}). Save it again as CSV.") from error
    if is_meant and table and not any(table.values()):
        warn(f"{path} leaves every subject empty. Each record counts as a subject of its own.")
    return table


def table_in(folder: Path, *, any_case: bool = False) -> Path | None:
    """A folder's subjects.csv. Folders further up may be large or closed, and are not listed."""
    with suppress(OSError):
        usual = (folder / name for name in (FILE_NAME, FILE_NAME.capitalize(), FILE_NAME.upper()))
        found = (
            f for f in (folder.iterdir() if any_case else usual) if f.name.lower() == FILE_NAME
        )
        return next((file for file in found if file.exists()), None)
    return None


def _parse_legacy(content: bytes, path: Path) -> dict[str, str]:
    """Take the code page that spells the files beside it, or failing that, plausible words."""
    present = {
        subject_key(name) for file in path.parent.iterdir() for name in (file.name, file.stem)
    }
    present = {name for name in present if not name.isascii()}

    def matches(page: str) -> int:
        cells = re.split(r'[\r\n\t,;|"/]', decode(content, page))
        return sum(subject_key(cell) in present for cell in cells)

    likely = code_page(content)
    page = max([likely or WESTERN, *CODE_PAGES], key=matches) if present else likely or WESTERN
    table = _parse(decode(content, page))
    names = [name for pair in table.items() for name in pair if not name.isascii()]
    if names and likely != WESTERN and not matches(page):
        warn(
            f"{path} is not UTF-8, and was read as {page}. "
            f"If {names[0]!r} is garbled, save it as UTF-8."
        )
    return table


def _parse(text: str) -> dict[str, str]:
    table = parse_small_table(text, _find_columns, TITLES)
    if table.lacking:
        raise _OtherTableError(
            "It has no columns 'record' and 'subject'. Name them in its first line."
        )
    subjects: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for number, row in table.rows:
        record, subject = (row[table.columns[name][0]] for name in TITLES)
        if not record:
            continue
        subject = "" if is_missing(subject) else spellings.setdefault(subject_key(subject), subject)
        if subjects.setdefault(record, subject) != subject:
            raise TfbankError(
                f"Line {number} gives record {record!r} a second subject, {subject!r}. "
                "List each record once."
            )
    return subjects


def _find_columns(row: Sequence[str], separator: str) -> dict[str, list[int]]:
    if separator == " " and len(row) != len(TITLES):  # it is a heading that has these words
        return {}
    titles = ["".join(words(cell)) for cell in row]
    found = {
        name: [titles.index(t) for t in usual if t in titles] for name, usual in TITLES.items()
    }
    return {name: indices for name, indices in found.items() if indices}


@dataclass(frozen=True)
class Row:
    """A line of the table in the folder `owner`. `path` is the record as that line spells it."""

    owner: Path
    path: Path
    subject: str


class SubjectTables:
    """The tables in and above the records' folders, and in the folders that were `given`."""

    def __init__(self, given: Sequence[Path]) -> None:
        self._index = cache(self._read)
        self._given = [folder for folder in given if self._index(folder, True) is not None]
        self._names = cache(_names_in)
        self._owners_used: set[Path] = set()
        self.used: set[Row] = set()

    def rows(self, owner: Path) -> list[Row]:
        return [row for rows in (self._index(owner, True) or {}).values() for row in rows]

    def folders_named(self, owner: Path) -> list[Path]:
        """The other folders in which a folder's table lists records."""
        named = (path for row in self.rows(owner) for path in (row.path.parent, row.path))
        return [path for path in dict.fromkeys(named) if path != owner and path.is_dir()]

    def covers(self, folder: Path) -> bool:
        """Whether the folder has a table, or lies below one that lists some of the cohort."""
        return self._index(folder, True) is not None or not self._owners_used.isdisjoint(
            folder.parents
        )

    def subject(self, folder: Path, spellings: set[str]) -> str | None:
        """The subject of the record with these names, from the nearest table that lists it."""
        subject = None
        for owner in dict.fromkeys([folder, *folder.parents, *self._given]):
            rows = self._matching(owner, folder, spellings)
            if len({subject_key(row.subject) for row in rows}) > 1:
                raise TfbankError(
                    f"{owner / FILE_NAME} gives {max(spellings, key=len)} two subjects. "
                    "List it once."
                )
            if rows:
                self.used.update(rows)
                self._owners_used.add(owner)
                subject = subject or rows[0].subject
        return subject

    def _matching(self, owner: Path, folder: Path, spellings: set[str]) -> list[Row]:
        """The rows that give the record's path; failing that, its name alone, or its folder."""
        index = self._index(owner, owner == folder or owner in self._given)
        if not index:
            return []

        def at(place: Path, names: set[str]) -> list[Row]:
            return [row for name in {*map(_loosely, names)} for row in index.get((place, name), ())]

        # "7" may stand for 007.csv, unless there is a 7.csv too.
        rows = [
            r
            for r in at(folder, spellings)
            if r.path.name in spellings or r.path.name not in self._names(folder)
        ]
        if rows or owner not in folder.parents:
            return rows
        rows = [
            r
            for r in at(owner, spellings)
            if r.path.name not in self._names(owner) and not r.path.exists()
        ]
        for inner in (folder, *folder.parents[: folder.parents.index(owner)]):
            rows = rows or [
                r for r in at(inner.parent, {inner.name}) if r.path == inner or not r.path.exists()
            ]
        return rows

    @staticmethod
    def _read(owner: Path, is_meant: bool) -> dict[tuple[Path, str], list[Row]] | None:
        table = read_subjects(owner, is_meant=is_meant)
        if table is None:
            return None
        index = defaultdict(list)
        for record, subject in table.items():
            path = record_files.local_path(owner / record.replace("\\", "/"))
            index[path.parent, _loosely(path.name)].append(Row(owner, path, subject))
        return index


def _names_in(folder: Path) -> set[str]:
    return record_files.spellings(record_files.records_in(folder))


def _loosely(name: str) -> str:
    """A name without what spreadsheets and file systems change: case, accents' form, zeros."""
    return unicodedata.normalize("NFC", name).casefold().lstrip("0")
