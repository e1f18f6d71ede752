"""The default solver: many cheap descents on a coarse beat, the best checked on all its points.

The starts are of two kinds, which fail on different beats. Some grow from the best fit with one
subwave fewer. The rest are scattered over the area of the beat, and only the best of them after
a few steps go on.
"""

import numpy as np

from decomposition.arrays import Floats
from decomposition.bases import FAMILIES
from decomposition.model import CAUTIOUS, CONFIDENT, MAX_WAVES, Descent, Fit, Model
from decomposition.quadrature import CoarseBeats, coarsen

_IRRATIONALS = np.sqrt([n for n in range(2, 320) if all(n % k for k in range(2, n))])
# Tolerances. The last leaves a typical parameter 1e-4 of the beat from its optimum.
_ROUGH, _NEAR, _SETTLED = 1e-3, 1e-5, 1e-6
_UNDER_WAY = 1e-2  # the damping of a descent that is taken up again
# For this model, grown starts that all end within this ratio of one cost leave no doubt.
_PREDICTABLE, _ALIKE = Model("gaussian", "+++"), 1.01
_LEAST_EFFORT = 3  # fewer subwaves get as many starts and steps as this many
_DISTINCT = 1.001  # fits whose costs are closer are the same fit
_MOST_SCATTERED = 100
_FINALISTS = 3
# For up to so many subwaves: the points on which to explore, and those on which to settle.
_COARSE_POINTS = {3: (32, 64), 7: (64, 64), MAX_WAVES: (128, 128)}


def fit_best(model: Model, beats: Floats) -> Fit:
    """The lowest sum of squares that can be found for each normalised beat."""
    sizes = next(sizes for most, sizes in _COARSE_POINTS.items() if model.n_waves <= most)
    rough, close = coarsen(beats, *sizes)
    if model.chained:  # cancelling subwaves have many more optima, and cannot be grown
        starts = _blind_starts(model, len(beats), 50 * model.n_waves)
        leaders = close.descend(model, starts, 80, _NEAR, CAUTIOUS)
    else:
        leaders = _explore(model, rough)

    best = _finish(model, beats, close, leaders.points[:, :1], np.full(len(beats), np.inf))
    for rank in range(1, min(_FINALISTS, leaders.costs.shape[1])):
        rivals = np.flatnonzero(leaders.costs[:, rank] > _DISTINCT * leaders.costs[:, rank - 1])
        starts, to_beat = leaders.points[rivals, rank : rank + 1], best.costs[rivals, 0]
        rival = _finish(model, beats[rivals], close.take(rivals), starts, to_beat)
        wins = np.flatnonzero(rival.costs[:, 0] < to_beat)
        best.put(rivals[wins], rival.take(wins))
    return Fit(best.points[:, 0], best.converged[:, 0])


def _finish(
    model: Model, beats: Floats, close: CoarseBeats, starts: Floats, to_beat: Floats
) -> Descent:
    """Settle one start for each beat and, if it can win, go on from there on all 1000 points.

    That takes one evaluation, unless a subwave is narrow enough to hide between the coarse points.
    """
    found = close.descend(model, starts, 100, _SETTLED / 10, CONFIDENT)
    hopeful = np.flatnonzero(_DISTINCT * found.costs[:, 0] < to_beat)
    targets = beats if len(hopeful) == len(beats) else beats[hopeful]
    checked = model.descend(targets, found.points[hopeful], tolerance=_SETTLED)
    found.costs[:] = np.inf
    found.put(hopeful, checked)
    return found


def _explore(model: Model, coarse: CoarseBeats) -> Descent:
    """The most promising fits of positive subwaves, as many for each beat as it has subwaves."""
    n_waves = model.n_waves
    leaders = coarse.descend(model, _grown_starts(model, coarse), 12 * n_waves, _NEAR, CAUTIOUS)
    in_doubt = (leaders.costs[:, -1] > _ALIKE * leaders.costs[:, 0]) | (model != _PREDICTABLE)
    leaders.costs[~in_doubt] = leaders.costs[~in_doubt, :1]  # so that they count as one fit
    doubtful = np.flatnonzero(in_doubt)
    coarse, effort = coarse.take(doubtful), max(n_waves, _LEAST_EFFORT)
    if model.basis != "gaussian":  # skewed subwaves show their promise later
        effort += 2
    starts = _scattered_starts(model, coarse, min((effort + 1) ** 2, _MOST_SCATTERED))
    heats = coarse.descend(model, starts, 2 * effort - 1, _ROUGH, CAUTIOUS)
    final = coarse.descend(model, heats.points[:, :effort], 5 * effort, _NEAR, _UNDER_WAY)
    leaders.put(doubtful, leaders.take(doubtful).beside(final).ranked(n_waves))
    return leaders


def _grown_starts(model: Model, coarse: CoarseBeats) -> Floats:
    """Starts (beats, starts, parameters) from a quick fit with one positive subwave fewer.

    Each subwave is split in turn, and last a new one is put where the fit falls furthest short.
    """
    count, beats = model.n_waves - 1, len(coarse.values)
    if count == 0:
        return _scattered_starts(model, coarse, 1)
    smaller = Model(model.basis, "+" * count)
    quick = coarse.descend(smaller, _grown_starts(smaller, coarse), 4 * count, _ROUGH, CAUTIOUS)
    waves = quick.points[:, 0].reshape(beats, count, 3).copy()
    waves[..., 2] = FAMILIES[model.basis].width(waves[..., 1], waves[..., 2])
    starts = np.empty((beats, count + 1, count + 1, 3))
    starts[:, :, :count] = waves[:, None]
    for k, (height, peak, width) in enumerate(waves.transpose(1, 2, 0)):
        starts[:, k, k] = np.column_stack([0.65 * height, peak - 0.3 * width, 0.7 * width])
        starts[:, k, count] = np.column_stack([0.6 * height, peak + 0.35 * width, 0.9 * width])
    shortfall = coarse.values - smaller.curves_on(quick.points[:, 0], coarse.grid)
    starts[:, count, count] = np.column_stack(
        [shortfall.max(axis=1), coarse.grid[0, shortfall.argmax(axis=1)], np.full(beats, 0.15)]
    )
    return model.start(starts[..., 0], starts[..., 1], starts[..., 2])


def _scattered_starts(model: Model, coarse: CoarseBeats, count: int) -> Floats:
    """Peaks at evenly scattered shares of each beat's area, each as wide as its room allows."""
    scatter = _scatter(count, model.n_waves + 1)
    shares, slimness = np.sort(scatter[:, 1:]), 0.4 + 0.8 * scatter[:, :1]
    area = np.cumsum((np.abs(coarse.values) + 0.05) * coarse.weights, axis=1)
    nearest = ((area / area[:, -1:])[:, None, None] >= shares[..., None]).argmax(axis=-1)
    peaks = coarse.grid[0, nearest]
    gaps = np.diff(peaks, prepend=0, append=1)
    levels = coarse.values[np.arange(len(area))[:, None, None], nearest]
    return model.start(0.7 * levels, peaks, slimness * (gaps[..., 1:] + gaps[..., :-1]) / 2)


def _blind_starts(model: Model, beats: int, count: int) -> Floats:
    """The same starts for every beat, with heights, peaks and widths all scattered."""
    heights, peaks, widths = np.hsplit(_scatter(count, 3 * model.n_waves), 3)
    starts = model.start(0.1 + heights, np.sort(peaks) ** 1.5, 0.05 + 0.5 * widths)
    return np.tile(starts, (beats, 1, 1))


def _scatter(count: int, dimensions: int) -> Floats:
    """Points that fill the unit cube evenly without a random generator (a Kronecker sequence)."""
    return np.asarray(np.outer(np.arange(1, count + 1), _IRRATIONALS[:dimensions]) % 1)
