"""Whatever a caller passes as recordings, as a list of records that can be read one at a time."""

import hashlib
import os
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias, TypeVar

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError, about
from tfbank.readers import Cohort, Source, read_recordings
from tfbank.readers.cohort import claim_name
from tfbank.readers.subjects import subject_key
from tfbank.recording import Recording

Recordings: TypeAlias = Recording | Iterable[Recording] | str | os.PathLike[str]

Unit = TypeVar("Unit")


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """A recording on disk or in memory, with a name and a subject that are never empty."""

    origin: Source | Recording
    name: str
    subject: str

    @property
    def subject_stated(self) -> bool:
        """Otherwise the subject is only the record's name, such as "1", which two may share."""
        origin = self.origin
        return origin.subject_stated if isinstance(origin, Source) else bool(origin.subject)

    def read(self) -> Recording:
        return self.origin.read(ecg=False) if isinstance(self.origin, Source) else self.origin

    def checksum(self) -> str:
        if isinstance(self.origin, Source):
            return self.origin.checksum()
        digest = hashlib.sha256(repr(self.origin.fs).encode())
        for channel in (self.origin.ppg, self.origin.pressure):
            digest.update(b"" if channel is None else channel.data)
        return digest.hexdigest()


@dataclass(frozen=True, kw_only=True, eq=False)
class _Half(Record):
    first: bool

    def read(self) -> Recording:
        whole = super().read()
        middle_s = whole.duration_s / 2
        return whole.between(0, middle_s) if self.first else whole.between(middle_s)


def half_of(record: Record, *, first: bool) -> Record:
    """Its first or second half in time, for when there is nobody else to hold out."""
    name = f"{record.name} ({'first' if first else 'second'} half)"
    return _Half(origin=record.origin, name=name, subject=record.subject, first=first)


def deal(units: Sequence[Unit], folds: int) -> list[Sequence[Unit]]:
    """Deal subjects, or other units, in turn into this many folds, none of them empty."""
    return [units[fold::folds] for fold in range(min(folds, len(units)))]


def name_seed(name: str) -> int:
    """A record's part of a seed, which does not depend on its place in the cohort."""
    return zlib.crc32(ascii(name).encode())


def as_records(recordings: Recordings | list[Record]) -> list[Record]:
    """Accept a cohort, a path, one recording or several. Files are not read yet."""
    if isinstance(recordings, str | os.PathLike):
        recordings = read_recordings(recordings)
    if isinstance(recordings, Cohort):
        return [Record(origin=s, name=s.name, subject=s.subject) for s in recordings.sources]
    records = []
    taken: set[str] = set()
    unstated: dict[tuple[str, object], str] = {}  # parts of one recording are one person
    spellings: dict[str, str] = {}  # S01 and s01 are one person, who must not span two folds
    for number, given in enumerate(
        recordings if isinstance(recordings, Iterable) else [recordings], 1
    ):
        if isinstance(given, Record):
            records.append(given)
            continue
        if not isinstance(given, Recording):
            raise TfbankError(
                f"Recording {number} is a {type(given).__name__}. "
                "Pass tfbank.Recording objects, or files through tfbank.read_recordings."
            )
        name = given.name or f"recording {number}"
        unique = claim_name(name, taken)
        subject = given.subject.strip() or unstated.setdefault((name, _origin(given)), unique)
        subject = spellings.setdefault(subject_key(subject), subject)
        records.append(Record(origin=given, name=unique, subject=subject))
    return records


def _origin(recording: Recording) -> object:
    """The same for the parts of one recording, and not for two whose files only share a name."""
    read_from = about("origin", recording.notes)
    return read_from[0].value if read_from else id(recording.ppg.base)


def fingerprint(ppg: Floats) -> str:
    """A hash of where the PPG turns, which no gain, offset or polarity changes."""
    directions = (ppg[1:] > ppg[:-1]).view(np.int8) - (ppg[1:] < ppg[:-1]).view(np.int8)
    return hashlib.sha256(np.packbits(directions[1:] != directions[:-1]).data).hexdigest()[:16]


class OfSubject(Protocol):
    @property
    def subject(self) -> str: ...


def subject_weights(records: Sequence[OfSubject]) -> Floats:
    """A weight for each record, such that every subject's add up to 1."""
    counts = Counter(record.subject for record in records)
    return np.array([1 / counts[record.subject] for record in records])
