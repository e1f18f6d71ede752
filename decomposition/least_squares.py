"""The default solver: many cheap descents on a coarse beat, the best polished on all its points.

The starts are of two kinds, which fail on different beats. Some grow from the best fit with one
subwave fewer. The rest are scattered over the area of the beat.
"""

import numpy as np

from decomposition.arrays import Floats
from decomposition.bases import FAMILIES
from decomposition.model import POINTS, Descent, Fit, Model, even_grid, grid_at

_BINS = 64
_EDGES = np.linspace(0, POINTS, _BINS + 1).round().astype(int)
_IRRATIONALS = np.sqrt([n for n in range(2, 160) if all(n % k for k in range(2, n))])
# The coarse beat can misjudge fits whose costs are within this ratio.
_CLOSE_CALL = 1.15
# Stopping here leaves a typical parameter a tenth of one of the 1000 points from its optimum.
_SETTLED = 1e-6


def _coarsen(beats: Floats) -> Floats:
    return np.asarray(np.add.reduceat(beats, _EDGES[:-1], axis=-1) / np.diff(_EDGES))


_TIMES = _coarsen(even_grid(POINTS)[0])
_GRID = grid_at(_TIMES)


def fit_best(model: Model, beats: Floats) -> Fit:
    """The lowest sum of squares that can be found for each normalised beat."""
    coarse = _coarsen(beats)
    leaders = _ranked(_explore(model, coarse)).points[:, : model.n_waves]
    finalists = _ranked(model.descend(coarse, leaders, grid=_GRID, steps=100, tolerance=_SETTLED))
    best = model.descend(beats, finalists.points[:, :1], tolerance=_SETTLED)
    for rank in range(1, leaders.shape[1]):
        cost = finalists.costs[:, rank]
        is_new = cost > 1.001 * finalists.costs[:, rank - 1]
        rivals = np.flatnonzero(is_new & (cost < _CLOSE_CALL * finalists.costs[:, 0]))
        rival = model.descend(
            beats[rivals], finalists.points[rivals, rank : rank + 1], tolerance=_SETTLED
        )
        wins = rival.costs[:, 0] < best.costs[rivals, 0]
        for kept, found in zip(best, rival, strict=True):
            kept[rivals[wins]] = found[wins]
    return Fit(best.points[:, 0], best.converged[:, 0])


def _grown_starts(model: Model, smaller: Floats, beats: Floats) -> Floats:
    """Starts for `model` from fits with one positive subwave fewer, (beats, starts, parameters).

    Each subwave is split in turn, and last a new one is put where the fit falls furthest short.
    """
    basis, count = FAMILIES[model.basis], model.n_waves - 1
    waves = smaller.reshape(len(beats), count, 3).copy()
    waves[..., 2] = basis.width(waves[..., 1], waves[..., 2])
    starts = np.empty((len(beats), count + 1, count + 1, 3))
    starts[:, :, :count] = waves[:, None]
    for k, (height, peak, width) in enumerate(waves.transpose(1, 2, 0)):
        starts[:, k, k] = np.column_stack([0.65 * height, peak - 0.3 * width, 0.7 * width])
        starts[:, k, count] = np.column_stack([0.6 * height, peak + 0.35 * width, 0.9 * width])
    samples = beats.shape[1]
    shortfall = beats - Model(model.basis, "+" * count).curves(smaller, samples)
    starts[:, count, count] = np.column_stack(
        [shortfall.max(axis=1), shortfall.argmax(axis=1) / samples, np.full(len(beats), 0.15)]
    )
    return model.start(starts[..., 0], starts[..., 1], starts[..., 2])


def _explore(model: Model, coarse: Floats, *, scatter: bool = True) -> Descent:
    """Short descents from every start."""
    n_waves = model.n_waves
    if model.chained:  # cancelling subwaves have many more optima, and cannot be grown
        starts, steps = _blind_starts(model, len(coarse), 50 * n_waves), 80
    elif n_waves == 1:
        starts, steps = _scattered_starts(model, coarse, 8 if scatter else 1), 10
    else:
        smaller = _explore(Model(model.basis, model.polarity[1:]), coarse, scatter=False)
        starts, steps = _grown_starts(model, _ranked(smaller).points[:, 0], coarse), 4 * n_waves
        if scatter:
            starts = np.hstack([starts, _scattered_starts(model, coarse, n_waves**2)])
    return model.descend(
        coarse,
        starts,
        grid=_GRID,
        steps=steps,
        tolerance=1e-4 if model.chained else 1e-3,
        rough=True,
    )


def _scattered_starts(model: Model, coarse: Floats, count: int) -> Floats:
    """Peaks at evenly scattered shares of each beat's area, each as wide as its room allows."""
    scatter = _scatter(count, model.n_waves + 1)
    shares, slimness = np.sort(scatter[:, 1:]), 0.4 + 0.8 * scatter[:, :1]
    area = np.cumsum(np.abs(coarse) + 0.05, axis=1)
    peaks = np.array([np.interp(shares * row[-1], row, _EDGES[1:] / POINTS) for row in area])
    gaps = np.diff(peaks, prepend=0, append=1)
    levels = coarse[np.arange(len(coarse))[:, None, None], (peaks * (_BINS - 1)).astype(int)]
    return model.start(0.7 * levels, peaks, slimness * (gaps[..., 1:] + gaps[..., :-1]) / 2)


def _blind_starts(model: Model, beats: int, count: int) -> Floats:
    """The same starts for every beat, with heights, peaks and widths all scattered."""
    heights, peaks, widths = np.hsplit(_scatter(count, 3 * model.n_waves), 3)
    starts = model.start(0.1 + heights, np.sort(peaks) ** 1.5, 0.05 + 0.5 * widths)
    return np.tile(starts, (beats, 1, 1))


def _scatter(count: int, dimensions: int) -> Floats:
    """Points that fill the unit cube evenly without a random generator (a Kronecker sequence)."""
    return np.asarray(np.outer(np.arange(1, count + 1), _IRRATIONALS[:dimensions]) % 1)


def _ranked(descent: Descent) -> Descent:
    order = np.arange(len(descent.costs))[:, None], descent.costs.argsort(axis=1, kind="stable")
    return Descent(descent.points[order], descent.costs[order], descent.converged[order])
