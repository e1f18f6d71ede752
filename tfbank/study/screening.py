"""An account of every record of a study, before any is scored."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from tfbank.errors import TfbankError, collect_warnings
from tfbank.inspection import inspect_recording
from tfbank.parallel import Workers
from tfbank.study.record_result import RecordResult
from tfbank.study.splits import Split
from tfbank.training.records import Record
from tfbank.training.reduction import TrainingSet


def screen(
    split: Split, training: TrainingSet, *, invert: bool | None, workers: Workers
) -> dict[Record, RecordResult]:
    """What training found in each record. Those that it did not take are inspected instead."""
    folds = split.fold_numbers()
    results = {
        record: RecordResult(name=record.name, subject=record.subject, fold=folds.get(record))
        for record in split.records
    }
    for used in training.records:
        report = used.report
        results[used.record] = replace(
            results[used.record],
            checksum=report.checksum,
            beats=report.beats,
            notes=report.notes,
            inverted=used.inverted,
        )
    wanted = {record for fold in split.folds for record in fold.training}
    for record in wanted & training.rejected.keys():
        results[record] = replace(results[record], not_trained=training.rejected[record].reason)
    others = [(record, result) for record, result in results.items() if result.checksum is None]
    inspected = workers.map(partial(_inspect, invert=invert), others, label="Inspecting")
    return results | {record: found for (record, _), found in zip(others, inspected, strict=True)}


def refuse_copies(split: Split, training: TrainingSet) -> None:
    """A copy under another subject's name would be scored by a bank that has seen it."""
    folds, seen = split.fold_numbers(), dict[str, Record]()
    for used in training.records:
        # The PPG also betrays a copy whose header, format or gain differs.
        for mark in (used.report.checksum, used.report.fingerprint):
            first = seen.setdefault(mark, used.record)
            if folds.get(first) != folds.get(used.record):
                raise TfbankError(
                    f"{first.name} and {used.record.name} hold the same recording, so it would be "
                    "scored by a bank that was fitted on it. Remove one of them."
                )


def _inspect(item: tuple[Record, RecordResult], invert: bool | None) -> RecordResult:
    record, result = item
    with collect_warnings(), suppress(TfbankError):
        result = replace(result, checksum=record.checksum())
        beats = inspect_recording(record.read(), invert=invert).beats
        result = replace(result, beats=beats.counts())
    return result
