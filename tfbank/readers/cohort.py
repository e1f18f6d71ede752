"""Folders and lists of files as a lazy sequence of recordings."""

import csv
import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import overload

from tfbank.readers.formats import SUFFIXES, locate, record_name
from tfbank.readers.options import ReadOptions
from tfbank.readers.reading import load_recording
from tfbank.readers.wfdb_records import companions
from tfbank.recording import Recording


@dataclass(frozen=True, kw_only=True)
class Source:
    path: Path
    name: str
    subject: str
    options: ReadOptions = field(default=ReadOptions(), repr=False)

    def read(self) -> Recording:
        return load_recording(locate(self.path), self.options, name=self.name, subject=self.subject)

    def checksum(self) -> str:
        digest = hashlib.sha256()
        for file in [self.path, *(companions(self.path) if self.path.suffix == ".hea" else [])]:
            digest.update(file.read_bytes())
        return digest.hexdigest()


@dataclass(frozen=True)
class Cohort(Sequence[Recording]):
    sources: tuple[Source, ...]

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
        return Cohort(self.sources + other.sources)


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
) -> Cohort:
    options = ReadOptions(
        ppg=ppg,
        pressure=pressure,
        fs=fs,
        time=time,
        time_unit=time_unit,
        pressure_unit=pressure_unit,
        sheet=sheet,
    )
    sources = []
    for path in map(locate, [paths] if isinstance(paths, str | os.PathLike) else paths):
        files, subjects = [path], {}
        if path.is_dir():
            files = [
                f
                for f in sorted(path.iterdir())
                if f.suffix in SUFFIXES and f.name != "subjects.csv"
            ]
            if (path / "subjects.csv").exists():
                rows = csv.DictReader((path / "subjects.csv").read_text().splitlines())
                subjects = {row["record"]: row["subject"] for row in rows}
        for file in files:
            name = record_name(file)
            sources.append(
                Source(path=file, name=name, subject=subjects.get(name, name), options=options)
            )
    return Cohort(tuple(sources))
