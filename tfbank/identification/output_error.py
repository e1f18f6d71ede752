"""The free-run error as a function of the denominator alone, for a whole swarm at once.

A point of the box [-1, 1]^n sets n reflection coefficients, so every point is a stable filter.
The box is warped towards the frequencies that the input excites, where the useful poles lie.
For a given denominator the best numerator is a linear least-squares problem, solved on the spot.
"""

import numpy as np
from numpy.polynomial import polynomial

from tfbank.arrays import Floats
from tfbank.identification.statistics import Statistics, delays
from tfbank.identification.transfer_function import stabilised

MOST_WARP = 0.72
ROUNDING_RIDGE = 1e-13  # keeps rounding from passing for a good fit when poles crowd together


class OutputError:
    """The cost of a denominator that is shared by one or more data sets, each with its numerator.

    `floor` adds white noise to the input, as a share of its peak power. Without it the search
    puts large gains in bands that the input never excites.
    """

    def __init__(self, data: list[Statistics], order: int, max_radius: float, floor: float) -> None:
        self.order, self.max_radius = order, max_radius
        shifts = delays(len(data[0].input_power), order + 1)
        taps = shifts[:order]
        powers = [d.input_power + floor * d.input_power.max() for d in data]
        self._autocorrelation = np.hstack([(power * taps.real).T for power in powers])
        correlation = np.hstack([(d.cross_power.conj() * taps).T for d in data])
        # Real and imaginary parts are kept apart, which is several times faster.
        self._shifts = shifts.real.copy(), shifts.imag.copy()
        self._correlation = correlation.real.copy(), correlation.imag.copy()
        self._output_power = np.array([d.output_power for d in data])
        self._warp = _warping(data[0].input_power, order)
        self._toeplitz = np.abs(np.subtract.outer(np.arange(order), np.arange(order)))

    def __call__(self, positions: Floats) -> Floats:
        """The share of the output's power left unexplained, for each row of `positions`."""
        return self._solve(self.denominators(positions))[1]

    def numerators(self, denominator: Floats) -> Floats:
        """The best numerator for each data set."""
        return np.asarray(self._solve(denominator[None])[0][0])

    def denominators(self, positions: Floats) -> Floats:
        """Levinson's recursion, then the warp, then every pole drawn in by `max_radius`."""
        # The sine spreads out the ends of the range, where all slow poles lie.
        reflections = np.sin(np.pi / 2 * positions)
        terms = np.zeros((len(positions), self.order + 1))
        terms[:, 0] = 1
        for step in range(1, self.order + 1):
            terms[:, 1 : step + 1] += reflections[:, step - 1, None] * terms[:, step - 1 :: -1]
        terms = terms @ self._warp
        return np.asarray(terms / terms[:, :1] * self.max_radius ** np.arange(self.order + 1))

    def position(self, denominator: Floats) -> Floats:
        """The inverse of `denominators`, after moving the poles inside the allowed radius."""
        terms = stabilised(denominator, 0.995 * self.max_radius)
        unwarped = np.linalg.solve(self._warp.T, terms / self.max_radius ** np.arange(len(terms)))
        terms = np.asarray(unwarped / unwarped[0], np.float64)
        reflections = np.zeros(self.order)
        for step in range(self.order, 0, -1):
            reflections[step - 1] = k = np.clip(terms[step], -1 + 1e-9, 1 - 1e-9)
            terms = (terms[:step] - k * terms[step:0:-1]) / (1 - k * k)
        return np.asarray(np.arcsin(reflections) * 2 / np.pi)

    def _solve(self, denominators: Floats) -> tuple[Floats, Floats]:
        shape = (len(denominators), len(self._output_power), self.order)
        real, imaginary = (denominators @ part for part in self._shifts)
        inverse_power = 1 / (real * real + imaginary * imaginary + 1e-100)
        gram = (inverse_power @ self._autocorrelation).reshape(shape)[..., self._toeplitz]
        gram *= 1 + ROUNDING_RIDGE * np.eye(self.order)
        moments = (real * inverse_power) @ self._correlation[0]
        moments = (moments + (imaginary * inverse_power) @ self._correlation[1]).reshape(shape)
        numerators = np.linalg.solve(gram, moments[..., None])[..., 0]
        unexplained = 1 - np.sum(numerators * moments, axis=-1) / self._output_power
        return numerators, unexplained.mean(axis=1)


def _warping(input_power: Floats, order: int) -> Floats:
    """The matrix that moves each root p of a polynomial to (p + w) / (1 + w p).

    That maps the unit disc on to itself. w gives half of the disc to the band that holds 99% of
    the input's power; for a broadband input it is 0.
    """
    band = np.searchsorted(np.cumsum(input_power), 0.99 * input_power.sum()) / len(input_power)
    w = np.clip(np.tan(np.pi / 4 - np.pi / 2 * band), 0, MOST_WARP)
    rows = np.zeros((order + 1, order + 1))
    for power, row in enumerate(rows):
        terms = polynomial.polyfromroots([w] * power)
        for _ in range(order - power):
            terms = np.convolve(terms, [1, -w])
        row[:] = terms
    return rows
