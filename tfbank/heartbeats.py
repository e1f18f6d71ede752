"""Cutting signals into beats for the `decomposition` package."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Bools, Floats, Ints, as_signal
from tfbank.errors import TfbankError, check_choice, check_type, warn
from tfbank.estimation.estimate import Estimate
from tfbank.recording import check_rate
from tfbank.signals.beats import Beats, find_beats
from tfbank.signals.conditioning import RATE_HZ, condition
from tfbank.signals.delay import find_delay
from tfbank.signals.diagnosis import check_duration, looks_like_mmhg, pulse_problem
from tfbank.signals.flags import BeatTable, Flag
from tfbank.signals.polarity import INVERTED_NOTE, is_inverted
from tfbank.signals.pressure import implausible_beats
from tfbank.signals.pulse import Pulse

SAME_FOOT_S = 0.12


@dataclass(frozen=True, kw_only=True, eq=False)
class CutBeats:
    """The accepted beats of one signal, low-passed, from trough to trough.

    Attributes:
        beats: The samples of each, in the signal's unit.
        fs: Their rate in Hz.
        table: Every beat found. Those flagged `Flag.OK` are in `beats`, in order.
    """

    beats: tuple[Floats, ...]
    fs: float
    table: BeatTable

    def __post_init__(self) -> None:
        freeze_arrays(self)


@dataclass(frozen=True, kw_only=True, eq=False)
class PairedBeats:
    """The same heartbeats in an estimate and in the measured pressure, each cut at its own troughs.

    Attributes:
        estimated: The samples of each estimated beat.
        measured: Those of the measured beat.
        unit: "mmHg" for a calibrated estimate; else "normalised", and each beat spans 0 to 1.
        fs: Their rate in Hz.
        table: Every PPG beat. Those that are `usable` are in the pairs, in order.
    """

    estimated: tuple[Floats, ...]
    measured: tuple[Floats, ...]
    unit: str
    fs: float
    table: BeatTable

    def __post_init__(self) -> None:
        freeze_arrays(self)


def cut_beats(
    signal: ArrayLike, fs: float, *, kind: str = "pressure", invert: bool | None = None
) -> CutBeats:
    """Cut a signal of the `kind` "pressure" or "ppg" into beats.

    A pressure is also checked for flushes. A PPG is turned over if `invert` says or it looks so.
    """
    check_choice("kind", kind, ("pressure", "ppg"))
    raw, fs = as_signal(signal, "signal"), check_rate(fs)
    check_duration(len(raw), fs)
    inverted = is_inverted(raw, fs, False if kind == "pressure" and invert is None else invert)
    trace = condition(-raw if inverted else raw, fs, clipping=True)
    beats = find_beats(trace)
    if problem := pulse_problem(raw, fs, beats.table(beats.flags), name="signal"):
        raise TfbankError(problem)
    flags = beats.flags.copy()
    if kind == "pressure":
        spoilt = implausible_beats(trace.wave, beats.troughs, looks_like_mmhg(raw))
        flags[spoilt & beats.accepted] = Flag.PRESSURE_ARTEFACT
    if flags.all():
        raise TfbankError("No beat is regular enough to keep. Look at them with `tfbank inspect`.")
    if inverted and invert is None:
        warn(INVERTED_NOTE)
    kept = _cut(trace.wave, beats, np.flatnonzero(flags == Flag.OK))
    return CutBeats(beats=kept, fs=RATE_HZ, table=beats.table(flags))


def pair_beats(estimate: Estimate, pressure: ArrayLike) -> PairedBeats:
    """Match each estimated beat with the measured beat of the same heartbeat."""
    check_type("estimate", estimate, Estimate, "the result of bank.estimate")
    raw = as_signal(pressure, "pressure")
    if len(raw) != len(estimate.pressure):
        raise TfbankError(
            f"The estimate has {len(estimate.pressure)} samples but pressure has {len(raw)}. "
            "Take both from one recording."
        )
    ours, theirs = (condition(wave, estimate.fs) for wave in (estimate.pressure, raw))
    our_beats, their_beats = find_beats(ours), find_beats(theirs)
    for name, found in (("estimate", our_beats), ("pressure", their_beats)):
        if not len(found):
            raise TfbankError(f"The {name} has no beats to pair. Look at it with `tfbank inspect`.")
    in_mmhg = looks_like_mmhg(raw)
    if estimate.unit == "mmHg" and not in_mmhg:
        raise TfbankError(
            "The estimate is in mmHg but the pressure is not. "
            "Give pressure_unit (--pressure-unit), or leave out the calibration."
        )

    delay = find_delay(Pulse(ours, our_beats), theirs.wave)
    for note in delay.notes:
        warn(note)
    table = estimate.beats
    our_index, our_found = _same_beats(table, our_beats, 0.0)
    their_index, their_found = _same_beats(table, their_beats, delay.samples)
    spoilt = ~their_beats.accepted | implausible_beats(theirs.wave, their_beats.troughs, in_mmhg)
    flags = np.select(
        [~table.usable, ~our_found | ~their_found, spoilt[their_index]],
        [table.flags, Flag.MISMATCH, Flag.PRESSURE_ARTEFACT],
        table.flags,
    )
    table = replace(table, flags=flags.astype(np.uint8))
    estimated = _cut(ours.wave, our_beats, our_index[table.usable])
    measured = _cut(theirs.wave, their_beats, their_index[table.usable])
    if estimate.unit != "mmHg":
        estimated, measured = _unit_height(estimated), _unit_height(measured)
    return PairedBeats(
        estimated=estimated, measured=measured, unit=estimate.unit, fs=RATE_HZ, table=table
    )


def _same_beats(table: BeatTable, beats: Beats, delay: float) -> tuple[Ints, Bools]:
    """For each row of the table, the nearest of `beats`, and whether both its feet agree."""
    feet_s = (beats.feet + delay) / RATE_HZ
    nearest = np.rint(np.interp(table.start_s, feet_s[:-1], np.arange(len(beats)))).astype(np.int64)
    apart_s = np.maximum(
        abs(feet_s[nearest] - table.start_s), abs(feet_s[nearest + 1] - table.stop_s)
    )
    return nearest, apart_s < SAME_FOOT_S


def _cut(wave: Floats, beats: Beats, chosen: Ints) -> tuple[Floats, ...]:
    return tuple(wave[beats.troughs[n] : beats.troughs[n + 1] + 1].copy() for n in chosen)


def _unit_height(beats: tuple[Floats, ...]) -> tuple[Floats, ...]:
    return tuple((beat - beat.min()) / max(np.ptp(beat), 1e-300) for beat in beats)
