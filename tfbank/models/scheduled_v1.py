"""The scheduled model of format 1, whose numerators are linear in the beat's shape and traits.

Such banks still estimate and adapt. A new fit gives a `LearnedModel`.
"""

from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Floats, check_shape
from tfbank.identification.transfer_function import TransferFunction
from tfbank.models.clusters import Clusters
from tfbank.models.scheduled import check_denominator, functions_at_knots, response
from tfbank.results import Frozen
from tfbank.signals.phase import POSITIONS, with_partial_beats
from tfbank.signals.pulse import Pulse, check_lead

TRAITS = ("amplitude", "previous interval", "deviation")
GATES = len(POSITIONS) + len(TRAITS)


@dataclass(frozen=True, kw_only=True, eq=False)
class ScheduledModelV1(Frozen):
    """A first-order Takagi-Sugeno model whose rules are filters with the same poles.

    Attributes:
        denominator: 1, a1, ..., an, shared by all.
        lead: How many samples ahead of the output the filters read the PPG.
        cluster_terms: Clusters x gates x (the numerator, then an offset); blended by membership.
            The gates are the positions in the beat, then the `TRAITS`.
        trend_terms: The same for each shape score; added in proportion to it.
    """

    denominator: Floats
    lead: int
    cluster_terms: Floats
    trend_terms: Floats

    def __post_init__(self) -> None:
        check_lead(self.lead)
        check_denominator(self.denominator)
        check_shape("cluster_terms", self.cluster_terms, (None, GATES, len(self.denominator)))
        check_shape("trend_terms", self.trend_terms, (None, GATES, len(self.denominator)))
        super().__post_init__()

    def check_against(self, clusters: Clusters) -> None:
        check_shape("cluster_terms", self.cluster_terms, (len(clusters), None, None))
        check_shape("trend_terms", self.trend_terms, (len(clusters.spreads), None, None))

    def frozen_functions(self, clusters: Clusters) -> dict[str, TransferFunction]:
        """The filter in force at each knot of an ordinary beat at each cluster's centre."""
        return functions_at_knots(self._gates(clusters.centres, clusters), self.denominator)

    def terms(self, pulse: Pulse, clusters: Clusters) -> Floats:
        """Beats x positions x (numerator, offset)."""
        gates = with_partial_beats(self._gates(pulse.profiles, clusters))
        by_position, by_trait = np.split(gates, [len(POSITIONS)], axis=1)
        return np.asarray(by_position + _traits(pulse)[:, None] @ by_trait)

    def respond(self, pulse: Pulse, clusters: Clusters) -> Floats:
        terms, inputs = self.terms(pulse, clusters), [pulse.model_input(each_beat=True)]
        return response(pulse, terms, inputs, self.denominator, self.lead)

    def _gates(self, profiles: Floats, clusters: Clusters) -> Floats:
        by_cluster = np.tensordot(clusters.memberships(profiles), self.cluster_terms, 1)
        return np.asarray(by_cluster + np.tensordot(clusters.scores(profiles), self.trend_terms, 1))


def _traits(pulse: Pulse) -> Floats:
    """How each beat differs from its neighbours. Format 1 fixes these limits and scales."""
    beats = pulse.beats
    interval = np.clip(np.log(beats.intervals / beats.usual_intervals), -0.7, 0.7)
    return np.column_stack(
        [
            3 * np.pad(np.clip(pulse.log_relative_amplitudes, -1, 1), 1),
            3 * np.pad(interval, (2, 0)),
            10 * with_partial_beats(np.minimum(beats.deviations, 0.2)),
        ]
    )
