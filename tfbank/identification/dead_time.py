"""Finding how many samples pass before the input first acts, in three ever finer steps."""

from dataclasses import replace
from functools import partial

import numpy as np

from tfbank.arrays import Floats
from tfbank.identification.experiments import Experiment, Timeline, lay_out
from tfbank.identification.noise import fit_noise, lagged_products
from tfbank.identification.optimisers import Fitter
from tfbank.identification.prediction import (
    FreeRun,
    Transients,
    best_numerator,
    count_states,
    innovations,
    long_regression,
    refine,
)
from tfbank.identification.statistics import triangular
from tfbank.identification.transfer_function import Order, TransferFunction, na_nb, pole_radius
from tfbank.registry import PAPER_METHOD

BEFORE_PEAK, AFTER_PEAK = 40, 16  # samples; a response begins before it peaks
EQUAL_PEAK = 0.9  # a periodic input repeats the peak, and the first one counts
EVIDENCE = 6.0  # the chi-square that each earlier sample must earn; chance gives it 1 time in 70
EXACT = 1e-10  # losses below this share of the output's power are all equal
EARLIER, LATER = 2, 1  # the neighbours that are compared at once
MOST_MOVES = 6
UNSTABLE = 1.005  # a pole radius beyond what noise or drift gives


def find_delay(
    experiments: list[Experiment], order: Order, fitter: Fitter, most: int, seed: int
) -> int:
    """The longest delay, up to `most`, that fits not clearly worse than a shorter one."""
    peak = _correlation_peak(lay_out(experiments, delay=0, states=0), most)
    first = max(peak - BEFORE_PEAK, 0)
    timeline = lay_out(experiments, delay=first, states=0)
    delay = min(first + _first_response(timeline, peak - first + AFTER_PEAK), most)
    if pole_radius(innovations(lay_out(experiments, delay=delay, states=0)).denominator) > UNSTABLE:
        return delay  # an unstable plant has no free-run fit
    tried: set[int] = set()
    while delay not in tried and len(tried) < MOST_MOVES:
        tried.add(delay)
        near = range(max(delay - EARLIER, 0), min(delay + LATER, most) + 1)
        delay = _best_among(near, delay, experiments, order, fitter, seed)
        if near[0] < delay < near[-1]:
            break
    return delay


def _correlation_peak(timeline: Timeline, most: int) -> int:
    """The lag at which the two signals, each whitened, are most alike."""
    u, y = (fit_noise(values).whiten(values) for values in (timeline.u, timeline.y))
    likeness = np.abs(lagged_products(y, u, most)[most:])
    return int(np.argmax(likeness >= EQUAL_PEAK * likeness.max()))


def _first_response(timeline: Timeline, width: int) -> int:
    """The first of `width` lags of the input that a long ARX model cannot do without."""
    lags, used = long_regression(timeline)
    width = min(width, int(used.sum()) // 3)
    settled = used & timeline.complete(width)
    rows = timeline.lagged_rows(settled if settled.sum() > used.sum() / 2 else used, lags, width)
    # With the earliest lags last, one factorisation gives the error without any number of them.
    ordered = np.hstack([rows[:, 1 : lags + 1], rows[:, :lags:-1], rows[:, :1]])
    parts = triangular(ordered)[lags:, -1] ** 2
    losses = np.cumsum(parts[::-1])[:width] / len(rows)
    return _longest_that_fits(losses.tolist(), len(rows) - rows.shape[1])


def _best_among(
    delays: range,
    guess: int,
    experiments: list[Experiment],
    order: Order,
    fitter: Fitter,
    seed: int,
) -> int:
    """Compare free-run fits on the same samples, with the noise whitened so that the test holds."""
    na, nb = na_nb(order)
    states = count_states((na, nb + len(delays) - 1))
    timeline = lay_out(experiments, delay=delays[0], states=states)
    shifted = {d: replace(timeline, u=np.roll(timeline.u, d - delays[0])) for d in delays}
    fit = partial(refine, max_radius=fitter.max_radius, states=states)
    pilot, whitener = _pilot(shifted[guess], order, fitter, states, seed)
    transients = Transients(timeline, pilot.denominator, states)
    # One spare term lets an earlier delay add to the numerator without giving up its end.
    terms, samples = min(len(pilot.numerator) + 1, nb), timeline.observed.sum() - transients.count
    losses = []
    for data in shifted.values():
        numerator = best_numerator(data, pilot.denominator, terms, transients)[0]
        start = replace(pilot, numerator=numerator)
        losses.append(fit(start, data, whitener=whitener)[1] / samples)
    return delays[_longest_that_fits(losses, int(samples))]


def _pilot(
    timeline: Timeline, order: Order, fitter: Fitter, states: int, seed: int
) -> tuple[TransferFunction, Floats]:
    """A fit of at most `order`, by MDL, and the filter that whitens its noise.

    Spare poles would follow the noise differently at each delay, and blur the comparison.
    """
    (na, nb), data = na_nb(order), timeline.statistics(1)
    fit = partial(refine, timeline=timeline, max_radius=fitter.max_radius, states=states)
    fits, lengths = [], []
    for size in range(1, max(na, nb) + 1):
        smaller, rng = (min(size, na), min(size, nb)), np.random.default_rng([seed, size])
        function = fit(replace(fitter, method=PAPER_METHOD).fit(data, smaller, rng)[0])[0]
        whitener = fit_noise(FreeRun(function, timeline, states).residual).whitener
        function, error = fit(function, whitener=whitener)
        samples, terms = timeline.observed.sum(), sum(smaller) + len(whitener)
        fits.append((function, whitener))
        lengths.append(samples * np.log(max(error / samples, EXACT)) + terms * np.log(samples))
        if np.argmin(lengths) < len(lengths) - 2:  # two higher orders have brought nothing
            break
    return fits[int(np.argmin(lengths))]


def _longest_that_fits(losses: list[float], samples: int) -> int:
    misfits = samples * np.log(np.maximum(losses, EXACT))
    return int(np.argmin(misfits - EVIDENCE * np.arange(len(losses))))
