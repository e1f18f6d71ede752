"""The scheduled bank's model: fixed poles, and numerators that a learned schedule sets."""

from dataclasses import dataclass

import numpy as np

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Floats, check_shape
from tfbank.clustering.clusters import Clusters
from tfbank.identification.transfer_function import TransferFunction
from tfbank.models import knots
from tfbank.models.inputs import beat_features, filter_inputs, measure_beats, ordinary_beat
from tfbank.models.knots import POSITIONS
from tfbank.signals.pulse import Pulse, check_lead


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    """Rules, each of which adds its terms in proportion to how strongly a beat fires it.

    Attributes:
        first, second: Two layers of rectified linear units, from a beat's features to the rules'
            strengths. Each has a row for each of its inputs, then one for the bias.
        terms: Rules x positions x terms.
    """

    first: Floats
    second: Floats
    terms: Floats

    def __post_init__(self) -> None:
        check_shape("first", self.first, (None, None))
        check_shape("second", self.second, (self.first.shape[1] + 1, None))
        check_shape("terms", self.terms, (self.second.shape[1], len(POSITIONS), None))
        freeze_arrays(self)

    def strengths(self, features: Floats) -> Floats:
        return rectified(rectified(features, self.first), self.second)


def rectified(inputs: Floats, layer: Floats) -> Floats:
    outputs: Floats = inputs @ layer[:-1]
    outputs += layer[-1]
    return np.maximum(outputs, 0, out=outputs)


@dataclass(frozen=True, kw_only=True, eq=False)
class LearnedModel:
    """A Takagi-Sugeno model whose rules are filters with the same poles.

    The poles act first and never change, so no way of blending can make it unstable. A rule has,
    at each position in the beat, a numerator for the PPG, an offset, and a numerator for the
    PPG's difference from the beats nearby.

    Attributes:
        denominator: 1, a1, ..., an, shared by all.
        lead: How many samples ahead of the output the filters read the PPG.
        basis: Turns a row of terms, which are of like size, into those numerators and offset.
        cluster_terms: Clusters x positions x terms; blended by membership.
        trend_terms: The same for each shape score; added in proportion to it.
        schedules: Further rules. Each set was learned without some of the subjects, and their
            mean is added.
    """

    denominator: Floats
    lead: int
    basis: Floats
    cluster_terms: Floats
    trend_terms: Floats
    schedules: tuple[Schedule, ...]

    def __post_init__(self) -> None:
        check_lead(self.lead)
        knots.check_denominator(self.denominator)
        width = 2 * len(self.denominator) - 1
        check_shape("basis", self.basis, (width, width))
        check_shape("cluster_terms", self.cluster_terms, (None, len(POSITIONS), width))
        check_shape("trend_terms", self.trend_terms, (None, len(POSITIONS), width))
        for schedule in self.schedules:
            check_shape("terms", schedule.terms, (None, None, width))
        freeze_arrays(self)

    def check_against(self, clusters: Clusters) -> None:
        check_shape("cluster_terms", self.cluster_terms, (len(clusters), None, None))
        check_shape("trend_terms", self.trend_terms, (len(clusters.spreads), None, None))
        features = beat_features(ordinary_beat(clusters.mean), clusters)
        for schedule in self.schedules:
            check_shape("first", schedule.first, (features.shape[1] + 1, None))

    def frozen_functions(self, clusters: Clusters) -> dict[str, TransferFunction]:
        """The filter in force at each knot of a steady pulse at each cluster's centre."""
        terms = [self._terms(ordinary_beat(centre), clusters) for centre in clusters.centres]
        return knots.functions_at_knots(np.concatenate(terms), self.denominator)

    def terms(self, pulse: Pulse, clusters: Clusters) -> Floats:
        """Beats x positions x (numerator, offset, second numerator)."""
        return self._terms(measure_beats(pulse), clusters)

    def respond(self, pulse: Pulse, clusters: Clusters) -> Floats:
        terms, inputs = self.terms(pulse, clusters), filter_inputs(pulse)
        return knots.response(pulse, terms, inputs, self.denominator, self.lead)

    def _terms(self, measures: Floats, clusters: Clusters) -> Floats:
        features = beat_features(measures, clusters)
        linear = features[:, : len(self.cluster_terms) + len(self.trend_terms)]
        strengths = np.hstack([linear, *(s.strengths(features) for s in self.schedules)])
        learned = [schedule.terms / len(self.schedules) for schedule in self.schedules]
        rules = np.concatenate([self.cluster_terms, self.trend_terms, *learned])
        return np.tensordot(strengths, np.tensordot(rules, self.basis, 1), 1)
