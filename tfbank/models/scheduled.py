"""The scheduled model: fixed poles, and a numerator that follows shape and position in the beat."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Floats, check_shape
from tfbank.clustering.clusters import Clusters
from tfbank.errors import TfbankError
from tfbank.identification.transfer_function import TransferFunction, check_stable
from tfbank.models.gates import GATES, POSITIONS, knots, with_stubs
from tfbank.signals.conditioning import RATE_HZ
from tfbank.signals.pulse import RUN_IN, Pulse, check_lead


@dataclass(frozen=True, kw_only=True, eq=False)
class ScheduledModel:
    """A first-order Takagi-Sugeno model whose rules are filters with the same poles.

    The poles act first and never change, so no way of blending can make it unstable.

    Attributes:
        denominator: 1, a1, ..., an, shared by all.
        lead: How many samples ahead of the output the filters read the PPG.
        cluster_terms: Clusters x gates x (the numerator, then an offset); blended by membership.
        trend_terms: The same for each shape score; added in proportion to it.
    """

    denominator: Floats
    lead: int
    cluster_terms: Floats
    trend_terms: Floats

    def __post_init__(self) -> None:
        check_lead(self.lead)
        check_shape("denominator", self.denominator, (None,))
        if len(self.denominator) < 2 or self.denominator[0] != 1:
            raise TfbankError("The denominator must start with 1 and have at least one pole.")
        check_stable(self.denominator)
        check_shape("cluster_terms", self.cluster_terms, (None, GATES, len(self.denominator)))
        check_shape("trend_terms", self.trend_terms, (None, GATES, len(self.denominator)))
        freeze_arrays(self)

    def check_against(self, clusters: Clusters) -> None:
        check_shape("cluster_terms", self.cluster_terms, (len(clusters), None, None))
        check_shape("trend_terms", self.trend_terms, (len(clusters.spreads), None, None))

    def terms(self, profiles: Floats, clusters: Clusters) -> Floats:
        """Each gate's numerator and offset, for each profile."""
        by_cluster = np.tensordot(clusters.memberships(profiles), self.cluster_terms, 1)
        return np.asarray(by_cluster + np.tensordot(clusters.scores(profiles), self.trend_terms, 1))

    def frozen_functions(self, clusters: Clusters) -> dict[str, TransferFunction]:
        """The filter in force at each knot of an ordinary beat at each cluster's centre."""
        return {
            f"cluster {number}, {position}": TransferFunction(
                numerator=gate[:-1], denominator=self.denominator, fs=RATE_HZ
            )
            for number, gates in enumerate(self.terms(clusters.centres, clusters), 1)
            for position, gate in zip(POSITIONS, gates, strict=False)
        }

    def respond(self, pulse: Pulse, clusters: Clusters) -> Floats:
        knot_samples, gates = knots(pulse)
        at_knots = gates @ with_stubs(self.terms(pulse.profiles, clusters))
        *numerator, offset = at_knots.reshape(len(knot_samples), -1).T
        samples = np.arange(len(pulse), dtype=np.float64)
        output = np.interp(samples, knot_samples, offset)
        for term, tap in zip(numerator, taps(pulse, self.denominator, self.lead).T, strict=True):
            output += np.interp(samples, knot_samples, term) * tap
        return np.asarray(output)


def taps(pulse: Pulse, denominator: Floats, lead: int) -> Floats:
    """The PPG after the poles, at each lag of the numerator (samples x order)."""
    order = len(denominator) - 1
    filtered = signal.lfilter([1.0], denominator, pulse.model_input(each_beat=True))
    first = RUN_IN + lead - order + 1
    windows = np.lib.stride_tricks.sliding_window_view(filtered[first:], order)
    return np.asarray(windows[: len(pulse), ::-1])
