"""Coarse beats: a few weighted points that stand for the 1000 in a sum of squares.

They are the Gauss quadrature of the 1000 times. A sum of subwaves is smooth, so its sum of squares
against a beat is, to many digits, that against the beat's nearest polynomial at these points, plus
a remainder that no fit can change.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.model import POINTS, Descent, Model, even_grid, grid_at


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
