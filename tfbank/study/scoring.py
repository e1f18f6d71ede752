"""Scoring one held-out record with every method, on the same windows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Floats
from tfbank.bank.bank import Bank
from tfbank.errors import TfbankError
from tfbank.metrics import score
from tfbank.signals.diagnosis import SWAPPED_NOTE, looks_swapped
from tfbank.signals.polarity import is_inverted
from tfbank.study.closeup import Stretch, Subwaves, Waves
from tfbank.study.cuff import simulate_cuff
from tfbank.study.methods import BASELINE, quietly, scaled_ppg
from tfbank.training.records import Record

Result = TypeVar("Result")

MEASURES = ("fit", "r", "shape_error_mmhg", "calibrated_error_mmhg")


@dataclass(frozen=True, eq=False)
class Trial:
    """A held-out record, and the banks that have not seen its subject."""

    record: Record
    fold: int
    banks: dict[str, Bank]


@dataclass(frozen=True, kw_only=True, eq=False)
class Scored:
    """A held-out record's results, whose size does not depend on its length.

    Attributes:
        name: The record's name.
        subject: Whose it is.
        fold: The fold that held it out, from 1.
        windows: How many windows were scored.
        measures: `MEASURES` x methods.
        simulated: Whether it came from the simulator.
        waves: An excerpt and its residuals, if they could be computed.
        subwaves: The same for subwave parameters.
        notes: Why either could not, and any doubt about the score.
    """

    name: str
    subject: str
    fold: int
    windows: int
    measures: Floats
    simulated: bool
    waves: Waves | None
    subwaves: Subwaves | None
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        freeze_arrays(self)


def score_trial(trial: Trial, *, invert: bool | None, subwaves: bool) -> Scored | str:
    """The record's results, or the reason why no method can be scored on it."""
    try:
        with quietly():
            return _score(trial, invert, subwaves)
    except TfbankError as error:
        return str(error)


def optional(what: str, compute: Callable[[], Result], notes: list[str]) -> Result | None:
    """Compute a diagnostic. Whatever goes wrong is noted, and must not cost the study."""
    try:
        return compute()
    except Exception as error:
        notes.append(f"{what} could not be computed: {str(error) or type(error).__name__}")
        return None


def _score(trial: Trial, invert: bool | None, subwaves: bool) -> Scored:
    recording = trial.record.read()
    ppg, pressure, fs = recording.ppg, recording.pressure, recording.fs
    if pressure is None:
        raise TfbankError("There is no pressure channel. Name it with pressure (--pressure).")
    if looks_swapped(recording):
        raise TfbankError(SWAPPED_NOTE)
    inverted = is_inverted(ppg, fs, invert)
    estimates = {BASELINE: scaled_ppg(ppg, fs, inverted=inverted)}
    estimates |= {m: bank.estimate(ppg, fs, invert=inverted) for m, bank in trial.banks.items()}
    waves = {method: estimate.pressure for method, estimate in estimates.items()}
    waves[BASELINE] = -ppg if inverted else ppg
    scores = {method: score(wave, pressure, fs) for method, wave in waves.items()}
    cuff = simulate_cuff(pressure, fs, scores[BASELINE])
    rows = [
        (
            scored.fit,
            scored.r,
            scored.shape_error_mmhg,
            cuff.error_mmhg(estimates[method].pressure, scored.delay_s) if cuff else np.nan,
        )
        for method, scored in scores.items()
    ]

    stretch = Stretch(scores, pressure, fs)
    notes = list(scores[BASELINE].notes)
    kept_waves = optional("The residuals", lambda: stretch.waves(waves), notes)
    kept_subwaves = (
        optional("The subwaves", lambda: stretch.subwaves(estimates), notes) if subwaves else None
    )
    return Scored(
        name=trial.record.name,
        subject=trial.record.subject,
        fold=trial.fold,
        windows=len(scores[BASELINE].fits),
        measures=np.transpose(rows),
        simulated=any(note.startswith("simulated") for note in recording.notes),
        waves=kept_waves,
        subwaves=kept_subwaves,
        notes=tuple(notes),
    )
