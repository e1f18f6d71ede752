"""The records that a list of files and folders stands for, each with its subject."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from tfbank.errors import TfbankError
from tfbank.readers import files, subjects
from tfbank.readers.formats import OPENERS


def find_records(paths: Sequence[Path]) -> dict[Path, str | None]:
    """Each record's subject: empty if it has none, None if a subjects.csv leaves it out."""
    found: dict[Path, str | None] = {}
    listed: dict[Path, dict[Path, str] | None] = {}
    for path in paths:
        if path.name.lower() == subjects.FILE_NAME:
            continue  # a shell pattern such as *.csv brings it along
        if path.is_dir():
            folder, records = path, files.records_in(path)
        else:
            folder, records = path.parent, [files.locate(path)]
        if folder not in listed:
            listed[folder] = _listed_records(folder)
        table = listed[folder]
        if path == folder:
            records += table or ()
        if not records:
            raise TfbankError(
                f"{folder} holds no recordings ({' '.join(OPENERS)}). "
                "Subfolders are not searched: name them too."
            )
        for record in records:
            found[record] = found.get(record) or ("" if table is None else table.get(record))
    return {path: found[path] for path in files.without_parts(found)}


def _listed_records(folder: Path) -> dict[Path, str] | None:
    """The subject of each file that the folder's subjects.csv means, whether or not it exists."""
    table = subjects.read_subjects(folder)
    if table is None:
        return None
    known: dict[Path, dict[str, list[Path]]] = {}
    listed: dict[Path, str] = {}
    for record, subject in table.items():
        path = files.local_path(folder / record.replace("\\", "/"))
        if path.parent not in known:
            known[path.parent] = _spellings(path.parent)
        spellings = known[path.parent]
        for file in spellings.get(path.name) or spellings.get(_loosely(path.name)) or [path]:
            if listed.setdefault(file, subject) != subject:
                raise TfbankError(
                    f"{folder / subjects.FILE_NAME} gives {file.name} two subjects. List it once."
                )
    return listed


def _spellings(folder: Path) -> dict[str, list[Path]]:
    """The records that each name could mean: with or without suffix, exactly or loosely."""
    exact, loose = defaultdict(list), defaultdict(list)
    for file in files.records_in(folder) if folder.is_dir() else ():
        for name in {
            n for part in files.files_of(file) for n in (part.name, files.record_name(part))
        }:
            exact[name].append(file)
            loose[_loosely(name)].append(file)
    return {**loose, **exact}


def _loosely(name: str) -> str:
    """A name without what spreadsheets and file systems change: case, accents' form, zeros."""
    return unicodedata.normalize("NFC", name).casefold().lstrip("0")
