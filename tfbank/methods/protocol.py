"""The two steps of every method: learn from recordings, then estimate from a PPG alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Protocol, TypeAlias, runtime_checkable

from numpy.typing import ArrayLike

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.estimation.estimate import Waveform
from tfbank.recording import Recording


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
        fresh = deepcopy(self.model)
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
