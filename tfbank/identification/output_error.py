"""The free-run error as a function of the denominator alone, for a whole swarm at once.

A point of the box [-1, 1]^n sets n reflection coefficients, so every point is a stable filter.
The box is warped towards the frequencies that the input excites, where the useful poles lie;
unwarped, a swarm parks poles near the Nyquist rate. `max_radius` keeps a resonance from hiding
between spectral bins.
For a given denominator the best numerator is a linear least-squares problem, solved on the spot.
"""

import numpy as np
from numpy.polynomial import polynomial

from tfbank.arrays import Floats
from tfbank.identification.statistics import Statistics, delays
from tfbank.identification.transfer_function import Order, na_nb, stabilised

MOST_WARP = 0.72


class OutputError:
    """The cost of a denominator that is shared by one or more data sets, each with its numerator.

    `floor` adds white noise to the input, as a share of its peak power. Without it the search
    puts large gains in bands that the input never excites.
    """

    def __init__(
        self, data: list[Statistics], order: Order, max_radius: float, floor: float
    ) -> None:
        from tfbank.identification import kernels  # Numba is slow to import

        self._kernels = kernels
        self.na, self.nb = na_nb(order)
        self.max_radius = max_radius
        shifts = delays(len(data[0].input_power), max(self.na + 1, self.nb))
        taps = shifts[: self.nb]
        powers = [d.input_power + floor * d.input_power.max() for d in data]
        self._autocorrelation = np.hstack([(power * taps.real).T for power in powers])
        correlation = np.hstack([(d.cross_power.conj() * taps).T for d in data])
        # Real and imaginary parts are kept apart, which is several times faster.
        self._shifts = np.hstack([shifts.real, shifts.imag])[: self.na + 1]
        self._correlation = np.vstack([correlation.real, correlation.imag])
        self._shares = np.repeat([1 / (d.output_power * len(data)) for d in data], self.nb)
        self._warp = _warping(data[0].input_power, self.na) * max_radius ** np.arange(self.na + 1)

    def __call__(self, positions: Floats) -> Floats:
        """The share of the output's power left unexplained, for each row of `positions`."""
        return self.losses(self.denominators(positions))

    def losses(self, denominators: Floats) -> Floats:
        """The same for each row of `denominators`, wherever its poles lie."""
        return self._solve(denominators)[1]

    def numerators(self, denominator: Floats) -> Floats:
        """The best numerator for each data set."""
        return self._solve(denominator[None])[0]

    def denominators(self, positions: Floats) -> Floats:
        """Levinson's recursion, then the warp, then every pole drawn in by `max_radius`."""
        terms = np.empty((len(positions), self.na + 1))
        # The sine spreads out the ends of the range, where all slow poles lie.
        self._kernels.levinson(np.sin(np.pi / 2 * positions), terms)
        terms = terms @ self._warp
        return np.asarray(terms / terms[:, :1])

    def position(self, denominator: Floats) -> Floats:
        """The inverse of `denominators`, after moving the poles inside the allowed radius."""
        terms = stabilised(denominator, 0.995 * self.max_radius)
        unwarped = np.linalg.solve(self._warp.T, terms)
        terms = np.asarray(unwarped / unwarped[0], np.float64)
        reflections = np.zeros(self.na)
        for step in range(self.na, 0, -1):
            reflections[step - 1] = k = np.clip(terms[step], -1 + 1e-9, 1 - 1e-9)
            terms = (terms[:step] - k * terms[step:0:-1]) / (1 - k * k)
        return np.asarray(np.arcsin(reflections) * 2 / np.pi)

    def _solve(self, denominators: Floats) -> tuple[Floats, Floats]:
        values = denominators @ self._shifts
        inverse_power = np.empty((len(values), len(self._autocorrelation)))
        self._kernels.invert(values, inverse_power)
        autocorrelations = (inverse_power @ self._autocorrelation).reshape(-1, self.nb)
        moments = (values @ self._correlation).reshape(-1, self.nb)
        numerators = np.empty_like(moments)
        self._kernels.solve_toeplitz(autocorrelations, moments, numerators)
        return numerators, 1 - (numerators * moments).reshape(len(values), -1) @ self._shares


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
