"""Fitting one system at each order, and gathering what the criteria need."""

from dataclasses import dataclass, replace

import numpy as np

from tfbank.errors import TfbankError
from tfbank.identification.experiments import FEWEST_SAMPLES, Timeline
from tfbank.identification.free_run import FreeRun, refine
from tfbank.identification.methods import Fitter
from tfbank.identification.noise import fit_noise
from tfbank.identification.orders import SPREAD_RUNS, OrderSelection, relative_spread
from tfbank.identification.problem import Search
from tfbank.identification.statistics import Statistics
from tfbank.identification.transfer_function import Order, TransferFunction, na_nb

HELD_OUT = 1 / 3  # of each experiment, at its end
NO_FIT = -100.0  # percent; stands for an unstable function's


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
        if rows.sum() - self.timeline.count_levels(rows) < FEWEST_SAMPLES + self.lags:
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
