"""The judged beats of one channel on its own, or the reason why it has no pulse."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from tfbank.arrays import Floats, Ints
from tfbank.errors import TfbankError, warn
from tfbank.recording import (
    MOST_SAMPLES,
    PulseChannel,
    at_own_rate,
    in_mmhg,
)
from tfbank.signals.beats import find_beats
from tfbank.signals.conditioning import Trace, condition, standardised
from tfbank.signals.ecg import find_r_peaks
from tfbank.signals.filters import LOW_PASS_HZ, bridge
from tfbank.signals.flags import LEAST_PULSE_SHARE, BeatTable, Flag, describe_counts
from tfbank.signals.gating import AMBIGUOUS_NOTE, GatedBeats, gate_beats
from tfbank.signals.polarity import find_polarity
from tfbank.signals.pressure import condition_pressure, flag_artefacts
from tfbank.signals.pulse import Pulse

SHORTEST_S = 2.0
POSSIBLE_BPM = (24, 250)
# An irregular pulse is still a pulse, and a flush has its own flag.
PULSING = (Flag.OK, Flag.UNFAMILIAR, Flag.ECTOPIC, Flag.PRESSURE_ARTEFACT)
TRUSTED_SHARE = 0.8
SPECTRUM_SAMPLES = 4096
PEAK_WIDTH, CLEAR_PEAK_SHARE, FUNDAMENTAL_SHARE = 0.15, 0.3, 0.2
FEWEST_CYCLES, HIGHEST_BIN_SHARE = 4, 0.4

LOWEST_ECG_HZ = 60
SLOW_ECG_NOTE = (
    f"An ECG sampled below {LOWEST_ECG_HZ} Hz hardly shows its QRS, so another wave may be timed "
    "in its place. If it was recorded faster, let read_recording take it from the file as it is."
)


def check_duration(samples: int, fs: float) -> None:
    """Refuse a PPG too short to hold a beat."""
    if samples < SHORTEST_S * fs:
        raise TfbankError(
            f"The signal is too short: {samples} samples at {fs:g} Hz last {samples / fs:.2g} s. "
            f"Give at least {SHORTEST_S:g} s, or check the rate (--fs)."
        )


def pulse_problem(ppg: Floats, fs: float, beats: BeatTable, name: str = "PPG") -> str | None:
    """Why the beats of this signal cannot be a pulse, with the remedy; None if they can."""
    pulsing = np.isin(beats.flags, PULSING)
    usable_share = float(pulsing.mean()) if len(beats) else 0.0
    # At an impossible rate, every second pulse can pass for a fast beat.
    if (
        usable_share > TRUSTED_SHARE
        and np.median(beats.stop_s - beats.start_s) > 120 / POSSIBLE_BPM[1]
    ):
        return None
    excerpt = ppg[np.argmax(np.isfinite(ppg)) :][:MOST_SAMPLES]
    if np.isnan(excerpt[0]):
        return f"The {name} has no pulse: every sample is missing. Check the channel."
    if not np.fmax.reduce(ppg) > np.fmin.reduce(ppg):
        return f"The {name} has no pulse: it is a flat line. Check the sensor and the channel."
    hopeless = usable_share <= LEAST_PULSE_SHARE
    rhythm_bpm = _strongest_rhythm_bpm(standardised(excerpt), fs)
    # While some beats are good, a slow rhythm is only breathing and a very fast one only hum.
    too_fast = POSSIBLE_BPM[1] < rhythm_bpm < (np.inf if hopeless else 60 * LOW_PASS_HZ)
    overdue = hopeless or np.mean(beats.flags == Flag.NO_PULSE) > 0.5
    if too_fast or (overdue and rhythm_bpm < POSSIBLE_BPM[0]):
        return (
            f"At {fs:g} Hz the {name} repeats {rhythm_bpm:.0f} times a minute: an impossible "
            "pulse. Check the rate (--fs), the time unit (--time-unit) and the channel."
        )
    if not hopeless:
        return None
    return (
        f"The {name} has almost no usable pulse (beats: {describe_counts(beats.counts())}). "
        "Check the sensor, the channel, the rate (--fs) and which way up it is (--invert)."
    )


def _strongest_rhythm_bpm(wave: Floats, fs: float) -> float:
    """The rate of a clear peak in the spectrum; NaN for noise or drift."""
    wave = bridge(wave, np.isnan(wave))
    hertz, power = signal.welch(
        wave, fs, nperseg=min(len(wave), SPECTRUM_SAMPLES), detrend="linear"
    )

    def near(index: int) -> float:
        low, high = int((1 - PEAK_WIDTH) * index), int((1 + PEAK_WIDTH) * index)
        return float(power[max(low, 1) : high + 2].sum())

    peak = int(power.argmax())
    resolved = FEWEST_CYCLES <= peak < HIGHEST_BIN_SHARE * len(power)
    if not (resolved and near(peak) > CLEAR_PEAK_SHARE * power.sum()):
        return np.nan
    # With a strong dicrotic wave, the second harmonic can be the highest peak.
    return 60 * float(hertz[peak]) / (2 if near(peak // 2) > FUNDAMENTAL_SHARE * near(peak) else 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class JudgedChannel:
    """One signal that is ready to be cut or measured.

    Attributes:
        kind: "pressure", "ppg" or "estimate".
        wave: Upright and low-passed, at `RATE_HZ`, in the signal's own unit.
        fs: The rate at which it was recorded.
        mmhg: Whether it is in mmHg.
        table: Every beat, with its flag.
        troughs: The samples of `wave` between which the beats lie; none for an estimate.
        inverted: Whether it was turned over.
        r_peak_s: The R peak of each beat; None without an ECG.
        notes: What the user should know.
    """

    kind: str
    wave: Floats
    fs: float
    mmhg: bool
    table: BeatTable
    troughs: Ints
    inverted: bool
    r_peak_s: Floats | None
    notes: tuple[str, ...]


def judge_channel(channel: PulseChannel, kind: str, invert: bool | None) -> JudgedChannel:
    """Find and judge the beats, or raise TfbankError with the reason why none can be used."""
    raw, fs, is_pressure = channel.values, channel.fs, kind == "pressure"
    check_duration(len(raw), fs)
    inverted, notes = find_polarity(raw, fs, False if is_pressure and invert is None else invert)
    if inverted:
        raw = -raw
    trace = (condition_pressure if is_pressure else condition)(raw, fs, clipping=True)
    gated = None if channel.ecg is None else gate_by(trace, channel.ecg, fs)
    beats = find_beats(trace) if gated is None else gated.beats
    mmhg = in_mmhg(raw, channel.unit)
    if is_pressure:
        beats = flag_artefacts(Pulse(trace, beats), mmhg).beats
    table = beats.table(beats.flags)
    if problem := pulse_problem(raw, fs, table, name="signal"):
        raise TfbankError(problem)
    notes += beats.notes
    for note in notes:
        warn(note)
    check_regular(table)
    return JudgedChannel(
        kind=kind,
        wave=trace.wave,
        fs=fs,
        mmhg=mmhg,
        table=table,
        troughs=beats.troughs,
        inverted=inverted,
        r_peak_s=None if gated is None else gated.r_peak_s,
        notes=(*notes, *(() if gated is None else gated.notes)),
    )


def check_regular(table: BeatTable) -> None:
    """Refuse a signal that has no accepted beat."""
    if not table.usable.any():
        raise TfbankError(
            f"No beat is regular enough to use ({describe_counts(table.counts())}). "
            "Look at them with `tfbank inspect`."
        )


def gate_by(trace: Trace, lead: Floats, fs: float) -> GatedBeats:
    """`gate_beats` from the lead itself, with a warning if its times are not to be trusted."""
    lead, fs = at_own_rate(lead, fs)
    gated = gate_beats(trace, find_r_peaks(lead, fs))
    if fs < LOWEST_ECG_HZ:
        gated = replace(gated, notes=(SLOW_ECG_NOTE, *gated.notes))
    for note in gated.notes:
        if note != AMBIGUOUS_NOTE:
            warn(note)
    return gated
