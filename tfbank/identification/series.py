"""Identifying one system from plain input and output arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from decomposition.swarm import SwarmSettings
from tfbank.errors import TfbankError, check_choice, check_whole, warn
from tfbank.identification.cautions import diagnose
from tfbank.identification.dead_time import DelaySearch
from tfbank.identification.experiments import (
    FEWEST_SAMPLES,
    LONG_RUN,
    MOST_DEGREE,
    Signals,
    Timeline,
    as_experiments,
    step_at,
    thinned,
)
from tfbank.identification.identified import Identification
from tfbank.identification.noise import NOISELESS, fit_noise, with_covariance
from tfbank.identification.optimisers import Fitter, Search, check_search_options
from tfbank.identification.orders import (
    ALL_ORDERS,
    SPREAD_RUNS,
    OrderSelection,
    check_criterion,
    is_auto,
    relative_spread,
    requested_orders,
    warn_at_edge,
)
from tfbank.identification.prediction import FreeRun, OneStep, count_states, refine
from tfbank.identification.statistics import Statistics
from tfbank.identification.transfer_function import (
    Order,
    TransferFunction,
    check_fs,
    na_nb,
    scaled_and_delayed,
)
from tfbank.identification.validation import whiteness_p
from tfbank.parallel import single_threaded_blas
from tfbank.registry import IDENTIFY_METHODS, PAPER_METHOD

FLOOR = 1e-7
PILOT_ORDER = 4  # finds the delay while the order is still open
WELL_USED = 0.9  # of the samples; gaps that cost more are warned of
COLOURED = 1e-3  # the p-value below which one-step errors are not white
EARLY_STEP = (
    "ARX takes the gain of a step test from the few samples before the step. Use "
    'method="pso", which starts from rest and takes it from the whole response.'
)

HELD_OUT = 1 / 3  # of each experiment, at its end
NO_FIT = -100.0  # percent; stands for an unstable function's


def identify(
    u: Signals,
    y: Signals,
    *,
    fs: float = 1.0,
    method: str = PAPER_METHOD,
    order: int | tuple[int, int] | str = 6,
    orders: Iterable[int | tuple[int, int]] = ALL_ORDERS,
    criterion: str = "aic",
    correlated_residuals: bool = False,
    delay: int | str = 0,
    max_delay: int | None = None,
    detrend: int = 0,
    seed: int = 0,
    swarm: SwarmSettings = SwarmSettings(),
    max_radius: float = 0.995,
    refine: bool = True,
    max_samples: int | None = None,
) -> Identification:
    """Fit a transfer function from the input `u` to the output `y`, with its uncertainty.

    Each experiment has its own offset and initial state. It warns if the data do not determine
    the model, or suggest another delay, drift, feedback or an unstable plant. A step test is
    taken to start from rest, unless its output moves before the step.

    Args:
        u: The input, or a list with one for each experiment. NaN marks a gap, after which the
            offset and the state are fitted anew.
        y: The output on the same clock, likewise. A missing output costs only that sample,
            except in ARX.
        fs: The sampling rate in Hz.
        method: "pso" or "gradient" (free-run error), "arx" (one-step least squares), or the
            controls "paper" and "random".
        order: (na, nb), the number of poles (0 to 12) and of numerator terms (1 to 12); one
            number for both; or "auto".
        orders: The numbers or pairs among which "auto" chooses.
        criterion: How it chooses: "aic", "fpe", "mdl", "held_out" (the fit on the last third of
            each experiment) or "spread" (the last order before repeated runs disagree).
        correlated_residuals: Let AIC, FPE and MDL count only as many samples as are independent.
        delay: Samples before the input first acts, or "auto" to find them. Negative if the input
            trails the output, as a monitor's PPG trails its pressure.
        max_delay: The most samples that "auto" considers, either way. By default a quarter of the
            longest experiment, and at most 1000.
        detrend: The degree of a polynomial drift of the output, which is fitted along with the
            function, in each experiment: 1 (or True) for a straight line, up to 10.
        seed: Fixes the swarm.
        swarm: The swarm's settings.
        max_radius: No pole of a free-run fit lies further from the origin.
        refine: Finish a free-run fit, which is searched on spectra, with local steps in time.
        max_samples: From more data than this, use only evenly spread stretches, here and in
            `validate`. Each sample takes about 3 kB of memory. By default all are used.

    Returns:
        The function, its fit and its intervals, and the means to validate it.

    Examples:
        >>> import numpy as np
        >>> import tfbank
        >>> from scipy import signal
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 2000))
        >>> y = signal.lfilter([0, 0, 0, 1], [1, -0.8], u) + 0.1 * noise
        >>> found = tfbank.identify(u, y, order=1, delay="auto")
        >>> found.delay, found.function.poles.real.round(2).tolist()
        (3, [0.8])
    """
    check_choice("method", method, IDENTIFY_METHODS)
    check_search_options(swarm, max_radius)
    check_fs(fs)
    offered = requested_orders(order, orders)
    check_criterion(criterion, correlated_residuals, order=order, method=method)
    seed = check_whole("seed", seed, 0)
    most = None if max_samples is None else check_whole("max_samples", max_samples, LONG_RUN)
    experiments, left_out = thinned(as_experiments(u, y), most)
    for note in left_out:  # now, since it may explain a refusal
        warn(note)
    degree = int(detrend) if isinstance(detrend, bool) else detrend
    degree = check_whole("detrend", degree, 0, MOST_DEGREE)
    fitter = Fitter(method=method, swarm=swarm, max_radius=max_radius, floor=FLOOR, fs=fs)
    na, nb = na_nb(offered[-1])
    pilot = (min(na, PILOT_ORDER), min(nb, PILOT_ORDER)) if len(offered) > 1 else offered[0]

    with single_threaded_blas():
        delays, automatic = DelaySearch(experiments, degree, pilot, fitter, seed), is_auto(delay)
        delay, notes = _settle_delay(delay, max_delay, delays)
        timeline = delays.lay_out(delay, max(map(count_states, offered)))
        candidates = Candidates(
            timeline=timeline, orders=offered, fitter=fitter, seed=seed, refined=refine
        )
        fits = candidates.fit()
        selection = (
            candidates.select(fits, criterion, correlated_residuals) if len(fits) > 1 else None
        )
        function, search = fits[selection.best if selection else offered[0]]
        run = FreeRun(function, timeline) if function.stable else None
        simulated = with_covariance(function, timeline, run) if run else function
        errors = OneStep(function, timeline, candidates.lags) if fitter.one_step or not run else run
        function = simulated if errors is run else with_covariance(function, timeline, errors)
        notes += _lost_to_gaps(timeline, int(errors.used.sum()), abs(delay) + candidates.lags)
        if run and not automatic:
            notes += delays.check(delay, run.loss)
        noisy_arx = fitter.one_step and np.abs(errors.residual).max() > NOISELESS
        if noisy_arx and all(0 < step_at(u) < LONG_RUN for u, _ in experiments):
            notes.append(EARLY_STEP)
        limit = None if fitter.one_step else max_radius
        notes += diagnose(simulated, timeline, run, max_radius=limit)

    for note in notes:
        warn(note)
    poles = len(function.poles)
    return Identification(
        function=scaled_and_delayed(function, timeline.y_scale / timeline.u_scale, delay),
        method=method,
        delay=delay,
        detrend=degree,
        from_rest=int(timeline.rested[timeline.starts].sum()),
        fit=run.fit if run else np.nan,
        samples=int(np.isfinite(timeline.measured).sum()),
        samples_used=int(errors.used.sum()),
        search=search,
        order_selection=selection,
        notes=(*left_out, *notes, *(warn_at_edge(selection) if selection else ())),
        _experiments=experiments,
        _max_samples=most,
        _biased=fitter.one_step and whiteness_p(errors.residual, errors.used, poles) < COLOURED,
    )


def _settle_delay(
    delay: int | str, max_delay: int | None, search: DelaySearch
) -> tuple[int, list[str]]:
    """The delay given or found, with what the user should know of a found one."""
    longest = search.longest
    if is_auto(delay):
        most = search.reach if max_delay is None else max_delay
        return search.find(check_whole("max_delay", most, 0, longest))
    if max_delay is not None:
        raise TfbankError(
            'max_delay (--max-delay) needs delay="auto" (--delay auto). Add it, or omit both.'
        )
    return check_whole('delay (unless "auto")', delay, -longest, longest), []


def _lost_to_gaps(timeline: Timeline, used: int, run_in: int) -> list[str]:
    """The first `run_in` samples of an experiment are lost even without a gap."""
    given = int(np.isfinite(timeline.measured).sum())
    if used >= WELL_USED * (given - run_in * len(timeline.experiments)):
        return []
    return [
        f"Only {used:,} of the {given:,} outputs could be used, because of gaps. A free-run fit "
        "needs a run of inputs longer than the order, and ARX a run of outputs too. "
        "Fill short gaps in u if it is smooth, or lower the order."
    ]


@dataclass(frozen=True, kw_only=True, eq=False)
class Candidates:
    """Some orders, all fitted to the same samples."""

    timeline: Timeline
    orders: tuple[Order, ...]
    fitter: Fitter
    seed: int
    refined: bool

    @property
    def lags(self) -> int:
        """How many earlier samples the highest order reads."""
        return max(max(na_nb(order)) for order in self.orders)

    def fit(self) -> dict[Order, tuple[TransferFunction, Search]]:
        if self.fitter.one_step:
            self._check_consecutive_outputs()
        data = self.timeline.statistics(self.lags)
        return {order: self._fit(data, order) for order in self.orders}

    def select(
        self,
        fits: dict[Order, tuple[TransferFunction, Search]],
        criterion: str,
        correlated_residuals: bool,
    ) -> OrderSelection:
        losses, worth = [search.loss for _, search in fits.values()], None
        used = self.timeline.complete(self.lags) if self.fitter.one_step else self.timeline.observed
        if correlated_residuals:
            # One-step errors of smooth data shrink with every order, so all are judged free-run.
            runs = [FreeRun(f, self.timeline) if f.stable else None for f, _ in fits.values()]
            losses, used = [run.loss if run else 1.0 for run in runs], self.timeline.observed
            best = runs[int(np.argmin(losses))]
            noise = fit_noise(best.residual if best else self.timeline.y, used)
            worth = float(used.sum() / noise.correlation_time)
        return OrderSelection(
            orders=self.orders,
            losses=tuple(losses),
            parameters=tuple(sum(na_nb(order)) for order in self.orders),
            samples=int(used.sum()),
            criterion=criterion,
            effective_samples=worth,
            held_out_fits=self._held_out_fits() if criterion == "held_out" else (),
            spreads=self._spreads() if criterion == "spread" else (),
        )

    def _fit(self, data: Statistics, order: Order) -> tuple[TransferFunction, Search]:
        function, search = self.fitter.fit(data, order, self._rng(order))
        if self.fitter.one_step or not function.stable:
            return function, search
        if self.refined:
            function = refine(function, self.timeline, self.fitter.max_radius)[0]
        return function, replace(search, loss=FreeRun(function, self.timeline).loss)

    def _rng(self, order: Order, *run: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *np.atleast_1d(order), *run])

    def _check_consecutive_outputs(self) -> None:
        rows = self.timeline.complete(self.lags)
        if rows.sum() - self.timeline.count_offsets(rows) < FEWEST_SAMPLES + self.lags:
            raise TfbankError(
                f"The data are too short for ARX, which needs {self.lags + 1} outputs in a row "
                f"and finds them {rows.sum()} time(s). Lower the order, or use "
                'method="pso", which needs no unbroken output.'
            )

    def _held_out_fits(self) -> tuple[float, ...]:
        late = np.zeros(len(self.timeline), bool)
        for start, stop in self.timeline.experiments:
            times = start + np.flatnonzero(self.timeline.observed[start:stop])
            late[times[round((1 - HELD_OUT) * len(times)) :]] = True
        if late.sum() < FEWEST_SAMPLES + self.lags:
            raise TfbankError("The data are too short to hold some out. Use another criterion.")
        fits = replace(self, timeline=self.timeline.only(~late)).fit()
        test = self.timeline.only(late)
        return tuple(FreeRun(f, test).fit if f.stable else NO_FIT for f, _ in fits.values())

    def _spreads(self) -> tuple[float, ...]:
        """Of the optimiser's own loss, since a refinement would hide how far it got."""
        data, runs = self.timeline.statistics(self.lags), range(1, SPREAD_RUNS + 1)
        return tuple(
            relative_spread([self.fitter.fit(data, n, self._rng(n, run))[1].loss for run in runs])
            for n in self.orders
        )
