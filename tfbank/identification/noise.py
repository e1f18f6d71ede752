"""The colour of a residual, and the covariance of coefficients that follows from it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal

from tfbank.arrays import Bools, Floats
from tfbank.identification.experiments import LONG_RUN, Timeline
from tfbank.identification.prediction import FreeRun, OneStep
from tfbank.identification.statistics import triangular
from tfbank.identification.transfer_function import TransferFunction

MOST_LAGS = 256  # two slow heartbeats at 125 Hz, whose harmonics the spectrum must resolve
SAMPLES_PER_LAG = 20
NOISELESS = 1e-7  # a residual below this share of the output has no colour to speak of
ROUNDING_NOISE = 1e-9  # even exact data are no better than this share of the output
SMALLEST_SINGULAR_VALUE = 1e-13


@dataclass(frozen=True, eq=False)
class Noise:
    """An autoregression: `whitener` turns the noise into white noise of this `variance`."""

    whitener: Floats
    variance: float

    def spectrum(self, size: int) -> Floats:
        """At the bins of a real FFT of this size; for white noise, its variance throughout."""
        return np.asarray(self.variance / np.abs(fft.rfft(self.whitener, size)) ** 2)

    @property
    def correlation_time(self) -> float:
        """How many samples are worth one independent one: the sum of squared autocorrelations."""
        shape = Noise(self.whitener, 1.0).spectrum(32 * MOST_LAGS)
        return float(np.mean(shape**2) / np.mean(shape) ** 2)

    def whiten(self, values: Floats) -> Floats:
        return np.asarray(signal.oaconvolve(values, self.whitener)[: len(values)])


def lagged_products(first: Floats, second: Floats, most: int) -> Floats:
    """The sum of first[t] second[t - lag], for each lag from -`most` to `most`."""
    size = fft.next_fast_len(len(first) + most, real=True)
    circular = fft.irfft(fft.rfft(first, size) * fft.rfft(second, size).conj(), size)
    return np.asarray(circular[np.arange(-most, most + 1)])


def fit_noise(values: Floats, observed: Bools | None = None, *, floor: float = 0.0) -> Noise:
    """Yule-Walker at the order with the lowest AIC, unless MDL finds the values white.

    Zeros outside `observed` are taken as missing, not as values. `floor` adds white noise, as a
    share of the variance, so that the whitener leaves weaker bands alone.
    """
    mask = np.ones(len(values)) if observed is None else observed.astype(np.float64)
    count = int(mask.sum())
    most = min(count // SAMPLES_PER_LAG, MOST_LAGS)
    pairs = np.maximum(lagged_products(mask, mask, most)[most:], 1)
    covariance = lagged_products(values, values, most)[most:] / pairs
    covariance *= 1 - np.arange(most + 1) / count
    covariance[0] *= 1 + floor
    fits = [Noise(np.ones(1), max(float(covariance[0]), 1e-300))]
    for lag in range(1, most + 1):
        terms, variance = np.append(fits[-1].whitener, 0), fits[-1].variance
        reflection = -(terms @ covariance[lag::-1]) / variance
        if abs(reflection) >= 1:  # gaps can make the covariances inconsistent
            break
        fits.append(Noise(terms + reflection * terms[::-1], variance * (1 - reflection**2)))
    misfits, lags = count * np.log([fit.variance for fit in fits]), np.arange(len(fits))
    if np.argmin(misfits + np.log(count) * lags) == 0:
        return fits[0]
    return fits[int(np.argmin(misfits + 2 * lags))]


def with_covariance(
    function: TransferFunction,
    timeline: Timeline,
    errors: FreeRun | OneStep,
) -> TransferFunction:
    """Add the sandwich covariance of a least-squares fit.

    The noise has one colour throughout, but each long level has its own variance.
    """
    jacobian, residual, used = errors.jacobian(), errors.residual, errors.used
    spare = max(errors.free_samples - len(jacobian), 1)
    sizes = local_sizes(residual, used, timeline)
    noise = fit_noise(residual / sizes, used)
    lengths = np.maximum(np.linalg.norm(jacobian, axis=1), 1e-300)
    _, singular, turn = np.linalg.svd(triangular(jacobian.T / lengths))
    whitening = turn / lengths / np.maximum(singular, SMALLEST_SINGULAR_VALUE)[:, None]

    size = fft.next_fast_len(len(residual) + MOST_LAGS, real=True)
    spectra = fft.rfft(whitening @ (jacobian * sizes), size)
    weights = noise.spectrum(size) * 2 / size * used.sum() / spare
    weights[0] /= 2
    values, vectors = np.linalg.eigh(((spectra * weights) @ spectra.conj().T).real)
    root = np.sqrt(np.maximum(values, ROUNDING_NOISE**2))[:, None] * vectors.T @ whitening
    freedom = max(spare / noise.correlation_time, 1.0)
    return replace(function, covariance_root=root, degrees_of_freedom=freedom)


def local_sizes(residual: Floats, used: Bools, timeline: Timeline) -> Floats:
    """At each sample, the RMS of its level. Short levels share one."""
    counts, squares = (np.add.reduceat(v, timeline.levels) for v in (used, residual**2))
    short = counts < LONG_RUN
    shared = squares[short].sum() / max(counts[short].sum(), 1)
    sizes = np.sqrt(np.where(short, shared, squares / np.maximum(counts, 1)))
    return np.repeat(np.maximum(sizes, 1e-100), np.diff(timeline.levels, append=len(timeline)))
