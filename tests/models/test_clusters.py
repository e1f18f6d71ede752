import numpy as np
import pytest
from skfuzzy.cluster import cmeans_predict

from tfbank.models.clusters import find_clusters, shape_view
from tfbank.signals.beats import PROFILE_SIZE


def cluster(profiles, count, fuzziness=1.6):
    rng = np.random.default_rng(0)
    return find_clusters(
        profiles, view=shape_view(), components=6, count=count, fuzziness=fuzziness, rng=rng
    )


@pytest.fixture
def blobs():
    rng = np.random.default_rng(1)
    centres = rng.uniform(0, 1, (4, PROFILE_SIZE))
    return centres, np.repeat(centres, 50, axis=0) + rng.normal(0, 0.02, (200, PROFILE_SIZE))


def test_the_validity_index_finds_the_true_count_and_centres(blobs):
    centres, profiles = blobs
    clusters, validity = cluster(profiles, "auto")
    assert [v.clusters for v in validity] == list(range(2, 9))
    assert len(clusters) == 4
    assert np.abs(clusters.centres[:, None] - centres).max(axis=2).min(axis=0).max() < 0.02


def test_memberships_match_scikit_fuzzy(blobs):
    clusters, _ = cluster(blobs[1], 3)
    points, centres = ((p - clusters.mean) @ clusters.axes for p in (blobs[1], clusters.centres))
    expected = cmeans_predict(points.T, centres, 1.6, 1e-9, 5, init=np.full((3, 200), 1 / 3))[0]
    np.testing.assert_allclose(clusters.memberships(blobs[1]), expected.T, atol=1e-9)


def test_collapse_is_cured_by_less_fuzziness_or_else_reported():
    noise = np.random.default_rng(0).normal(size=(2000, PROFILE_SIZE))
    clusters, (validity,) = cluster(noise, 3, fuzziness=2.0)
    assert clusters.fuzziness < 2
    assert not validity.collapsed
    assert cluster(np.ones((50, PROFILE_SIZE)), 3)[1][0].collapsed


def test_a_far_outlier_is_unfamiliar_although_its_memberships_look_ordinary(blobs):
    clusters, _ = cluster(blobs[1], 4)
    outlier = np.full((1, PROFILE_SIZE), 100.0)
    assert clusters.memberships(outlier).max() < 0.3
    assert clusters.unfamiliar(clusters.distances(outlier)).all()
    assert clusters.unfamiliar(clusters.distances(blobs[1])).mean() <= 0.05
