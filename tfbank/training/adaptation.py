"""Tuning a fitted model to one person or device, with a ridge that holds it near the original."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from tfbank.arrays import Floats, spread_evenly
from tfbank.identification.statistics import Statistics, delays, pool, response
from tfbank.identification.transfer_function import TransferFunction
from tfbank.models.clusters import Clusters
from tfbank.models.parts import FittedParts, Model
from tfbank.models.plain import PlainModel
from tfbank.models.scheduled import ScheduledModel
from tfbank.models.scheduled_v1 import ScheduledModelV1
from tfbank.parallel import Workers
from tfbank.signals.phase import POSITIONS
from tfbank.signals.pulse import Pulse
from tfbank.training.excerpts import gather_excerpts, quota
from tfbank.training.groups import FLOOR, Groups
from tfbank.training.held_out import across_subjects, held_out_checks
from tfbank.training.index_fit import adapt_index_model, agreement_of_indices
from tfbank.training.network import (
    as_batch,
    as_example,
    loss_and_gradient,
    outputs,
    whitening_basis,
)
from tfbank.training.training_set import TrainingSet
from tfbank.training.uncertainty import QUICK, with_uncertainty

# A ridge is divided by the seconds of data, so that more evidence moves the model further.
SCHEDULED_RIDGE_S = 0.1
PLAIN_RIDGE_S = 0.03
SHIFTS = np.arange(-12, 13)  # samples by which the pressure may be moved to meet a plain model
FOLDS = 4  # halves would judge a bank that has seen too few of the people
MOST_EXCERPTS = 300
MOST_NEW_LANDMARKS = 12


def adapt_parts(
    parts: FittedParts, training: TrainingSet, source: str, seed: int, workers: Workers
) -> FittedParts:
    """Adapt all that a bank has learned, and measure it on subjects that were left out of that."""

    def adapted(to: TrainingSet) -> FittedParts:
        model, clusters = adapt(parts.model, parts.clusters, to, workers)
        indices = parts.index_model and adapt_index_model(parts.index_model, to, workers)
        return FittedParts(model, clusters, parts.expected_error, parts.cuff, index_model=indices)

    whole = adapted(training)
    checks = held_out_checks(training, (), adapted, FOLDS)
    if parts.expected_error is not None:
        whole = with_uncertainty(whole, training, checks, QUICK, seed, workers)
    chosen = across_subjects(checks, QUICK.indices)
    return replace(whole, index_agreement=agreement_of_indices(training, chosen, source, workers))


def adapt(
    model: Model, clusters: Clusters, training: TrainingSet, workers: Workers
) -> tuple[Model, Clusters]:
    """New numerators for the same poles and clusters; the new beats become familiar."""
    seconds = sum(record.report.clean_s for record in training.records)
    groups = Groups.of(training)
    if isinstance(model, PlainModel):
        data = pool(groups.statistics, groups.weights)
        functions = tuple(
            _adapt_function(f, data, PLAIN_RIDGE_S / seconds) for f in model.functions
        )
        model = replace(model, functions=functions)
    else:
        ridge = max(SCHEDULED_RIDGE_S / seconds, 1e-4)
        model = _adapt_scheduled(model, clusters, training, workers, ridge)
    new = groups.profiles[spread_evenly(len(groups.profiles), MOST_NEW_LANDMARKS)]
    landmarks = np.vstack([clusters.landmarks, new])
    return model, replace(clusters, landmarks=landmarks)


def _adapt_scheduled(
    model: ScheduledModel | ScheduledModelV1,
    clusters: Clusters,
    training: TrainingSet,
    workers: Workers,
    ridge: float,
) -> ScheduledModel | ScheduledModelV1:
    """Add one correction to every cluster, so that it holds when the pulse changes cluster."""
    width = model.cluster_terms.shape[2]
    if isinstance(model, ScheduledModel):
        basis, as_stored = model.basis, np.eye(width)
    else:
        basis = as_stored = whitening_basis(model.denominator)[:width, :width]
    describe = _TermsOfBeats(model, clusters, linalg.inv(basis))
    cutting = quota(training.records, MOST_EXCERPTS), 0, 0, describe
    excerpts, _, weights = gather_excerpts(training, cutting, workers)
    chosen = spread_evenly(len(excerpts), MOST_EXCERPTS)
    batch, rows = as_batch(
        [
            as_example(excerpts[n], excerpts[n].beats, model.denominator, model.lead, basis)
            for n in chosen
        ]
    )
    size = float(np.median(np.abs(outputs(rows.reshape(-1, width), batch))[batch.usable]))

    def cost(correction: Floats) -> tuple[float, Floats]:
        terms = (rows / size + correction).astype(np.float32).reshape(-1, width)
        loss, gradient = loss_and_gradient(terms, batch, weights[chosen])
        gradient = gradient.reshape(rows.shape).sum(axis=0, dtype=float)
        return loss + ridge * float(correction @ correction), gradient + 2 * ridge * correction

    start = np.zeros(rows.shape[1])
    found = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 60})
    correction = size * found.x.reshape(-1, width)
    terms = model.cluster_terms.copy()
    terms[:, : len(POSITIONS)] += correction @ as_stored
    return replace(model, cluster_terms=terms)


@dataclass(frozen=True, eq=False)
class _TermsOfBeats:
    """A model's terms in each beat of a pulse, as one row in the whitening basis."""

    model: ScheduledModel | ScheduledModelV1
    clusters: Clusters
    inverse_basis: Floats

    def __call__(self, pulse: Pulse) -> Floats:
        terms = self.model.terms(pulse, self.clusters) @ self.inverse_basis
        return terms.reshape(len(terms), -1)


def _adapt_function(function: TransferFunction, data: Statistics, ridge: float) -> TransferFunction:
    """Correct the numerator, at whichever shift of the pressure the correction explains most."""
    bins, order = len(data.input_power), len(function.numerator)
    shifts = delays(bins, max(order, len(function.denominator)))
    basis = shifts[:order] / (function.denominator @ shifts[: len(function.denominator)])
    gain = response(function.numerator, function.denominator, bins)
    size = np.sqrt(np.abs(gain) ** 2 @ data.input_power / data.output_power)
    power = data.input_power + max(ridge, FLOOR) * data.input_power.max()
    gram = ((basis * power) @ basis.conj().T).real

    moved = size * data.cross_power * np.exp(1j * np.outer(SHIFTS, np.linspace(0, np.pi, bins)))
    moments = ((moved - gain * data.input_power) @ basis.conj().T).real
    corrections = np.linalg.lstsq(gram, moments.T)[0].T
    explained = 2 * (moved @ gain.conj()).real + np.sum(corrections * moments, axis=1)
    numerator = function.numerator + corrections[explained.argmax()]
    return replace(function, numerator=numerator, covariance_root=None)
