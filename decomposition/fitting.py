"""`decompose`: a fixed number of subwaves, by any basis and method, a chunk of beats at a time."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from decomposition.base import Floats, Ints
from decomposition.bases import FAMILIES
from decomposition.beats import Batch, BeatsLike, Normalised, rows_of
from decomposition.checks import TfbankError, check_choice, check_number, check_whole, warn
from decomposition.least_squares import fit_anchored, fit_best
from decomposition.model import Fit, Model
from decomposition.result import Decomposition, count_jumps, identity_remedy
from decomposition.searches import OPTIMISERS, TWO_STAGE, fit_by_search
from decomposition.stable import STABLE, check_has_prior, fit_stable

_DESCENTS = {"least-squares": fit_best, "anchored": fit_anchored}
_PUBLISHED_BUDGET = 30_000

METHODS = (*_DESCENTS, STABLE, *OPTIMISERS)

# Large enough to hide Python's overhead, small enough to stay in the processor's cache.
_CHUNK = 120
# A warning needs this share of like beats to jump, and this many of them.
_MOST_JUMPS, _FEWEST_JUMPS = 0.1, 2
_POOR_MAE = 6.0  # percent; three times what the stable fit leaves of a usual pulse


def decompose(
    beats: BeatsLike,
    n_waves: int = 3,
    basis: str = "gaussian",
    *,
    fs: float | None = None,
    unit: str = "a.u.",
    baseline: str = "minimum",
    polarity: str | None = None,
    method: str = "least-squares",
    max_evaluations: int | None = None,
    target_mae: float | None = None,
    switch_checks: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Decomposition:
    """Fit each beat with a sum of subwaves. No beat affects the fit of another.

    Args:
        beats: One beat, an array of beats x samples, or a list of beats of any lengths. Each runs
            from one pulse foot to the next, in any unit.
        n_waves: Subwaves in each beat, from 1 to 21.
        basis: "gaussian", "lognormal", "rayleigh" or "double-exponential".
        fs: Sampling rate in Hz. With it times are in seconds, without it in fractions of the beat.
            It also holds the stable fit better, so do not mix fits with and without it. Leave it
            out for beats that were resampled to one length.
        unit: The name of the beats' unit, for tables and plots.
        baseline: What the subwaves stand on: the beat's "minimum", the line through its "feet"
            (first and last sample), or "zero". Nothing is filtered, so on a noisy beat the
            minimum lies too low.
        polarity: The sign of each subwave in order of time, such as "++-". All positive if None.
        method: "least-squares" seeks the closest fit. "stable" gives up a little closeness so that
            each of three, four or five Gaussians is the same feature in every beat: use it to
            compare beats or people. "anchored" holds positive subwaves of any basis and number,
            less firmly. "two-stage-pso", "mpso", "dms-pso" and "nelder-mead" are the searches of
            Liu et al. (2014), and "one-stage-pso" is the first of them without its second stage.
        max_evaluations: Budget of a search for each beat; 30,000 if None.
        target_mae: Stop a search at this mean absolute error, in percent.
        switch_checks: How often within its budget the two-stage swarm asks whether to begin its
            second stage (the paper's h); 4 if None.
        seed: Seeds the searches. The other methods draw no random numbers.
        workers: Threads. None uses every core, or NUMBA_NUM_THREADS; searches use one, because
            they hold the interpreter lock. The result does not depend on it.

    Returns:
        The subwaves of every beat, and how well they fit.

    Raises:
        TfbankError: An option or the layout of `beats` is wrong. A beat that cannot be fitted
            raises nothing: see `Decomposition.reasons`.

    Warns:
        TfbankWarning: The subwaves jump between like beats, or the stable fit does not suit them.

    Examples:
        >>> import numpy as np, decomposition
        >>> t = np.arange(126) / 125
        >>> beat = 40 * np.exp(-200 * (t - 0.2) ** 2) + 20 * np.exp(-50 * (t - 0.5) ** 2)
        >>> result = decomposition.decompose(80 + beat, 2, fs=125, unit="mmHg")
        >>> result.height.round(), result.time.round(2)
        (array([[40., 20.]]), array([[0.2, 0.5]]))
    """
    model = Model.checked(n_waves, basis, polarity)
    solver = _solver(model, method, max_evaluations, target_mae, switch_checks, seed)
    batch = Batch.checked(beats, fs, baseline)
    assembly, durations = Assembly(batch, model.n_waves), batch.durations()

    def solve(indices: Ints, normalised: Normalised) -> None:
        fit = solver(normalised.beats, None if fs is None else durations[indices])
        assembly.record(indices, normalised, model, fit)

    is_search = method in OPTIMISERS
    assembly.run(solve, 1 if is_search and workers is None else workers)
    found = assembly.result(basis, unit, method)
    _warn_of_doubts(found)
    return found


def _solver(
    model: Model,
    method: str,
    max_evaluations: int | None,
    target_mae: float | None,
    switch_checks: int | None,
    seed: int,
) -> Callable[[Floats, Floats | None], Fit]:
    """What fits normalised beats, given their durations in seconds if those are known."""
    check_choice("method", method, METHODS)
    check_whole("seed", seed, 0)
    if method == "anchored" and model.chained:
        raise TfbankError("The anchored method fits positive subwaves only. Leave out polarity.")
    if switch_checks is not None and method != TWO_STAGE:
        raise TfbankError(f"switch_checks applies only to method {TWO_STAGE!r}. Leave it out.")
    if method not in OPTIMISERS:
        if max_evaluations is not None or target_mae is not None:
            raise TfbankError(
                f"max_evaluations and target_mae do not apply to method {method!r}. "
                f"Leave them out, or choose from {', '.join(OPTIMISERS)}."
            )
        if method == STABLE:
            check_has_prior(model)
            return partial(fit_stable, model)
        return lambda beats, _: _DESCENTS[method](model, beats)
    budget = _PUBLISHED_BUDGET if max_evaluations is None else max_evaluations
    check_whole("max_evaluations", budget, 1)
    if target_mae is not None:
        check_number("target_mae", target_mae)
    search = OPTIMISERS[method]
    if switch_checks is not None:
        check_whole("switch_checks", switch_checks, 1)
        search = partial(search, checks=switch_checks)
    return lambda beats, _: fit_by_search(
        model, beats, search=search, budget=budget, target_mae=target_mae, seed=seed
    )


def nrmse(residuals: Floats, beats: Floats) -> Floats:
    """Root-mean-square residual in percent of that of the beat, along the last axis."""
    return np.asarray(100 * np.sqrt(np.vecdot(residuals, residuals) / np.vecdot(beats, beats)))


class Assembly:
    """The arrays of a `Decomposition` while they are filled in. Threads write to separate rows."""

    def __init__(self, batch: Batch, n_waves: int) -> None:
        count = len(batch)
        self._batch = batch
        self._reasons = batch.reasons(n_waves)
        self._waves = np.full((count, n_waves, 3), np.nan)
        self._baseline = np.full((count, 2), np.nan)
        self._amplitude, self._mae, self._max_residual, self._nrmse = np.full((4, count), np.nan)
        self._converged = np.zeros(count, dtype=bool)
        self._at_bound = np.zeros((count, n_waves), dtype=bool)
        self._evaluations, self._second_stage = np.zeros((2, count), dtype=np.int64)

    def run(self, solve: Callable[[Ints, Normalised], None], workers: int | None) -> None:
        """Call `solve` with the indices and the normalised beats of each chunk of usable beats."""
        if workers is None:
            import numba

            workers = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
        check_whole("workers", workers, 1)
        rows = rows_of(self._batch.samples)
        usable = [index for index, reason in enumerate(self._reasons) if reason is None]
        usable.sort(key=lambda index: rows[index].size)
        chunks = [np.array(usable[at : at + _CHUNK]) for at in range(0, len(usable), _CHUNK)]

        def solve_chunk(indices: Ints) -> None:
            solve(indices, self._batch.normalise(indices))

        if min(workers, len(chunks)) <= 1:
            for chunk in chunks:
                solve_chunk(chunk)
        else:
            with ThreadPoolExecutor(workers) as pool:
                list(pool.map(solve_chunk, chunks))  # an interrupt cancels what has not begun

    def record(self, indices: Ints, normalised: Normalised, model: Model, fit: Fit) -> None:
        """Keep the fits of the beats at `indices`."""
        waves, on_bound = model.waves(fit.points)
        self._waves[indices, : model.n_waves] = waves
        self._at_bound[indices, : model.n_waves] = on_bound.any(axis=2)
        self._converged[indices] = fit.converged
        self._evaluations[indices] = fit.evaluations
        self._second_stage[indices] = fit.second_stage_evaluations
        self._amplitude[indices] = normalised.amplitude
        self._baseline[indices] = normalised.baseline

        curves = model.curves(fit.points)
        residuals = np.abs(np.subtract(curves, normalised.beats, out=curves), out=curves)
        self._mae[indices] = 100 * residuals.mean(axis=1)
        self._max_residual[indices] = 100 * residuals.max(axis=1)
        self._nrmse[indices] = nrmse(residuals, normalised.beats)

    def result(self, basis: str, unit: str, method: str) -> Decomposition:
        """The finished decomposition."""
        counted = method in OPTIMISERS
        height, peak, spread = self._waves.transpose(2, 0, 1)
        duration = self._batch.durations()
        height = height * self._amplitude[:, None]
        return Decomposition(
            method=method,
            basis=basis,
            unit=unit,
            time_unit="beat" if self._batch.fs is None else "s",
            beats=self._batch.samples,
            height=height,
            time=peak * duration[:, None],
            width=FAMILIES[basis].width(peak, spread) * duration[:, None],
            area=FAMILIES[basis].area(peak, spread) * duration[:, None] * height,
            spread=spread,
            baseline=self._baseline,
            amplitude=self._amplitude,
            duration=duration,
            mae=self._mae,
            max_residual=self._max_residual,
            nrmse=self._nrmse,
            converged=self._converged,
            at_bound=self._at_bound,
            evaluations=self._evaluations if counted else None,
            second_stage_evaluations=self._second_stage if counted else None,
            reasons=self._reasons,
        )


def _warn_of_doubts(found: Decomposition) -> None:
    jumps, alike = count_jumps(found)
    if jumps >= _FEWEST_JUMPS and jumps > _MOST_JUMPS * alike:
        warn(
            f"The subwaves jump between {jumps / alike:.0%} of successive beats that look alike, "
            f"so one number is not always the same feature of the pulse. "
            + identity_remedy(found.method, found.height.shape[1])
        )
    errors = found.mae[found.ok]
    if found.method == STABLE and errors.size and np.median(errors) > _POOR_MAE:
        warn(
            f"The stable fit misses these beats by {np.median(errors):.0f}% of their amplitude, so "
            "they are unlike the pulses of its prior. Check that each is upright and runs from "
            'foot to foot, and that fs is right; or use method="least-squares" (--method).'
        )
