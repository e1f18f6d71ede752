"""Small sufficient statistics of input and output, from which every method fits."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from tfbank.arrays import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Statistics:
    """What a set of input-output windows says about the system, whatever their number.

    Attributes:
        input_power: The input's spectrum from 0 to the Nyquist rate; it sums to the mean square.
        cross_power: The cross-spectrum from input to output.
        output_power: The output's mean square.
        lag_factor: The triangular factor R of `lagged_rows`, scaled so that R'R is their mean
            product. Least squares on R is as accurate as on the rows; on R'R it would not be.
    """

    input_power: Floats
    cross_power: Complexes
    output_power: float
    lag_factor: Floats


def summarise(inputs: Floats, outputs: Floats, rows: Floats) -> Statistics:
    """Reduce windows (windows x samples) and the lagged rows drawn from them."""
    taper = signal.get_window("hann", inputs.shape[1])
    u, y = fft.rfft(inputs * taper), fft.rfft(outputs * taper)
    one_sided = np.full(u.shape[1], 2 / (len(taper) * np.sum(taper**2)))
    one_sided[[0, -1]] /= 2
    return Statistics(
        input_power=one_sided * np.mean(np.abs(u) ** 2, axis=0),
        cross_power=one_sided * np.mean(u.conj() * y, axis=0),
        output_power=float(one_sided @ np.mean(np.abs(y) ** 2, axis=0)),
        lag_factor=np.linalg.qr(rows, mode="r") / np.sqrt(len(rows)),
    )


def lagged_rows(inputs: Floats, outputs: Floats, lags: int) -> Floats:
    """Rows of y[t], y[t-1..t-lags], u[t..t-lags+1] along the last axis; none spans a gap."""
    past = np.lib.stride_tricks.sliding_window_view
    y, u = past(outputs, lags + 1, axis=-1), past(inputs, lags + 1, axis=-1)
    rows = np.concatenate([y[..., ::-1], u[..., :0:-1]], axis=-1).reshape(-1, 2 * lags + 1)
    return np.asarray(rows[np.isfinite(rows).all(axis=1)])


def pool(parts: list[Statistics], weights: Floats) -> Statistics:
    """The weighted mean of several sets of statistics."""
    shares = weights / weights.sum()
    weighted = list(zip(shares, parts, strict=True))
    stacked = np.vstack([np.sqrt(share) * part.lag_factor for share, part in weighted])
    return Statistics(
        input_power=np.asarray(sum(share * part.input_power for share, part in weighted)),
        cross_power=np.asarray(sum(share * part.cross_power for share, part in weighted)),
        output_power=float(sum(share * part.output_power for share, part in weighted)),
        lag_factor=np.asarray(np.linalg.qr(stacked, mode="r")),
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
