"""ARX at its best: order, ridge and prefilter chosen by cross-validation over the subjects."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from tfbank.arrays import Bools
from tfbank.identification.optimisers import Fitter
from tfbank.identification.statistics import Statistics, delays, triangular
from tfbank.parallel import Workers
from tfbank.registry import ARX
from tfbank.signals.filters import RATE_HZ
from tfbank.training.groups import fitter_for
from tfbank.training.plain_bank import ClusteredGroups, Trained, made_stable
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import TrainingSet

ORDERS = (2, 4, 6, 8, 10, 12)
RIDGES = (0.0, 1e-8, 1e-6, 1e-4, 1e-2)  # as shares of the output's power
CUTOFFS_HZ = (None, 8.0, 4.0, 2.0)
PREFILTER_POLES = 2

Choice = tuple[float | None, float, int]  # cutoff, ridge and order


def train_tuned_arx(training: TrainingSet, settings: FitSettings, workers: Workers) -> Trained:
    """The choice sees only `training`, so in a study it is made anew inside each fold."""
    clustered = ClusteredGroups.of(training, settings, blend=True)
    fitter, rng = fitter_for(ARX, settings), settings.rng("swarm")
    totals: defaultdict[Choice, float] = defaultdict(float)
    task = partial(_try_all, clustered, fitter, rng)
    for fits in workers.map(task, list(clustered.groups.folds), label="Tuning ARX"):
        for choice, fit in fits.items():
            totals[choice] += fit
    cutoff_hz, ridge, order = max(totals, key=totals.__getitem__)

    parts = [_ridged(_prefiltered(part, cutoff_hz), ridge) for part in clustered.groups.statistics]
    tuned = replace(clustered, groups=replace(clustered.groups, statistics=parts))
    prefilter = "no prefilter" if cutoff_hz is None else f"a low-pass at {cutoff_hz:g} Hz"
    note = f"Cross-validation chose order {order}, a ridge of {ridge:g} and {prefilter}."
    final = [fitter.fit(data, order, rng) for data in tuned.pooled]
    return tuned.finish(final, fitter, None, (note,))


def _try_all(
    clustered: ClusteredGroups, fitter: Fitter, rng: np.random.Generator, held_out: Bools
) -> dict[Choice, float]:
    groups, memberships, fits = clustered.groups, clustered.memberships, {}
    pooled = groups.pooled(clustered.emphasis * ~held_out)
    for cutoff_hz in CUTOFFS_HZ:
        filtered = [_prefiltered(data, cutoff_hz) for data in pooled]
        for ridge, order in product(RIDGES, ORDERS):
            found = (fitter.fit(_ridged(data, ridge), order, rng)[0] for data in filtered)
            functions = [made_stable(function, fitter.max_radius) for function in found]
            fits[cutoff_hz, ridge, order] = groups.total_fit(functions, memberships, held_out)
    return fits


def _prefiltered(data: Statistics, cutoff_hz: float | None) -> Statistics:
    """The lagged rows that both signals would give after one Butterworth low-pass filter.

    At each frequency the output is its coherent part and a remainder, which make a row each.
    """
    if cutoff_hz is None:
        return data
    bins, lags = len(data.input_power), data.lag_factor.shape[1] // 2
    gain = (1 + (np.linspace(0, RATE_HZ / 2, bins) / cutoff_hz) ** (2 * PREFILTER_POLES)) ** -0.5
    u = np.sqrt(data.input_power + 1e-300)
    coherent = data.cross_power / u
    remainder = np.sqrt(np.maximum(data.output_spectrum - np.abs(coherent) ** 2, 0))
    shifts = gain * delays(bins, lags + 1)
    columns = np.block(
        [[coherent * shifts, remainder * shifts], [u * shifts[:-1], np.zeros((lags, bins))]]
    )
    return replace(data, lag_factor=triangular(np.hstack([columns.real, columns.imag]).T))


def _ridged(data: Statistics, ridge: float) -> Statistics:
    """Rows that draw the denominator towards 1, which helps more than shrinking the numerator."""
    size = data.lag_factor.shape[1]
    penalty = np.sqrt(ridge * data.output_power) * np.eye(size)[1 : size // 2 + 1]
    return replace(data, lag_factor=np.vstack([data.lag_factor, penalty]))
