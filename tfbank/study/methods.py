"""The methods that a study compares, and how each is fitted."""

import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from tfbank.arrays import Floats
from tfbank.bank.bank import Bank
from tfbank.bank.fitting import train_bank
from tfbank.clustering.clusters import Clusters
from tfbank.errors import TfbankError, TfbankWarning, check_choice
from tfbank.estimation.estimate import Estimate
from tfbank.estimation.offline import estimate_recording
from tfbank.identification.transfer_function import TransferFunction
from tfbank.models import PlainModel
from tfbank.parallel import Workers
from tfbank.signals.beats import PROFILE_SIZE
from tfbank.signals.conditioning import RATE_HZ
from tfbank.training.reduction import Reduction
from tfbank.training.settings import FitSettings

BASELINE = "ppg"
LABELS = {
    BASELINE: "Unchanged PPG",
    "pooled": "Pooled function",
    "arx": "ARX bank",
    "pso": "PSO bank",
    "gradient": "Gradient bank",
    "scheduled": "Scheduled bank",
}
METHODS = tuple(LABELS)


def check_methods(methods: Iterable[str]) -> tuple[str, ...]:
    """The methods in their usual order. The unchanged PPG is always among them."""
    given = list(methods) if isinstance(methods, Iterable) else [methods]
    given = [methods] if isinstance(methods, str) else given
    for method in given:
        check_choice("A method", method, METHODS)
    if not set(given) - {BASELINE}:
        raise TfbankError(f"There is no method to fit. Choose from: {', '.join(METHODS[1:])}.")
    return tuple(method for method in METHODS if method == BASELINE or method in given)


def in_prose(method: str) -> str:
    """A method's name inside a sentence."""
    first, _, rest = LABELS[method].partition(" ")
    return f"the {first if first.isupper() else first.lower()} {rest}"


def quietly() -> AbstractContextManager[None]:
    """Warnings would show only without workers, so a study carries them as notes instead."""
    return warnings.catch_warnings(action="ignore", category=TfbankWarning)


def fit_method(method: str, training: Reduction, settings: FitSettings, workers: Workers) -> Bank:
    """The pooled function is a PSO bank of one cluster."""
    if method == "pooled":
        settings, method = replace(settings, clusters=1), "pso"
    with quietly():
        return train_bank(training, replace(settings, method=method), workers)


def scaled_ppg(ppg: Floats, fs: float, *, inverted: bool) -> Estimate:
    """The PPG through a filter that does nothing, so that it can be calibrated like an estimate."""
    identity = TransferFunction(numerator=np.ones(1), denominator=np.array([1.0, 0.0]), fs=RATE_HZ)
    origin = np.zeros((1, PROFILE_SIZE))
    one_cluster = Clusters(
        mean=origin[0],
        axes=origin.T,
        spreads=np.ones(1),
        centres=origin,
        fuzziness=2.0,
        landmarks=origin,
        familiar_distance=np.inf,
    )
    model = PlainModel(functions=(identity,), lead=0)
    return estimate_recording(model, one_cluster, ppg, fs, calibration=None, invert=inverted)
