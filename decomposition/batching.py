"""Run a solver over a batch, a chunk at a time, and put its fits back into the caller's units."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.bases import FAMILIES
from decomposition.beats import Batch, Normalised, rows_of
from decomposition.checks import check_count
from decomposition.model import Fit, Model
from decomposition.result import Decomposition

# Large enough to hide Python's overhead, small enough to stay in the processor's cache.
_CHUNK = 120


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
        check_count("workers", workers, 1)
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

    def result(self, basis: str, unit: str, *, counted: bool = False) -> Decomposition:
        """The finished decomposition; `counted` if its solver counts evaluations."""
        height, peak, spread = self._waves.transpose(2, 0, 1)
        duration = self._batch.durations()
        height = height * self._amplitude[:, None]
        return Decomposition(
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
