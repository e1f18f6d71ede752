"""Tuning a fitted model to one person or device, with a ridge that holds it near the original."""

from dataclasses import replace

import numpy as np

from tfbank.arrays import spread_evenly
from tfbank.clustering.clusters import Clusters
from tfbank.identification.statistics import Statistics, delays, pool, response
from tfbank.identification.transfer_function import TransferFunction
from tfbank.models import Model, PlainModel, ScheduledModel
from tfbank.models.gates import POSITIONS, TRAITS
from tfbank.parallel import Workers
from tfbank.training.plain import FLOOR, all_groups
from tfbank.training.reduction import Reduction
from tfbank.training.regression import SHIFTS, Regressors, correlations
from tfbank.training.robust import Targets, retarget, solve
from tfbank.training.sampling import Sampling, gather_windows
from tfbank.training.settings import FitSettings

# A ridge is divided by the seconds of data, so that more evidence moves the model further.
SCHEDULED_RIDGE_S = 0.1
PLAIN_RIDGE_S = 0.03
TRAIT_STIFFNESS = 25.0  # a minute holds too few odd beats to learn their effect anew
# With so little data, an artefact should spoil no more than it must.
SAMPLING = Sampling(size=360, spacing=180, most=200)
MOST_NEW_LANDMARKS = 12


def adapt(
    model: Model, clusters: Clusters, reduction: Reduction, settings: FitSettings, workers: Workers
) -> tuple[Model, Clusters]:
    """New numerators for the same poles and clusters; the new beats become familiar."""
    seconds = sum(summary.report.clean_s for summary in reduction.summaries)
    groups, profiles, weights = all_groups(reduction)
    if isinstance(model, PlainModel):
        data = pool(groups, weights)
        functions = tuple(
            _adapt_function(f, data, PLAIN_RIDGE_S / seconds) for f in model.functions
        )
        model = replace(model, functions=functions)
    else:
        ridge = max(SCHEDULED_RIDGE_S / seconds, 1e-4)
        model = _adapt_scheduled(model, clusters, reduction, settings, workers, ridge)
    landmarks = np.vstack(
        [clusters.landmarks, profiles[spread_evenly(len(profiles), MOST_NEW_LANDMARKS)]]
    )
    return model, replace(clusters, landmarks=landmarks)


def _adapt_scheduled(
    model: ScheduledModel,
    clusters: Clusters,
    reduction: Reduction,
    settings: FitSettings,
    workers: Workers,
    ridge: float,
) -> ScheduledModel:
    """Add one correction to every cluster, so that it holds when the pulse changes cluster."""
    regressors = Regressors(model.denominator, model.lead)
    as_recorded = replace(settings, vary_monitor=False)
    windows, owners, prior = gather_windows(reduction, regressors, SAMPLING, as_recorded, workers)
    current = regressors.to_weights(model.terms(windows.profiles, clusters))
    explained = np.einsum("wij,wj->wi", windows.grams, current)
    size = np.median(correlations(windows, current)[1])
    stiffness = np.repeat([1.0, TRAIT_STIFFNESS], [len(POSITIONS), len(TRAITS)])
    ridges = ridge * np.repeat(stiffness, len(model.denominator))
    correction = np.zeros((1, regressors.size))
    for _ in range(2):
        targets = retarget(windows, owners, prior, current + correction)
        remainder = Targets(size * targets.moments - explained, targets.weights)
        correction = solve(windows, remainder, np.ones((len(windows), 1)), ridges)
    return replace(model, cluster_terms=model.cluster_terms + regressors.to_terms(correction))


def _adapt_function(function: TransferFunction, data: Statistics, ridge: float) -> TransferFunction:
    """Correct the numerator, at whichever shift of the pressure the correction explains most."""
    bins, order = len(data.input_power), len(function.numerator)
    shifts = delays(bins, order + 1)
    basis = shifts[:order] / (function.denominator @ shifts)
    gain = response(function.numerator, function.denominator, bins)
    size = np.sqrt(np.abs(gain) ** 2 @ data.input_power / data.output_power)
    power = data.input_power + max(ridge, FLOOR) * data.input_power.max()
    gram = ((basis * power) @ basis.conj().T).real

    moved = size * data.cross_power * np.exp(1j * np.outer(SHIFTS, np.linspace(0, np.pi, bins)))
    moments = ((moved - gain * data.input_power) @ basis.conj().T).real
    corrections = np.linalg.lstsq(gram, moments.T)[0].T
    explained = 2 * (moved @ gain.conj()).real + np.sum(corrections * moments, axis=1)
    return replace(function, numerator=function.numerator + corrections[explained.argmax()])
