"""The records that a list of files and folders stands for, each with its subject."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from tfbank.errors import TfbankError, warn
from tfbank.readers import files, subjects
from tfbank.readers.channel_files import Group, grouped
from tfbank.readers.formats import OPENERS, stated_subjects
from tfbank.readers.options import ReadOptions, flag
from tfbank.readers.subject_tables import SubjectTables


@dataclass(frozen=True)
class Found:
    """A record. `subject` is None if nothing speaks of it, and empty if a table leaves it blank."""

    name: str
    files: tuple[Path, ...]
    record: int | None
    subject: str | None


def find_records(paths: Sequence[Path], options: ReadOptions) -> list[Found]:
    # A shell pattern such as *.csv brings the table along.
    paths = [path for path in paths if path.name.lower() != subjects.FILE_NAME]
    recursive = options.recursive
    folders = [path for path in paths if path.is_dir()]
    tables = SubjectTables(folders)
    asked_for: set[Path] = set()  # the others count only if a table lists them
    named: list[Path] = []
    for path in paths:
        if not path.is_dir():
            named.append(files.locate(path))
            asked_for.add(named[-1])
            continue
        inside = [file for folder in _tree(path, recursive) for file in files.records_in(folder)]
        elsewhere = [
            file for folder in tables.folders_named(path) for file in files.records_in(folder)
        ]
        if not inside and not tables.rows(path):
            raise TfbankError(
                f"{path} holds no recordings ({' '.join(OPENERS)})."
                + ("" if recursive else f" Subfolders are searched with {flag('recursive')}.")
            )
        asked_for.update(inside)
        named += inside + elsewhere
    found = [
        record
        for group in grouped(files.without_parts(named))
        for record in _records_of(group, tables, options)
        if record.subject is not None or group.files[0] in asked_for
    ]
    _warn_of_unknown_subjects(found, tables, recursive)
    # What a table lists and is not there stays in the cohort, so that reading it says so.
    absent = [row for folder in folders for row in tables.rows(folder) if row not in tables.used]
    return found + [
        Found(files.record_name(r.path), (r.path,), None, r.subject) for r in dict.fromkeys(absent)
    ]


def _tree(folder: Path, recursive: bool) -> Iterator[Path]:
    """The folder and, if asked, those within it that are not hidden, each once despite links."""
    seen = {folder.resolve()}
    for name, inner, _ in (
        os.walk(folder, followlinks=True) if recursive else [(str(folder), [], [])]
    ):
        yield Path(name)
        wanted = {
            Path(name, n).resolve(): n for n in sorted(inner) if not n.startswith((".", "__"))
        }
        inner[:] = [n for target, n in wanted.items() if target not in seen]
        seen |= wanted.keys()


def _records_of(group: Group, tables: SubjectTables, options: ReadOptions) -> list[Found]:
    path = group.files[0]
    listed = tables.subject(path.parent, {group.name, *files.spellings(group.files)})
    stated = stated_subjects(path, options)
    if len(stated) <= 1:
        return [
            Found(
                group.name,
                group.files,
                options.record,
                listed or next(filter(None, stated), listed),
            )
        ]
    found = []
    for number in range(len(stated)) if options.record is None else [options.record]:
        name = f"{group.name}_{number}"
        own = tables.subject(path.parent, {name})
        subject = own or listed or "".join(stated[number : number + 1]) or own
        found.append(Found(name, group.files, number, subject))
    return found


def _warn_of_unknown_subjects(
    found: Sequence[Found], tables: SubjectTables, recursive: bool
) -> None:
    unknown = [record for record in found if record.subject is None]
    per_file = Counter(record.files[0] for record in unknown)
    per_folder = Counter(record.files[0].parent for record in unknown)
    remedy = f"If some share one, list them in a {subjects.FILE_NAME} (columns: record, subject)"
    if unlisted := [record for record in unknown if tables.covers(record.files[0].parent)]:
        example = unlisted[0].files[0].name if unlisted[0].record is None else unlisted[0].name
        warn(
            f"{subjects.FILE_NAME} does not list {len(unlisted):,} of the records, such as "
            f"{example}. Each counts as a subject of its own."
        )
    elif shared := [r for r in unknown if per_file[r.files[0]] > 1]:
        warn(
            f"{shared[0].files[0].name} states no subjects, so {len(shared):,} records such as "
            f"{shared[0].name} each count as one. {remedy}."
        )
    elif recursive and len(per_folder) > 1 and max(per_folder.values()) > 1:
        warn(
            f"No subjects are stated, so each of {len(unknown):,} records counts as one, also "
            f"within a subfolder. {remedy}; a record may be a whole subfolder."
        )
