import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import rosen

from decomposition.swarm import SwarmSettings, minimise


def bowl(positions):
    return ((positions - 0.3) ** 2).sum(axis=1)


def search(cost, lower=(-1, -1), upper=(1, 1), seed=0, **settings):
    rng = np.random.default_rng(seed)
    return minimise(cost, lower, upper, settings=SwarmSettings(**settings), rng=rng)


@pytest.mark.parametrize("neighbours", [None, 5])
def test_finds_the_rosenbrock_minimum(neighbours):
    result = search(lambda x: rosen(x.T), (-2, -2), (2, 2), neighbours=neighbours, iterations=600)
    assert result.position == pytest.approx([1, 1], abs=1e-3)
    assert np.all(np.diff(result.history) <= 0)
    assert result.cost == result.history[-1] == rosen(result.position)


def test_stays_inside_the_box_counts_evaluations_and_reaches_a_corner():
    visited = []

    def slope(positions):
        visited.extend(positions)
        return positions.sum(axis=1)

    result = search(slope, particles=10, iterations=100, patience=None)
    assert np.abs(visited).max() <= 1
    assert result.evaluations == len(visited) == 1000
    assert result.position == pytest.approx([-1, -1], abs=1e-6)


def test_the_seed_and_the_ring_decide_the_path():
    first = search(bowl).history
    assert np.array_equal(first, search(bowl).history)
    assert not np.array_equal(first, search(bowl, seed=1).history)
    assert not np.array_equal(first, search(bowl, neighbours=3).history)


def test_stops_when_patience_runs_out():
    assert len(search(lambda x: np.ones(len(x)), patience=7).history) == 8


@pytest.mark.parametrize("forbidden", [np.nan, np.inf, -np.inf])
def test_costs_that_are_not_finite_are_avoided(forbidden):
    result = search(lambda x: np.where(x[:, 0] < 0, forbidden, bowl(x)))
    assert result.position == pytest.approx([0.3, 0.3], abs=1e-4)
    assert search(lambda x: np.full(len(x), forbidden)).cost == 1e300


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("particles", 1),
        ("iterations", 2.5),
        ("inertia", 1.2),
        ("social", np.nan),
        ("cognitive", "2"),
        ("neighbours", 1),
        ("patience", 0),
        ("tolerance", -1),
    ],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        SwarmSettings(**{name: value})


def test_bad_bounds_and_costs_are_explained():
    with pytest.raises(ValueError, match="lower <= upper"):
        search(bowl, (1, 1), (0, 2))
    with pytest.raises(ValueError, match="two vectors"):
        search(bowl, (0,), (1, 1))
    with pytest.raises(ValueError, match="one value for each row"):
        search(lambda x: x)


def test_imports_are_lazy_and_threads_leave_the_host_untouched(tmp_path):
    script = """
import logging, os, sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from decomposition.swarm import SwarmSettings, minimise
assert not {"numba", "matplotlib", "pyswarms", "pandas"} & set(sys.modules)
logging.basicConfig(level=logging.ERROR)
def host():
    draws = np.random.get_state()
    return logging.root.level, logging.root.handlers[:], dict(os.environ), list(draws[1]), draws[2]
def run(_):
    settings, rng = SwarmSettings(neighbours=3), np.random.default_rng(0)
    return minimise(lambda x: (x**2).sum(1), [-1], [1], settings=settings, rng=rng).cost
before = host()
assert len(set(ThreadPoolExecutor(4).map(run, range(4)))) == 1
assert host() == before
"""
    environment = {name: value for name, value in os.environ.items() if name != "LOG_CFG"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert not list(tmp_path.iterdir())
