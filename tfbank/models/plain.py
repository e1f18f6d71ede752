"""The paper's model: one transfer function for each cluster."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.identification.transfer_function import TransferFunction, check_stable
from tfbank.models.clusters import Clusters
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.pulse import RUN_IN, Pulse, check_lead


@dataclass(frozen=True, kw_only=True, eq=False)
class PlainModel:
    """Fixed filters, blended by membership.

    Attributes:
        functions: One for each cluster.
        lead: How many samples ahead of the output the filters read the PPG.
        blend: If not, only the nearest cluster's filter counts, as in the paper.
    """

    functions: tuple[TransferFunction, ...]
    lead: int
    blend: bool = True

    def __post_init__(self) -> None:
        check_lead(self.lead)
        for function in self.functions:
            check_stable(function.denominator)
            if function.fs != RATE_HZ:
                raise TfbankError(f"Each function must have a rate of {RATE_HZ:g} Hz.")

    def check_against(self, clusters: Clusters) -> None:
        if len(self.functions) != len(clusters):
            raise TfbankError(f"{len(clusters)} clusters have {len(self.functions)} functions.")

    def frozen_functions(self, clusters: Clusters) -> dict[str, TransferFunction]:
        return {f"cluster {n}": function for n, function in enumerate(self.functions, 1)}

    def respond(self, pulse: Pulse, clusters: Clusters) -> Floats:
        """Run every filter throughout and blend by membership, so that nothing ever jumps."""
        u = pulse.model_input(each_beat=False)
        span = slice(RUN_IN + self.lead, RUN_IN + self.lead + len(pulse))
        output = np.zeros(len(pulse))
        memberships = shares_of(clusters, pulse.profiles, blend=self.blend)
        for function, shares in zip(self.functions, memberships.T, strict=True):
            filtered = signal.lfilter(function.numerator, function.denominator, u)[span]
            output += pulse.beats.to_samples(shares, len(pulse)) * filtered
        return output


def shares_of(clusters: Clusters, profiles: Floats, *, blend: bool) -> Floats:
    """Each profile's memberships or, without `blend`, 1 for its nearest cluster alone."""
    memberships = clusters.memberships(profiles)
    return memberships if blend else np.eye(len(clusters))[memberships.argmax(axis=1)]
