"""`analyse_pulses`: from a waveform to the numbers that papers report."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tfbank.analysis.indices import (
    CUFF_INDICES,
    IN_NOISE,
    INDICES,
    LEAST_SHARE,
    LOWEST_RATE_FOR_SHOULDERS_HZ,
    learned_columns,
    measure_beats,
    typical,
)
from tfbank.analysis.landmarks import LANDMARKS
from tfbank.analysis.pulse_analysis import PulseAnalysis, average_beat
from tfbank.analysis.stack import NEIGHBOURS, levelled
from tfbank.arrays import Floats, as_signal
from tfbank.errors import TfbankError, check_choice
from tfbank.estimation.waveform import Estimate, remarks_on
from tfbank.recording import ARBITRARY, MMHG, Recording, as_channel, check_same_rate, in_mmhg
from tfbank.signals.beats import match_feet
from tfbank.signals.channel import JudgedChannel, check_regular, gate_by, judge_channel
from tfbank.signals.conditioning import condition, standardised
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.flags import Flag
from tfbank.signals.gating import ARRIVAL_CAVEAT
from tfbank.signals.polarity import check_invert

BLOCK_BEATS = 1500
MOST_QUARTILE_RATIO = 1.5
MARGIN_S = 1.0  # around a block's beats

TIMES = tuple(f"{name}_s" for name in LANDMARKS)
ONLY_THE_TOP = "so the first peak is only the highest point"
ABSENT = {
    "second_peak_s": f"systole shows no second peak or shoulder, {ONLY_THE_TOP}",
    "notch_s": "the descent shows no notch or abrupt bend",
    "diastolic_peak_s": "the wave does not rise again after systole",
    "decay_time_s": "late diastole is too short or does not fall",
    "area_ratio": "systole has no area above the diastolic level",
    "reflection_index": "the first or second subwave has no height",
    "r_peak_s": "no readable R peak leads to the pulse",
}
HIDDEN = {
    "second_peak_s": f"no second peak stands clear of the noise, {ONLY_THE_TOP}",
    "notch_s": "no notch stands clear of the noise",
}
TOO_SLOW = f"shoulders need a sampling rate of {LOWEST_RATE_FOR_SHOULDERS_HZ:g} Hz, {ONLY_THE_TOP}"
NO_ECG = "there is no ECG"
NO_MMHG = {
    "estimate": "it needs mmHg, so a cuff reading",
    "pressure": "it needs mmHg, and the pressure has no scale",
    "ppg": "it needs mmHg, which a PPG does not give",
}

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


def analyse_pulses(
    signal: ArrayLike | Estimate | Recording,
    fs: float | None = None,
    *,
    kind: str | None = None,
    ecg: ArrayLike | None = None,
    pressure_unit: str | None = None,
    invert: bool | None = None,
) -> PulseAnalysis:
    """Find the landmarks and indices of every beat of a pressure, a PPG or an estimate.

    What a beat does not show is NaN, with the reason. An estimate is too smooth to be read
    alone, so its bank may supply landmarks and indices: the result lists those as `learned`.

    Args:
        signal: Samples, with NaN in gaps; a `Recording`; or an `Estimate`.
        fs: The sampling rate in Hz. A recording and an estimate have their own.
        kind: "pressure" or "ppg". If None, a recording's pressure is taken if it has one, and
            samples are a pressure if they look like mmHg; the notes then say which it was.
            An 8-bit PPG can look like mmHg.
        ecg: One lead at the same rate, in any unit. Each pulse is then sought from its R peak,
            ectopic beats are rejected by it, and the arrival time is given. A recording's own
            ECG is used unasked.
        pressure_unit: "mmHg", or "a.u." for a pressure without a scale, as a tonometer gives.
        invert: Whether the signal is upside down. If None, that is detected for a PPG.

    Returns:
        A table of the beats, the median of each index, and the average beat.

    Raises:
        TfbankError: The signal has no pulse, or no beat that is regular enough.

    Examples:
        >>> import tfbank
        >>> recording = tfbank.simulate_recording(duration_s=30, pulse_type="young")
        >>> analysis = tfbank.analyse_pulses(recording.pressure, recording.fs)
        >>> bool(analysis.summary["augmentation_index"] < 1)
        True
    """
    invert = check_invert(invert)
    if pressure_unit is not None:
        check_choice("pressure_unit", pressure_unit, (MMHG, ARBITRARY))
    if not isinstance(signal, Estimate):
        found = _judge(signal, fs, kind, ecg, pressure_unit, invert)
    elif kind not in (None, "pressure") or pressure_unit is not None or invert:
        raise TfbankError(
            "An estimate is an upright pressure with its own unit. "
            "Leave out kind, pressure_unit and invert."
        )
    else:
        check_same_rate(fs, signal.fs)
        found = _judge_estimate(signal, ecg)
    accepted = found.table.usable
    expected = signal.expected_indices if isinstance(signal, Estimate) else None
    cuff = signal.calibration if isinstance(signal, Estimate) else None
    mean_is_known = cuff is not None and cuff.map is not None
    columns = _measure(found, expected, mean_is_known)
    learnable = () if expected is None else learned_columns(mean_is_known)
    learned = tuple(name for name in learnable if np.isfinite(columns[name]).any())
    if found.fs < LOWEST_RATE_FOR_SHOULDERS_HZ:
        learned = tuple(name for name in learned if name != "first_peak_s")
    columns["r_peak_s"] = (
        np.full(len(accepted), np.nan) if found.r_peak_s is None else found.r_peak_s
    )
    columns["arrival_time_s"] = columns["foot_s"] - columns["r_peak_s"]
    summary = pd.Series({name: typical(columns[name][accepted]) for name in INDICES})

    times = ["r_peak_s", *TIMES]
    beats = found.table.to_frame().assign(
        accepted=accepted,
        **{name: columns[name] for name in (*times, *INDICES) if name != "onset_s"},
        reason=beat_reasons(found, columns),
        onset_s=columns["onset_s"],  # last, so that the older columns keep their places
    )
    beats.attrs["units"] = dict.fromkeys(["start_s", "stop_s", *times], "s") | {
        name: index.unit for name, index in INDICES.items()
    }
    return PulseAnalysis(
        kind=found.kind,
        unit=MMHG if found.mmhg else "normalised",
        beats=beats,
        summary=summary,
        average_beat=average_beat(found, beats[accepted], learned),
        missing=summary_reasons(found, columns, summary),
        from_cuff=() if cuff is None else CUFF_INDICES,
        agreement=signal.index_agreement if isinstance(signal, Estimate) else (),
        notes=(*found.notes, *_caveats(beats, summary)),
        duration_s=len(found.wave) / RATE_HZ,
        learned=learned,
    )


def _judge(
    signal: ArrayLike | Recording,
    fs: float | None,
    kind: str | None,
    ecg: ArrayLike | None,
    pressure_unit: str | None,
    invert: bool | None,
) -> JudgedChannel:
    notes = []
    if kind is None and isinstance(signal, Recording):
        kind = "ppg" if signal.pressure is None else "pressure"
    elif kind is None and pressure_unit is None:
        kind = "pressure" if in_mmhg(as_signal(cast(ArrayLike, signal), "signal")) else "ppg"
        notes.append(TAKEN_FOR[kind])
    elif kind is None:
        kind = "pressure"
    channel = as_channel(signal, fs, kind, ecg=ecg, unit=pressure_unit)
    if not in_mmhg(channel.values, channel.unit):
        notes += [NOT_MMHG_NOTE] if channel.unit == MMHG else []
        channel = channel._replace(values=standardised(channel.values), unit=ARBITRARY)
    judged = judge_channel(channel, kind, invert)
    return replace(judged, notes=(*notes, *judged.notes))


def _judge_estimate(estimate: Estimate, ecg: ArrayLike | None) -> JudgedChannel:
    """The beats are the PPG's: an estimate looks clean even where its PPG was not."""
    lead = (
        as_channel(estimate.pressure, estimate.fs, "pressure", ecg=ecg).ecg
        if ecg is not None
        else None
    )
    trace, table = condition(estimate.pressure, estimate.fs), estimate.beats
    gated = None if lead is None else gate_by(trace, lead, estimate.fs)
    r_peak_s = None if gated is None else np.full(len(table), np.nan)
    if gated is not None and len(gated.beats):
        same, matched = match_feet(table.start_s, gated.beats.feet[:-1] / RATE_HZ)
        r_peak_s = np.where(matched, gated.r_peak_s[same], np.nan)
        ectopic = matched & table.usable & (gated.beats.flags[same] == Flag.ECTOPIC)
        table = replace(table, flags=np.where(ectopic, Flag.ECTOPIC, table.flags).astype(np.uint8))
    if estimate.kept is not None and not len(estimate.kept.intervals_s):
        raise TfbankError(
            f"Every window has an expected fit under {estimate.kept.min_fit:g}. "
            "Leave this record out, or lower min_fit (--min-fit) for all."
        )
    check_regular(table)
    return JudgedChannel(
        kind="estimate",
        wave=trace.wave,
        fs=estimate.fs,
        mmhg=estimate.unit == MMHG,
        table=table,
        troughs=np.empty(0, np.int64),
        inverted=False,
        r_peak_s=r_peak_s,
        notes=(*remarks_on(estimate), *(() if gated is None else gated.notes)),
    )


def _measure(
    found: JudgedChannel, expected: Floats | None, mean_is_known: bool
) -> dict[str, Floats]:
    """Measure the accepted beats in overlapping blocks. The rejected ones get NaN."""
    table, columns = found.table, {}
    accepted = np.flatnonzero(table.usable)
    for start in range(0, len(accepted), BLOCK_BEATS):
        first = max(start - NEIGHBOURS, 0)
        seen = accepted[first : start + BLOCK_BEATS + NEIGHBOURS]
        kept = slice(start - first, start - first + BLOCK_BEATS)
        offset = max(int((table.start_s[seen[0]] - MARGIN_S) * RATE_HZ), 0)
        wave = found.wave[offset : int((table.stop_s[seen[-1]] + MARGIN_S) * RATE_HZ)]
        starts_s, stops_s = (t[seen] - offset / RATE_HZ for t in (table.start_s, table.stop_s))
        if found.kind != "estimate" and not found.mmhg:
            wave = levelled(wave, starts_s, stops_s)
        measured = measure_beats(
            wave,
            starts_s,
            stops_s,
            mmhg=found.mmhg,
            fs=found.fs,
            expected=None if expected is None else expected[seen],
            mean_is_known=mean_is_known,
        )
        for name, values in measured.items():
            if name not in columns:
                columns[name] = np.full(len(table), np.nan)
            columns[name][seen[kept]] = values[kept] + (offset / RATE_HZ if name in TIMES else 0)
    return columns


def _caveats(beats: pd.DataFrame, summary: pd.Series) -> Iterator[str]:
    low, high = beats["pulse_pressure"].quantile([0.25, 0.75])
    if high > MOST_QUARTILE_RATIO * low:
        yield (
            f"The pulse pressure varies widely (quartiles {low:.0f} and {high:.0f} mmHg), as when "
            "a line is damped at times. Look at the trends before you rely on the medians."
        )
    if np.isfinite(summary["arrival_time_s"]):
        yield ARRIVAL_CAVEAT


def beat_reasons(found: JudgedChannel, columns: dict[str, Floats]) -> list[str]:
    """For each beat, what it lacks and why. The lack of mmHg or of an ECG is not repeated."""
    absent = _absent(found)
    if found.r_peak_s is None:
        del absent["r_peak_s"]
    lacking = {name: np.isnan(columns[name]) for name in absent}
    has_notch = ~lacking["notch_s"]
    lacking["area_ratio"] &= has_notch
    lacking["decay_time_s"] &= has_notch & found.mmhg
    texts = []
    for name, why in absent.items():
        said = np.array(["", f"{name}: {why}"], object)[lacking[name].astype(int)]
        if _may_be_hidden(found, name):
            said[columns[name + IN_NOISE] == 1] = f"{name}: {HIDDEN[name]}"
        texts.append(said)
    return [
        "; ".join(filter(None, row)) if accepted else f"rejected as {Flag(flag).label}"
        for accepted, flag, *row in zip(found.table.usable, found.table.flags, *texts, strict=True)
    ]


def summary_reasons(
    found: JudgedChannel, columns: dict[str, Floats], summary: pd.Series
) -> dict[str, str]:
    """The reason for each index that the summary lacks."""
    absent, accepted = _absent(found), found.table.usable

    def reason(name: str) -> str:
        if INDICES[name].needs_mmhg and not found.mmhg:
            return NO_MMHG[found.kind]
        needed = INDICES[name].needs
        lacks_needed = needed and np.isnan(typical(columns[needed][accepted]))
        cause = absent.get(needed if lacks_needed else name, "the pulse has no height")
        if lacks_needed and _may_be_hidden(found, needed):
            possible = np.isfinite(columns[needed]) | (columns[needed + IN_NOISE] == 1)
            if possible[accepted].mean() >= LEAST_SHARE:
                cause = HIDDEN[needed]
        count = int(np.isfinite(columns[name][accepted]).sum())
        return f"{cause} (in all but {count} of {accepted.sum()} beats)" if count else cause

    return {name: reason(name) for name in INDICES if np.isnan(summary[name])}


def _may_be_hidden(found: JudgedChannel, name: str) -> bool:
    return name in HIDDEN and _absent(found)[name] == ABSENT[name]


def _absent(found: JudgedChannel) -> dict[str, str]:
    absent = dict(ABSENT)
    if found.fs < LOWEST_RATE_FOR_SHOULDERS_HZ:
        absent["second_peak_s"] = TOO_SLOW
    if found.r_peak_s is None:
        absent["r_peak_s"] = NO_ECG
    return absent
