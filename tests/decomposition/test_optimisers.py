import numpy as np
import pytest

from decomposition import decompose
from decomposition.model import Model
from decomposition.searches import OPTIMISERS


@pytest.fixture
def evaluated(monkeypatch):
    """Every batch of points whose curves are computed, the last being the final fit."""
    batches, curves = [], Model.curves

    def spy(model, points, *samples):
        batches.append(points.copy())
        return curves(model, points, *samples)

    monkeypatch.setattr(Model, "curves", spy)
    return batches


@pytest.mark.parametrize("method", OPTIMISERS)
def test_finds_one_known_gaussian(method, gaussians):
    result = decompose(gaussians([[0.8, 0.3, 0.2]]), 1, method=method, max_evaluations=8000)
    found = [result.height.item(), result.time.item(), result.width.item()]
    assert found == pytest.approx([0.8, 0.3, 0.2], abs=1e-3)


@pytest.mark.parametrize("method", OPTIMISERS)
def test_spends_its_budget_exactly_and_inside_the_bounds(method, gaussians, evaluated):
    result = decompose(gaussians(), method=method, max_evaluations=217)
    points = np.vstack(evaluated[:-1])
    lower, upper = Model("gaussian", "+++").box
    assert len(points) == result.evaluations.item() == 217
    assert np.all((lower - 1e-12 <= points) & (points <= upper + 1e-12))
    assert not result.converged.item()


def test_the_second_stage_varies_one_dimension_at_a_time(gaussians, evaluated):
    decompose(gaussians(), 1, method="two-stage-pso", max_evaluations=12_000)
    varying = [tuple(np.flatnonzero(np.ptp(batch, axis=0))) for batch in evaluated[:-2]]
    assert varying[0] == (0, 1, 2)
    assert set(varying[-60:]) == {(0,), (1,), (2,)}


def test_stops_at_the_target(gaussians):
    result = decompose(gaussians(), method="two-stage-pso", target_mae=4)
    assert result.converged.item()
    assert 1 < result.mae.item() <= 4
    assert result.evaluations.item() < 30_000


def test_the_seed_decides_and_the_batch_does_not(gaussians):
    def last_fit(beats, seed):
        return decompose(beats, 3, "rayleigh", method="mpso", max_evaluations=300, seed=seed).mae[
            -1
        ]

    beat = gaussians()
    assert last_fit(beat, 1) == last_fit([beat**2, beat], 1) != last_fit(beat, 2)
