"""Fuzzy C-means on beat profiles, and where a new beat lies among the clusters."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import distance

from tfbank.arrays import Bools, Floats, check_shape, spread_evenly
from tfbank.errors import TfbankError
from tfbank.results import Frozen
from tfbank.signals.beats import LOG_INTERVAL, ONSET, PROFILE_SIZE, SHAPE

MEMBERSHIP_AXES = 6
SCORE_LIMIT = 2.5  # standard deviations; a strange beat cannot push a model further than this

MAX_CLUSTERS = 12
AUTO_COUNTS = range(2, 9)
MOST_POINTS = 5000
COLLAPSED_BELOW = 0.05  # the gap between the nearest centres, over the spread of the points
FAMILIAR_PERCENT = 95.0
LEAST_FAMILIAR_DISTANCE = 0.05


@dataclass(frozen=True, kw_only=True, eq=False)
class Clusters(Frozen):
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
        super().__post_init__()

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def shapes(self) -> Floats:
        """Each centre as a normalised beat."""
        return self.centres[:, SHAPE]

    def memberships(self, profiles: Floats) -> Floats:
        """How much each profile (rows) belongs to each cluster (columns); rows sum to 1.

        By fuzzy C-means, u_i = 1 / sum_j (d_i / d_j)^(2 / (m - 1)) for distances d to the centres.
        """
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

    def unfamiliar(self, distances: Floats) -> Bools:
        """Judged by distance, since memberships look ordinary however far away a profile is."""
        return distances > self.familiar_distance

    def _project(self, profiles: Floats) -> Floats:
        return (profiles - self.mean) @ self.axes


@dataclass(frozen=True, kw_only=True)
class Validity:
    """How well one number of clusters describes the beats.

    Attributes:
        clusters: That number.
        partition_coefficient: From 1/clusters (no structure) to 1 (crisp); higher is better.
        partition_entropy: From 0 (crisp) to ln(clusters); lower is better.
        xie_beni: Scatter within clusters over the gap between them; lower is better.
        collapsed: Whether two centres coincide, even at the lowest fuzziness tried.
    """

    clusters: int
    partition_coefficient: float
    partition_entropy: float
    xie_beni: float
    collapsed: bool


def shape_view() -> Floats:
    """The paper's view of a profile: the normalised beat, and nothing else."""
    return np.eye(PROFILE_SIZE)[:, SHAPE]


def detailed_view() -> Floats:
    """The whole profile, with slopes and curvature, in which notches and shoulders show."""
    identity = np.eye(PROFILE_SIZE)
    shape, onset = identity[:, SHAPE], identity[:, ONSET]
    slopes = [2 * np.diff(shape), 3 * np.diff(onset), 6 * np.diff(onset, 2)]
    return np.column_stack([shape, onset, *slopes, 0.5 * identity[:, LOG_INTERVAL]])


def find_clusters(
    profiles: Floats,
    *,
    view: Floats,
    components: int,
    count: int | str,
    fuzziness: float,
    rng: np.random.Generator,
) -> tuple[Clusters, tuple[Validity, ...]]:
    """Cluster the profiles as `view` sees them. For "auto", the lowest Xie-Beni index wins."""
    profiles = profiles[spread_evenly(len(profiles), MOST_POINTS)]
    counts = [n for n in ([count] if isinstance(count, int) else AUTO_COUNTS) if n <= len(profiles)]
    if not counts:
        raise TfbankError(
            f"There is too little clean signal for {count} clusters. "
            "Give more recordings, or ask for fewer clusters (--clusters)."
        )
    mean = profiles.mean(axis=0)
    seen = (profiles - mean) @ view
    variances, directions = np.linalg.eigh(seen.T @ seen / len(seen))
    directions = directions[:, ::-1][:, :components]
    # An eigenvector's sign is arbitrary; fixing it makes cluster numbers repeatable.
    directions *= np.sign(directions[np.abs(directions).argmax(axis=0), np.arange(components)])
    points = (seen @ directions)[:, :MEMBERSHIP_AXES]

    tried = [_partition(points, n, fuzziness, rng) for n in counts]
    weights, used_fuzziness, _ = min(tried, key=lambda t: (t[2].collapsed, t[2].xie_beni))
    centres = weights @ profiles
    clusters = Clusters(
        mean=mean,
        axes=view @ directions,
        spreads=np.sqrt(np.maximum(variances[::-1][:components], 1e-4)),
        centres=centres,
        fuzziness=used_fuzziness,
        landmarks=mean[None],
        familiar_distance=0.0,
    )
    return familiar_with(clusters, profiles), tuple(validity for _, _, validity in tried)


def familiar_with(clusters: Clusters, profiles: Floats) -> Clusters:
    """Count as familiar what is no further from these profiles' mean than most of them are."""
    clusters = replace(clusters, landmarks=profiles.mean(axis=0, keepdims=True))
    reach = float(np.percentile(clusters.distances(profiles), FAMILIAR_PERCENT))
    return replace(clusters, familiar_distance=max(reach, LEAST_FAMILIAR_DISTANCE))


def _partition(
    points: Floats, count: int, fuzziness: float, rng: np.random.Generator
) -> tuple[Floats, float, Validity]:
    """Each cluster's weights on the points, the fuzziness used, and the indices."""
    from skfuzzy.cluster import cmeans

    spread = max(float(np.sqrt(points.var(axis=0).sum())), 1e-6)
    for used in (fuzziness, 1 + (fuzziness - 1) / 2, 1 + (fuzziness - 1) / 4):
        start = rng.dirichlet(np.ones(count), len(points)).T  # its own seed= would reseed NumPy
        centres, members, _, gaps, _, _, coefficient = cmeans(
            points.T / spread, count, max(used, 1.1), error=1e-4, maxiter=300, init=start
        )
        separation = float(distance.pdist(centres).min()) if count > 1 else np.inf
        if separation > COLLAPSED_BELOW:
            break
    used = max(used, 1.1)
    weights = members**used
    validity = Validity(
        clusters=count,
        partition_coefficient=float(coefficient),
        partition_entropy=float(-np.sum(members * np.log(members + 1e-300)) / len(points)),
        xie_beni=float(np.sum(weights * gaps**2) / len(points) / max(separation, 1e-9) ** 2),
        collapsed=separation <= COLLAPSED_BELOW,
    )
    weights = weights[np.argsort(centres[:, 0])] + 1e-300
    return weights / weights.sum(axis=1, keepdims=True), used, validity
