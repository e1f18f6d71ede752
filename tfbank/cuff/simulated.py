"""The cuff reading that a measured pressure would have given, for training, studies and samples."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Bools, Floats, Ints, spread_evenly
from tfbank.cuff.calibration import (
    CUFF_ERROR_MMHG,
    LOWEST_DBP_MMHG,
    SBP_RANGE_MMHG,
    Calibration,
    calibrated,
)
from tfbank.errors import TfbankError
from tfbank.scoring import WINDOW_S, Score
from tfbank.signals.filters import LOW_PASS_HZ, bridge, low_pass
from tfbank.signals.pressure import analyse_pressure

LEAST_GAP_MMHG = 1.0  # between the three values of a simulated reading

MOST_WINDOWS = 360  # an hour's worth, spread over the record, which bounds the memory
SETTLING_S = 0.25


def exact_reading(pressure: Floats, edges: Ints, chosen: Bools) -> Floats | None:
    """sbp, dbp and map: the median peak, trough and mean of the chosen beats between `edges`."""
    if not chosen.any():
        return None
    peaks, troughs, sums = (
        f.reduceat(pressure, edges)[:-1] for f in (np.maximum, np.minimum, np.add)
    )
    reading = np.median(np.column_stack([peaks, troughs, sums / np.diff(edges)])[chosen], axis=0)
    return reading if reading[1] < reading[2] < reading[0] else None


def reading_at(pressure: Floats, fs: float, start_s: float) -> Calibration | None:
    """An exact reading from the accepted beats of one window of a pressure in mmHg, if any."""
    start = round(start_s * fs)
    pulse = analyse_pressure(pressure[start : start + int(WINDOW_S * fs)], fs)
    reading = exact_reading(pulse.trace.wave, pulse.beats.troughs, pulse.beats.accepted)
    if reading is not None:
        sbp, dbp, mean = reading
        with suppress(TfbankError):  # no cuff would show such values
            return Calibration(
                sbp=sbp, dbp=dbp, map=mean, time_s=start_s + WINDOW_S / 2, error_mmhg=0
            )
    return None


def first_reading(pressure: Floats, fs: float, scored: Score) -> Calibration | None:
    """That of the first scored window which gives one. A pressure that is not in mmHg has none."""
    if np.isnan(scored.shape_error_mmhg):
        return None
    return next(filter(None, (reading_at(pressure, fs, s) for s in scored.start_s)), None)


def with_cuff_error(exact: Calibration, rng: np.random.Generator) -> Calibration:
    """The same reading with a real cuff's errors, but still a possible one."""
    assert exact.map is not None
    sbp, dbp, mean = rng.normal([exact.sbp[0], exact.dbp[0], exact.map[0]], CUFF_ERROR_MMHG)
    dbp = max(dbp, LOWEST_DBP_MMHG)
    sbp = max(sbp, dbp + 2 * LEAST_GAP_MMHG, SBP_RANGE_MMHG[0])
    mean = np.clip(mean, dbp + LEAST_GAP_MMHG, sbp - LEAST_GAP_MMHG)
    return Calibration(sbp=sbp, dbp=dbp, map=mean, time_s=exact.time_s)


@dataclass(frozen=True, kw_only=True, eq=False)
class AfterReading:
    """The scored windows that follow a reading, in which a calibrated estimate is judged.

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
        """The mean RMS error of a normalised estimate, which the reading only scales.

        A missing sample costs what a wave unrelated to the pressure would, so that none pays.
        """
        delays = np.rint(scored.window_delays_s[self.windows, None] * self.fs).astype(np.int64)
        aligned = shape.take(self.samples + delays, mode="clip")
        missing = np.isnan(aligned)
        aligned[missing] = 0.5
        estimated = calibrated(aligned.ravel(), 0, self.fs, self.reading).reshape(aligned.shape)
        squares = np.mean((estimated - self.measured) ** 2, axis=1)
        if missing.any():
            squares += missing.mean(axis=1) * self.measured.var(axis=1)
        return float(np.sqrt(squares).mean())


def after_reading(
    reading: Calibration | None, pressure: Floats, fs: float, scored: Score
) -> AfterReading | None:
    """None without a reading, or if no window is left to score after it."""
    if reading is None or not len(later := np.flatnonzero(scored.start_s > reading.time_s[0])):
        return None
    windows = later[spread_evenly(len(later), MOST_WINDOWS)]
    size, margin = int(WINDOW_S * fs), int(SETTLING_S * fs)
    starts = np.rint(scored.start_s[windows, None] * fs).astype(np.int64)
    padded = starts + np.arange(-margin, size + margin)
    joined = pressure[padded].ravel()
    joined = bridge(joined, np.isnan(joined))
    smooth = low_pass(joined, fs) if fs > 2 * LOW_PASS_HZ else joined
    own = np.s_[:, margin : margin + size]
    measured = smooth.reshape(padded.shape)[own]
    return AfterReading(
        reading=reading, windows=windows, samples=padded[own], measured=measured, fs=fs
    )
