"""The compiled inner loops of `OutputError`, which a study calls some 50,000 times."""

import numpy as np

from decomposition.compiling import compiled
from tfbank.arrays import Floats

ROUNDING_RIDGE = 1e-13  # keeps rounding from passing for a good fit when poles crowd together


@compiled
def levinson(reflections: Floats, terms: Floats) -> None:
    """Fill each row of `terms` with the polynomial that has that row's reflection coefficients."""
    for row in range(len(terms)):
        a = terms[row]
        a[0] = 1.0
        for step in range(1, len(a)):
            k = reflections[row, step - 1]
            for i in range(1, step // 2 + 1):
                low, high = a[i], a[step - i]
                a[i], a[step - i] = low + k * high, high + k * low
            a[step] = k


@compiled
def invert(values: Floats, inverse_power: Floats) -> None:
    """Given rows of [Re A, Im A], divide them by |A|^2 in place, and fill in 1 / |A|^2."""
    bins = inverse_power.shape[1]
    for row in range(len(values)):
        real, imaginary, power = values[row, :bins], values[row, bins:], inverse_power[row]
        for i in range(bins):
            power[i] = 1 / (real[i] * real[i] + imaginary[i] * imaginary[i] + 1e-100)
        for i in range(bins):
            real[i] *= power[i]
        for i in range(bins):
            imaginary[i] *= power[i]


@compiled
def solve_toeplitz(autocorrelations: Floats, moments: Floats, solutions: Floats) -> None:
    """Solve one symmetric Toeplitz system for each row, by Cholesky's method.

    A term that rounding cannot tell from the earlier ones is left at zero.
    """
    size = moments.shape[1]
    lower, scale = np.empty((size, size)), np.empty(size)
    for row in range(len(moments)):
        gram, x = autocorrelations[row], solutions[row]
        ridge = ROUNDING_RIDGE * gram[0]
        for i in range(size):
            pivot, remainder = gram[0] + ridge, moments[row, i]
            for j in range(i):
                total = gram[i - j]
                for k in range(j):
                    total -= lower[i, k] * lower[j, k]
                lower[i, j] = total * scale[j]
                pivot -= lower[i, j] * lower[i, j]
                remainder -= lower[i, j] * x[j]
            scale[i] = 1 / np.sqrt(pivot) if pivot > ridge / 2 else 0.0
            x[i] = remainder * scale[i]
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                x[i] -= lower[j, i] * x[j]
            x[i] *= scale[i]
