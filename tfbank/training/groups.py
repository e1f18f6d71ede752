"""Every record's groups of windows side by side, and the choice of an order from them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfbank.arrays import Bools, Complexes, Floats, Ints
from tfbank.errors import warn
from tfbank.identification.jackknife import Jackknife
from tfbank.identification.optimisers import Fitter
from tfbank.identification.orders import OrderSelection, warn_at_edge
from tfbank.identification.output_error import OutputError
from tfbank.identification.statistics import Statistics, delays, pool, response
from tfbank.identification.transfer_function import Order, TransferFunction, held_poles, with_poles
from tfbank.registry import GRADIENT
from tfbank.scoring import fit_from_correlation
from tfbank.signals.filters import RATE_HZ
from tfbank.training.records import deal
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import TrainingSet

FOLDS = 5
SHIFTS = np.arange(-6, 6.5, 0.5)  # samples; a score removes a function's own delay too
NEVER_EMPTY = 1e-300  # a weight that leaves even a cluster without members something to fit

FLOOR = 1e-5
REFERENCE_ORDER = 4  # of the one function whose errors show how much the samples are worth
RELEASED = np.linspace(0, 0.7, 8)  # how far held poles are tried towards the unit circle
WORTH_RELEASING = 1 / 3  # the share of the loss that doing so must save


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
        return fold_masks(self.units)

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
        return float(fit_from_correlation(r) @ self.weights[chosen] / self.weights.sum())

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


def fold_masks(units: Ints) -> Bools:
    """Which of these units (columns), numbered from 0, each fold (rows) holds out."""
    return np.array([np.isin(units, fold) for fold in deal(range(units.max() + 1), FOLDS)])


def fitter_for(method: str, settings: FitSettings) -> Fitter:
    return Fitter(
        method=method, swarm=settings.swarm, max_radius=settings.max_radius, floor=FLOOR, fs=RATE_HZ
    )


def choose_order(
    training: TrainingSet,
    settings: FitSettings,
    losses: list[float],
    parameters: list[int],
    *,
    held_out_fits: Sequence[float] = (),
    spreads: Sequence[float] = (),
) -> tuple[Order, OrderSelection | None, tuple[str, ...]]:
    """The order asked for, or the criterion's choice with its table and any warning."""
    if settings.order != "auto":
        return settings.orders[0], None, ()
    samples = sum(record.samples for record in training.records)
    worth = (
        _effective_samples(training, settings, samples) if settings.correlated_residuals else None
    )
    selection = OrderSelection(
        orders=settings.orders,
        losses=tuple(losses),
        parameters=tuple(parameters),
        samples=samples,
        criterion=settings.criterion,
        effective_samples=worth,
        held_out_fits=tuple(held_out_fits),
        spreads=tuple(spreads),
    )
    return selection.best, selection, warn_at_edge(selection)


def _effective_samples(training: TrainingSet, settings: FitSettings, samples: int) -> float:
    """The N at which white errors would move a fit as far as the subjects' differences do."""
    groups = Groups.of(training)
    (data,) = groups.pooled(groups.weights[None])
    function, search = fitter_for(GRADIENT, settings).fit(
        data, REFERENCE_ORDER, settings.rng("swarm")
    )
    optimism = Jackknife(function, groups.statistics, groups.weights, groups.units, FLOOR).optimism
    white_optimism = 2 * REFERENCE_ORDER * search.loss * data.output_power  # times 1/N
    return float(np.clip(white_optimism / max(optimism, 1e-300), np.exp(1), samples))


def warn_if_held(
    fits: Iterable[tuple[list[Statistics], Floats]], order: Order, max_radius: float
) -> tuple[str, ...]:
    """Warn if the limit holds back these denominators of these data, and return the warning.

    The default limit is meant to stop poles that would gain little, so that alone is no news.
    """
    count, saving = 0, 0.0
    for data, denominator in fits:
        held, others = held_poles(denominator, max_radius)
        if held.size:
            outward = 1 + RELEASED * (1 / np.abs(held).max() - 1)
            tried = [with_poles(np.append(others, held * factor)) for factor in outward]
            losses = OutputError(data, order, max_radius, FLOOR).losses(np.array(tried))
            count, saving = count + held.size, max(saving, 1 - losses.min() / max(losses[0], 1e-12))
    if not count or (max_radius >= FitSettings.max_radius and saving < WORTH_RELEASING):
        return ()
    message = (
        f"{count} pole(s) are held at max_radius, {max_radius:g}, so the fit is limited by it and "
        "not by the data alone. To allow slower poles, raise it (--max-radius)."
    )
    warn(message)
    return (message,)
