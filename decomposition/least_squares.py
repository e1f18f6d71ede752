"""The least-squares solvers: a search from many starts, and a fit that is tied to anchors.

A coarse beat is a few weighted points, the Gauss quadrature of the 1000 times. A sum of subwaves
is smooth, so its sum of squares against a beat is, to many digits, that against the beat's nearest
polynomial at these points, plus a remainder that no fit can change.

Most descents run on a coarse beat, and the best is checked on all its points. The starts are of
two kinds, which fail on different beats. Some grow from the best fit with one subwave fewer. The
rest are scattered over the area of the beat, and only the best of them after a few steps go on.

Four or more subwaves can fit a beat in several ways that are almost equally good, so the best fit
jumps between them. A weak spring leaves one clear optimum. Its anchor comes from the beat alone
and moves smoothly with it, so no other beat has any say in the result.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from decomposition.base import Floats, Ints
from decomposition.bases import FAMILIES
from decomposition.model import (
    CAUTIOUS,
    CONFIDENT,
    MAX_WAVES,
    POINTS,
    Descent,
    Fit,
    Model,
    even_grid,
    grid_at,
)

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

# Straying by 0.1 in one parameter costs as much as a root-mean-square residual of 0.55%.
_STIFFNESS = 3e-3
_ONSET_SHARE = 0.002
_LEAST_LEVEL = 1e-12  # a beat whose only rise falls between the 1000 points still has an area


class CoarseBeats(NamedTuple):
    """Normalised beats at the points of `grid`, whose `weights` add up to 1000."""

    grid: Floats
    weights: Floats
    values: Floats
    remainder: Floats

    def take(self, beats: Ints) -> "CoarseBeats":
        return self._replace(values=self.values[beats], remainder=self.remainder[beats])

    def descend(
        self, model: Model, starts: Floats, steps: int, tolerance: float, damping: float
    ) -> Descent:
        """`Model.descend`, with each beat's results ranked and costed as on all 1000 points."""
        found = model.descend(
            self.values,
            starts,
            grid=self.grid,
            weights=self.weights[None],
            steps=steps,
            tolerance=tolerance,
            damping=damping,
        )
        return found._replace(costs=found.costs + self.remainder[:, None]).ranked()


def coarsen(beats: Floats, *sizes: int) -> list[CoarseBeats]:
    """Normalised beats on each of these numbers of points."""
    # A matrix product would round a beat differently according to its place in the batch.
    terms = np.vecdot(beats[:, None], _polynomials(max(sizes)))
    squares, versions = np.vecdot(beats, beats), []
    for size in sizes:
        (grid, weights, evaluation), kept = _quadrature(size), terms[:, :size]
        remainder = np.maximum(squares - np.vecdot(kept, kept), 0)
        versions.append(CoarseBeats(grid, weights, np.vecdot(kept[:, None], evaluation), remainder))
    return versions


def sampled(beats_at: Callable[[Floats], Floats], size: int) -> CoarseBeats:
    """Smooth beats, read straight at the points by a function of times from 0 to 1, and scaled."""
    grid, weights, _ = _quadrature(size)
    values = beats_at(grid[0])
    values = values - values.min(axis=1, keepdims=True)
    values /= np.maximum(values.max(axis=1, keepdims=True), np.finfo(float).tiny)
    return CoarseBeats(grid, weights, values, np.zeros(len(values)))


def _links(count: int) -> Floats:
    """The recurrence of Gram's polynomials, which are orthonormal over the 1000 times."""
    n = np.arange(1, count)
    return np.asarray(n * np.sqrt((POINTS**2 - n**2) / (4 * n**2 - 1)) / (2 * POINTS - 2))


@cache
def _polynomials(count: int) -> Floats:
    times, links = even_grid(POINTS)[0] - 0.5, _links(count)
    polynomials = np.full((count, POINTS), POINTS**-0.5)
    for degree, link in enumerate(links):
        earlier = links[degree - 1] * polynomials[degree - 1] if degree else 0
        polynomials[degree + 1] = (times * polynomials[degree] - earlier) / link
    return polynomials


@cache
def _quadrature(size: int) -> tuple[Floats, Floats, Floats]:
    """The grid, its weights, and the polynomials there, from the recurrence's eigenvectors."""
    from scipy.linalg import eigh_tridiagonal  # slow to import

    # This driver runs in one thread, so the result is the same to the bit in every worker.
    times, vectors = eigh_tridiagonal(np.full(size, 0.5), _links(size), lapack_driver="stev")
    roots = vectors[0] * POINTS**0.5
    return grid_at(times), roots**2, np.ascontiguousarray((vectors / roots).T)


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


def fit_anchored(model: Model, beats: Floats) -> Fit:
    """The fit of each normalised beat that best balances residual against distance from anchor."""
    anchors = _anchors(model, beats)
    descent = model.descend(
        beats, anchors[:, None], anchors=anchors, stiffness=_STIFFNESS, damping=CAUTIOUS
    )
    return Fit(descent.points[:, 0], descent.converged[:, 0])


def _anchors(model: Model, beats: Floats) -> Floats:
    times = even_grid(POINTS)[0]
    # The exponent crowds the subwaves into systole, where a pulse has most of its detail.
    shares = ((np.arange(model.n_waves) + 0.5) / model.n_waves) ** 1.3
    areas = np.cumsum(np.maximum(beats, _LEAST_LEVEL), axis=1)
    marks = np.array([np.interp([_ONSET_SHARE, *shares], area / area[-1], times) for area in areas])
    peaks, gaps = marks[:, 1:], np.diff(marks)
    room = (gaps + np.hstack([gaps[:, 1:], gaps[:, -1:]])) / 2
    levels = np.array([np.interp(at, times, beat) for at, beat in zip(peaks, beats, strict=True)])
    return model.start(0.75 * levels, peaks, 1.2 * room)
