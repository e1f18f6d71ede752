"""What a study keeps of each record, and its account of them all before any is scored."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from tfbank.analysis.compared_subwaves import RecordSubwaves
from tfbank.arrays import Floats
from tfbank.errors import TfbankError, collect_warnings
from tfbank.parallel import Workers
from tfbank.results import Frozen
from tfbank.signals.inspection import inspect_recording
from tfbank.study.splits import Split
from tfbank.training.records import Record
from tfbank.training.training_set import TrainingSet

MEASURES = ("fit", "r", "shape_error_mmhg", "calibrated_error_mmhg")


@dataclass(frozen=True, kw_only=True, eq=False)
class Closeup(Frozen):
    """One wave, measured or estimated, in a typical stretch of a record, without its delay.

    Attributes:
        wave: A few seconds at `RATE_HZ`, without slow drift and with the measured mean and spread.
        autocorrelation: Of the residual at the best gain, at `AUTOCORRELATION_LAGS`.
        cross_correlation: Of that residual with the earlier PPG, at `CROSS_CORRELATION_LAGS`.
        mean_beat: The average of the clean beats at `BEAT_PHASES`, in measured pulse heights.
        indices: The pulse wave indices of the clean beats.
    """

    wave: Floats
    autocorrelation: Floats
    cross_correlation: Floats
    mean_beat: Floats | None = None
    indices: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class Closeups:
    """The same stretch and heartbeats in the measured pressure and by method.

    Attributes:
        start_s: Where the waves start in the record.
        measured: The pressure.
        estimated: Each method's estimate.
    """

    start_s: float
    measured: Closeup
    estimated: dict[str, Closeup]


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordResult:
    """One record as the study found it and, if it was held out, as the methods did on it.

    Attributes:
        name: The record's name.
        subject: Whose it is.
        fold: The fold that held it out, from 1; None if it was only for training.
        checksum: SHA-256 of its files or samples; None if they could not be read.
        beats: The number of beats under each flag.
        notes: What was unusual about it, and any doubt about its score.
        inverted: Whether training turned its PPG over; None if it did not get that far.
        not_trained: Why training rejected it, if it did.
        not_scored: Why it could not be scored when held out, if so.
        windows: How many windows were scored.
        measures: By method, its `MEASURES` and whatever else could be measured of it.
        failures: By method, why it gave no waveform.
        overlaps: By method, what of this record a given bank was fitted on.
        simulated: Whether it came from the simulator.
        closeups: A closer look, if it could be computed.
        subwaves: Those of the same heartbeats in every wave, if they were compared.
    """

    name: str
    subject: str
    fold: int | None = None
    checksum: str | None = None
    beats: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    inverted: bool | None = None
    not_trained: str | None = None
    not_scored: str | None = None
    windows: int = 0
    measures: dict[str, dict[str, float]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    overlaps: dict[str, str] = field(default_factory=dict)
    simulated: bool = False
    closeups: Closeups | None = None
    subwaves: RecordSubwaves | None = None

    def __post_init__(self) -> None:
        # A file's name may never have been valid Unicode, which pandas cannot hold.
        for name in ("name", "subject", "not_trained", "not_scored"):
            if text := getattr(self, name):
                vars(self)[name] = _valid(text)
        vars(self)["failures"] = {method: _valid(why) for method, why in self.failures.items()}


def _valid(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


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
