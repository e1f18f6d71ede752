"""Finding how many samples pass before the input first acts, or by how many it trails."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from tfbank.arrays import Floats, Ints
from tfbank.errors import TfbankError
from tfbank.identification.cautions import is_fed_back
from tfbank.identification.experiments import Experiment, Timeline, lay_out, step_at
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

LONGEST_DELAY = 1000  # samples, unless the user allows more
BEFORE_PEAK, AFTER_PEAK = 40, 16  # samples; a response begins before it peaks
EQUAL_PEAK = 0.9  # a periodic input repeats the peak, and the first one counts
EQUAL_BEAT = 0.97
EVIDENCE = 6.0  # the chi-square that each earlier sample must earn; chance gives it 1 time in 70
EXACT = 1e-10  # losses below this share of the output's power are all equal
EARLIER, LATER = 2, 1  # the neighbours that are compared at once
MOST_MOVES = 6
UNSTABLE = 1.005  # a pole radius beyond what noise or drift gives

# Bands under this share of a signal's power are not whitened. In a smooth signal they hold only
# rounding and the recorder's own patterns, which correlate at any lag. From 0.01 to 1, the peak
# lies at the known delay in 95% of the training records; without a floor, in 8%.
FLOOR = 0.04
CLEAR_SCORE = 6.0  # standard errors of a correlation peak
SMOOTH = 0.3  # the most that a smooth input's changes have of its power
ROUNDED = 1.5  # likewise, of the changes of its changes; steps and white noise give 2 or more
REPEATS = 0.4  # the prominence of a peak of its changes' autocorrelation
LEVEL_SAMPLES = 250
LEADS = (0, 1, 2, 4, 8, 16, 32)  # samples before the peak at which a response may begin
AS_GOOD = 1.05  # a ratio of losses
MUCH_BETTER = 0.8  # likewise
QUICK_METHOD = "gradient"


class Peak(NamedTuple):
    """Where two signals are most alike, and another lag that does as well, if there is one."""

    lag: int
    rival: int | None


@dataclass(frozen=True, eq=False)
class DelaySearch:
    """Experiments whose delay is to be found or checked, by fits of at most `order`."""

    experiments: list[Experiment]
    degree: int
    order: Order
    fitter: Fitter
    seed: int

    @property
    def longest(self) -> int:
        return max(len(u) for u, _ in self.experiments)

    @property
    def reach(self) -> int:
        """How far to look, unless the user says."""
        return min(self.longest // 4, LONGEST_DELAY)

    @property
    def _has_only_steps(self) -> bool:
        return all(step_at(u) for u, _ in self.experiments)

    def lay_out(self, delay: int, states: int = 0) -> Timeline:
        return lay_out(self.experiments, delay=delay, states=states, degree=self.degree)

    def find(self, most: int) -> tuple[int, list[str]]:
        """The delay, up to `most` either way, and what the user should know of it."""
        peak = None if self._has_only_steps else self._peak(self.lay_out(0), most)
        delay, notes = self._choose(peak, most), []
        if 0 < abs(delay) == most:
            notes.append(f"The delay ran to its limit of {most} samples. Raise max_delay.")
        if delay < 0:
            notes.append(
                f"The input trails the output by {self._span(-delay)}, so the function reads "
                "ahead. If the input was not just recorded late, swap u and y."
            )
        if peak and peak.rival is not None:
            notes.append(
                f"The signals repeat, and match as well {self._span(abs(peak.rival - peak.lag))} "
                "further apart, so the delay may be wrong by that or a multiple of it. "
                "If you know the delay, give it."
            )
        return delay, notes

    def check(self, delay: int, loss: float) -> list[str]:
        """A note if the signals match at another delay than the given one, which has this loss."""
        terms = na_nb(self.order)[1]
        if self._has_only_steps:
            lag = self._after_step(self.reach)
        elif (peak := self._peak(self.lay_out(delay), self.reach)) and not (peak.rival and delay):
            lag = delay + peak.lag
        else:
            return []
        if 0 <= lag - delay < terms or 0 <= lag < delay <= EARLIER:  # as feedback gives
            return []
        losses = self._losses(np.array([delay, lag, lag - terms // 2, lag - terms]))
        # ARX, or a search that ended badly, is no fault of the delay.
        own = min(loss, losses.pop(delay))
        # A wave that repeats can be fitted almost as well from its last cycle.
        trails = lag < min(delay, 0) - terms
        if min(losses.values()) > own * (1 / MUCH_BETTER if trails else MUCH_BETTER):
            return []
        found = "input trails the output" if lag < 0 else "output trails the input"
        return [
            f"The {found} by about {self._span(abs(lag))}, but the delay is {delay}. The model "
            'makes up for that, so its gain and poles may be far off. Use delay="auto" '
            "(--delay auto), which also finds a negative one."
        ]

    def _choose(self, peak: Peak | None, most: int) -> int:
        if self._has_only_steps:
            return self._settled(self._after_step(most), 0, most)
        timeline = self.lay_out(0)
        if peak and _is_pulsing(timeline):
            # A few harmonics show no onset, and fit much alike over many delays.
            causal = (
                [] if peak.lag < 0 else [self._onset(_correlation_peak(timeline, most), 0, most)]
            )
            return self._first_good([*_before(peak.lag, most), *causal], 1 / MUCH_BETTER)
        onset = self._onset(_correlation_peak(timeline, most), 0, most)
        if peak is None or self._is_unstable(onset):
            return onset
        if 0 <= peak.lag - onset <= BEFORE_PEAK and not _is_smooth(timeline):
            return onset
        first = onset if 0 <= onset <= peak.lag else self._onset(peak.lag, -most, most)
        return self._first_good([first, *_before(peak.lag, most), onset], AS_GOOD)

    def _span(self, samples: int) -> str:
        return f"{samples} sample(s) ({samples / self.fitter.fs:.3g} s)"

    def _peak(self, timeline: Timeline, most: int) -> Peak | None:
        """None if chance or feedback could explain it.

        Of a periodic input's equal peaks, the first that is not negative counts. But a smooth
        wave, such as a pulse, may well be recorded late, so there the nearest upright one does.
        """
        u, y = (_levelled(fit_noise(v, floor=FLOOR).whiten(v)) for v in (timeline.u, timeline.y))
        products = lagged_products(y, u, most)
        likeness, smooth = np.abs(products), _is_smooth(timeline)
        if likeness.max() < CLEAR_SCORE * np.linalg.norm(u) * np.linalg.norm(y) / len(u) ** 0.5:
            return None
        top = likeness.max()
        lags = signal.find_peaks(np.pad(likeness, 1), EQUAL_PEAK * top, prominence=top / 2)[0]
        lags -= most + 1
        fair = (lags >= 0) | (smooth & (products[lags + most] > 0))
        if _is_pulsing(timeline):  # beats are never quite alike, which tells them apart
            fair &= likeness[lags + most] > EQUAL_BEAT * top
        lag = int(
            lags[np.lexsort((np.abs(lags), ~fair))[0]] if fair.any() else likeness.argmax() - most
        )
        if lag < 0 and not smooth and self._is_in_a_loop(timeline, lag):
            return None
        rivals = lags[np.abs(lags - lag) > AFTER_PEAK]
        return Peak(lag, int(rivals[np.abs(rivals - lag).argmin()]) if len(rivals) else None)

    def _is_in_a_loop(self, timeline: Timeline, lag: int) -> bool:
        """Whether the output drives the input, even if that is moved to before it."""
        early = replace(timeline, u=np.roll(timeline.u, lag - EARLIER))
        return lag >= -AFTER_PEAK and is_fed_back(innovations(early))

    def _is_unstable(self, delay: int) -> bool:
        """An unstable plant has no free-run fit."""
        return pole_radius(innovations(self.lay_out(delay)).denominator) > UNSTABLE

    def _onset(self, peak: int, least: int, most: int) -> int:
        """The longest delay near a peak that fits not clearly worse than a shorter one."""
        first = max(peak - BEFORE_PEAK, least)
        delay = min(first + _first_response(self.lay_out(first), peak - first + AFTER_PEAK), most)
        return delay if self._is_unstable(delay) else self._settled(delay, least, most)

    def _settled(self, delay: int, least: int, most: int) -> int:
        tried: set[int] = set()
        while delay not in tried and len(tried) < MOST_MOVES:
            tried.add(delay)
            near = range(max(delay - EARLIER, least), min(delay + LATER, most) + 1)
            delay = self._best_among(near, delay)
            if near[0] < delay < near[-1]:
                break
        return delay

    def _after_step(self, most: int) -> int:
        """A step has no correlation peak, but one valley of loss, which ever finer grids find."""
        delay, stride = most // 2, most
        while stride > 1:
            stride = -(-stride // 4)
            losses = self._losses(np.clip(delay + stride * np.arange(-3, 4), 0, most))
            delay = min(losses, key=losses.__getitem__)
        return delay

    def _first_good(self, delays: list[int], ratio: float) -> int:
        """The first delay whose loss is within this ratio of the least."""
        losses = self._losses(np.array(delays))
        return next(d for d, loss in losses.items() if loss <= ratio * min(losses.values()))

    def _losses(self, delays: Ints) -> dict[int, float]:
        """The free-run loss of a quick fit at each delay."""
        fitter, losses = replace(self.fitter, method=QUICK_METHOD), {}
        for delay in dict.fromkeys(delays.tolist()):
            try:
                timeline = self.lay_out(delay, count_states(self.order))
            except TfbankError:  # nothing is left to fit
                losses[delay] = np.inf
                continue
            data = timeline.statistics(max(na_nb(self.order)))
            function = fitter.fit(data, self.order, np.random.default_rng(self.seed))[0]
            if self._has_only_steps:  # whose spectra are rough
                function = refine(function, timeline, fitter.max_radius)[0]
            losses[delay] = FreeRun(function, timeline).loss
        return losses

    def _best_among(self, delays: range, guess: int) -> int:
        """Compare free-run fits on the same samples, on whitened noise so that the test holds."""
        na, nb = na_nb(self.order)
        states = count_states((na, nb + len(delays) - 1))
        timeline = self.lay_out(delays[0], states)
        shifted = {d: timeline.later(d - delays[0]) for d in delays}
        fit = partial(refine, max_radius=self.fitter.max_radius, states=states)
        pilot, whitener = _pilot(shifted[guess], self.order, self.fitter, states, self.seed)
        transients = Transients(timeline, pilot.denominator, states)
        # One spare term lets an earlier delay add to the numerator without giving up its end.
        terms = min(len(pilot.numerator) + 1, nb)
        samples, losses = timeline.observed.sum() - transients.count, []
        for data in shifted.values():
            numerator = best_numerator(data, pilot.denominator, terms, transients)[0]
            start = replace(pilot, numerator=numerator)
            losses.append(fit(start, data, whitener=whitener)[1] / samples)
        return delays[_longest_that_fits(losses, int(samples))]


def _before(peak: int, most: int) -> list[int]:
    """Delays at which a response with this peak may begin, the latest first."""
    return [max(peak - lead, 0 if peak >= 0 else -most) for lead in LEADS]


def _is_smooth(timeline: Timeline) -> bool:
    return bool(np.sum(np.diff(timeline.u) ** 2) < SMOOTH * np.sum(timeline.u**2))


def _is_pulsing(timeline: Timeline) -> bool:
    """Whether the input is a rounded wave that repeats, and so is little but a few harmonics."""
    changes = np.diff(timeline.u)
    if np.sum(np.diff(changes) ** 2) > ROUNDED * np.sum(changes**2):
        return False
    most = min(len(changes) // 4, LONGEST_DELAY)
    by_lag = lagged_products(changes, changes, most)[most:]
    return bool(len(signal.find_peaks(by_lag, prominence=REPEATS * by_lag[0])[0]))


def _levelled(values: Floats) -> Floats:
    """Turned down where it is louder than usual, so that no artefact outvotes the rest."""
    power = np.abs(ndimage.uniform_filter1d(values**2, LEVEL_SAMPLES))
    return np.asarray(values / np.sqrt(np.maximum(power, np.percentile(power, 75) + 1e-300)))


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
