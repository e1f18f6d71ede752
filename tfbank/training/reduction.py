"""Reducing each recording, once, to a summary whose size does not depend on its length."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tfbank.arrays import Floats, Ints, spread_evenly
from tfbank.errors import TfbankError
from tfbank.identification.methods import MAX_ORDER
from tfbank.identification.statistics import Statistics, lagged_rows, summarise
from tfbank.parallel import Workers
from tfbank.signals.beats import SHAPE
from tfbank.signals.conditioning import RATE_HZ, remove_baseline
from tfbank.signals.flags import Flag, describe_counts
from tfbank.signals.pairing import Pair, pair, window_starts
from tfbank.signals.polarity import check_invert
from tfbank.signals.pulse import RUN_IN, Pulse
from tfbank.training.provenance import Intake, RejectedRecord, UsedRecord
from tfbank.training.records import Record

LEAD = 4  # samples; undoing the finger's lag takes a look ahead
WINDOW = 512
HOP = WINDOW // 2
MOST_WINDOWS = 2000
MOST_GROUPS = 6
SAMPLED_BEATS = 32
FEWEST_CLEAN_WINDOWS = 3
CLEAN: tuple[Flag, ...] = (Flag.OK,)
IRREGULAR = (Flag.OK, Flag.ECTOPIC, Flag.AMPLITUDE, Flag.SHAPE)
IRREGULAR_NOTE = "There is hardly a stretch of regular beats, so irregular ones were used as well."


@dataclass(frozen=True, kw_only=True, eq=False)
class Summary:
    """All that clustering, order selection and the three plain methods need of one recording.

    Attributes:
        report: What goes into the provenance.
        inverted: Whether its PPG was turned over.
        delay_s: Its delay, unrounded. With these two, a second reading need not search again.
        beats: The profiles of a sample of accepted beats.
        groups: Statistics of its clean windows, gathered into groups of like shape.
        profiles: Each group's mean profile.
        shares: Each group's share of the windows.
        samples: How many samples the statistics rest on.
    """

    report: UsedRecord
    inverted: bool
    delay_s: float
    beats: Floats
    groups: tuple[Statistics, ...]
    profiles: Floats
    shares: Floats
    samples: int


@dataclass(frozen=True, eq=False)
class Reduction:
    """The usable records with their summaries, in order, and the rest with their reasons."""

    records: list[Record]
    summaries: list[Summary]
    rejected: tuple[RejectedRecord, ...]

    @property
    def intake(self) -> Intake:
        return Intake(used=tuple(s.report for s in self.summaries), rejected=self.rejected)


def reduce_records(records: list[Record], *, invert: bool | None, workers: Workers) -> Reduction:
    """Read and summarise every record. One that cannot be used is set aside with its reason."""
    invert = check_invert(invert)  # here, or it would be blamed on each record
    outcomes = list(workers.map(partial(_reduce, invert=invert), records, label="Reading"))
    return Reduction(
        [r for r, outcome in zip(records, outcomes, strict=True) if isinstance(outcome, Summary)],
        [outcome for outcome in outcomes if isinstance(outcome, Summary)],
        tuple(outcome for outcome in outcomes if isinstance(outcome, RejectedRecord)),
    )


def window_profiles(pulse: Pulse, starts: Ints, size: int) -> Floats:
    """The typical profile at the middle of each window."""
    middles = np.searchsorted(pulse.beats.feet, starts + size / 2) - 1
    return pulse.profiles.take(middles, axis=0, mode="clip")


def _reduce(record: Record, invert: bool | None) -> Summary | RejectedRecord:
    try:
        recording = record.read()
        return _summarise(record, pair(recording, invert=invert), recording.duration_s)
    except TfbankError as error:
        return RejectedRecord(name=record.name, subject=record.subject, reason=str(error))


def _summarise(record: Record, paired: Pair, duration_s: float) -> Summary:
    pulse = paired.pulse
    counts = pulse.beats.table(paired.flags).counts()
    tolerated, notes = CLEAN, paired.notes
    starts = _windows_with(paired, tolerated)
    if len(starts) < FEWEST_CLEAN_WINDOWS and len(more := _windows_with(paired, IRREGULAR)) > len(
        starts
    ):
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
    outputs = unit_variance(remove_baseline(paired.steady_pressure())[samples])
    # ARX takes the middle half of each window: that is every sample once, as the taper gives.
    middle = slice(HOP // 2 - MAX_ORDER, HOP // 2 + HOP)
    profiles = window_profiles(pulse, starts, WINDOW)
    groups = _group_by_shape(profiles)
    accepted = pulse.beats.profiles[np.isin(paired.flags, tolerated)]
    return Summary(
        report=UsedRecord(
            name=record.name,
            subject=record.subject,
            checksum=record.checksum(),
            duration_s=round(duration_s, 3),
            clean_s=round(clean_samples / RATE_HZ, 3),
            delay_s=round(paired.delay_s, 3),
            beats=counts,
            notes=notes,
        ),
        inverted=paired.inverted,
        delay_s=paired.delay_s,
        beats=accepted[spread_evenly(len(accepted), SAMPLED_BEATS)],
        groups=tuple(
            summarise(
                inputs[g], outputs[g], lagged_rows(inputs[g, middle], outputs[g, middle], MAX_ORDER)
            )
            for g in groups
        ),
        profiles=np.array([profiles[group].mean(axis=0) for group in groups]),
        shares=np.array([len(group) / len(starts) for group in groups]),
        samples=len(starts) * HOP,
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
