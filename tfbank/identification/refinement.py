"""Finishing an output-error fit on the samples themselves, where spectra only approximate it."""

from functools import lru_cache

import numpy as np
from scipy import optimize, signal

from tfbank.arrays import Floats
from tfbank.identification.transfer_function import TransferFunction, pole_radius

Stretch = tuple[Floats, Floats]  # input and output, without a gap
MOST_EVALUATIONS = 40
MEMORY = 4000  # samples for which an initial state is followed


def free_run_residual(numerator: Floats, denominator: Floats, stretches: list[Stretch]) -> Floats:
    """Simulated minus measured output, with the best initial state and offset for each stretch."""
    return np.concatenate(
        [_Run(numerator, denominator, *stretch).residual for stretch in stretches]
    )


class _Run:
    """One stretch simulated. Its initial state and offset are linear, so they are solved for."""

    def __init__(self, numerator: Floats, denominator: Floats, u: Floats, y: Floats) -> None:
        self._u, self._denominator, self._order = u, denominator, len(numerator)
        decay = signal.lfilter([1.0], denominator, signal.unit_impulse(min(len(u), MEMORY)))
        decay[np.abs(decay) < 1e-100] = 0  # smaller numbers are very slow to multiply
        self._free = np.zeros((self._order + 1, len(u)))
        self._free[:-1, : len(decay)], self._free[-1] = _lags(decay, self._order).T, 1
        self._inverse = np.linalg.pinv(self._free @ self._free.T, rcond=1e-14, hermitian=True)
        forced = signal.lfilter(numerator, denominator, u)
        *state, offset = self._inverse @ (self._free @ (y - forced))
        self._output = forced + np.array(state) @ self._free[:-1]
        self.residual: Floats = self._output + offset - y

    def jacobian(self) -> Floats:
        by_numerator = signal.lfilter([1.0], self._denominator, self._u)
        by_denominator = -signal.lfilter([0.0, 1.0], self._denominator, self._output)
        slopes = np.hstack([_lags(by_numerator, self._order), _lags(by_denominator, self._order)])
        return np.asarray(slopes - self._free.T @ (self._inverse @ (self._free @ slopes)))


def refine_in_time(
    start: TransferFunction, stretches: list[Stretch], max_radius: float
) -> TransferFunction:
    """Levenberg-Marquardt on the free-run error. A step beyond `max_radius` is never taken."""
    order = len(start.numerator)
    limit = max(max_radius, pole_radius(start.denominator))
    initial = free_run_residual(start.numerator, start.denominator, stretches)

    def split(terms: Floats) -> tuple[Floats, Floats]:
        return terms[:order], np.append(1.0, terms[order:])

    @lru_cache(maxsize=1)  # the Jacobian is asked for where the residual just was
    def runs(terms: tuple[float, ...]) -> list[_Run]:
        return [_Run(*split(np.array(terms)), *stretch) for stretch in stretches]

    def residual(terms: Floats) -> Floats:
        if pole_radius(split(terms)[1]) > limit:
            return 1.5 * initial  # worse than the start, so the step is shortened
        return np.concatenate([run.residual for run in runs(tuple(terms))])

    def jacobian(terms: Floats) -> Floats:
        return np.vstack([run.jacobian() for run in runs(tuple(terms))])

    found = optimize.least_squares(
        residual,
        np.append(start.numerator, start.denominator[1:]),
        jacobian,
        method="lm",
        x_scale="jac",
        ftol=1e-5,
        max_nfev=MOST_EVALUATIONS,
    )
    numerator, denominator = split(found.x)
    return TransferFunction(numerator=numerator, denominator=denominator, fs=start.fs)


def _lags(values: Floats, count: int) -> Floats:
    padded = np.pad(values, (count - 1, 0))
    return np.lib.stride_tricks.sliding_window_view(padded, count)[:, ::-1]
