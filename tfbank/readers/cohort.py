"""Folders and lists of files as a lazy sequence of recordings."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import overload

from tfbank.arrays import Floats
from tfbank.errors import TfbankError, warn
from tfbank.readers import files, subjects
from tfbank.readers.listing import find_records
from tfbank.readers.names import Kind
from tfbank.readers.options import ReadOptions
from tfbank.readers.reading import load_recording, read_signal
from tfbank.recording import Recording


@dataclass(frozen=True, kw_only=True)
class Source:
    """One record of a cohort, not yet read. It is small, and can be sent to another process.

    Attributes:
        path: The absolute path of its file, or of its header.
        name: Unique within the cohort.
        subject: From subjects.csv, else the same as `name`.
        options: How it will be read.
        subject_stated: Whether `subject` was stated, and so is the same person in every folder.
    """

    path: Path
    name: str
    subject: str
    options: ReadOptions = field(default=ReadOptions(), repr=False)
    subject_stated: bool = field(default=False, repr=False)

    def read(self, *, ecg: bool = True) -> Recording:
        """Read the signals. Raises TfbankError if the record is missing or unreadable."""
        options = self.options if ecg else replace(self.options, ecg="none")
        file = files.locate(self.path)
        return load_recording(file, options, name=self.name, subject=self.subject)

    def inputs(self) -> list[Path]:
        """Its files and its folder's subjects.csv, present or not, which no output may replace."""
        return [*files.files_of(self.path), self.path.with_name(subjects.FILE_NAME)]

    def read_signal(self, kind: Kind) -> tuple[Floats, float, tuple[str, ...]]:
        """Read only the "ppg" or only the "pressure", at its own rate: (values, fs, notes)."""
        return read_signal(self.path, kind, self.options)

    def checksum(self) -> str:
        """The SHA-256 of the record's files, joined in the order that its header names them."""
        digest = hashlib.sha256()
        for path in files.files_of(files.locate(self.path)):
            try:
                if not path.is_file():
                    raise FileNotFoundError
                with path.open("rb") as file:
                    while block := file.read(1 << 20):
                        digest.update(block)
            except OSError:
                raise TfbankError(f"{path} is missing or unreadable. Copy it again.") from None
        return digest.hexdigest()


@dataclass(frozen=True, repr=False)
class Cohort(Sequence[Recording]):
    """Recordings that are read when they are asked for, and not kept.

    Slicing and `+` give cohorts. To go on past an unreadable record, loop over `sources`.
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
    def __getitem__(self, index: slice) -> "Cohort": ...
    def __getitem__(self, index: int | slice) -> "Recording | Cohort":
        if isinstance(index, slice):
            return Cohort(self.sources[index])
        return self.sources[index].read()

    def __add__(self, other: "Cohort") -> "Cohort":
        return Cohort(self.sources + other.sources) if isinstance(other, Cohort) else NotImplemented

    def __repr__(self) -> str:
        people = {source.subject for source in self.sources}
        return f"Cohort({len(self)} records of {len(people)} subjects)"


def read_recordings(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    ppg: str | int | None = None,
    pressure: str | int | None = None,
    fs: float | None = None,
    time: str | int | None = None,
    time_unit: str | None = None,
    pressure_unit: str | None = None,
    sheet: str | int | None = None,
    ecg: str | int | None = None,
) -> Cohort:
    """List the records in folders and files, without reading their signals.

    A subjects.csv beside the records (columns: record, subject) groups them; otherwise each is
    its own subject. The options apply to every record; `ReadOptions` describes them.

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
    )
    given = paths if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    try:
        found = find_records([files.local_path(path) for path in given])
    except OSError as error:
        raise TfbankError(f"{error.filename}: {error.strerror}. Check the path.") from None
    if not found:
        raise TfbankError("No recordings were given. Name at least one file or folder.")
    if unlisted := [path.name for path, subject in found.items() if subject is None]:
        warn(
            f"{subjects.FILE_NAME} does not list {len(unlisted)} of the records, such as "
            f"{unlisted[0]}. Each counts as a subject of its own."
        )
    sources = []
    for path, subject in found.items():
        name = files.record_name(path)
        sources.append(
            Source(
                path=path,
                name=name,
                subject=subject or name,
                options=options,
                subject_stated=bool(subject),
            )
        )
    return Cohort(tuple(sources))


def _named_apart(sources: tuple[Source, ...]) -> tuple[Source, ...]:
    """Tell records of one name apart by their folder, then their suffix, then a number."""
    names = [source.name for source in sources]
    for with_suffix in (False, True):
        counts = Counter(names)
        for index, path in enumerate(source.path for source in sources):
            if counts[names[index]] > 1:
                file = path.name if with_suffix else files.record_name(path)
                names[index] = f"{path.parent.name}/{file}"
    stated = [s.subject for s in sources if s.subject_stated or s.subject != s.name]
    spellings = {subjects.subject_key(subject): subject for subject in reversed(stated)}
    taken: set[str] = set()
    own_subjects: dict[Path, str] = {}  # a file that is given twice is still one person
    renamed = []
    for source, base in zip(sources, names, strict=True):
        name = next(n for n in _numbered(base) if n not in taken)
        taken.add(name)
        subject = spellings.get(subjects.subject_key(source.subject))
        subject = subject or own_subjects.setdefault(source.path, name)
        renamed.append(replace(source, name=name, subject=subject))
    return tuple(renamed)


def _numbered(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name} ({number})" for number in count(2))
