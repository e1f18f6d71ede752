"""Small sufficient statistics of input and output, from which every method fits."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from tfbank.arrays import Complexes, Floats
from tfbank.identification.transfer_function import Order, na_nb

POOLED_AT_ONCE = 200  # bounds the memory, and keeps each factorisation in the cache


@dataclass(frozen=True, eq=False)
class Statistics:
    """What a set of input-output windows says about the system, whatever their number.

    Attributes:
        input_power: The input's spectrum from 0 to the Nyquist rate; it sums to the mean square.
        cross_power: The cross-spectrum from input to output.
        output_spectrum: The output's spectrum, like the input's.
        lag_factor: The triangular factor R of `lagged_rows`, scaled so that R'R is their mean
            product. Least squares on R is as accurate as on the rows; on R'R it would not be.
    """

    input_power: Floats
    cross_power: Complexes
    output_spectrum: Floats
    lag_factor: Floats

    @property
    def output_power(self) -> float:
        """The output's mean square."""
        return float(self.output_spectrum.sum())


def summarise(inputs: Floats, outputs: Floats, rows: Floats) -> Statistics:
    """Reduce windows (windows x samples) and the lagged rows drawn from them."""
    taper = signal.get_window("hann", inputs.shape[1])
    u, y = fft.rfft(inputs * taper), fft.rfft(outputs * taper)
    one_sided = np.full(u.shape[1], 2 / (len(taper) * np.sum(taper**2)))
    one_sided[[0, -1]] /= 2
    return Statistics(
        input_power=one_sided * np.mean(np.abs(u) ** 2, axis=0),
        cross_power=one_sided * np.mean(u.conj() * y, axis=0),
        output_spectrum=one_sided * np.mean(np.abs(y) ** 2, axis=0),
        lag_factor=triangular(rows) / np.sqrt(max(len(rows), 1)),
    )


def lagged_rows(inputs: Floats, outputs: Floats, lags: int) -> Floats:
    """Rows of y[t], y[t-1..t-lags], u[t..t-lags+1] along the last axis; none spans a gap."""
    past = np.lib.stride_tricks.sliding_window_view
    y, u = past(outputs, lags + 1, axis=-1), past(inputs, lags + 1, axis=-1)
    rows = np.concatenate([y[..., ::-1], u[..., :0:-1]], axis=-1).reshape(-1, 2 * lags + 1)
    whole = np.isfinite(inputs).all() and np.isfinite(outputs).all()
    return rows if whole else np.asarray(rows[np.isfinite(rows).all(axis=1)])


def triangular(rows: Floats) -> Floats:
    """The factor R of these rows' QR decomposition."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def arx_regression(rows: Floats, order: Order) -> tuple[Floats, Floats]:
    """From `lagged_rows` or their factor, the regressors of b0, ..., a1, ..., and their target."""
    (na, nb), lags = na_nb(order), rows.shape[-1] // 2
    inputs, past_outputs = rows[..., lags + 1 : lags + 1 + nb], rows[..., 1 : na + 1]
    return np.concatenate([inputs, -past_outputs], axis=-1), rows[..., 0]


def pool(parts: list[Statistics], weights: Floats) -> Statistics:
    """The weighted mean of several sets of statistics."""
    if len(parts) > POOLED_AT_ONCE:
        spans = [slice(n, n + POOLED_AT_ONCE) for n in range(0, len(parts), POOLED_AT_ONCE)]
        pooled = [pool(parts[span], weights[span]) for span in spans]
        return pool(pooled, np.array([weights[span].sum() for span in spans]))
    shares = weights / weights.sum()
    stacked = np.vstack(
        [np.sqrt(share) * part.lag_factor for share, part in zip(shares, parts, strict=True)]
    )
    return Statistics(
        input_power=shares @ np.array([part.input_power for part in parts]),
        cross_power=shares @ np.array([part.cross_power for part in parts]),
        output_spectrum=shares @ np.array([part.output_spectrum for part in parts]),
        lag_factor=triangular(stacked),
    )


def delays(bins: int, taps: int) -> Complexes:
    """The response of a delay of 0, 1, ... samples (rows) at each bin (columns)."""
    return np.asarray(np.exp(-1j * np.outer(np.arange(taps), np.linspace(0, np.pi, bins))))


def response(numerator: Floats, denominator: Floats, bins: int) -> Complexes:
    """A filter's complex gain at each bin."""
    top, bottom = (terms @ delays(bins, len(terms)) for terms in (numerator, denominator))
    return np.asarray(top / bottom)


def free_run_error(statistics: Statistics, numerator: Floats, denominator: Floats) -> float:
    """The mean square of a stable filter's free-run error, by Parseval's theorem."""
    gain = response(numerator, denominator, len(statistics.input_power))
    explained = 2 * (gain.conj() @ statistics.cross_power).real
    return float(statistics.output_power - explained + np.abs(gain) ** 2 @ statistics.input_power)
