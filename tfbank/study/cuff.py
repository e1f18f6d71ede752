"""The error in mmHg after one simulated cuff reading, as someone with only a cuff would have it."""

from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Floats, Ints, spread_evenly
from tfbank.errors import TfbankError
from tfbank.estimation.calibration import Calibration, calibrated
from tfbank.heartbeats import cut_beats
from tfbank.metrics import WINDOW_S, Score
from tfbank.signals.conditioning import LOW_PASS_HZ, bridge, low_pass

MOST_WINDOWS = 360  # an hour's worth, spread over the record, which bounds the memory
SETTLING_S = 0.25


@dataclass(frozen=True, kw_only=True, eq=False)
class Cuff:
    """A reading, and the scored windows that follow it.

    Attributes:
        reading: What an exact cuff would have shown.
        windows: The numbers of those windows in the score.
        samples: Their samples (windows x samples).
        measured: The low-passed pressure there.
        fs: Its rate in Hz.
    """

    reading: Calibration
    windows: Ints
    samples: Ints
    measured: Floats
    fs: float

    def error_mmhg(self, shape: Floats, scored: Score) -> float:
        """The mean RMS error of a normalised estimate.

        A missing sample costs what a wave unrelated to the pressure would, so that none pays.
        """
        delays = np.rint(scored.window_delays_s[self.windows, None] * self.fs).astype(np.int64)
        aligned = shape.take(self.samples + delays, mode="clip")
        estimated = calibrated(np.nan_to_num(aligned.ravel(), nan=0.5), 0, self.fs, self.reading)
        squares = (estimated.reshape(aligned.shape) - self.measured) ** 2
        squares += np.isnan(aligned) * self.measured.var(axis=1, keepdims=True)
        return float(np.sqrt(squares.mean(axis=1)).mean())


def simulate_cuff(pressure: Floats, fs: float, scored: Score) -> Cuff | None:
    """Read the mean peak and trough of the first scored window that has clean beats.

    None if the pressure is not in mmHg, or no window is left to score afterwards.
    """
    if np.isnan(scored.shape_error_mmhg):
        return None
    starts, size = np.rint(scored.start_s * fs).astype(np.int64), int(WINDOW_S * fs)
    for later, start in enumerate(starts[:-1], 1):
        try:
            beats = cut_beats(pressure[start : start + size], fs).beats
            reading = Calibration(
                sbp=np.mean([beat.max() for beat in beats]),
                dbp=np.mean([beat.min() for beat in beats]),
            )
        except TfbankError:
            continue
        windows, margin = later + spread_evenly(len(starts) - later, MOST_WINDOWS), SETTLING_S * fs
        padded = starts[windows, None] + np.arange(-int(margin), size + int(margin))
        joined = pressure[padded].ravel()
        joined = bridge(joined, np.isnan(joined))
        smooth = low_pass(joined, fs) if fs > 2 * LOW_PASS_HZ else joined
        own = np.s_[:, int(margin) : int(margin) + size]
        measured = smooth.reshape(padded.shape)[own]
        return Cuff(reading=reading, windows=windows, samples=padded[own], measured=measured, fs=fs)
    return None
