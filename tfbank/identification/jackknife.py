"""What a fitted function would be without some of its data, by one Gauss-Newton step.

The step is exact for ARX, and for the numerator of any function whose poles stay as they are.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from tfbank.arrays import Bools, Floats, Ints
from tfbank.identification.statistics import Statistics, arx_regression, pool, triangular
from tfbank.identification.transfer_function import TransferFunction, order_of, response_jacobian

FEWEST_UNITS = 3
RIDGE = 1e-10  # lets a fit stand without a unit that alone determined some of it


class Jackknife:
    """Each independent unit's pull on a function that was fitted to `pool(parts, weights)`.

    `units` numbers each part's unit, such as its subject, from 0.
    `floor` is that of `OutputError`, or None for a fit on one-step error.
    """

    def __init__(
        self,
        function: TransferFunction,
        parts: list[Statistics],
        weights: Floats,
        units: Ints,
        floor: float | None,
    ) -> None:
        self._function, shares = function, weights / weights.sum()
        # All three are in coordinates in which the units' Gram matrices add up to the identity.
        self._whitening, self._grams, self._scores = (
            _one_step(function, parts, shares, units)
            if floor is None
            else _free_run(function, parts, shares, units, floor)
        )

    def with_covariance(self) -> TransferFunction:
        """The function with the covariance of its delete-one refits, if there are enough units."""
        count = len(self._scores)
        if count < FEWEST_UNITS:
            return self._function
        steps = _steps(*self._pulls(len(self._whitening)))
        root = triangular(steps - steps.mean(axis=0)) @ self._whitening.T * np.sqrt(1 - 1 / count)
        leverages = np.trace(self._grams, axis1=1, axis2=2)
        weighty_units = leverages.sum() ** 2 / np.sum(leverages**2)
        freedom = max(float(weighty_units) - 1, 1.0)
        return replace(self._function, covariance_root=root, degrees_of_freedom=freedom)

    def without(self, units: Bools) -> list[TransferFunction]:
        """For each row of `units`, the same poles with the numerator solved for the others."""
        numerator, size = self._function.numerator, len(self._function.numerator)
        left_out = (np.tensordot(units, values, 1) for values in self._pulls(size))
        steps = _steps(*left_out) @ self._whitening[:size, :size].T
        return [replace(self._function, numerator=numerator + step) for step in steps]

    @property
    def optimism(self) -> float:
        """Takeuchi's estimate of how far the fitted loss lies below the best possible one."""
        return float(np.sum(self._pulls(len(self._whitening))[1] ** 2))

    def _pulls(self, size: int) -> tuple[Floats, Floats]:
        """Each unit's Gram matrix and score, in the first `size` coordinates."""
        grams, scores = self._grams[:, :size, :size], self._scores[:, :size]
        # A search may stop short of the optimum, and that gap is no unit's doing.
        return grams, scores - grams @ scores.sum(axis=0)


def _steps(grams: Floats, scores: Floats) -> Floats:
    """How far the coordinates move as each of these is left out."""
    rest = (1 + RIDGE) * np.eye(scores.shape[1]) - grams
    return np.asarray(-np.linalg.solve(rest, scores[..., None])[..., 0])


def _free_run(
    function: TransferFunction, parts: list[Statistics], shares: Floats, units: Ints, floor: float
) -> tuple[Floats, Floats, Floats]:
    power = np.zeros((units.max() + 1, len(parts[0].input_power)))
    cross = np.zeros_like(power, np.complex128)
    for part, share, unit in zip(parts, shares, units, strict=True):
        power[unit] += share * part.input_power
        cross[unit] += share * part.cross_power
    power += floor * power.sum(axis=0).max() * np.bincount(units, shares)[:, None]
    jacobian = response_jacobian(function, np.linspace(0, np.pi, power.shape[1]))
    response = function.numerator @ jacobian[: len(function.numerator)]
    weighted = jacobian * np.sqrt(power.sum(axis=0))
    whitening = _whitening(np.hstack([weighted.real, weighted.imag]).T)
    basis = whitening.T @ jacobian
    grams = np.tensordot(power, (basis[:, None] * basis.conj()).real, (1, 2))
    return whitening, grams, ((cross - response * power) @ basis.conj().T).real


def _one_step(
    function: TransferFunction, parts: list[Statistics], shares: Floats, units: Ints
) -> tuple[Floats, Floats, Floats]:
    order, terms = order_of(function), np.append(function.numerator, function.denominator[1:])
    whitening = _whitening(arx_regression(pool(parts, shares).lag_factor, order)[0])
    # One product turns a part's rows into its whitened regressors and its errors.
    regressors, target = arx_regression(np.eye(parts[0].lag_factor.shape[1]), order)
    mapping = np.column_stack([regressors @ whitening, target - regressors @ terms])
    products = np.zeros((units.max() + 1, len(terms) + 1, len(terms) + 1))
    for part, share, unit in zip(parts, shares, units, strict=True):
        rows = part.lag_factor @ mapping
        products[unit] += share * (rows.T @ rows)
    return whitening, products[:, :-1, :-1], products[:, :-1, -1]


def _whitening(rows: Floats) -> Floats:
    """Upper triangular, so that its leading block serves the numerator alone."""
    factor = triangular(rows)
    factor = triangular(np.vstack([factor, np.diag(1e-12 * np.linalg.norm(factor, axis=0))]))
    return np.asarray(linalg.solve_triangular(factor, np.eye(len(factor))))
