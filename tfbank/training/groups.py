"""Every record's groups of windows side by side: what the banks of one function a cluster fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfbank.arrays import Bools, Complexes, Floats, Ints
from tfbank.identification.statistics import Statistics, delays, pool, response
from tfbank.identification.transfer_function import TransferFunction
from tfbank.training.reduction import TrainingSet

FOLDS = 5
SHIFTS = np.arange(-6, 6.5, 0.5)  # samples; a score removes a function's own delay too
NEVER_EMPTY = 1e-300  # a weight that leaves even a cluster without members something to fit


@dataclass(frozen=True, kw_only=True, eq=False)
class Groups:
    """Groups of like-shaped windows from many records.

    Attributes:
        statistics: Each group's.
        profiles: Each group's mean profile.
        weights: Each group's weight; every subject's add up to 1.
        subjects: The subjects' names, sorted.
        owners: Each group's subject, as an index into those.
    """

    statistics: list[Statistics]
    profiles: Floats
    weights: Floats
    subjects: list[str]
    owners: Ints

    @classmethod
    def of(cls, training: TrainingSet) -> "Groups":
        records = training.records
        names = [record.subject for record in records for _ in record.groups]
        subjects, numbers = np.unique(names, return_inverse=True)
        weights = [w * record.shares for w, record in zip(training.weights, records, strict=True)]
        return cls(
            statistics=[group for record in records for group in record.groups],
            profiles=np.vstack([record.profiles for record in records]),
            weights=np.concatenate(weights),
            subjects=subjects.tolist(),
            owners=numbers,
        )

    @property
    def units(self) -> Ints:
        """Like `owners`, except that a lone subject's groups must stand for independent units."""
        return self.owners if len(self.subjects) > 1 else np.arange(len(self.owners))

    @property
    def folds(self) -> Bools:
        """Which groups (columns) each fold (rows) holds out."""
        return np.asarray(deal(int(self.units.max()) + 1)[:, self.units])

    def pooled(self, emphasis: Floats) -> list[Statistics]:
        """One weighted mean for each row of `emphasis`."""
        return [pool(self.statistics, weights + NEVER_EMPTY) for weights in emphasis]

    def total_fit(
        self, functions: list[TransferFunction], memberships: Floats, chosen: Bools
    ) -> float:
        """The chosen groups' fits in percent, each times its share of all the weight.

        Like `score`, it forgives a gain and a delay. `memberships` is groups x functions.
        """
        power, cross, output = (values[chosen] for values in self._spectra)
        bins = power.shape[1]
        gains = np.array([response(f.numerator, f.denominator, bins) for f in functions])
        blend = memberships[chosen] @ gains
        covariance = ((blend.conj() * cross) @ self._shifts).real.max(axis=1)
        r = covariance / np.sqrt(np.sum(np.abs(blend) ** 2 * power, axis=1) * output + 1e-300)
        fits = 100 * (1 - np.sqrt(2 * np.maximum(1 - r, 0)))
        return float(fits @ self.weights[chosen] / self.weights.sum())

    @cached_property
    def _spectra(self) -> tuple[Floats, Complexes, Floats]:
        return (
            np.array([group.input_power for group in self.statistics]),
            np.array([group.cross_power for group in self.statistics]),
            np.array([group.output_power for group in self.statistics]),
        )

    @cached_property
    def _shifts(self) -> Complexes:
        return np.asarray(delays(len(self.statistics[0].input_power), 2)[1][:, None] ** SHIFTS)


def deal(count: int) -> Bools:
    """Which of `count` units (columns) each fold (rows) holds out, dealt in turn."""
    return np.asarray(np.arange(count) % FOLDS == np.arange(min(count, FOLDS))[:, None])
