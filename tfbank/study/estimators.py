"""What a study compares: baselines, banks and a user's own models, behind one protocol.

Every method takes two steps: it learns from recordings, and then estimates from a PPG alone.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from importlib import resources
from typing import Protocol, TypeAlias, runtime_checkable

from numpy.typing import ArrayLike

from tfbank.arrays import Floats
from tfbank.bank.bank import Bank
from tfbank.bank.fitting import train_bank
from tfbank.bank.storage import decode
from tfbank.errors import TfbankError
from tfbank.estimation.offline import AnalysedPpg, as_analysed
from tfbank.estimation.waveform import Waveform
from tfbank.models.template import Template
from tfbank.parallel import Workers
from tfbank.readers.subjects import subject_key
from tfbank.recording import Recording
from tfbank.training.records import Record, fingerprint
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import fit_template, read_training_set

SHIPPED_FILE = "template.json"


@runtime_checkable
class Estimator(Protocol):
    """Anything that turns a PPG into a pressure waveform, as a `Bank` does."""

    def estimate(self, ppg: Floats, fs: float, /) -> ArrayLike | Waveform:
        """Estimate the waveform.

        Args:
            ppg: One whole recording's PPG, upright, with NaN for missing samples.
            fs: Its rate in Hz.

        Returns:
            One value for each sample, in any unit.
        """
        ...


Function: TypeAlias = Callable[[Floats, float], ArrayLike | Waveform]


@runtime_checkable
class Method(Protocol):
    """Anything that learns an `Estimator`. A study fits a fresh copy of it in each fold."""

    def fit(self, recordings: Sequence[Recording], /) -> Estimator | Function | None:
        """Learn from one fold's training subjects.

        Args:
            recordings: Their recordings, with both channels and the PPG upright.

        Returns:
            An `Estimator` or a function `(ppg, fs) -> waveform`; or None, if the object has
            become one itself.
        """
        ...


GivenModel: TypeAlias = Method | Estimator | Function


@dataclass(frozen=True)
class GivenMethod:
    """A user's model of any accepted kind, as a `Method` whose folds cannot affect each other."""

    model: GivenModel

    def fit(self, recordings: Sequence[Recording]) -> Estimator:
        if not isinstance(self.model, Method):
            return as_estimator(self.model)
        try:
            fresh = deepcopy(self.model)
        except TypeError as error:
            raise TfbankError(
                f"Each fold needs a copy of it, which cannot be made ({error}). "
                "Create its locks, sessions and open files in fit."
            ) from error
        fitted = fresh.fit(recordings)
        return as_estimator(fitted if can_estimate(fitted) else fresh)


@dataclass(frozen=True)
class _Called:
    function: Function

    def estimate(self, ppg: Floats, fs: float) -> ArrayLike | Waveform:
        return self.function(ppg, fs)


def can_estimate(model: object) -> bool:
    return isinstance(model, Estimator) or callable(model)


def as_estimator(model: object) -> Estimator:
    if isinstance(model, Estimator):
        return model
    if callable(model):
        return _Called(model)
    raise TfbankError(
        f"A {type(model).__name__} has no estimate(ppg, fs). "
        "Give it one, or let its fit return a function (ppg, fs) -> waveform."
    )


class UnchangedPpg:
    """The PPG as its own estimate."""

    def fit(self, recordings: Sequence[Recording]) -> UnchangedPpg:
        return self

    def estimate(self, ppg: Floats, fs: float) -> Floats:
        return ppg


@dataclass(frozen=True)
class TemplateEstimator:
    """A template, with credit for its data if it was saved."""

    template: Template
    credit: str = ""

    def estimate(self, ppg: Floats | AnalysedPpg, fs: float) -> Floats:
        return as_analysed(ppg, fs, None).waveform(self.template.respond)


class TemplateMethod:
    """The training subjects' average pressure beat for the heart rate."""

    def fit(self, recordings: Sequence[Recording]) -> TemplateEstimator:
        training = read_training_set(recordings, invert=None, workers=Workers())
        return TemplateEstimator(fit_template(training))


def shipped_template() -> TemplateEstimator:
    """The template of the intensive-care training set, for studies that fit nothing."""
    text = (resources.files("tfbank.study") / SHIPPED_FILE).read_text(encoding="utf-8")
    shipped: TemplateEstimator = decode(TemplateEstimator, json.loads(text), SHIPPED_FILE)
    return shipped


@dataclass(frozen=True)
class BankMethod:
    """`fit_bank`, with its options fixed."""

    settings: FitSettings
    workers: Workers
    uncertainty: bool

    def fit(self, recordings: Sequence[Recording]) -> Bank:
        training = read_training_set(recordings, invert=self.settings.invert, workers=self.workers)
        return train_bank(training, self.settings, self.workers, uncertainty=self.uncertainty)


def overlap(bank: Bank, record: Record, recording: Recording) -> str | None:
    """What of this record the bank was fitted on or adapted to, if anything."""
    screenings = (bank.provenance.training, *bank.provenance.adaptations)
    used = [seen for screening in screenings for seen in screening.used]
    same_file, same_ppg = record.checksum(), fingerprint(recording.ppg)
    namesake = (record.name, round(recording.duration_s, 3))
    if any(
        seen.checksum == same_file
        or seen.fingerprint == same_ppg
        # A format 1 bank has no fingerprints, by which to know a copy in another format.
        or (not seen.fingerprint and (seen.name, seen.duration_s) == namesake)
        for seen in used
    ):
        return "this record"
    subjects = {subject_key(seen.subject) for seen in used}
    if record.subject_stated and subject_key(record.subject) in subjects:
        return "a subject of this name"
    return None
