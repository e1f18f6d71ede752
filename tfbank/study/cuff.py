"""The error in mmHg after one simulated cuff reading, as someone with only a cuff would have it."""

from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Floats, Ints
from tfbank.errors import TfbankError
from tfbank.estimation.calibration import Calibration, calibrated
from tfbank.heartbeats import cut_beats
from tfbank.metrics import WINDOW_S, Score
from tfbank.signals.conditioning import LOW_PASS_HZ, bridge, low_pass


@dataclass(frozen=True, kw_only=True, eq=False)
class Cuff:
    """A reading, and the scored windows that follow it (windows x samples)."""

    reading: Calibration
    samples: Ints
    measured: Floats
    fs: float

    def error_mmhg(self, shape: Floats, delay_s: float) -> float:
        """The mean RMS error of a normalised estimate. A missing sample counts as mid-pulse."""
        aligned = np.nan_to_num(shape[self.samples + round(delay_s * self.fs)], nan=0.5)
        estimated = calibrated(aligned.ravel(), 0, self.fs, self.reading).reshape(aligned.shape)
        return float(np.sqrt(np.mean((estimated - self.measured) ** 2, axis=1)).mean())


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
        whole = bridge(pressure, np.isnan(pressure))
        smooth = low_pass(whole, fs) if fs > 2 * LOW_PASS_HZ else whole
        samples = starts[later:, None] + np.arange(size)
        return Cuff(reading=reading, samples=samples, measured=smooth[samples], fs=fs)
    return None
