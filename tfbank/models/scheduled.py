"""The scheduled bank's model: fixed poles, and numerators that a learned schedule sets.

Each beat has one knot for each position. The terms at the knots are joined by straight lines.
Rows that go with the knots include the partial beats before the first foot and after the last.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from tfbank.arrays import Floats, check_shape
from tfbank.errors import TfbankError
from tfbank.identification.transfer_function import TransferFunction, check_stable
from tfbank.models.clusters import Clusters
from tfbank.models.features import beat_features, beat_measures, filter_inputs, ordinary_beat
from tfbank.results import Frozen
from tfbank.signals.blocks import spans
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.phase import POSITIONS, knot_positions
from tfbank.signals.pulse import RUN_IN, Pulse, check_lead


def taps(model_input: Floats, denominator: Floats, lead: int) -> Floats:
    """An input after the poles, at each lag of the numerator; a row for each sample past the
    run-in."""
    order = len(denominator) - 1
    filtered = signal.lfilter([1.0], denominator, model_input)
    first = RUN_IN + lead - order + 1
    return np.asarray(np.lib.stride_tricks.sliding_window_view(filtered[first:], order)[:, ::-1])


def response(
    pulse: Pulse, terms: Floats, inputs: list[Floats], denominator: Floats, lead: int
) -> Floats:
    """Run the filters. `terms` is beats x positions x (numerator, offset, further numerators)."""
    first, *others = (list(taps(u, denominator, lead).T) for u in inputs)
    ones = np.broadcast_to(1.0, len(pulse))
    signals = [*first, ones, *(tap for other in others for tap in other)]
    by_knot = terms.reshape(-1, len(signals))
    positions, output = knot_positions(pulse), np.empty(len(pulse))
    for span in spans(len(pulse)):
        knot = positions[span].astype(np.int64)
        lengths = np.bincount(knot - knot[0])
        at_knots = by_knot.take(np.arange(knot[0], knot[-1] + 2), axis=0, mode="clip").T
        level, slope = np.zeros((2, len(knot)))
        for total, rows in ((level, at_knots[:, :-1]), (slope, np.diff(at_knots))):
            for row, values in zip(rows, signals, strict=True):
                product = row.repeat(lengths)
                total += np.multiply(product, values[span], out=product)
        output[span] = level + (positions[span] - knot) * slope
    return output


def functions_at_knots(terms: Floats, denominator: Floats) -> dict[str, TransferFunction]:
    """The filter at each position, from the terms at each cluster's centre."""
    return {
        f"cluster {number}, {position}": TransferFunction(
            numerator=row[: len(denominator) - 1], denominator=denominator, fs=RATE_HZ
        )
        for number, rows in enumerate(terms, 1)
        for position, row in zip(POSITIONS, rows, strict=False)
    }


def check_denominator(denominator: Floats) -> None:
    check_shape("denominator", denominator, (None,))
    if len(denominator) < 2 or denominator[0] != 1:
        raise TfbankError("The denominator must start with 1 and have at least one pole.")
    check_stable(denominator)


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule(Frozen):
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
        super().__post_init__()

    def strengths(self, features: Floats) -> Floats:
        return rectified(rectified(features, self.first), self.second)


def rectified(inputs: Floats, layer: Floats) -> Floats:
    outputs: Floats = inputs @ layer[:-1]
    outputs += layer[-1]
    return np.maximum(outputs, 0, out=outputs)


@dataclass(frozen=True, kw_only=True, eq=False)
class ScheduledModel(Frozen):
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
        check_denominator(self.denominator)
        width = 2 * len(self.denominator) - 1
        check_shape("basis", self.basis, (width, width))
        check_shape("cluster_terms", self.cluster_terms, (None, len(POSITIONS), width))
        check_shape("trend_terms", self.trend_terms, (None, len(POSITIONS), width))
        for schedule in self.schedules:
            check_shape("terms", schedule.terms, (None, None, width))
        super().__post_init__()

    def check_against(self, clusters: Clusters) -> None:
        check_shape("cluster_terms", self.cluster_terms, (len(clusters), None, None))
        check_shape("trend_terms", self.trend_terms, (len(clusters.spreads), None, None))
        features = beat_features(ordinary_beat(clusters.mean), clusters)
        for schedule in self.schedules:
            check_shape("first", schedule.first, (features.shape[1] + 1, None))

    def frozen_functions(self, clusters: Clusters) -> dict[str, TransferFunction]:
        """The filter in force at each knot of a steady pulse at each cluster's centre."""
        terms = [self._terms(ordinary_beat(centre), clusters) for centre in clusters.centres]
        return functions_at_knots(np.concatenate(terms), self.denominator)

    def terms(self, pulse: Pulse, clusters: Clusters) -> Floats:
        """Beats x positions x (numerator, offset, second numerator)."""
        return self._terms(beat_measures(pulse), clusters)

    def respond(self, pulse: Pulse, clusters: Clusters) -> Floats:
        terms, inputs = self.terms(pulse, clusters), filter_inputs(pulse)
        return response(pulse, terms, inputs, self.denominator, self.lead)

    def _terms(self, measures: Floats, clusters: Clusters) -> Floats:
        features = beat_features(measures, clusters)
        linear = features[:, : len(self.cluster_terms) + len(self.trend_terms)]
        strengths = np.hstack([linear, *(s.strengths(features) for s in self.schedules)])
        learned = [schedule.terms / len(self.schedules) for schedule in self.schedules]
        rules = np.concatenate([self.cluster_terms, self.trend_terms, *learned])
        return np.tensordot(strengths, np.tensordot(rules, self.basis, 1), 1)
