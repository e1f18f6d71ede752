"""The compiled inner loops: subwave shapes and a bounded Levenberg-Marquardt descent.

They share a file because Numba refreshes a cached function only when its own file changes.

A subwave is three numbers: height, time of its peak, and spread. A `grid` holds the times, from 0
to 1, in row 0 and their logarithms in row 1. A shape function adds its subwave to the last row of
`rows`, and writes the derivatives by its three parameters to rows k, k + 1 and k + 2.
"""

import math

import numpy as np

from decomposition.base import Bools, Floats
from decomposition.compiling import compiled, inlined

_EASING, _STIFFENING = 3, 6  # of the damping, after a step that gained and one that did not
_LEAST_DAMPING = 1e-10
_LEAST_CURVATURE = 1e-2  # so that a parameter without any effect is damped too
_EXACT_FIT = 1e-20
_LEAST_RATIO = 1e-12  # of a height to its anchor, so that zero has a logarithm


@inlined
def _exp(x: float) -> float:
    """exp(x) to 1e-13 for x up to 1. Unlike the C library's, it vectorises."""
    y = max(x, -40.0) / 256
    tail = 1 / 120 + y * (1 / 720 + y * (1 / 5040 + y * (1 / 40320)))
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * tail))))
    for _ in range(8):
        y *= y
    return y


@inlined
def _gaussian(height: float, peak: float, width: float, grid: Floats, rows: Floats, k: int) -> None:
    for i in range(grid.shape[1]):
        z = (grid[0, i] - peak) / width
        shape = _exp(-2 * z * z)
        rows[-1, i] += height * shape
        rows[k, i] = shape
        rows[k + 1, i] = 4 * height / width * shape * z
        rows[k + 2, i] = 4 * height / width * shape * z * z


@inlined
def _log_normal(
    height: float, peak: float, sigma: float, grid: Floats, rows: Floats, k: int
) -> None:
    log_peak = math.log(peak)
    for i in range(grid.shape[1]):
        z = (grid[1, i] - log_peak) / sigma
        shape = _exp(-z * z / 2)
        rows[-1, i] += height * shape
        rows[k, i] = shape
        rows[k + 1, i] = height / (sigma * peak) * shape * z
        rows[k + 2, i] = height / sigma * shape * z * z


@inlined
def _rayleigh(height: float, peak: float, grid: Floats, rows: Floats, k: int) -> None:
    for i in range(grid.shape[1]):
        u = grid[0, i] / peak
        shape = u * _exp((1 - u * u) / 2)
        rows[-1, i] += height * shape
        rows[k, i] = shape
        rows[k + 1, i] = height / peak * shape * (u * u - 1)
        rows[k + 2, i] = 0.0


@inlined
def _double_exponential(
    height: float, peak: float, log_ratio: float, grid: Floats, rows: Floats, k: int
) -> None:
    growth = math.expm1(log_ratio)
    decay = log_ratio / growth
    decay_slope = (1 - decay - log_ratio) / growth
    for i in range(grid.shape[1]):
        u = grid[0, i] / peak
        slow = _exp(decay * (1 - u)) * (1 + 1 / growth)
        fast = slow * _exp(-log_ratio * u)
        shape = slow - fast
        rows[-1, i] += height * shape
        rows[k, i] = shape
        rows[k + 1, i] = height * u / peak * (decay * shape - log_ratio * fast)
        rows[k + 2, i] = height * (shape * (decay_slope * (1 - u) - 1 / growth) + u * fast)


@inlined
def _add_waves(code: int | None, chained: bool, point: Floats, grid: Floats, rows: Floats) -> None:
    """Add every subwave. If `chained`, a peak is a share of the time left after the one before."""
    peak = 0.0
    for k in range(0, point.size, 3):
        peak = peak + (1 - peak) * point[k + 1] if chained else point[k + 1]
        if code is None:  # settled while compiling, so Gaussians never wait for the other shapes
            _gaussian(point[k], peak, point[k + 2], grid, rows, k)
        elif code == 1:
            _log_normal(point[k], peak, point[k + 2], grid, rows, k)
        elif code == 2:
            _rayleigh(point[k], peak, grid, rows, k)
        else:
            _double_exponential(point[k], peak, point[k + 2], grid, rows, k)


@inlined
def _chain_rule(point: Floats, rows: Floats) -> None:
    """Turn derivatives by peak time into derivatives by chained share."""
    for k in range(point.size - 5, 0, -3):
        for i in range(rows.shape[1]):
            rows[k, i] += (1 - point[k + 3]) * rows[k + 3, i]
    left = 1.0
    for k in range(1, point.size, 3):
        for i in range(rows.shape[1]):
            rows[k, i] *= left
        left *= 1 - point[k]


@inlined
def _normal_equations(rows: Floats, weights: Floats, normal: Floats) -> None:
    """Fill the lower triangle of J'WJ and, below it, the gradient J'Wr.

    One pass serves a whole pair of subwaves, because loading the rows is what takes the time.
    The sums are named for the two parameters they join: height, peak or spread.
    """
    size = len(rows) - 1
    for j in range(0, size, 3):
        for k in range(0, j + 1, 3):
            hh = hp = hs = ph = pp = ps = sh = sp = ss = 0.0
            for i in range(weights.size):
                h, p, s = rows[k, i], rows[k + 1, i], rows[k + 2, i]
                term = weights[i] * rows[j, i]
                hh, hp, hs = hh + term * h, hp + term * p, hs + term * s
                term = weights[i] * rows[j + 1, i]
                ph, pp, ps = ph + term * h, pp + term * p, ps + term * s
                term = weights[i] * rows[j + 2, i]
                sh, sp, ss = sh + term * h, sp + term * p, ss + term * s
            normal[j, k], normal[j, k + 1], normal[j, k + 2] = hh, hp, hs
            normal[j + 1, k], normal[j + 1, k + 1], normal[j + 1, k + 2] = ph, pp, ps
            normal[j + 2, k], normal[j + 2, k + 1], normal[j + 2, k + 2] = sh, sp, ss
        h = p = s = 0.0
        for i in range(weights.size):
            term = weights[i] * rows[size, i]
            h, p, s = h + term * rows[j, i], p + term * rows[j + 1, i], s + term * rows[j + 2, i]
        normal[size, j], normal[size, j + 1], normal[size, j + 2] = h, p, s


@inlined
def _misfit(rows: Floats, weights: Floats, knee: float, reweighted: Floats) -> float:
    """The weighted pseudo-Huber loss of the residuals, which is their square far below `knee`.

    `reweighted` gets the weights under which a sum of squares has the same gradient (IRLS).
    """
    total = 0.0
    for i in range(weights.size):
        square = rows[-1, i] * rows[-1, i]
        root = math.sqrt(1 + square / (knee * knee))
        reweighted[i] = weights[i] / root
        total += weights[i] * 2 * square / (1 + root)
    return total


@inlined
def _offset(value: float, anchor: float, logarithmic: bool) -> float:
    return math.log(max(value / anchor, _LEAST_RATIO)) if logarithmic else value - anchor


@inlined
def _damped_step(
    normal: Floats, damping: float, point: Floats, box: Floats, factor: Floats, trial: Floats
) -> float:
    """Put the next point in `trial`, by a Cholesky solve, holding whatever presses on its bound.

    Returns the fall in cost that the step promises.
    """
    size = point.size
    for j in range(size):
        gradient = normal[size, j]
        held = (point[j] <= box[0, j] and gradient >= 0) or (
            point[j] >= box[1, j] and gradient <= 0
        )
        pivot = np.inf if held else normal[j, j] + damping * (normal[j, j] + _LEAST_CURVATURE)
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        factor[j, j] = inverse = 1 / math.sqrt(pivot)
        for i in range(j + 1, size + 1):  # taking in the gradient row does the forward solve
            total = normal[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total * inverse
    promise = 0.0
    for j in range(size):
        promise += factor[size, j] * factor[size, j]
    for j in range(size - 1, -1, -1):
        step = factor[size, j] * factor[j, j]
        for k in range(j):
            factor[size, k] -= factor[j, k] * step
        trial[j] = min(max(point[j] - step, box[0, j]), box[1, j])
    return promise


@compiled
def descend(
    code: int | None,
    chained: bool,
    box: Floats,
    grid: Floats,
    targets: Floats,
    weights: Floats,
    anchors: Floats,
    stiffness: Floats,
    logarithmic: bool,
    knee: float,
    steps: int,
    tolerance: float,
    first_damping: float,
    points: Floats,
    costs: Floats,
    converged: Bools,
) -> None:
    """Move each of `points` (targets, starts, parameters) downhill, filling the last two arguments.

    The cost is sum(weights * residual^2) + sum(stiffness * (point - anchor)^2). If `logarithmic`,
    the offsets are log(point / anchor). A `knee` above 0 turns the squares into `_misfit`.
    """
    size = points.shape[2]
    rows = np.empty((size + 1, grid.shape[1]))
    normal, factor = np.empty((size + 1, size)), np.empty((size + 1, size))
    trial, reweighted = np.empty(size), np.empty(grid.shape[1])
    for beat in range(points.shape[0]):
        weight = weights[beat % len(weights)]
        for start in range(points.shape[1]):
            point = points[beat, start]
            for j in range(size):
                trial[j] = point[j]
            best, damping, settled = np.inf, first_damping, False
            for _ in range(steps + 1):
                for i in range(weight.size):
                    rows[size, i] = -targets[beat, i]
                _add_waves(code, chained, trial, grid, rows)
                cost = 0.0
                if knee > 0:
                    cost = _misfit(rows, weight, knee, reweighted)
                else:
                    for i in range(weight.size):
                        cost += weight[i] * rows[size, i] * rows[size, i]
                for j in range(size):
                    offset = _offset(trial[j], anchors[beat, j], logarithmic)
                    cost += stiffness[j] * offset * offset

                settled = abs(best - cost) <= tolerance * cost + _EXACT_FIT
                if cost < best:
                    best, damping = cost, max(damping / _EASING, _LEAST_DAMPING)
                    for j in range(size):
                        point[j] = trial[j]
                    if not settled:
                        if chained:
                            _chain_rule(point, rows)
                        _normal_equations(rows, reweighted if knee > 0 else weight, normal)
                        for j in range(size):
                            offset = _offset(point[j], anchors[beat, j], logarithmic)
                            slope = 1 / max(point[j], _LEAST_RATIO) if logarithmic else 1.0
                            normal[j, j] += stiffness[j] * slope * slope
                            normal[size, j] += stiffness[j] * slope * offset
                else:
                    damping *= _STIFFENING
                if settled:
                    break
                promise = _damped_step(normal, damping, point, box, factor, trial)
                settled = promise <= tolerance * best
                if settled:
                    break
            costs[beat, start], converged[beat, start] = best, settled


@compiled
def synthesise(
    code: int | None, chained: bool, points: Floats, grid: Floats, curves: Floats
) -> None:
    """Fill `curves` (points, times) with the sum of the subwaves of each of `points`."""
    rows = np.empty((points.shape[1] + 1, grid.shape[1]))
    for index in range(len(points)):
        for i in range(grid.shape[1]):
            rows[-1, i] = 0.0
        _add_waves(code, chained, points[index], grid, rows)
        for i in range(grid.shape[1]):
            curves[index, i] = rows[-1, i]
