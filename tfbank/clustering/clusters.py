"""Fitted clusters, and where a new beat lies among them."""

from dataclasses import dataclass

import numpy as np

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Bools, Floats, check_shape
from tfbank.errors import TfbankError
from tfbank.signals.beats import PROFILE_SIZE, SHAPE

MEMBERSHIP_AXES = 6
SCORE_LIMIT = 2.5  # standard deviations; a strange beat cannot push a model further than this


@dataclass(frozen=True, kw_only=True, eq=False)
class Clusters:
    """Fuzzy clusters of beat profiles, in the space of their principal components.

    Attributes:
        mean: The mean profile.
        axes: Projects a profile's difference from `mean` on to the components.
        spreads: The standard deviation of the training profiles along each.
        centres: One profile per cluster.
        fuzziness: The exponent m of fuzzy C-means.
        landmarks: Profiles that are known to be familiar: the mean, and any adapted to.
        familiar_distance: A profile further than this from every landmark is unfamiliar.
    """

    mean: Floats
    axes: Floats
    spreads: Floats
    centres: Floats
    fuzziness: float
    landmarks: Floats
    familiar_distance: float

    def __post_init__(self) -> None:
        check_shape("mean", self.mean, (PROFILE_SIZE,))
        check_shape("axes", self.axes, (PROFILE_SIZE, None))
        check_shape("spreads", self.spreads, self.axes.shape[1:])
        check_shape("centres", self.centres, (None, PROFILE_SIZE))
        check_shape("landmarks", self.landmarks, (None, PROFILE_SIZE))
        if not (self.fuzziness > 1 and self.spreads.min() > 1e-12 and self.familiar_distance >= 0):
            raise TfbankError("The clusters need a fuzziness above 1 and positive distances.")
        freeze_arrays(self)

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def shapes(self) -> Floats:
        """Each centre as a normalised beat."""
        return self.centres[:, SHAPE]

    def memberships(self, profiles: Floats) -> Floats:
        """How much each profile (rows) belongs to each cluster (columns); rows sum to 1."""
        points, centres = (self._project(p)[:, :MEMBERSHIP_AXES] for p in (profiles, self.centres))
        squared = np.sum((points[:, None] - centres) ** 2, axis=2) + 1e-30
        nearness = (squared.min(axis=1, keepdims=True) / squared) ** (1 / (self.fuzziness - 1))
        return np.asarray(nearness / nearness.sum(axis=1, keepdims=True))

    def scores(self, profiles: Floats) -> Floats:
        """Each profile's place along each axis, in standard deviations, softly limited."""
        return np.asarray(
            SCORE_LIMIT * np.tanh(self._project(profiles) / self.spreads / SCORE_LIMIT)
        )

    def distances(self, profiles: Floats) -> Floats:
        """The RMS difference of each profile from the nearest landmark."""
        squared = [np.mean((profiles - landmark) ** 2, axis=1) for landmark in self.landmarks]
        return np.asarray(np.sqrt(np.min(squared, axis=0)))

    def unfamiliar(self, profiles: Floats) -> Bools:
        """Judged by distance, since memberships look ordinary however far away a profile is."""
        return self.distances(profiles) > self.familiar_distance

    def _project(self, profiles: Floats) -> Floats:
        return (profiles - self.mean) @ self.axes
