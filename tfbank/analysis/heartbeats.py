"""Cutting signals into beats for the `decomposition` package."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from tfbank.arrays import Bools, Floats, Ints
from tfbank.errors import TfbankError, check_type, warn
from tfbank.estimation.waveform import Estimate
from tfbank.recording import (
    MMHG,
    Recording,
    as_channel,
    in_mmhg,
    pressure_beside,
)
from tfbank.results import Described, plot_method
from tfbank.signals.beats import find_beats, match_feet, unit_height
from tfbank.signals.channel import JudgedChannel, judge_channel
from tfbank.signals.conditioning import condition
from tfbank.signals.delay import DelayTrack, follow_delay, near_slip
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.flags import BeatTable, Flag, describe_counts
from tfbank.signals.pressure import analyse_pressure
from tfbank.signals.pulse import Pulse

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CutBeats(Described):
    """The accepted beats of one signal, low-passed, from trough to trough.

    Attributes:
        beats: The samples of each, in the signal's unit.
        fs: Their rate in Hz.
        table: Every beat found. Those flagged `Flag.OK` are in `beats`, in order.
        edges_s: For each of `beats`, the times of its first and last sample, in seconds.
        inverted: Whether the signal was turned over.
    """

    beats: tuple[Floats, ...]
    fs: float
    table: BeatTable
    edges_s: Floats
    inverted: bool

    def to_frame(self) -> pd.DataFrame:
        """One row a sample: `beat` (its row in `table`), `time_s` from its trough, and `value`."""
        return _long_frame(self.table, self.fs, value=self.beats)

    plot = plot_method("plot_cut_beats")

    def _facts(self) -> dict[str, str]:
        return {"Kept": f"{len(self.beats)} beats at {self.fs:g} Hz"} | self.table._facts()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PairedBeats(Described):
    """The same heartbeats in an estimate and in the measured pressure, each cut at its own troughs.

    Attributes:
        estimated: The samples of each estimated beat.
        measured: Those of the measured beat.
        unit: "mmHg" for a calibrated estimate; else "normalised", and each beat spans 0 to 1.
        fs: Their rate in Hz.
        table: Every PPG beat. Those that are `usable` are in the pairs, in order.
        delay: How long the estimate trailed the pressure, through time.
    """

    estimated: tuple[Floats, ...]
    measured: tuple[Floats, ...]
    unit: str
    fs: float
    table: BeatTable
    delay: DelayTrack

    def to_frame(self) -> pd.DataFrame:
        """One row a sample: `beat` (its row in `table`), `time_s`, `estimated` and `measured`.

        Time runs from each beat's own trough. The shorter beat of a pair ends in NaN.
        """
        return _long_frame(self.table, self.fs, estimated=self.estimated, measured=self.measured)

    plot = plot_method("plot_paired_beats")

    def _facts(self) -> dict[str, str]:
        return {
            "Pairs": f"{len(self.measured)} at {self.fs:g} Hz, {self.unit}",
            "Beats": f"{len(self.table)} ({describe_counts(self.table.counts())})",
            "Delay": str(self.delay),
        }


def cut_beats(
    signal: ArrayLike,
    fs: float,
    *,
    kind: str = "pressure",
    invert: bool | None = None,
    ecg: ArrayLike | None = None,
    unit: str = MMHG,
) -> CutBeats:
    """Cut a pressure or a PPG into beats, and keep the regular ones.

    Args:
        signal: One channel's samples, with NaN for missing ones.
        fs: Their rate in Hz.
        kind: "pressure", which is also checked for flushes and recalibrations, or "ppg".
        invert: Whether the signal is upside down. By default a PPG's polarity is detected.
        ecg: An ECG lead of the same rate and length. Each pulse is then sought from its R peak.
        unit: "a.u." for a pressure without a scale, to which no limit in mmHg applies.

    Returns:
        The accepted beats at 125 Hz, and a table of all beats with the reasons for rejection.

    Examples:
        >>> import tfbank
        >>> recording = tfbank.simulate_recording(duration_s=20, artefacts=False)
        >>> cut = tfbank.cut_beats(recording.pressure, recording.fs)
        >>> len(cut.beats) == cut.table.counts()["ok"]
        True
    """
    return cut_channel(
        judge_channel(as_channel(signal, fs, kind, ecg=ecg, unit=unit), kind, invert)
    )


def cut_channel(judged: JudgedChannel) -> CutBeats:
    """The accepted beats of a measured signal."""
    kept = np.flatnonzero(judged.table.usable)
    return CutBeats(
        beats=_cut(judged.wave, judged.troughs, kept),
        fs=RATE_HZ,
        table=judged.table,
        edges_s=sliding_window_view(judged.troughs, 2)[kept] / RATE_HZ,
        inverted=judged.inverted,
    )


def pair_beats(estimate: Estimate, pressure: ArrayLike | Recording) -> PairedBeats:
    """Match each estimated beat with the measured beat of the same heartbeat.

    The delay between the two is followed through the recording.

    Args:
        estimate: The result of `bank.estimate`.
        pressure: The recording that it came from, or the samples of its pressure.

    Returns:
        The pairs that are sound on both sides, and a table of all beats.

    Examples:
        >>> import tfbank
        >>> recording = tfbank.simulate_recording(duration_s=20, artefacts=False)
        >>> estimate = tfbank.load_bank().estimate(recording.ppg, recording.fs)
        >>> tfbank.pair_beats(estimate, recording).unit
        'normalised'
    """
    check_type("estimate", estimate, Estimate, "the result of bank.estimate")
    raw, _, unit, *_ = pressure_beside(estimate.pressure, estimate.fs, pressure, "pressure")
    trace = condition(estimate.pressure, estimate.fs)
    ours = _without_profiles(Pulse(trace, find_beats(trace)))
    theirs = _without_profiles(analyse_pressure(raw, estimate.fs, unit, clipping=False))
    for name, found in (("estimate", ours), ("pressure", theirs)):
        if not len(found.beats):
            raise TfbankError(f"The {name} has no beats to pair. Look at it with `tfbank inspect`.")
    if estimate.unit == MMHG and not in_mmhg(raw, unit):
        raise TfbankError(
            "The estimate is in mmHg but the pressure is not. "
            "Give pressure_unit (--pressure-unit), or leave out the calibration."
        )

    delay = follow_delay(ours.trace, theirs.trace)
    for note in delay.notes:
        warn(note)
    table = estimate.beats
    ends_s = np.array([table.start_s, table.stop_s])
    our_index, our_found = _same_beats(ends_s, ours)
    their_index, their_found = _same_beats(ends_s - delay.at(ends_s), theirs)
    their_flags = theirs.beats.flags[their_index]
    unmatched = ~our_found | ~their_found | near_slip(delay, table.start_s, table.stop_s)
    flags = np.select(
        [~table.usable, their_flags == Flag.PRESSURE_ARTEFACT, unmatched, their_flags != Flag.OK],
        [table.flags, Flag.PRESSURE_ARTEFACT, Flag.MISMATCH, Flag.PRESSURE_ARTEFACT],
        table.flags,
    )
    table = replace(table, flags=flags.astype(np.uint8))
    estimated, measured = (
        _cut(ours.trace.wave, ours.beats.troughs, our_index[table.usable]),
        _cut(theirs.trace.wave, theirs.beats.troughs, their_index[table.usable]),
    )
    if estimate.unit != MMHG:
        estimated, measured = tuple(map(unit_height, estimated)), tuple(map(unit_height, measured))
    return PairedBeats(
        estimated=estimated,
        measured=measured,
        unit=estimate.unit,
        fs=RATE_HZ,
        table=table,
        delay=delay,
    )


def _without_profiles(pulse: Pulse) -> Pulse:
    """Pairing does not read them, and a day's are almost as large as its trace."""
    return Pulse(pulse.trace, replace(pulse.beats, profiles=np.empty((len(pulse.beats), 0))))


def _same_beats(ends_s: Floats, pulse: Pulse) -> tuple[Ints, Bools]:
    """For each start and stop, the pulse's beat that holds its middle, and whether both agree."""
    feet_s = pulse.beats.feet / RATE_HZ
    index = np.searchsorted(feet_s[1:-1], ends_s.mean(axis=0))
    ends, matched = match_feet(ends_s, feet_s)
    return index, np.all(matched & (ends == [index, index + 1]), axis=0)


def _cut(wave: Floats, troughs: Ints, chosen: Ints) -> tuple[Floats, ...]:
    """Views of the trace, which spare a long recording a second copy."""
    return tuple(wave[troughs[n] : troughs[n + 1] + 1] for n in chosen)


def _long_frame(table: BeatTable, fs: float, **sides: tuple[Floats, ...]) -> pd.DataFrame:
    import pandas as pd

    lengths = np.array([[len(beat) for beat in side] for side in sides.values()], np.int64)
    longest = lengths.max(axis=0)
    samples = np.arange(longest.sum()) - np.repeat(longest.cumsum() - longest, longest)
    columns = {"beat": np.repeat(np.flatnonzero(table.usable), longest), "time_s": samples / fs}
    for (name, side), own in zip(sides.items(), lengths, strict=True):
        columns[name] = np.full(len(samples), np.nan)
        columns[name][samples < np.repeat(own, longest)] = np.concatenate([np.empty(0), *side])
    return pd.DataFrame(columns)
