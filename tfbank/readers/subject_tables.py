"""Which row of which subjects.csv speaks of a record."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from tfbank.errors import TfbankError
from tfbank.readers import files, subjects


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
            if len({subjects.subject_key(row.subject) for row in rows}) > 1:
                raise TfbankError(
                    f"{owner / subjects.FILE_NAME} gives {max(spellings, key=len)} two subjects. "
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
        table = subjects.read_subjects(owner, is_meant=is_meant)
        if table is None:
            return None
        index = defaultdict(list)
        for record, subject in table.items():
            path = files.local_path(owner / record.replace("\\", "/"))
            index[path.parent, _loosely(path.name)].append(Row(owner, path, subject))
        return index


def _names_in(folder: Path) -> set[str]:
    return files.spellings(files.records_in(folder))


def _loosely(name: str) -> str:
    """A name without what spreadsheets and file systems change: case, accents' form, zeros."""
    return unicodedata.normalize("NFC", name).casefold().lstrip("0")
