"""Throughput and accuracy of `decompose`, beside SciPy and lmfit in the same run."""

import time

import lmfit
import numpy as np
from common import argument_parser, load_beats, percent, show
from scipy.optimize import least_squares

from decomposition import decompose
from decomposition.beats import Batch

TIMES = np.linspace(0, 1, 1000)
START = np.array([0.7, 0.15, 0.12, 0.5, 0.3, 0.2, 0.25, 0.6, 0.35])
LOWER, UPPER = np.tile([0, 0.001, 0.01], 3), np.tile([1.2, 0.999, 1], 3)
ROUNDS, RANDOM_STARTS = 3, 24
STABLE = "decompose, stable, one thread"  # at a rate that makes each beat last 0.8 s


def residual(point, beat):
    height, peak, width = np.reshape(point, (3, 3)).T[..., None]
    return (height * np.exp(-2 * ((TIMES - peak) / width) ** 2)).sum(axis=0) - beat


def jacobian(point, _):
    height, peak, width = np.reshape(point, (3, 3)).T[..., None]
    z = (TIMES - peak) / width
    shape = np.exp(-2 * z * z)
    by_peak = 4 * height / width * shape * z
    return np.stack([shape, by_peak, by_peak * z], axis=1).reshape(9, -1).T


def with_scipy(beats, **options):
    return [least_squares(residual, START, jacobian, args=(beat,), **options).fun for beat in beats]


def with_lmfit(beats):
    start = lmfit.Parameters()
    for index, (value, lower, upper) in enumerate(zip(START, LOWER, UPPER, strict=True)):
        start.add(f"p{index}", value, min=lower, max=upper)

    def on_parameters(function):
        return lambda parameters, beat: function(list(parameters.valuesdict().values()), beat)

    options = {"Dfun": on_parameters(jacobian), "calc_covar": False}
    return [
        lmfit.minimize(on_parameters(residual), start, args=(beat,), **options).residual
        for beat in beats
    ]


SOLVERS = {
    "SciPy, bounded": lambda beats: with_scipy(beats, bounds=(LOWER, UPPER)),
    "SciPy, unbounded (MINPACK)": lambda beats: with_scipy(beats, method="lm"),
    "lmfit, bounded": with_lmfit,
    "decompose, one thread": lambda beats: decompose(beats, workers=1).fitted - beats,
    STABLE: lambda beats: decompose(beats, fs=1250, method="stable", workers=1).fitted - beats,
}


def least_cost(beat, rng):
    """The lowest sum of squares that SciPy reaches from many random starts."""
    starts = rng.uniform([0.1, 0.05, 0.05] * 3, [0.9, 0.8, 0.4] * 3, (RANDOM_STARTS, 9))
    fits = (least_squares(residual, s, jacobian, (LOWER, UPPER), args=(beat,)) for s in starts)
    return 2 * min(fit.cost for fit in fits)


def main():
    cut = load_beats(argument_parser(__doc__).parse_args().data)["pressure"]
    beats = Batch.checked(cut, None, "minimum").normalise(np.arange(len(cut))).beats
    rng = np.random.default_rng(0)
    best = np.array([least_cost(beat, rng) for beat in beats])
    seconds, costs = dict.fromkeys(SOLVERS, np.inf), {}
    for solve in SOLVERS.values():
        solve(beats[:1])  # compile and import outside the clock
    for _ in range(ROUNDS):
        for name, solve in SOLVERS.items():
            began = time.process_time()
            residuals = solve(beats)
            seconds[name] = min(seconds[name], time.process_time() - began)
            costs[name] = np.square(residuals).sum(axis=1)
    rows = [
        {
            "Solver": name,
            "ms per beat": f"{1000 * seconds[name] / len(beats):.2f}",
            "Throughput over bounded SciPy": f"{seconds['SciPy, bounded'] / seconds[name]:.1f}",
            "Within 1% of best known": None
            if name == STABLE
            else percent(costs[name] <= 1.01 * best),
        }
        for name in SOLVERS
    ]
    show(f"Three Gaussians on {len(beats)} pressure beats, fastest of {ROUNDS} rounds", rows)


if __name__ == "__main__":
    main()
