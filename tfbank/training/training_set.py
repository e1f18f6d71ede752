"""Reducing each recording, once, to a summary whose size does not depend on its length."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar, overload

import numpy as np

from tfbank.arrays import Floats, Ints, spread_evenly
from tfbank.errors import TfbankError, reason_of
from tfbank.identification.orders import MAX_ORDER
from tfbank.identification.statistics import Statistics, lagged_rows, summarise
from tfbank.models.template import Template, mean_beat
from tfbank.parallel import Workers
from tfbank.recording import Recording
from tfbank.signals.beats import SHAPE
from tfbank.signals.delay import DelayTrack
from tfbank.signals.filters import RATE_HZ, remove_baseline
from tfbank.signals.flags import Flag, describe_counts
from tfbank.signals.pairing import Pair, pair, window_starts
from tfbank.signals.polarity import check_invert
from tfbank.signals.pulse import RUN_IN, Pulse
from tfbank.training.provenance import RejectedRecord, Screening, UsedRecord
from tfbank.training.records import Record, Recordings, as_records, fingerprint, subject_weights

Result = TypeVar("Result")

LEAD = 4  # samples; undoing the finger's lag takes a look ahead
WINDOW = 512
HOP = WINDOW // 2
MOST_WINDOWS = 2000
MOST_GROUPS = 6
SAMPLED_BEATS = 32
AVERAGED_BEATS = 100
KEPT_SAMPLES = 5_000_000  # about 200 MB
FEWEST_CLEAN_WINDOWS = 3
CLEAN: tuple[Flag, ...] = (Flag.OK,)
IRREGULAR = (Flag.OK, Flag.ECTOPIC, Flag.AMPLITUDE, Flag.SHAPE)
IRREGULAR_NOTE = "There is hardly a stretch of regular beats, so irregular ones were used as well."

INTERVALS_S = np.geomspace(0.35, 1.6, 16)
BANDWIDTH = 0.4  # of the logarithm of the interval
SLOPE_RIDGE = 0.002  # per subject; with few heart rates, no trend is drawn through them
LEAST_WEIGHT = 1e-3


@dataclass(frozen=True, kw_only=True, eq=False)
class TrainingRecord:
    """All that clustering, order selection, the plain banks and the template need of one record.

    Attributes:
        record: Where to read it again.
        report: What goes into the provenance.
        inverted: Whether its PPG was turned over.
        delay: How its delay ran. With these two, a second reading need not search again.
        fs, pressure_unit: Those of its recording.
        beats: The profiles of a sample of accepted beats.
        groups: Statistics of its clean windows, gathered into groups of like shape.
        profiles: Each group's mean profile.
        shares: Each group's share of the windows.
        samples: How many samples the statistics rest on.
        mean_beat: Its average pressure beat, as a `Template` holds them.
        interval_s: The median length of the beats in that average.
    """

    record: Record
    report: UsedRecord
    inverted: bool
    delay: DelayTrack
    fs: float
    pressure_unit: str
    beats: Floats
    groups: tuple[Statistics, ...]
    profiles: Floats
    shares: Floats
    samples: int
    mean_beat: Floats
    interval_s: float
    _prepared: dict[tuple[Hashable, ...], Any] = field(default_factory=dict)

    @property
    def subject(self) -> str:
        return self.record.subject

    def read(self) -> Recording:
        return self.record.read()

    def paired(self) -> Pair:
        """Read and pair the channels again, unless the first pairing was kept."""
        return self._prepared.get((Pair,)) or pair(
            self.read(), invert=self.inverted, delay=self.delay
        )

    def prepared(self, prepare: Callable[..., Result], *arguments: Hashable) -> Result:
        """`prepare(self, *arguments)`, unless `TrainingSet.prepared` has kept the result."""
        key = (prepare, *arguments)
        result: Result = self._prepared[key] if key in self._prepared else prepare(self, *arguments)
        return result


@dataclass(frozen=True, eq=False, repr=False)
class TrainingSet(Sequence[Recording]):
    """The records that can be trained on, in order, and the rest with their reasons.

    tfbank's own methods work from `records`. To any other it is a sequence of recordings, which
    are read on demand and have their PPG upright.
    """

    records: list[TrainingRecord]
    rejected: dict[Record, RejectedRecord]

    @property
    def weights(self) -> Floats:
        """A weight for each record, such that every subject's add up to 1."""
        return subject_weights(self.records)

    @property
    def screening(self) -> Screening:
        used = tuple(record.report for record in self.records)
        return Screening(used=used, rejected=tuple(self.rejected.values()))

    def subset(self, records: Iterable[Record]) -> "TrainingSet":
        """What `read_training_set` would give for these records alone."""
        wanted = set(records)
        return TrainingSet(
            [record for record in self.records if record.record in wanted],
            {record: why for record, why in self.rejected.items() if record in wanted},
        )

    def prepared(
        self, prepare: Callable[..., Result], *arguments: Hashable, workers: Workers
    ) -> list[Result]:
        """`prepare(record, *arguments)` of each record, kept for every subset that shares it."""
        key = (prepare, *arguments)
        missing = [record for record in self.records if key not in record._prepared]
        results = workers.map(lambda r: prepare(r, *arguments), missing, label="Preparing")
        for record, result in zip(missing, results, strict=True):
            record._prepared[key] = result
        return [record._prepared[key] for record in self.records]

    def forget(self, prepare: Callable[..., object] | None = None) -> None:
        """Free what was kept of `prepare`, or of everything. `keep_pairs` keeps it as `Pair`."""
        for record in self.records:
            for key in [key for key in record._prepared if prepare in (None, key[0])]:
                del record._prepared[key]

    def keeping(self, prepare: Callable[..., object], only: "TrainingSet") -> "TrainingSet":
        """The same set, lighter to send: the results of `prepare` are kept `only` for these."""

        def lighter(record: TrainingRecord) -> TrainingRecord:
            rest = {key: kept for key, kept in record._prepared.items() if key[0] is not prepare}
            same = len(rest) == len(record._prepared) or record in only.records
            return record if same else replace(record, _prepared=rest)

        return replace(self, records=list(map(lighter, self.records)))

    def kept(self, prepare: Callable[..., object]) -> list[tuple[Any, ...]]:
        """The arguments for which every record has the result of `prepare`."""
        first, *others = (record._prepared for record in self.records)
        return [key[1:] for key in first if key[0] is prepare and all(key in o for o in others)]

    def __len__(self) -> int:
        return len(self.records)

    @overload
    def __getitem__(self, index: int) -> Recording: ...
    @overload
    def __getitem__(self, index: slice) -> "TrainingSet": ...
    def __getitem__(self, index: int | slice) -> "Recording | TrainingSet":
        if isinstance(index, slice):
            return TrainingSet(self.records[index], {})
        chosen = self.records[index]
        recording = chosen.read()
        ppg = -recording.ppg if chosen.inverted else recording.ppg
        return replace(recording, ppg=ppg, name=chosen.record.name, subject=chosen.subject)

    def __repr__(self) -> str:
        return f"<{len(self)} recordings of {len({r.subject for r in self.records})} subjects>"


def read_training_set(
    recordings: Recordings | list[Record],
    *,
    invert: bool | None,
    workers: Workers,
    keep_pairs: bool = False,
) -> TrainingSet:
    """Read and reduce every record. One that cannot be used is set aside with its reason.

    With `keep_pairs`, records keep their paired channels as far as `KEPT_SAMPLES` allows.
    """
    if isinstance(recordings, TrainingSet):  # as a study hands to a method
        return recordings
    invert = check_invert(invert)  # here, or it would be blamed on each record
    records = as_records(recordings)
    kept = KEPT_SAMPLES // max(len(records), 1) if keep_pairs else 0
    outcomes = workers.map(partial(_reduce, invert=invert, kept=kept), records, label="Reading")
    used, rejected = [], {}
    for record, outcome in zip(records, outcomes, strict=True):
        if isinstance(outcome, RejectedRecord):
            rejected[record] = outcome
        else:
            used.append(replace(outcome, record=record))  # not the copy that a worker sent back
    return TrainingSet(used, rejected)


def window_profiles(pulse: Pulse, starts: Ints, size: int) -> Floats:
    """The typical profile at the middle of each window."""
    middles = np.searchsorted(pulse.beats.feet, starts + size / 2) - 1
    return pulse.profiles.take(middles, axis=0, mode="clip")


class _Facts(NamedTuple):
    fs: float
    pressure_unit: str
    duration_s: float
    fingerprint: str


def _reduce(record: Record, invert: bool | None, kept: int) -> TrainingRecord | RejectedRecord:
    try:
        recording = record.read()
        paired = pair(recording, invert=invert)
        facts = _Facts(
            recording.fs, recording.pressure_unit, recording.duration_s, fingerprint(recording.ppg)
        )
        del recording  # a day's samples are large
        reduced = _summarise(record, facts, paired)
    except TfbankError as error:
        return RejectedRecord(name=record.name, subject=record.subject, reason=reason_of(error))
    if len(paired.pulse) <= kept:
        reduced._prepared[(Pair,)] = paired
    return reduced


def _summarise(record: Record, facts: _Facts, paired: Pair) -> TrainingRecord:
    pulse = paired.pulse
    counts = pulse.beats.table(paired.flags).counts()
    tolerated, notes = CLEAN, paired.notes
    starts = _windows_with(paired, tolerated)
    if len(starts) < FEWEST_CLEAN_WINDOWS:
        more = _windows_with(paired, IRREGULAR)
        if len(more) > len(starts):
            tolerated, notes, starts = IRREGULAR, (*notes, IRREGULAR_NOTE), more
    if not len(starts):
        raise TfbankError(
            f"No {WINDOW / RATE_HZ:.0f} s stretch is clean in both channels (beats: "
            f"{describe_counts(counts)}). Look at it with `tfbank inspect`."
        )
    clean_samples = WINDOW + int(np.minimum(np.diff(starts), WINDOW).sum())
    starts = starts[spread_evenly(len(starts), MOST_WINDOWS)]

    samples = starts[:, None] + np.arange(WINDOW)
    inputs = unit_variance(pulse.model_input(each_beat=False)[samples + RUN_IN + LEAD])
    outputs = unit_variance(remove_baseline(paired.steady_pressure(), overwrite=True)[samples])
    # ARX takes the middle half of each window: that is every sample once, as the taper gives.
    middle = slice(HOP // 2 - MAX_ORDER, HOP // 2 + HOP)
    profiles = window_profiles(pulse, starts, WINDOW)
    groups = _group_by_shape(profiles)
    accepted = np.flatnonzero(np.isin(paired.flags, tolerated))
    averaged = accepted[spread_evenly(len(accepted), AVERAGED_BEATS)]
    return TrainingRecord(
        record=record,
        report=UsedRecord(
            name=record.name,
            subject=record.subject,
            checksum=record.checksum(),
            duration_s=round(facts.duration_s, 3),
            clean_s=round(clean_samples / RATE_HZ, 3),
            delay_s=round(paired.delay_s, 3),
            beats=counts,
            notes=notes,
            fingerprint=facts.fingerprint,
        ),
        inverted=paired.inverted,
        delay=paired.delay,
        fs=facts.fs,
        pressure_unit=facts.pressure_unit,
        beats=pulse.beats.profiles[accepted[spread_evenly(len(accepted), SAMPLED_BEATS)]],
        groups=tuple(
            summarise(
                inputs[g], outputs[g], lagged_rows(inputs[g, middle], outputs[g, middle], MAX_ORDER)
            )
            for g in groups
        ),
        profiles=np.array([profiles[group].mean(axis=0) for group in groups]),
        shares=np.array([len(group) / len(starts) for group in groups]),
        samples=len(starts) * HOP,
        mean_beat=mean_beat(paired.pressure, pulse.beats.feet, averaged),
        interval_s=float(np.median(pulse.beats.intervals[averaged])) / RATE_HZ,
    )


def _windows_with(paired: Pair, tolerated: tuple[Flag, ...]) -> Ints:
    usable = np.isin(paired.pulse.sample_flags(paired.flags), tolerated) & paired.sound_pressure
    edge = int(RATE_HZ / 2)  # the filters' edges there can make ARX unstable
    usable[:edge] = usable[-edge:] = False
    return window_starts(usable, WINDOW, HOP)


def unit_variance(windows: Floats) -> Floats:
    """Scale along the last axis, so that every window weighs the same."""
    floor = 1e-9 * np.abs(windows).max() + 1e-100
    return np.asarray(windows / np.maximum(windows.std(axis=-1, keepdims=True), floor))


def _group_by_shape(profiles: Floats) -> list[Ints]:
    """Split the windows along the direction in which this recording's shape varies most."""
    shapes = profiles[:, SHAPE] - profiles[:, SHAPE].mean(axis=0)
    direction = np.linalg.eigh(shapes.T @ shapes)[1][:, -1]
    direction *= np.sign(direction[np.abs(direction).argmax()])
    ranked = np.argsort(shapes @ direction, kind="stable")
    return np.array_split(ranked, min(MOST_GROUPS, len(ranked)))


def fit_template(training: TrainingSet) -> Template:
    """A local linear regression on the interval. Each subject weighs the same."""
    beats = np.array([record.mean_beat for record in training.records])
    seen = np.log([record.interval_s for record in training.records])
    rows = []
    for wanted in np.clip(np.log(INTERVALS_S), seen.min(), seen.max()):
        nearness = np.exp(-0.5 * ((seen - wanted) / BANDWIDTH) ** 2) + LEAST_WEIGHT
        weights = training.weights * nearness
        centre = np.average(seen, weights=weights)
        level = np.average(beats, axis=0, weights=weights)
        leverage = weights * (seen - centre)
        slope = leverage @ beats / (leverage @ (seen - centre) + SLOPE_RIDGE * weights.sum())
        beat = level + slope * (wanted - centre)
        rows.append((beat - beat.min()) / max(np.ptp(beat), 1e-100))
    return Template(intervals_s=INTERVALS_S.copy(), beats=np.array(rows))
