"""A sum of subwaves on a normalised beat: its bounds, its curve, and a descent onto a beat.

Solvers move a flat *point* inside a box. People read *waves*: rows of height, peak time and
spread, in order of time.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from decomposition.base import Bools, Floats, Ints
from decomposition.bases import FAMILIES
from decomposition.checks import TfbankError, check_choice, check_whole

POINTS = 1000  # the papers number them from 1: their centre is 1 + 999 t, their width 999 W
MAX_WAVES = 21  # as far as the sweep of Wang et al. (2013) goes
# A descent's first damping. From a rough start, a long step can push a subwave out of the beat.
CAUTIOUS, CONFIDENT = 1.0, 1e-4
_PEAK_TIMES = (0.001, 0.999)


class Fit(NamedTuple):
    """What every solver returns, one row for each beat."""

    points: Floats
    converged: Bools
    evaluations: Ints | int = 0
    second_stage_evaluations: Ints | int = 0


class Descent(NamedTuple):
    """Where each start ended, indexed by target and start."""

    points: Floats
    costs: Floats
    converged: Bools

    def take(self, targets: Ints) -> "Descent":
        return Descent(self.points[targets], self.costs[targets], self.converged[targets])

    def put(self, targets: Ints, other: "Descent") -> None:
        self.points[targets], self.costs[targets], self.converged[targets] = other

    def beside(self, other: "Descent") -> "Descent":
        """The starts of both, for the same targets."""
        return Descent._make(np.hstack(parts) for parts in zip(self, other, strict=True))

    def ranked(self, count: int | None = None) -> "Descent":
        """Each target's starts in order of cost, or only the best `count` of them."""
        ranks = self.costs.argsort(axis=1, kind="stable")[:, :count]
        order = np.arange(len(ranks))[:, None], ranks
        return Descent(self.points[order], self.costs[order], self.converged[order])


def grid_at(times: Floats) -> Floats:
    """Times from 0 to 1 in the form that the kernels take."""
    return np.stack([times, np.log(np.maximum(times, 1e-300))])


@lru_cache(maxsize=64)
def even_grid(samples: int) -> Floats:
    return grid_at(np.linspace(0, 1, samples))


@dataclass(frozen=True)
class Model:
    """A basis, and the sign of each subwave in order of time, such as "++-"."""

    basis: str
    polarity: str

    @classmethod
    def checked(cls, n_waves: int, basis: str, polarity: str | None) -> "Model":
        check_whole("n_waves", n_waves, 1)
        if n_waves > MAX_WAVES:
            raise TfbankError(f"n_waves is {n_waves}. Pass at most {MAX_WAVES}.")
        check_choice("basis", basis, FAMILIES)
        signs = "+" * n_waves if polarity is None else polarity
        if not isinstance(signs, str) or signs.strip("+-") or not signs.startswith("+"):
            raise TfbankError(f"polarity is {signs!r}. Pass signs that start with +, like '++-'.")
        if len(signs) != n_waves:
            raise TfbankError(
                f"polarity is {signs!r}, but n_waves is {n_waves}. Give one sign each."
            )
        return cls(basis, signs)

    @property
    def n_waves(self) -> int:
        return len(self.polarity)

    @property
    def chained(self) -> bool:
        """Whether a point holds each peak as a share of the time left, which keeps them in order.

        Subwaves of one sign need no such care: they may cross, and are sorted afterwards.
        """
        return "-" in self.polarity

    @cached_property
    def box(self) -> Floats:
        """The lower and upper bounds of a point."""
        tallest = 2.0 if "-" in self.polarity else 1.2  # subwaves that cancel need more room
        heights = {"+": (0.0, tallest), "-": (-tallest, 0.0)}
        limits = [
            (heights[sign], _PEAK_TIMES, FAMILIES[self.basis].spreads) for sign in self.polarity
        ]
        return np.reshape(limits, (-1, 2)).T.copy()

    def start(self, heights: Floats, peaks: Floats, widths: Floats) -> Floats:
        """Points from unsigned heights, rising peak times and widths, each (..., waves)."""
        signs = np.array([1.0 if sign == "+" else -1.0 for sign in self.polarity])
        peaks = np.clip(peaks, *_PEAK_TIMES)
        spreads = FAMILIES[self.basis].spread(peaks, widths)
        if self.chained:
            gaps = np.diff(peaks, axis=-1, prepend=0)
            peaks = gaps / (1 - peaks + gaps)
        points = np.stack([signs * heights, peaks, spreads], axis=-1)
        return np.clip(
            points.reshape(*peaks.shape[:-1], 3 * self.n_waves), self.box[0], self.box[1]
        )

    def waves(self, points: Floats) -> tuple[Floats, Bools]:
        """The waves (beats, waves, 3) of points, and which of their numbers lie on a bound."""
        lower, upper = self.box
        on_bound = (np.minimum(points - lower, upper - points) < 1e-6) & (lower < upper)
        waves = points.reshape(len(points), self.n_waves, 3).copy()
        if self.chained:
            waves[..., 1] = 1 - np.cumprod(1 - waves[..., 1], axis=1)
        order = np.arange(len(points))[:, None], waves[..., 1].argsort(axis=1, kind="stable")
        return waves[order], on_bound.reshape(waves.shape)[order]

    def curves(self, points: Floats, samples: int = POINTS) -> Floats:
        """The sum of the subwaves of each point, shape (points, samples)."""
        return self.curves_on(points, even_grid(samples))

    def curves_on(self, points: Floats, grid: Floats) -> Floats:
        """The same at the times of any grid."""
        from decomposition import kernels  # Numba is slow to import

        curves = np.empty((len(points), grid.shape[1]))
        code = FAMILIES[self.basis].code
        kernels.synthesise(code, self.chained, np.array(points, order="C"), grid, curves)
        return curves

    def descend(
        self,
        targets: Floats,
        starts: Floats,
        *,
        grid: Floats | None = None,
        weights: Floats | None = None,
        anchors: Floats | None = None,
        stiffness: Floats | float = 0.0,
        logarithmic: bool = False,
        knee: float = 0.0,
        steps: int = 500,
        tolerance: float = 1e-7,
        damping: float = CONFIDENT,
    ) -> Descent:
        """Least squares on each target from each of its `starts` (targets, starts, parameters).

        `anchors` (targets, parameters) add sum(stiffness * (point - anchor)^2) to the mean square,
        or if `logarithmic` the same of log(point / anchor). With a `knee`, residuals beyond it
        count by their size and not their square (the pseudo-Huber loss).
        `weights` (1 or targets, samples) add up to about 1000.
        """
        from decomposition import kernels

        count, tries, size = starts.shape
        samples = targets.shape[1]
        result = Descent(starts.copy(), np.empty((count, tries)), np.empty((count, tries), bool))
        kernels.descend(
            FAMILIES[self.basis].code,
            self.chained,
            self.box,
            even_grid(samples) if grid is None else grid,
            np.require(targets, requirements=["C", "W"]),
            np.ones((1, samples)) if weights is None else weights,
            np.zeros((count, size)) if anchors is None else anchors.copy(),
            np.full(size, POINTS) * stiffness,
            logarithmic,
            knee,
            steps,
            tolerance,
            damping,
            *result,
        )
        return result
