"""Free-run and one-step errors on the samples themselves, which spectra only approximate."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import linalg, optimize, signal

from tfbank.arrays import Bools, Floats, spread_evenly
from tfbank.identification.experiments import Timeline, lagged
from tfbank.identification.statistics import arx_regression, triangular
from tfbank.identification.transfer_function import (
    Order,
    TransferFunction,
    held_poles,
    na_nb,
    order_of,
    pole_radius,
    with_poles,
)

MOST_EVALUATIONS = 40
FORGOTTEN = 1e-30  # an initial state is followed until it has decayed to this

LONG_LAGS = 16
SAMPLES_PER_LAG = 25
MOST_ROWS = 50_000


def count_states(order: Order) -> int:
    """How many numbers the time before a stretch leaves behind."""
    na, nb = na_nb(order)
    return max(na, nb - 1)


class Transients:
    """What the output can do without an input: offsets, and the decay of initial states.

    Both are linear, so they are solved for and never searched.
    """

    def __init__(self, timeline: Timeline, denominator: Floats, states: int) -> None:
        self._timeline = timeline
        radius = np.clip(pole_radius(denominator), 0.5, 1 - 1e-9)
        longest = max(batch.length for batch in timeline.batches)
        memory = min(longest, int(np.log(FORGOTTEN) / np.log(radius)))
        decay = np.zeros(longest)
        decay[:memory] = signal.lfilter([1.0], denominator, signal.unit_impulse(memory))
        self._decays = lagged(decay, states)
        free = np.zeros((states, len(timeline)))
        for batch in timeline.batches:
            batch.put(free, self._decays[None, :, : batch.length])
        free[:, timeline.rested] = 0
        free = timeline.centre(free)
        self._parts = [
            (batch, part := batch.take(free), _inverse(part @ part.transpose(0, 2, 1)))
            for batch in timeline.batches
        ]
        unknown = np.count_nonzero(~timeline.rested[timeline.starts])
        self.count = int(states * unknown + timeline.count_offsets(timeline.observed))

    def remove(self, values: Floats) -> Floats:
        """Each row without the part that transients explain; zero where nothing is observed."""
        rest = self._timeline.centre(values)
        for batch, free, inverse in self._parts:
            part = batch.take(rest)
            batch.put(rest, part - part @ free.transpose(0, 2, 1) @ inverse @ free)
        return rest

    def decay_in(self, values: Floats) -> Floats:
        """The decay of the initial states that best explain `values`, at every sample."""
        rest, decay = self._timeline.centre(values[None]), np.zeros((1, len(values)))
        for batch, free, inverse in self._parts:
            states = batch.take(rest) @ free.transpose(0, 2, 1) @ inverse
            batch.put(decay, states @ np.ascontiguousarray(self._decays[:, : batch.length]))
        return np.asarray(decay[0])


def _inverse(grams: Floats) -> Floats:
    """Pseudo-inverses, since slow poles decay much like an offset."""
    values, vectors = np.linalg.eigh(grams)
    kept = values > 1e-14 * values[:, -1:]
    scaled = vectors * np.divide(1, values, out=np.zeros_like(values), where=kept)[:, None]
    return np.asarray(scaled @ vectors.transpose(0, 2, 1))


class FreeRun:
    """A stable function simulated, with the best initial states and offsets."""

    def __init__(self, function: TransferFunction, timeline: Timeline, states: int = 0) -> None:
        self._function, self._timeline = function, timeline
        self._na, self._nb = len(function.denominator) - 1, len(function.numerator)
        states = max(states, count_states((self._na, self._nb)))
        self.transients = Transients(timeline, function.denominator, states)
        forced = timeline.filtered(function.numerator, function.denominator, timeline.u)[0]
        self._output = forced + self.transients.decay_in(timeline.y - forced)
        self.used = timeline.observed
        self.residual = timeline.centre(timeline.y - self._output)
        self.free_samples = max(int(timeline.observed.sum()) - self.transients.count, 1)

    @property
    def loss(self) -> float:
        """The error's variance, as a share of the output's."""
        return float(self.residual @ self.residual) / self.free_samples

    @cached_property
    def fit(self) -> float:
        """In percent. Only the input earns any: offsets and initial states are left out."""
        to_explain = float(np.linalg.norm(self.transients.remove(self._timeline.y[None])))
        return float(100 * (1 - np.linalg.norm(self.residual) / max(to_explain, 1e-300)))

    def jacobian(self) -> Floats:
        """How the simulated output changes with each of b0, ..., a1, ... (rows)."""
        denominator, timeline = self._function.denominator, self._timeline
        by_numerator = timeline.filtered([1.0], denominator, timeline.u, self._nb)
        by_denominator = timeline.filtered([0.0, -1.0], denominator, self._output, self._na)
        return self.transients.remove(np.vstack([by_numerator, by_denominator]))


def best_numerator(
    timeline: Timeline, denominator: Floats, terms: int, transients: Transients
) -> tuple[Floats, float]:
    """The numerator with the least free-run error, and that error's sum of squares."""
    filtered = timeline.filtered([1.0], denominator, timeline.u, terms)
    rows = transients.remove(np.vstack([timeline.y, filtered]))
    numerator = np.asarray(np.linalg.lstsq(rows[1:].T, rows[0])[0], np.float64)
    return numerator, float(np.sum((rows[0] - numerator @ rows[1:]) ** 2))


def refine(
    start: TransferFunction,
    timeline: Timeline,
    max_radius: float,
    *,
    states: int = 0,
    whitener: Floats | None = None,
) -> tuple[TransferFunction, float]:
    """Levenberg-Marquardt on the free-run error, filtered by any `whitener`; and its square sum.

    A step beyond `max_radius` is never taken. A pole that reaches it would block every step, so
    it is then held there while the rest move on.
    """
    descend = partial(_descend, timeline=timeline, states=states, whitener=whitener)
    found, error = descend(start, start.denominator, np.ones(1), max_radius)
    held, others = held_poles(found.denominator, max_radius)
    if not held.size:
        return found, error
    return descend(found, with_poles(others), with_poles(held), max_radius)


def _descend(
    start: TransferFunction,
    moving: Floats,
    held: Floats,
    max_radius: float,
    *,
    timeline: Timeline,
    states: int,
    whitener: Floats | None,
) -> tuple[TransferFunction, float]:
    """The denominator is the product of `moving` and `held`."""
    nb, limit = len(start.numerator), max(max_radius, pole_radius(moving))
    initial = np.append(start.numerator, moving[1:])
    chain = linalg.block_diag(np.eye(nb), linalg.convolution_matrix(held, len(moving))[1:, 1:])

    def function(terms: Floats) -> TransferFunction:
        denominator = np.convolve(np.append(1.0, terms[nb:]), held)
        return replace(start, numerator=terms[:nb], denominator=denominator)

    def weighted(rows: Floats) -> Floats:
        if whitener is None:
            return rows
        return np.asarray(signal.oaconvolve(rows, whitener[None], axes=1))

    @lru_cache(maxsize=2)  # the Jacobian is asked for where the error just was
    def run(terms: tuple[float, ...]) -> FreeRun:
        return FreeRun(function(np.array(terms)), timeline, states)

    def size(terms: Floats) -> float:
        return float(np.linalg.norm(weighted(run(tuple(terms)).residual[None])))

    # The solver sees the problem rotated so that the error lies along one axis: it takes the same
    # steps, on a few rows in place of one for each sample.
    axis, refused = np.eye(len(chain) + 1)[0], 1.5 * size(initial)

    def error(terms: Floats) -> Floats:
        allowed = np.isfinite(terms).all() and pole_radius(np.append(1.0, terms[nb:])) <= limit
        return np.asarray(axis * (size(terms) if allowed else refused))

    @lru_cache(maxsize=1)
    def jacobian(terms: tuple[float, ...]) -> Floats:
        here = run(terms)
        factor = triangular(weighted(np.vstack([here.residual, here.jacobian()])).T)
        return np.asarray(-np.copysign(1, factor[0, 0]) * factor[:, 1:] @ chain)

    found = optimize.least_squares(
        error,
        initial,
        lambda terms: jacobian(tuple(terms)).copy(),
        method="lm",
        x_scale="jac",
        ftol=1e-4,
        max_nfev=MOST_EVALUATIONS,
    )
    return function(found.x), float(2 * found.cost)


class OneStep:
    """A function's one-step errors, with the best offsets, where `lags` earlier outputs exist."""

    def __init__(self, function: TransferFunction, timeline: Timeline, lags: int = 0) -> None:
        order = order_of(function)
        lags = max(lags, *order)
        self.used = timeline.complete(lags)
        self._regressors, target = arx_regression(timeline.lagged_rows(self.used, lags), order)
        errors = target - self._regressors @ np.append(function.numerator, function.denominator[1:])
        self.residual = np.zeros(len(timeline))
        self.residual[self.used] = errors
        self.free_samples = int(self.used.sum()) - timeline.count_offsets(self.used)
        to_explain = np.linalg.norm(target)
        self.fit = float(100 * (1 - np.linalg.norm(errors) / to_explain)) if to_explain else np.nan

    def jacobian(self) -> Floats:
        """How the prediction changes with each of b0, ..., a1, ... (rows)."""
        jacobian = np.zeros((self._regressors.shape[1], len(self.used)))
        jacobian[:, self.used] = self._regressors.T
        return jacobian


def long_regression(timeline: Timeline) -> tuple[int, Bools]:
    """As many lags as the data bear without losing half of their rows, and the rows to use."""
    samples = timeline.observed.sum()
    lags = int(np.clip(samples // SAMPLES_PER_LAG, 1, LONG_LAGS))
    while lags and timeline.complete(lags).sum() < samples / 2:
        lags -= 1
    used = timeline.complete(lags)
    # Whole blocks are kept, so that neighbouring errors can still be compared.
    blocks = np.cumsum(used) * 100 // MOST_ROWS
    return lags, used & np.isin(blocks, spread_evenly(int(blocks[-1]) + 1, 100))


@dataclass(frozen=True, eq=False)
class Innovations:
    """What is new in each sample, by an ARX model of high order, which can follow any noise.

    Attributes:
        denominator: That model's.
        of_output: What the past and the present input do not predict; 0 where unknown.
        of_input: What the input's own past does not predict.
    """

    denominator: Floats
    of_output: Floats
    of_input: Floats


def innovations(timeline: Timeline) -> Innovations:
    """Without consecutive outputs nothing can be told, and all are zero."""
    lags, used = long_regression(timeline)
    rows = timeline.lagged_rows(used, lags, lags + 1)
    factor = triangular(rows)
    errors, feedback = np.zeros((2, len(timeline))), np.zeros(0)
    if lags:
        terms = np.linalg.lstsq(factor[:, 1:], factor[:, 0], rcond=1e-12)[0]
        own = np.linalg.lstsq(factor[:, lags + 2 :], factor[:, lags + 1], rcond=1e-12)[0]
        errors[0, used] = rows[:, 0] - rows[:, 1:] @ terms
        errors[1, used] = rows[:, lags + 1] - rows[:, lags + 2 :] @ own
        feedback = np.append(feedback, -terms[:lags])
    return Innovations(np.append(1.0, feedback), *errors)
