"""Files of nested data, which may hold one record or many."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tfbank.errors import TfbankError
from tfbank.readers.contents import Contents
from tfbank.readers.formats.hdf5 import is_hdf5, open_hdf5
from tfbank.readers.formats.json_files import open_json
from tfbank.readers.formats.matlab import open_matlab
from tfbank.readers.read_options import MissingOptionError, ReadOptions, flag
from tfbank.readers.tables import trees

_FEW_RECORDS = 64  # up to here, the channels of all records can also be chosen by one index


@dataclass(frozen=True)
class _Survey:
    """What the last file of many records showed, so that reading each does not survey them all."""

    version: tuple[Path, int, int]
    records: trees.Records
    closed: tuple[str, Any] | None  # the description and tree, if they outlive the open file


_last_survey: list[_Survey] = []


def version_of(path: Path) -> tuple[Path, int, int]:
    """What tells a file from its earlier states, for a cache."""
    status = path.stat()
    return path, status.st_mtime_ns, status.st_size


@contextmanager
def open_container(path: Path, options: ReadOptions) -> Iterator[Contents]:
    with _surveyed(path) as (description, tree, records):
        if records is not None and not _chooses_among_all(records, options):
            items, which = _chosen_items(records, options)
            tree, description = (
                trees.record_of(tree, records.route, items),
                f"{description}, {which}",
            )
        elif options.record:
            raise TfbankError(f"It holds one record. Leave out {flag('record')}.")
        yield trees.variables_of(tree).contents(description, options)


def subjects_in(path: Path, options: ReadOptions) -> list[str]:
    """The subject of each record, empty where none is stated; or no list for a single record."""
    with suppress(Exception), _surveyed(path) as (_, _, records):  # reading will report a fault
        if records is not None and not _names_an_item(records, options):
            return [part.subject for part in records.parts]
    return []


@contextmanager
def _surveyed(path: Path) -> Iterator[tuple[str, Any, trees.Records | None]]:
    version = version_of(path)
    known = next((survey for survey in _last_survey if survey.version == version), None)
    if known and known.closed:
        yield *known.closed, known.records
        return
    on_disk = is_hdf5(path) or path.suffix.lower() in (".h5", ".hdf5")
    opener = open_hdf5 if on_disk else open_matlab if path.suffix.lower() == ".mat" else open_json
    with opener(path) as (description, tree):
        records = known.records if known else trees.find_records(tree, path.stem)
        if records is not None:
            _last_survey[:] = [_Survey(version, records, None if on_disk else (description, tree))]
        yield description, tree, records


def _names_an_item(records: trees.Records, options: ReadOptions) -> bool:
    """Whether the PPG was chosen by a name such as "data:0.ppg", which includes its record."""
    return str(options.ppg).startswith(".".join(map(str, records.route)) + ":")


def _chooses_among_all(records: trees.Records, options: ReadOptions) -> bool:
    by_index = str(options.ppg).isdecimal() and 1 < len(records.parts) <= _FEW_RECORDS
    return options.record is None and (
        _names_an_item(records, options) or (by_index and not records.in_order)
    )


def _chosen_items(records: trees.Records, options: ReadOptions) -> tuple[range, str]:
    count = len(records.parts)
    if options.record is None and records.in_order:
        segments = records.parts[-1].items.stop
        return range(segments), f"{segments:,} segments joined by their times"
    choice = f"{flag('record')}, from 0 to {count - 1}"
    if options.record is None and count > 1:
        raise MissingOptionError(
            f"It holds {count:,} records. Read them all with read_recordings, "
            f"or choose one with {choice}.",
            "record",
            trial=0,
        )
    if (number := options.record or 0) >= count:
        raise TfbankError(f"It has no record {number}. Choose one with {choice}.")
    return records.parts[number].items, f"record {number} of {count:,}, counted from 0"
