"""Which records train and which are scored. Only names and the seed decide, never a signal."""

import hashlib
from dataclasses import dataclass
from typing import Literal

from tfbank.errors import TfbankError, check_whole
from tfbank.readers.subjects import FILE_NAME, subject_key
from tfbank.registry import FOLDS
from tfbank.training.provenance import NO_RECORDINGS
from tfbank.training.records import Record, deal, half_of

Design = Literal["k-fold", "leave-one-out", "test set", "time split", "no fitting"]


@dataclass(frozen=True, eq=False)
class Fold:
    training: list[Record]
    held_out: list[Record]


@dataclass(frozen=True, eq=False)
class Split:
    """Every record once, and the folds that are made of them."""

    design: Design
    records: list[Record]
    folds: list[Fold]
    notes: tuple[str, ...] = ()

    def fold_numbers(self) -> dict[Record, int]:
        """The fold that holds each record out, from 1."""
        return {record: n for n, fold in enumerate(self.folds, 1) for record in fold.held_out}


def split_records(
    records: list[Record], test: list[Record] | None, folds: int | str | None, seed: int
) -> Split:
    """Choose the design that the arguments and the number of subjects call for."""
    if not records or test == []:
        raise TfbankError(NO_RECORDINGS)
    if test is not None:
        if folds is not None:
            raise TfbankError("Both folds (--folds) and test (--test) were given. Choose one.")
        return _train_and_test(records, test)
    subjects = sorted({record.subject for record in records}, key=lambda name: _lot(name, seed))
    count = len(subjects)
    if folds != "loo":
        wanted = check_whole('folds (unless "loo")', FOLDS if folds is None else folds, 2)
        count = min(wanted, count)
    if len(subjects) == 1:
        return _in_time(records)
    return Split(
        "leave-one-out" if count == len(subjects) else "k-fold",
        records,
        [
            Fold(
                [record for record in records if record.subject not in held_out],
                [record for record in records if record.subject in held_out],
            )
            for held_out in map(set, deal(subjects, count))
        ],
    )


def unfitted_split(records: list[Record]) -> Split:
    """Every record is scored, and none trains."""
    if not records:
        raise TfbankError(NO_RECORDINGS)
    return Split("no fitting", records, [Fold([], records)])


def _lot(subject: str, seed: int) -> bytes:
    return hashlib.sha256(f"{seed}:{subject}".encode(errors="backslashreplace")).digest()


def _in_time(records: list[Record]) -> Split:
    early, late = ([half_of(r, first=first) for r in records] for first in (True, False))
    return Split("time split", early + late, [Fold(early, late)])


def _train_and_test(records: list[Record], test: list[Record]) -> Split:
    trained = {subject_key(record.subject): record for record in records}
    namesakes = [(r, trained[key]) for r in test if (key := subject_key(r.subject)) in trained]
    for record, other in namesakes:
        if record.subject_stated or other.subject_stated:
            raise TfbankError(
                f"Subject {record.subject} is in both the training and the test set. "
                f"Remove it from one, or if they are two people, rename one in {FILE_NAME}."
            )
    note = (
        f"{len(namesakes)} test record(s) have the name of a training record, and no subject is "
        f"stated. They were taken to be other people; a {FILE_NAME} would settle it."
    )
    return Split("test set", records + test, [Fold(records, test)], (note,) if namesakes else ())
