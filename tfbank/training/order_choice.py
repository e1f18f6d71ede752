"""Choosing a bank's order, and saying when `max_radius` holds its poles back."""

from collections.abc import Iterable, Sequence

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import warn
from tfbank.identification.jackknife import Jackknife
from tfbank.identification.methods import Fitter
from tfbank.identification.orders import OrderSelection, warn_at_edge
from tfbank.identification.output_error import OutputError
from tfbank.identification.poles import held_poles, with_poles
from tfbank.identification.statistics import Statistics
from tfbank.identification.transfer_function import Order
from tfbank.signals.conditioning import RATE_HZ
from tfbank.training.groups import Groups
from tfbank.training.reduction import TrainingSet
from tfbank.training.settings import FitSettings

FLOOR = 1e-5
REFERENCE_ORDER = 4  # of the one function whose errors show how much the samples are worth
RELEASED = np.linspace(0, 0.7, 8)  # how far held poles are tried towards the unit circle
WORTH_RELEASING = 1 / 3  # the share of the loss that doing so must save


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
    function, search = fitter_for("gradient", settings).fit(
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
