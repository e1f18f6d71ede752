"""The score's own loss for a batch of excerpts, and its slope with respect to the knots' terms.

As in `score`, slow errors hardly count, each excerpt has its best delay, and each window its own
mean and spread. The loss is then 1 - fit / 100.
"""

from dataclasses import dataclass
from functools import lru_cache

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import fft

from tfbank.arrays import Bools, Floats
from tfbank.signals.conditioning import RATE_HZ

Singles = NDArray[np.float32]

LENGTH = 4000  # samples: 32 s
WINDOWS = 4
STRIDE = 4  # every fourth sample is enough to measure an error below 20 Hz
MOST_SHIFT = 16  # samples by which the pressure may be moved to meet the model
SLOW_HZ = 0.5
SLOW_WEIGHT = 0.15  # errors slower than a pulse matter little, but must not be free
LEAST_ERROR = 0.01


@dataclass(frozen=True, kw_only=True, eq=False)
class Batch:
    """Excerpts side by side.

    Attributes:
        signals: Excerpts x samples x what each term multiplies.
        positions: Of each sample among the knots of the whole batch.
        usable: Whether it counts.
        pressures: At every sample and not each `STRIDE`-th, with room for the shifts.
    """

    signals: Singles
    positions: Singles
    usable: Bools
    pressures: Singles


def without_slow_part(waves: NDArray[np.floating], fs: float) -> Singles:
    """Along the last axis. The filter is symmetric, so it also carries a slope backwards."""
    size = waves.shape[-1]
    spectrum = fft.rfft(waves.astype(np.float32, copy=False))
    return np.asarray(fft.irfft(spectrum * _emphasis(size, fs), size))


@lru_cache(maxsize=4)
def _emphasis(size: int, fs: float) -> Singles:
    steepness = (fft.rfftfreq(size, 1 / fs) / SLOW_HZ) ** 4
    return np.asarray((SLOW_WEIGHT + steepness) / (1 + steepness), np.float32)


def outputs(terms: Singles, batch: Batch) -> Singles:
    """The model's output at the batch's samples. `terms` has a row for each knot."""
    output = np.empty(batch.positions.shape, np.float32)
    _respond(terms, batch.signals, batch.positions, output)
    return output


def loss_and_slope(terms: Singles, batch: Batch, weights: Floats) -> tuple[float, Singles]:
    """`terms` has a row for each knot, and `weights` one number for each excerpt."""
    count, rate_hz = len(batch.usable), RATE_HZ / STRIDE
    usable = batch.usable.reshape(count, WINDOWS, -1).astype(np.float32)
    estimated, sizes = _standardised(without_slow_part(outputs(terms, batch), rate_hz), usable)

    shifted = np.lib.stride_tricks.sliding_window_view(batch.pressures, LENGTH, axis=1)
    shifted = shifted[:, :, ::STRIDE]
    best = np.einsum("est,et->es", shifted, estimated.reshape(count, -1)).argmax(axis=1)
    measured, _ = _standardised(shifted[np.arange(count), best], usable)

    r = np.sum(estimated * measured, axis=2, keepdims=True)
    errors = np.sqrt(np.maximum(2 * (1 - r), LEAST_ERROR**2))
    shares = usable.mean(axis=2, keepdims=True) * weights.astype(np.float32)[:, None, None]
    shares /= shares.sum()
    by_sample = (r * estimated - measured) * (shares / errors / sizes)
    by_sample = without_slow_part(by_sample.reshape(count, -1), rate_hz)
    slope = np.zeros_like(terms)
    _gather(by_sample, batch.signals, batch.positions, slope)
    return float(np.sum(shares * errors, dtype=float)), slope


def _standardised(waves: Singles, usable: Singles) -> tuple[Singles, Singles]:
    """Each window's usable samples without their mean and of unit length, and that length."""
    windows = waves.reshape(usable.shape) * usable
    windows -= usable * (windows.sum(axis=2) / np.maximum(usable.sum(axis=2), 1))[:, :, None]
    lengths = np.sqrt(np.sum(windows**2, axis=2, keepdims=True) + 1e-6)
    return windows / lengths, lengths


@numba.njit(cache=True, nogil=True)
def _respond(terms: Singles, signals: Singles, positions: Singles, output: Singles) -> None:
    for e in range(signals.shape[0]):
        for t in range(signals.shape[1]):
            knot = min(int(positions[e, t]), len(terms) - 2)
            before = after = np.float32(0)
            for j in range(signals.shape[2]):
                before += terms[knot, j] * signals[e, t, j]
                after += terms[knot + 1, j] * signals[e, t, j]
            output[e, t] = before + (positions[e, t] - np.float32(knot)) * (after - before)


@numba.njit(cache=True, nogil=True)
def _gather(by_sample: Singles, signals: Singles, positions: Singles, slope: Singles) -> None:
    """The transpose of `_respond`."""
    for e in range(signals.shape[0]):
        for t in range(signals.shape[1]):
            knot = min(int(positions[e, t]), len(slope) - 2)
            after = (positions[e, t] - np.float32(knot)) * by_sample[e, t]
            before = by_sample[e, t] - after
            for j in range(signals.shape[2]):
                slope[knot, j] += before * signals[e, t, j]
                slope[knot + 1, j] += after * signals[e, t, j]
