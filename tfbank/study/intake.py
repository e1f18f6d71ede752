"""Reading every record once, for all folds: what each can give to training, and its beats."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from tfbank.errors import TfbankError
from tfbank.inspection import inspect_recording
from tfbank.parallel import Workers
from tfbank.study.methods import quietly
from tfbank.study.splits import Split
from tfbank.training.provenance import RejectedRecord
from tfbank.training.records import Record
from tfbank.training.reduction import Reduction, Summary, reduce_records


@dataclass(frozen=True, kw_only=True)
class Input:
    """One record as the study found it.

    Attributes:
        name: The record's name.
        subject: Whose it is.
        fold: The fold that held it out, from 1; None if it was only for training.
        checksum: SHA-256 of its files or samples; None if they could not be read.
        beats: The number of beats under each flag.
        notes: What was unusual about it.
        not_trained: Why training rejected it, if it did.
        not_scored: Why it could not be scored when held out, if so.
    """

    name: str
    subject: str
    fold: int | None
    checksum: str | None
    beats: dict[str, int]
    notes: tuple[str, ...]
    not_trained: str | None
    not_scored: str | None


class Pool:
    """The summaries of a split's records, from which each fold takes its own."""

    def __init__(self, split: Split, *, invert: bool | None, workers: Workers) -> None:
        whole = reduce_records(split.records, invert=invert, workers=workers)
        if not whole.records:
            whole.intake.announce()
        self._split, self._invert, self._workers = split, invert, workers
        self._summaries: dict[Record, Summary] = {r.record: r for r in whole.records}
        self._whole = whole
        self._rejected: dict[Record, RejectedRecord] = dict(whole.rejected)
        self._folds = {r: n for n, fold in enumerate(split.folds, 1) for r in fold.held_out}
        if split.design != "time split":
            self._refuse_copies()

    def subset(self, records: list[Record]) -> Reduction:
        """What `reduce_records` would give for these records alone."""
        return self._whole.subset(records)

    def inputs(self, not_scored: dict[Record, str]) -> tuple[Input, ...]:
        """An account of every record, the rejected ones included."""
        task = partial(_inspect, invert=self._invert)
        found = list(self._workers.map(task, list(self._rejected), label="Inspecting"))
        facts = dict(zip(self._rejected, found, strict=True))
        facts |= {r: (s.report.checksum, s.report.beats) for r, s in self._summaries.items()}
        only_scored = self._folds if len(self._split.folds) == 1 else {}
        reasons = {r: why.reason for r, why in self._rejected.items() if r not in only_scored}
        return tuple(
            Input(
                name=record.name,
                subject=record.subject,
                fold=self._folds.get(record),
                checksum=facts[record][0],
                beats=facts[record][1],
                notes=self._summaries[record].report.notes if record in self._summaries else (),
                not_trained=reasons.get(record),
                not_scored=not_scored.get(record),
            )
            for record in self._split.records
        )

    def _refuse_copies(self) -> None:
        """A copy under another subject's name would be scored by a bank that has seen it."""
        seen: dict[str | bytes, Record] = {}
        for record, summary in self._summaries.items():
            # The beats also betray a copy whose header or format differs.
            for fingerprint in (summary.report.checksum, summary.beats.tobytes()):
                first = seen.setdefault(fingerprint, record)
                if self._folds.get(first) != self._folds.get(record):
                    raise TfbankError(
                        f"{first.name} and {record.name} hold the same recording, so it would be "
                        "scored by a bank that was fitted on it. Remove one of them."
                    )


def _inspect(record: Record, invert: bool | None) -> tuple[str | None, dict[str, int]]:
    checksum, beats = None, {}
    with quietly(), suppress(TfbankError):
        checksum = record.checksum()
        beats = inspect_recording(record.read(), invert=invert).beats.counts()
    return checksum, beats
