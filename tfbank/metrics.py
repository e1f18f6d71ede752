"""Scoring an estimated waveform against a measured one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Floats, as_signal
from tfbank.errors import TfbankError, warn
from tfbank.recording import check_rate
from tfbank.signals.conditioning import (
    LOW_PASS_HZ,
    RATE_HZ,
    bridge,
    low_pass,
    remove_baseline,
    resample,
)
from tfbank.signals.delay import DELAY_RANGE_S as WIDEST_DELAY_S
from tfbank.signals.delay import correlation_by_lag, tamed
from tfbank.signals.diagnosis import looks_like_mmhg
from tfbank.signals.faults import long_gaps

WINDOW_S = 10.0
MARGIN_S = 4.0
HIGH_PASS_HZ = 0.5
DELAY_RANGE_S = (-0.3, 1.3)


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """How well the shapes agree, window by window. The properties are means over the windows.

    Attributes:
        start_s: Where each 10 s window starts, on the measured pressure's clock.
        correlations: Pearson's r in each.
        fits: 100 (1 - |estimated - measured| / |measured - its mean|) in each, in percent, after
            the estimate is given the measured mean and spread.
        errors_mmhg: The RMS of that same difference; NaN if the pressure is not in mmHg.
        delay_s: How long the estimate trailed the pressure; it was removed first.
        skipped: How many windows were left out because their measured pressure was implausible.
        notes: What was warned of.
    """

    start_s: Floats
    correlations: Floats
    fits: Floats
    errors_mmhg: Floats
    delay_s: float
    skipped: int
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        freeze_arrays(self)

    @property
    def r(self) -> float:
        """The mean correlation."""
        return float(self.correlations.mean())

    @property
    def fit(self) -> float:
        """The mean fit, in percent."""
        return float(self.fits.mean())

    @property
    def shape_error_mmhg(self) -> float:
        """The mean RMS error of shape. It leaves out every error of level and pulse pressure."""
        return float(self.errors_mmhg.mean())

    def __str__(self) -> str:
        return (
            f"fit {self.fit:.1f}, r {self.r:.3f}, shape error {self.shape_error_mmhg:.2f} mmHg "
            f"({len(self.fits)} of {len(self.fits) + self.skipped} windows)"
        )


def score(estimated: ArrayLike, measured: ArrayLike, fs: float) -> Score:
    """Score the shape of an estimate, or of the unchanged PPG, against measured pressure.

    Both are band-passed to 0.5-20 Hz, and one delay is removed. Only the measured pressure
    decides which windows count, so an estimate gains nothing by leaving a window out.
    """
    guess, truth = as_signal(estimated, "estimated"), as_signal(measured, "measured")
    fs = check_rate(fs)
    if len(guess) != len(truth):
        raise TfbankError(
            f"estimated has {len(guess)} samples but measured has {len(truth)}. "
            "Give them one length."
        )
    in_mmhg = looks_like_mmhg(truth)
    guess, truth = (_without_short_gaps(wave, fs) for wave in (guess, truth))
    size, margin = int(WINDOW_S * fs), int(MARGIN_S * fs)
    offered = range(margin, len(truth) - margin - size + 1, size)
    starts = np.array(
        [start for start in offered if _plausible(truth[start : start + size], in_mmhg)]
    )
    if not len(starts):
        raise TfbankError(
            f"There is no {WINDOW_S:g} s window of plausible measured pressure to score. "
            f"Give at least {WINDOW_S + 2 * MARGIN_S:g} s, and check the pressure channel."
        )
    guess, truth = _band_pass(guess, fs), _band_pass(truth, fs)
    # At a low rate, half a sample of delay would cost more than methods differ by.
    factor = int(np.ceil(0.99 * RATE_HZ / fs))
    guess, truth = (resample(wave, 1 / factor, factor * len(wave)) for wave in (guess, truth))
    delay, notes = _delay(guess, truth, factor * fs)

    samples = factor * starts[:, None] + np.arange(factor * size)
    x, y = (w - w.mean(axis=1, keepdims=True) for w in (guess[samples + delay], truth[samples]))
    r = np.mean(x * y, axis=1) / np.maximum(x.std(axis=1) * y.std(axis=1), 1e-300)
    relative_error = np.sqrt(np.maximum(2 * (1 - r), 0))
    return Score(
        start_s=starts / fs,
        correlations=r,
        fits=100 * (1 - relative_error),
        errors_mmhg=relative_error * y.std(axis=1) * (1 if in_mmhg else np.nan),
        delay_s=delay / (factor * fs),
        skipped=len(offered) - len(starts),
        notes=notes,
    )


def _delay(guess: Floats, truth: Floats, fs: float) -> tuple[int, tuple[str, ...]]:
    """The best lag within `DELAY_RANGE_S`, with a warning if one outside it is clearly better."""
    lags = np.arange(int(WIDEST_DELAY_S[0] * fs), int(WIDEST_DELAY_S[1] * fs))
    by_lag = correlation_by_lag(tamed(guess, 2), tamed(truth, 2), lags)
    allowed = (lags >= int(DELAY_RANGE_S[0] * fs)) & (lags < int(DELAY_RANGE_S[1] * fs))
    notes: tuple[str, ...] = ()
    if by_lag.max() > by_lag[allowed].max() + 0.02:
        notes = (
            f"The delay seems to lie outside {DELAY_RANGE_S[0]:g} to {DELAY_RANGE_S[1]:g} s, "
            "so the score is too low. Shift one channel towards the other first.",
        )
        warn(notes[0])
    return int(lags[allowed][by_lag[allowed].argmax()]), notes


def _without_short_gaps(wave: Floats, fs: float) -> Floats:
    return np.where(long_gaps(wave, fs), np.nan, bridge(wave, np.isnan(wave)))


def _band_pass(wave: Floats, fs: float) -> Floats:
    known = np.isfinite(wave)
    centred = np.where(known, wave - (wave[known].mean() if known.any() else 0), 0)
    smooth = low_pass(centred, fs) if fs > 2 * LOW_PASS_HZ else centred
    return remove_baseline(smooth, fs, HIGH_PASS_HZ)


def _plausible(pressure: Floats, in_mmhg: bool) -> bool:
    """Whether the window pulsates throughout, within the range of a living artery."""
    swing = np.min([np.ptp(quarter) for quarter in np.array_split(pressure, 4)])
    if not in_mmhg:
        return bool(swing > 0.2 * np.ptp(pressure))
    return bool(swing > 15 and pressure.min() > 20 and pressure.max() < 250)
