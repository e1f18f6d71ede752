"""A second implementation of the score, from its definition and with nothing of tfbank's.

A bank's band and expected fit are calibrated by tfbank's own scoring code, so a fault in that code
would hide itself. This version judges them instead. It knows nothing of recalibrations, low rates
or long recordings.
"""

import numpy as np
from scipy import signal


def in_band(wave, fs):
    """0.5 to 20 Hz, without a shift of phase. A missing sample counts as the mean."""
    wave = np.nan_to_num(wave - np.nanmean(wave))
    for order, corner_hz, kind in ((2, 0.5, "highpass"), (4, 20, "lowpass")):
        wave = signal.sosfiltfilt(signal.butter(order, corner_hz, kind, fs=fs, output="sos"), wave)
    return wave


def sound_windows(pressure, fs):
    """A row of sample numbers for each 10 s in which the measured pressure is plausible."""
    edge, width = round(4 * fs), round(10 * fs)
    count = (len(pressure) - 2 * edge) // width
    rows = edge + np.arange(count * width).reshape(count, width)
    values = pressure[rows]
    pulsating = [np.ptp(quarter, axis=1) > 15 for quarter in np.array_split(values, 4, axis=1)]
    return rows[np.all(pulsating, axis=0) & np.all((values > 20) & (values < 250), axis=1)]


class PlainScore:
    """One estimate against its pressure, with one delay removed.

    Attributes:
        samples: The estimate's sample numbers, a row for each scored window.
        errors: Measured less estimated there, in the estimate's unit, within the scored band.
        raw_errors: The same without the band-pass.
        fits: The fit of each window, in percent.
    """

    def __init__(self, estimate, pressure, fs):
        ours, theirs = in_band(estimate, fs), in_band(pressure, fs)
        rows = sound_windows(pressure, fs)
        self.samples = rows + _lag(ours, theirs, rows, fs)
        self.errors = _errors(ours[self.samples], theirs[rows])
        self.raw_errors = _errors(np.nan_to_num(estimate)[self.samples], pressure[rows])
        self.fits = 100 * (1 - self.errors.std(axis=1) / ours[self.samples].std(axis=1))


def _lag(ours, theirs, rows, fs):
    """Of the windows' best match from -0.3 to 1.3 s, with 2% of samples clipped at either end."""
    ours, theirs = (wave.clip(*np.quantile(wave, [0.02, 0.98])) for wave in (ours, theirs))
    scored = np.zeros(len(theirs))
    scored[rows] = theirs[rows] - theirs[rows].mean()
    match = signal.correlate(ours, scored)
    lags = signal.correlation_lags(len(ours), len(theirs))
    allowed = (lags >= -0.3 * fs) & (lags < 1.3 * fs)
    return lags[allowed][match[allowed].argmax()]


def _errors(ours, theirs):
    ours, theirs = (rows - rows.mean(axis=1, keepdims=True) for rows in (ours, theirs))
    return theirs * (ours.std(axis=1) / theirs.std(axis=1))[:, None] - ours
