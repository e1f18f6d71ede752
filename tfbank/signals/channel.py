"""The judged beats of one channel on its own, with the help of an ECG if there is one."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from tfbank.arrays import Floats, as_signal
from tfbank.errors import TfbankError, warn
from tfbank.signals.beats import find_beats
from tfbank.signals.conditioning import Trace, condition
from tfbank.signals.diagnosis import check_duration, pulse_problem
from tfbank.signals.ecg import find_r_peaks
from tfbank.signals.gating import UNUSABLE_NOTE, GatedBeats, gate_beats
from tfbank.signals.polarity import find_polarity
from tfbank.signals.pressure import condition_pressure, flag_artefacts, in_mmhg
from tfbank.signals.pulse import Pulse

KINDS = ("pressure", "ppg")


@dataclass(frozen=True, kw_only=True, eq=False)
class JudgedChannel:
    """A pressure or a PPG, upright and in its own unit.

    Attributes:
        pulse: Its trace and its beats.
        inverted: Whether it was turned over.
        r_peak_s: The R peak of each beat; None without an ECG.
        notes: What the user should know.
    """

    pulse: Pulse
    inverted: bool
    r_peak_s: Floats | None
    notes: tuple[str, ...]


def judge_channel(
    raw: Floats, fs: float, *, kind: str, unit: str, ecg: ArrayLike | None, invert: bool | None
) -> JudgedChannel:
    """Find and judge the beats, or raise TfbankError with the reason why there is no pulse."""
    lead = checked_lead(ecg, len(raw))
    check_duration(len(raw), fs)
    inverted, notes = find_polarity(
        raw, fs, False if kind == "pressure" and invert is None else invert
    )
    if inverted:
        raw = -raw
    trace = (condition_pressure if kind == "pressure" else condition)(raw, fs, clipping=True)
    gated = None if lead is None else gate_by(trace, lead, fs)
    pulse = Pulse(trace, find_beats(trace) if gated is None else gated.beats)
    if kind == "pressure":
        pulse = flag_artefacts(pulse, in_mmhg(raw, unit))
    if problem := pulse_problem(raw, fs, pulse.beats.table(pulse.beats.flags), name="signal"):
        raise TfbankError(problem)
    notes += pulse.beats.notes
    for note in notes:
        warn(note)
    return JudgedChannel(
        pulse=pulse,
        inverted=inverted,
        r_peak_s=None if gated is None else gated.r_peak_s,
        notes=(*notes, *(() if gated is None else gated.notes)),
    )


def checked_lead(ecg: ArrayLike | None, samples: int) -> Floats | None:
    """An optional ECG, which must be as long as the signal beside it."""
    lead = None if ecg is None else as_signal(ecg, "ecg")
    if lead is not None and len(lead) != samples:
        raise TfbankError(
            f"signal has {samples} samples but ecg has {len(lead)}. Give them one length and rate."
        )
    return lead


def gate_by(trace: Trace, lead: Floats, fs: float) -> GatedBeats:
    """`gate_beats` from the lead itself, with a warning if that is of no use."""
    gated = gate_beats(trace, find_r_peaks(lead, fs))
    if UNUSABLE_NOTE in gated.notes:
        warn(UNUSABLE_NOTE)
    return gated
