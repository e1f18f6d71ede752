"""From an array, a recording or an estimate to one upright wave and its judged beats."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tfbank.arrays import Floats, as_signal
from tfbank.errors import TfbankError, check_choice, warn
from tfbank.estimation.waveform import Estimate
from tfbank.recording import (
    ARBITRARY,
    MMHG,
    SWAPPED_NOTE,
    Recording,
    check_rate,
    check_size,
    in_mmhg,
    looks_swapped,
)
from tfbank.signals.channel import KINDS, checked_lead, gate_by, judge_channel
from tfbank.signals.conditioning import condition, standardised
from tfbank.signals.flags import BeatTable, Flag
from tfbank.signals.gating import nearest
from tfbank.signals.polarity import check_invert

SAME_FOOT_S = 0.15
TAKEN_FOR = {
    "pressure": "The values look like mmHg, so the signal was taken for a pressure. "
    "If it is a PPG, pass kind='ppg'.",
    "ppg": "The values do not look like mmHg, so the signal was taken for a PPG. "
    "If it is a pressure, pass kind='pressure'.",
}
NOT_MMHG_NOTE = (
    "The pressure is outside the range of mmHg, so only its shape was analysed. "
    "If it has another unit, convert it, or give pressure_unit (--pressure-unit) when reading it."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Prepared:
    """A signal that is ready to be measured.

    Attributes:
        kind: "pressure", "ppg" or "estimate".
        wave: Upright and low-passed, at `RATE_HZ`.
        fs: The rate at which it was recorded.
        mmhg: Whether it is in mmHg.
        table: Every beat, with its flag.
        r_peak_s: The R peak of each; None without an ECG.
        notes: What the user should know.
    """

    kind: str
    wave: Floats
    fs: float
    mmhg: bool
    table: BeatTable
    r_peak_s: Floats | None
    notes: tuple[str, ...]


def prepare(
    signal: Any,
    fs: float | None,
    *,
    kind: str | None,
    ecg: Any,
    pressure_unit: str | None,
    invert: bool | None,
) -> Prepared:
    """See `analyse_pulses`."""
    invert = check_invert(invert)
    if kind is not None:
        check_choice("kind", kind, KINDS)
    if pressure_unit is not None:
        check_choice("pressure_unit", pressure_unit, (MMHG, ARBITRARY))
    if isinstance(signal, Estimate | Recording) and fs is not None and check_rate(fs) != signal.fs:
        raise TfbankError(f"fs is {fs}, but the signal has its own: {signal.fs:g}. Leave fs out.")
    if isinstance(signal, Estimate):
        if kind == "ppg" or pressure_unit is not None or invert:
            raise TfbankError(
                "An estimate is an upright pressure with its own unit. "
                "Leave out kind, pressure_unit and invert."
            )
        return _from_estimate(signal, checked_lead(ecg, len(signal.pressure)))

    notes = []
    if isinstance(signal, Recording):
        kind, raw = _channel_of(signal, kind)
        fs, pressure_unit = signal.fs, pressure_unit or signal.pressure_unit
        ecg = signal.ecg if ecg is None else ecg
    else:
        raw = as_signal(signal, "signal")
        check_size(len(raw))
        if fs is None:
            raise TfbankError("An array does not say how fast it was sampled. Give fs, in Hz.")
        if kind is None:
            kind = "pressure" if pressure_unit is not None or in_mmhg(raw) else "ppg"
            if pressure_unit is None:
                notes.append(TAKEN_FOR[kind])
    fs, mmhg = check_rate(fs), kind == "pressure" and in_mmhg(raw, pressure_unit or MMHG)
    if kind == "pressure" and not mmhg and pressure_unit != ARBITRARY:
        notes.append(NOT_MMHG_NOTE)
    raw, unit = (raw, MMHG) if mmhg else (standardised(raw), ARBITRARY)
    judged = judge_channel(raw, fs, kind=kind, unit=unit, ecg=ecg, invert=invert)
    beats = judged.pulse.beats
    return Prepared(
        kind=kind,
        wave=judged.pulse.trace.wave,
        fs=fs,
        mmhg=mmhg,
        table=beats.table(beats.flags),
        r_peak_s=judged.r_peak_s,
        notes=(*notes, *judged.notes),
    )


def _channel_of(recording: Recording, kind: str | None) -> tuple[str, Floats]:
    if recording.pressure_unit == MMHG and looks_swapped(recording):
        warn(SWAPPED_NOTE)
    if kind == "ppg" or (kind is None and recording.pressure is None):
        return "ppg", recording.ppg
    if recording.pressure is None:
        raise TfbankError("The recording has no pressure. Estimate one, or pass kind='ppg'.")
    return "pressure", recording.pressure


def _from_estimate(estimate: Estimate, ecg: Floats | None) -> Prepared:
    """The beats are the PPG's: an estimate looks clean even where its PPG was not."""
    trace, table = condition(estimate.pressure, estimate.fs), estimate.beats
    gated = None if ecg is None else gate_by(trace, ecg, estimate.fs)
    r_peak_s = None if gated is None else np.full(len(table), np.nan)
    if gated is not None and len(gated.beats):
        theirs = gated.beats.table(gated.beats.flags)
        same = nearest(theirs.start_s, table.start_s)
        matched = np.abs(theirs.start_s[same] - table.start_s) < SAME_FOOT_S
        r_peak_s = np.where(matched, gated.r_peak_s[same], np.nan)
        ectopic = matched & table.usable & (theirs.flags[same] == Flag.ECTOPIC)
        table = replace(table, flags=np.where(ectopic, Flag.ECTOPIC, table.flags).astype(np.uint8))
    return Prepared(
        kind="estimate",
        wave=trace.wave,
        fs=estimate.fs,
        mmhg=estimate.unit == MMHG,
        table=table,
        r_peak_s=r_peak_s,
        notes=(*estimate.notes, *(() if gated is None else gated.notes)),
    )
