"""Identifying one system from plain input and output arrays."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from decomposition.swarm import SwarmSettings
from tfbank.errors import TfbankError, check_choice, check_whole, warn
from tfbank.identification.dead_time import find_delay
from tfbank.identification.diagnosis import diagnose
from tfbank.identification.experiments import Experiment, Signals, Timeline, as_experiments, lay_out
from tfbank.identification.free_run import FreeRun, count_states
from tfbank.identification.methods import OPTIMISERS, Fitter, check_search_options
from tfbank.identification.noise import with_covariance
from tfbank.identification.one_step import OneStep
from tfbank.identification.orders import (
    ALL_ORDERS,
    check_criterion,
    is_auto,
    requested_orders,
    warn_at_edge,
)
from tfbank.identification.result import Identification
from tfbank.identification.selection import Candidates
from tfbank.identification.transfer_function import Order, check_fs, na_nb, scaled_and_delayed
from tfbank.identification.validation import whiteness_p
from tfbank.parallel import single_threaded_blas

FLOOR = 1e-7
LONGEST_DELAY = 1000  # samples, unless the user allows more
PILOT_ORDER = 4  # finds the delay while the order is still open
WELL_USED = 0.9  # of the samples; gaps that cost more are warned of
COLOURED = 1e-3  # the p-value below which one-step errors are not white


def identify(
    u: Signals,
    y: Signals,
    *,
    fs: float = 1.0,
    method: str = "pso",
    order: int | tuple[int, int] | str = 6,
    orders: Iterable[int | tuple[int, int]] = ALL_ORDERS,
    criterion: str = "aic",
    correlated_residuals: bool = False,
    delay: int | str = 0,
    max_delay: int | None = None,
    seed: int = 0,
    swarm: SwarmSettings = SwarmSettings(),
    max_radius: float = 0.995,
    refine: bool = True,
) -> Identification:
    """Fit a transfer function from the input `u` to the output `y`, with its uncertainty.

    Each experiment has its own offset and initial state. It warns if the data do not determine
    the model, or suggest feedback or an unstable plant.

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
        delay: Samples before the input first acts, or "auto" to find them.
        max_delay: The most samples that "auto" considers. By default a quarter of the longest
            experiment, and at most 1000.
        seed: Fixes the swarm.
        swarm: The swarm's settings.
        max_radius: No pole of a free-run fit lies further from the origin.
        refine: Finish a free-run fit, which is searched on spectra, with local steps in time.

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
    check_choice("method", method, OPTIMISERS)
    check_search_options(swarm, max_radius)
    check_fs(fs)
    offered = requested_orders(order, orders)
    check_criterion(criterion, correlated_residuals, order=order, method=method)
    seed, experiments = check_whole("seed", seed, 0), as_experiments(u, y)
    fitter = Fitter(method=method, swarm=swarm, max_radius=max_radius, floor=FLOOR, fs=fs)

    with single_threaded_blas():
        delay, notes = _settle_delay(delay, max_delay, experiments, offered, fitter, seed)
        timeline = lay_out(experiments, delay=delay, states=max(map(count_states, offered)))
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
        notes += _lost_to_gaps(timeline, int(errors.used.sum()), delay + candidates.lags)
        limit = None if fitter.one_step else max_radius
        notes += diagnose(simulated, timeline, run, max_radius=limit)

    for note in notes:
        warn(note)
    poles = len(function.poles)
    return Identification(
        function=scaled_and_delayed(function, timeline.y_scale / timeline.u_scale, delay),
        method=method,
        delay=delay,
        fit=run.fit if run else np.nan,
        samples=int(np.isfinite(timeline.measured).sum()),
        samples_used=int(errors.used.sum()),
        search=search,
        order_selection=selection,
        notes=(*notes, *(warn_at_edge(selection) if selection else ())),
        _experiments=experiments,
        _biased=fitter.one_step and whiteness_p(errors.residual, errors.used, poles) < COLOURED,
    )


def _settle_delay(
    delay: int | str,
    max_delay: int | None,
    experiments: list[Experiment],
    orders: tuple[Order, ...],
    fitter: Fitter,
    seed: int,
) -> tuple[int, list[str]]:
    """The delay given or found, with a note if the search ran to its limit."""
    longest = max(len(u) for u, _ in experiments)
    if not is_auto(delay):
        if max_delay is not None:
            raise TfbankError(
                'max_delay (--max-delay) needs delay="auto" (--delay auto). Add it, or omit both.'
            )
        return check_whole('delay (unless "auto")', delay, 0, longest), []
    most = min(longest // 4, LONGEST_DELAY) if max_delay is None else max_delay
    most = check_whole("max_delay", most, 0, longest)
    na, nb = na_nb(orders[-1])
    pilot = (min(na, PILOT_ORDER), min(nb, PILOT_ORDER)) if len(orders) > 1 else orders[0]
    found = find_delay(experiments, pilot, fitter, most, seed)
    if 0 < found == most:
        return found, [f"The delay ran to its limit of {most} samples. Raise max_delay."]
    return found, []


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
