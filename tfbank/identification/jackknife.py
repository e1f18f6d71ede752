"""What a fitted function would be without some of its data, by one Gauss-Newton step.

The step is exact for ARX, and for the numerator of any function whose poles stay as they are.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from tfbank.arrays import Bools, Floats
from tfbank.identification.statistics import Statistics, arx_regression, triangular
from tfbank.identification.transfer_function import TransferFunction, order_of, response_slopes

FEWEST_UNITS = 3
RIDGE = 1e-10  # lets a fit stand without a unit that alone determined some of it


class Jackknife:
    """Each independent unit's pull on a function that was fitted to `pool(parts, shares.sum(0))`.

    `shares` has a row for each unit, such as a subject, with its weight on each part.
    `floor` is that of `OutputError`, or None for a fit on one-step error.
    """

    def __init__(
        self,
        function: TransferFunction,
        parts: list[Statistics],
        shares: Floats,
        floor: float | None,
    ) -> None:
        self._function, shares = function, shares / shares.sum()
        # All three are in coordinates in which the units' Gram matrices add up to the identity.
        self._whitening, self._grams, self._scores = (
            _one_step(function, parts, shares)
            if floor is None
            else _free_run(function, parts, shares, floor)
        )

    def with_covariance(self) -> TransferFunction:
        """The function with the covariance of its delete-one refits, if there are enough units."""
        count = len(self._scores)
        if count < FEWEST_UNITS:
            return self._function
        steps = self._steps(np.eye(count), len(self._whitening))
        root = triangular(steps - steps.mean(axis=0)) @ self._whitening.T * np.sqrt(1 - 1 / count)
        leverages = np.trace(self._grams, axis1=1, axis2=2)
        weighty_units = leverages.sum() ** 2 / np.sum(leverages**2)
        freedom = max(float(weighty_units) - 1, 1.0)
        return replace(self._function, covariance_root=root, degrees_of_freedom=freedom)

    def without(self, units: Bools) -> list[TransferFunction]:
        """For each row of `units`, the same poles with the numerator solved for the others."""
        numerator, size = self._function.numerator, len(self._function.numerator)
        steps = self._steps(units.astype(np.float64), size) @ self._whitening[:size, :size].T
        return [replace(self._function, numerator=numerator + step) for step in steps]

    @property
    def optimism(self) -> float:
        """Takeuchi's estimate of how far the fitted loss lies below the best possible one."""
        return float(np.sum((self._scores - self._grams @ self._scores.sum(axis=0)) ** 2))

    def _steps(self, left_out: Floats, size: int) -> Floats:
        """The change in the first `size` coordinates, for each row of weights on the units."""
        grams, scores = self._grams[:, :size, :size], self._scores[:, :size]
        # A search may stop short of the optimum, and that gap is no unit's doing.
        pulls = left_out @ (scores - grams @ scores.sum(axis=0))
        rest = (1 + RIDGE) * np.eye(size) - np.tensordot(left_out, grams, 1)
        return np.asarray(-np.linalg.solve(rest, pulls[..., None])[..., 0])


def _free_run(
    function: TransferFunction, parts: list[Statistics], shares: Floats, floor: float
) -> tuple[Floats, Floats, Floats]:
    power = shares @ np.array([part.input_power for part in parts])
    power += floor * power.sum(axis=0).max() * shares.sum(axis=1, keepdims=True)
    cross = shares @ np.array([part.cross_power for part in parts]).view(np.float64)
    slopes = response_slopes(function, np.linspace(0, np.pi, power.shape[1]))
    response = function.numerator @ slopes[: len(function.numerator)]
    weighted = slopes * np.sqrt(power.sum(axis=0))
    whitening = _whitening(np.hstack([weighted.real, weighted.imag]).T)
    basis = whitening.T @ slopes
    grams = np.tensordot(power, (basis[:, None] * basis.conj()).real, (1, 2))
    return whitening, grams, ((cross.view(np.complex128) - response * power) @ basis.conj().T).real


def _one_step(
    function: TransferFunction, parts: list[Statistics], shares: Floats
) -> tuple[Floats, Floats, Floats]:
    rows = np.array([part.lag_factor for part in parts])
    regressors, target = arx_regression(rows, order_of(function))
    errors = target - regressors @ np.append(function.numerator, function.denominator[1:])
    weighted = regressors * np.sqrt(shares.sum(axis=0))[:, None, None]
    whitening = _whitening(weighted.reshape(-1, regressors.shape[-1]))
    basis = (regressors @ whitening).transpose(0, 2, 1)
    grams = np.tensordot(shares, basis @ basis.transpose(0, 2, 1), 1)
    return whitening, grams, shares @ (basis @ errors[..., None])[..., 0]


def _whitening(rows: Floats) -> Floats:
    """Upper triangular, so that its leading block serves the numerator alone."""
    factor = triangular(rows)
    factor = triangular(np.vstack([factor, np.diag(1e-12 * np.linalg.norm(factor, axis=0))]))
    return np.asarray(linalg.solve_triangular(factor, np.eye(len(factor))))
