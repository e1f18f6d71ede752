"""Finishing an output-error fit on the samples themselves, where spectra only approximate it."""

import numpy as np
from scipy import optimize, signal

from tfbank.arrays import Floats
from tfbank.identification.transfer_function import TransferFunction, pole_radius

Stretch = tuple[Floats, Floats]  # input and output, without a gap
MOST_EVALUATIONS = 40


def free_run_residual(numerator: Floats, denominator: Floats, stretches: list[Stretch]) -> Floats:
    """Simulated minus measured output, with the filter at rest at the start of each stretch."""
    return np.concatenate([signal.lfilter(numerator, denominator, u) - y for u, y in stretches])


def refine_in_time(
    start: TransferFunction, stretches: list[Stretch], max_radius: float
) -> TransferFunction:
    """Levenberg-Marquardt on the free-run error. A step beyond `max_radius` is never taken."""
    order = len(start.numerator)
    limit = max(max_radius, pole_radius(start.denominator))
    initial = free_run_residual(start.numerator, start.denominator, stretches)

    def split(terms: Floats) -> tuple[Floats, Floats]:
        return terms[:order], np.append(1.0, terms[order:])

    def residual(terms: Floats) -> Floats:
        numerator, denominator = split(terms)
        if pole_radius(denominator) > limit:
            return 1.5 * initial  # worse than the start, so the step is shortened
        return free_run_residual(numerator, denominator, stretches)

    def jacobian(terms: Floats) -> Floats:
        numerator, denominator = split(terms)
        blocks = []
        for u, _ in stretches:
            by_numerator = signal.lfilter([1.0], denominator, u)
            by_denominator = -signal.lfilter(np.append(0.0, numerator), denominator, by_numerator)
            blocks.append(np.hstack([_lags(by_numerator, order), _lags(by_denominator, order)]))
        return np.vstack(blocks)

    found = optimize.least_squares(
        residual,
        np.append(start.numerator, start.denominator[1:]),
        jacobian,
        method="lm",
        x_scale="jac",
        ftol=1e-7,
        max_nfev=MOST_EVALUATIONS,
    )
    numerator, denominator = split(found.x)
    return TransferFunction(numerator=numerator, denominator=denominator, fs=start.fs)


def _lags(values: Floats, count: int) -> Floats:
    padded = np.pad(values, (count - 1, 0))
    return np.lib.stride_tricks.sliding_window_view(padded, count)[:, ::-1]
