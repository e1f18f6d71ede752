"""Folders and lists of files as a lazy sequence of recordings."""

from __future__ import annotations

import hashlib
import io
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, overload

from tfbank.arrays import Floats
from tfbank.errors import Note, TfbankError, collect_warnings, warn
from tfbank.readers import record_files, subjects
from tfbank.readers.formats import OPENERS, stated_subjects
from tfbank.readers.formats.containers import version_of
from tfbank.readers.names import Kind
from tfbank.readers.read_options import ReadOptions, flag
from tfbank.readers.reading import load_pulse, load_recording
from tfbank.readers.record_files import Group, grouped
from tfbank.readers.subjects import SubjectTables
from tfbank.recording import SWAPPED_NOTE, PulseChannel, Recording, looks_like_mmhg, looks_swapped
from tfbank.results import Described

if TYPE_CHECKING:
    import pandas as pd

_NAMES_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class Source:
    """One record of a cohort, not yet read. It is small, and can be sent to another process.

    Attributes:
        path: The absolute path of its file, or of its header. Several records may share one.
        name: Unique within the cohort.
        subject: From subjects.csv or the file, else the same as `name`.
        options: How it will be read, and which record of its file it is.
        subject_stated: Whether `subject` was stated, and so is the same person in every folder.
        channel_files: Its other files, if the device wrote one for each channel.
        listed_in: The subjects.csv that lists it, if its file was not found.
    """

    path: Path
    name: str
    subject: str
    options: ReadOptions = field(default=ReadOptions(), repr=False)
    subject_stated: bool = field(default=False, repr=False)
    channel_files: tuple[Path, ...] = field(default=(), repr=False)
    listed_in: Path | None = field(default=None, repr=False)

    def read(self, *, ecg: bool = True) -> Recording:
        """Read the signals.

        Args:
            ecg: Whether to read an ECG too.

        Returns:
            The recording, with this name and subject.

        Raises:
            TfbankError: The record is missing or unreadable.
        """
        options = self.options if ecg else replace(self.options, ecg="none")
        return load_recording(self._located(), options, name=self.name, subject=self.subject)

    def read_signal(self, kind: Kind) -> tuple[Floats, float, tuple[str, ...]]:
        """Read one signal at its own rate and length, whatever state the others are in.

        Args:
            kind: "ppg" or "pressure".

        Returns:
            The samples, their rate in Hz, and notes on what was understood.
        """
        pulse = self.read_pulse(kind, ecg=False)
        return pulse.values, pulse.fs, pulse.notes

    def read_pulse(self, kind: Kind, *, ecg: bool = True) -> PulseChannel:
        """As `read_signal`, with the signal's unit and any ECG. The record needs no PPG.

        Args:
            kind: "ppg" or "pressure".
            ecg: Whether to read an ECG too.

        Returns:
            The signal, and the ECG at its sample times.
        """
        options = self.options if ecg else replace(self.options, ecg="none")
        pulse = load_pulse(self._located(), kind, options)
        looks_unlike_its_kind = looks_like_mmhg(pulse.values) != (kind == "pressure")
        if looks_unlike_its_kind and (both := self.read_if_sound()) and looks_swapped(both):
            warn(SWAPPED_NOTE)
        return pulse

    def read_if_sound(self) -> Recording | None:
        """Read both signals in silence, for a task that a fault in one of them must not stop."""
        with collect_warnings(), suppress(TfbankError):
            return self.read(ecg=False)
        return None

    def inputs(self) -> list[Path]:
        """List what no output may replace.

        Returns:
            Its files, its folder's subjects.csv whether present or not, and those further up.
        """
        above = filter(None, map(subjects.table_in, self.path.parents[1:]))
        return [*self._files(self.path), self.path.with_name(subjects.FILE_NAME), *above]

    def checksum(self) -> str:
        """Identify the record's content.

        Returns:
            The SHA-256 of its files, joined in the order that its header names them. For one
            record of many in a file, that of the file's checksum and the record's number.
        """
        try:
            versions = tuple(map(version_of, self._files(record_files.locate(self.path))))
            if self.options.record is None:
                return _digest(versions)
            whole = _shared_digest(versions)
        except OSError as error:
            raise TfbankError(
                f"{error.filename} is missing or unreadable. Copy it again."
            ) from None
        return hashlib.sha256(f"{whole}:{self.options.record}".encode()).hexdigest()

    def _located(self) -> list[Path]:
        try:
            return [record_files.locate(self.path), *self.channel_files]
        except TfbankError:
            if self.listed_in is None or self.path.exists():
                raise
        reason = (
            f"{self.listed_in} lists {self.path.name}, but there is no such file. "
            "Restore it, or remove its line."
        )
        raise TfbankError(Note(reason, "absent", str(self.listed_in)))

    def _files(self, first: Path) -> list[Path]:
        pressure = [Path(self.options.pressure_file)] if self.options.pressure_file else []
        return [
            part
            for file in (first, *self.channel_files, *pressure)
            for part in record_files.files_of(file)
        ]


def _digest(versions: tuple[tuple[Path, int, int], ...]) -> str:
    digest = hashlib.sha256()
    for path, _, size in versions:
        with (
            path.open("rb") if size else io.BytesIO() as file
        ):  # a pipe has no size, and would block
            while block := file.read(1 << 20):
                digest.update(block)
    return digest.hexdigest()


_shared_digest = lru_cache(maxsize=8)(_digest)  # thousands of records may share a large file


@dataclass(frozen=True, repr=False)
class Cohort(Sequence[Recording], Described):
    """Recordings that are read when they are asked for, and not kept.

    Slicing and `+` give cohorts. To go on past an unreadable record, loop over `sources`.

    Attributes:
        sources: The records, not yet read.
    """

    sources: tuple[Source, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "sources", _named_apart(tuple(self.sources)))

    def __len__(self) -> int:
        return len(self.sources)

    def __iter__(self) -> Iterator[Recording]:
        return (source.read() for source in self.sources)

    @overload
    def __getitem__(self, index: int) -> Recording: ...
    @overload
    def __getitem__(self, index: slice) -> Cohort: ...
    def __getitem__(self, index: int | slice) -> Recording | Cohort:
        if isinstance(index, slice):
            return Cohort(self.sources[index])
        return self.sources[index].read()

    def __add__(self, other: Cohort) -> Cohort:
        return Cohort(self.sources + other.sources) if isinstance(other, Cohort) else NotImplemented

    def __repr__(self) -> str:
        people = {source.subject for source in self.sources}
        return f"Cohort({len(self)} records of {len(people)} subjects)"

    def to_frame(self) -> pd.DataFrame:
        """List the records without reading them.

        Returns:
            A row for each: `record`, `subject`, `subject_stated` and `path`.
        """
        import pandas as pd

        rows = [(s.name, s.subject, s.subject_stated, str(s.path)) for s in self.sources]
        return pd.DataFrame(rows, columns=["record", "subject", "subject_stated", "path"])

    def _facts(self) -> dict[str, str]:
        shown = ", ".join(source.name for source in self.sources[:_NAMES_SHOWN])
        stated = {source.subject for source in self.sources if source.subject_stated}
        people = {source.subject for source in self.sources}
        return {
            "records": f"{len(self):,}",
            "subjects": f"{len(people):,}, of which {len(stated):,} are stated",
            "names": shown + (", ..." if len(self) > _NAMES_SHOWN else ""),
        }


def read_recordings(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    ppg: str | int | None = None,
    pressure: str | int | os.PathLike[str] | None = None,
    fs: float | None = None,
    time: str | int | None = None,
    time_unit: str | None = None,
    pressure_unit: str | None = None,
    sheet: str | int | None = None,
    ecg: str | int | None = None,
    record: int | None = None,
    pressure_file: str | os.PathLike[str] | None = None,
    recursive: bool = False,
) -> Cohort:
    """List the records in folders and files, to be read one at a time.

    A file may hold many records, and a record may be a file for each channel. Subjects come from
    a subjects.csv (columns: record, subject) beside or above the records, or else from the files.
    A record without one is its own subject. The options apply to every record.

    Args:
        paths: Files and folders.
        ppg: The PPG channel.
        pressure: The pressure channel, or "none" to do without. A file stands for
            `pressure_file`.
        fs: The sampling rate in Hz. It overrides the file's, with a warning if they differ.
        time: A table's time column, or "none" to take the rows as evenly spaced.
        time_unit: The unit of a numeric time column: s, ms, us, ns, min, h or d.
        pressure_unit: The unit the pressure is stored in: mmHg, kPa, Pa, hPa or cmH2O; or
            "a.u." if it has no scale, as from a tonometer.
        sheet: The sheet of a workbook, or the block of a LabChart export.
        ecg: The ECG channel, or "none" to do without. By default it is lead II, or another.
        record: Which record of a file that holds many, counted from 0.
        pressure_file: Another file that holds the pressure. The two are aligned by their clocks.
        recursive: Whether to search subfolders too.

    Returns:
        The cohort, in the order given, and within a folder in order of name.

    Raises:
        TfbankError: A path does not exist, holds no records, or has a faulty subjects.csv.
    """
    options = ReadOptions(
        ppg=ppg,
        pressure=pressure,
        fs=fs,
        time=time,
        time_unit=time_unit,
        pressure_unit=pressure_unit,
        sheet=sheet,
        ecg=ecg,
        record=record,
        pressure_file=pressure_file,
        recursive=recursive,
    )
    given = paths if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    try:
        found = list_records([record_files.local_path(path) for path in given], options)
    except OSError as error:
        raise TfbankError(f"{error.filename}: {error.strerror}. Check the path.") from None
    if not found:
        raise TfbankError("No recordings were given. Name at least one file or folder.")
    if options.pressure_file and len(found) > 1:
        raise TfbankError(
            f"{flag('pressure_file')} belongs to one record, but there are {len(found):,}. "
            "Name each pair of files like s1_ppg.csv and s1_abp.csv, and leave it out."
        )
    sources = (
        Source(
            path=one.files[0],
            channel_files=one.files[1:],
            name=one.name,
            subject=one.subject or one.name,
            subject_stated=bool(one.subject),
            options=replace(options, record=one.record),
            listed_in=one.listed_in,
        )
        for one in found
    )
    return Cohort(tuple(sources))


def _named_apart(sources: tuple[Source, ...]) -> tuple[Source, ...]:
    """Tell records of one name apart by their folders, then their suffix, then a number."""
    names = [source.name for source in sources]
    for depth, with_suffix in ((1, False), (2, False), (3, False), (1, True)):
        counts = Counter(names)
        for index, source in enumerate(sources):
            if counts[names[index]] > 1:
                own = source.name.rpartition("/")[2]
                own = source.path.name if with_suffix and source.options.record is None else own
                names[index] = "/".join([*source.path.parts[1:-1][-depth:], own])
    stated = [s.subject for s in sources if s.subject_stated or s.subject != s.name]
    spellings = {subjects.subject_key(subject): subject for subject in reversed(stated)}
    taken: set[str] = set()
    own_subjects: dict[tuple[Path, int | None], str] = {}  # a record given twice is one person
    renamed = []
    for source, base in zip(sources, names, strict=True):
        name = claim_name(base, taken)
        subject = spellings.get(subjects.subject_key(source.subject))
        subject = subject or own_subjects.setdefault((source.path, source.options.record), name)
        renamed.append(replace(source, name=name, subject=subject))
    return tuple(renamed)


def claim_name(name: str, taken: set[str]) -> str:
    """This name or, if it is among `taken`, the first free one of "name (2)" and so on."""
    numbered = (f"{name} ({number})" for number in count(2))
    free = next(n for n in chain([name], numbered) if n not in taken)
    taken.add(free)
    return free


@dataclass(frozen=True)
class Found:
    """A record. `subject` is None if nothing speaks of it, and empty if a table leaves it blank."""

    name: str
    files: tuple[Path, ...]
    record: int | None
    subject: str | None
    listed_in: Path | None = None


def list_records(paths: Sequence[Path], options: ReadOptions) -> list[Found]:
    # A shell pattern such as *.csv brings the table along.
    paths = [path for path in paths if path.name.lower() != subjects.FILE_NAME]
    recursive = options.recursive
    folders = [path for path in paths if path.is_dir()]
    tables = SubjectTables(folders)
    asked_for: set[Path] = set()  # the others count only if a table lists them
    named: list[Path] = []
    for path in paths:
        if not path.is_dir():
            named.append(record_files.locate(path))
            asked_for.add(named[-1])
            continue
        inside = record_files.originals_in(_tree(path, recursive))
        elsewhere = record_files.originals_in(tables.folders_named(path))
        if not inside and not tables.rows(path):
            raise TfbankError(
                f"{path} holds no recordings ({' '.join(OPENERS)})."
                + ("" if recursive else f" Subfolders are searched with {flag('recursive')}.")
            )
        asked_for.update(inside)
        named += inside + elsewhere
    found = [
        record
        for group in grouped(record_files.without_parts(named))
        for record in _records_of(group, tables, options)
        if record.subject is not None or group.files[0] in asked_for
    ]
    _warn_of_unknown_subjects(found, tables, recursive)
    # What a table lists and is not there stays in the cohort, so that reading it says so.
    absent = [row for folder in folders for row in tables.rows(folder) if row not in tables.used]
    return found + [
        Found(
            record_files.record_name(r.path),
            (r.path,),
            None,
            r.subject,
            r.owner / subjects.FILE_NAME,
        )
        for r in dict.fromkeys(absent)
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
    listed = tables.subject(path.parent, {group.name, *record_files.spellings(group.files)})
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
