"""Identifying one system from plain input and output arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from decomposition.swarm import SwarmSettings
from tfbank.arrays import Floats, as_signal, runs
from tfbank.errors import TfbankError, check_choice, check_whole, warn
from tfbank.identification.methods import METHODS, Fitter, Search, check_search_options
from tfbank.identification.orders import ALL_ORDERS, OrderSelection, requested_orders, warn_at_edge
from tfbank.identification.refinement import Stretch, free_run_residual, refine_in_time
from tfbank.identification.statistics import Statistics, lagged_rows, summarise
from tfbank.identification.transfer_function import TransferFunction, pole_radius
from tfbank.parallel import single_threaded_blas

SHORTEST_STRETCH = 64
LONGEST_WINDOW = 1024
FLOOR = 1e-7


@dataclass(frozen=True, kw_only=True, eq=False)
class Identification:
    """A system identified from arrays.

    Attributes:
        function: From the input's deviation from its mean to the output's.
        fit: The free-run fit on the same data, in percent, with the best initial state and
            offset; NaN for an unstable function.
        search: The loss and the optimiser's history.
        order_selection: The criteria by order, if the order was "auto".
    """

    function: TransferFunction
    fit: float
    search: Search
    order_selection: OrderSelection | None


def identify(
    u: ArrayLike,
    y: ArrayLike,
    *,
    fs: float = 1.0,
    method: str = "pso",
    order: int | str = 6,
    orders: Iterable[int] = ALL_ORDERS,
    delay: int = 0,
    seed: int = 0,
    swarm: SwarmSettings = SwarmSettings(),
    max_radius: float = 0.995,
    refine: bool = True,
) -> Identification:
    """Fit a transfer function from the input `u` to the output `y`, after removing their means.

    Args:
        u: The input. NaN marks a gap, which no lag or window spans.
        y: The output, on the same clock.
        fs: The sampling rate in Hz.
        method: "pso" or "gradient" (free-run error), or "arx" (one-step least squares).
        order: The number of poles and of numerator terms, or "auto" for AIC's choice.
        orders: The orders among which "auto" chooses.
        delay: Samples before the input first acts; they lead the numerator as zeros.
        seed: Fixes the swarm.
        swarm: The swarm's settings.
        max_radius: No pole of a free-run fit lies further from the origin.
        refine: Finish a free-run fit, which is searched on spectra, with local steps in time.
    """
    check_choice("method", method, METHODS)
    check_search_options(swarm, max_radius)
    candidates = requested_orders(order, orders)
    seed, delay = check_whole("seed", seed, 0), check_whole("delay", delay, 0)
    stretches = _centred_stretches(as_signal(u, "u"), as_signal(y, "y"), delay)
    output_norm = float(np.linalg.norm(np.concatenate([out for _, out in stretches])))
    fitter = Fitter(method=method, swarm=swarm, max_radius=max_radius, floor=FLOOR, fs=fs)

    def error_share(function: TransferFunction) -> float:
        residual = free_run_residual(function.numerator, function.denominator, stretches)
        return float(np.linalg.norm(residual)) / output_norm

    fits = {}
    with single_threaded_blas():
        data, samples = _summarise(stretches, max(candidates))
        for candidate in candidates:
            function, search = fitter.fit(data, candidate, np.random.default_rng([seed, candidate]))
            if method != "arx":
                function = refine_in_time(function, stretches, max_radius) if refine else function
                search = replace(search, loss=error_share(function) ** 2)
            fits[candidate] = function, search

    selection = None
    if order == "auto":
        selection = OrderSelection(
            orders=candidates,
            losses=tuple(search.loss for _, search in fits.values()),
            parameters=tuple(2 * n for n in candidates),
            samples=samples,
        )
        warn_at_edge(selection)
    function, search = fits[selection.best if selection else candidates[0]]
    if not function.stable:
        warn(
            f"The ARX function is unstable (pole radius {pole_radius(function.denominator):.4f}), "
            'so it cannot be simulated. Try a lower order, or method="pso".'
        )
    elif method != "arx" and pole_radius(function.denominator) > max_radius - 1e-3:
        warn(f"A pole lies at max_radius, {max_radius:g}. If the system is slower, raise it.")
    return Identification(
        function=replace(function, numerator=np.pad(function.numerator, (delay, 0))),
        fit=100 * (1 - error_share(function)) if function.stable else np.nan,
        search=search,
        order_selection=selection,
    )


def _centred_stretches(u: Floats, y: Floats, delay: int) -> list[Stretch]:
    if len(u) != len(y):
        raise TfbankError(f"u has {len(u)} samples but y has {len(y)}. Give them one length.")
    u, y = u[: max(len(u) - delay, 0)], y[delay:]
    known = np.isfinite(u) & np.isfinite(y)
    spans = [slice(a, b) for a, b in zip(*runs(known), strict=True) if b - a >= SHORTEST_STRETCH]
    if not spans:
        raise TfbankError(f"The data are too short. Give {SHORTEST_STRETCH} samples without a gap.")
    for name, values in (("u", u), ("y", y)):
        if not any(np.ptp(values[span]) for span in spans):
            raise TfbankError(f"{name} is constant, so it says nothing of a system. Check it.")
    u, y = u - u[known].mean(), y - y[known].mean()
    return [(u[span], y[span]) for span in spans]


def _summarise(stretches: list[Stretch], lags: int) -> tuple[Statistics, int]:
    longest = max(len(u) for u, _ in stretches)
    size = int(np.clip(longest // 4 * 2, SHORTEST_STRETCH, LONGEST_WINDOW))
    windows = np.concatenate(
        [
            np.lib.stride_tricks.sliding_window_view(np.array(stretch), size, axis=1)[
                :, :: size // 4
            ]
            for stretch in stretches
            if len(stretch[0]) >= size
        ],
        axis=1,
    )
    rows = np.vstack([lagged_rows(u, y, lags) for u, y in stretches])
    return summarise(windows[0], windows[1], rows), len(rows)
