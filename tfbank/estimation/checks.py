"""Holding a band and a cuff's correction against measured pressure, as training and studies do."""

from collections.abc import Callable

import numpy as np

from tfbank.arrays import Floats, Ints
from tfbank.estimation.calibration import (
    CUFF_ERROR_MMHG,
    LOWEST_DBP_MMHG,
    SBP_RANGE_MMHG,
    Calibration,
)
from tfbank.estimation.estimate import Estimate, Waveform
from tfbank.metrics import WINDOW_S, Score, band_pass, score
from tfbank.signals.conditioning import bridge, resample

READING_WINDOWS = 3  # a cuff takes about half a minute
LEAST_GAP_MMHG = 1.0  # between the three values of a simulated reading


def scored_samples(scored: Score, fs: float) -> Ints:
    """The samples of each scored window (windows x samples), on the estimate's clock."""
    starts = np.rint((scored.start_s + scored.delay_s) * fs).astype(np.int64)
    return starts[:, None] + np.arange(int(WINDOW_S * fs))


def delayed(measured: Floats, fs: float, scored: Score) -> Floats:
    """The measured pressure on the estimate's clock, with its gaps bridged."""
    return resample(bridge(measured, np.isnan(measured)), 1, len(measured), -scored.delay_s * fs)


def shape_errors(
    estimated: Floats, measured: Floats, fs: float, scored: Score, *, filtered: bool = True
) -> Floats:
    """Measured less estimated at `scored_samples`, in the estimate's unit.

    Each window of the pressure is given the estimate's mean and spread. If `filtered`, both are
    first band-passed as for a score, which takes out the swings of breathing.
    """
    samples, waves = scored_samples(scored, fs), (estimated, delayed(measured, fs, scored))
    ours, theirs = ((band_pass(wave, fs) if filtered else wave)[samples] for wave in waves)
    ours, theirs = (w - w.mean(axis=1, keepdims=True) for w in (ours, theirs))
    return np.asarray(theirs * (ours.std(axis=1) / theirs.std(axis=1))[:, None] - ours)


def band_coverage(estimate: Waveform, measured: Floats, scored: Score) -> tuple[float, float]:
    """The share of scored samples that lie in the band, and its mean width there.

    Both are NaN if the estimate has no band. A sample that it lacks counts as outside.
    """
    if estimate.upper is None:
        return np.nan, np.nan
    half = (estimate.upper - estimate.pressure)[scored_samples(scored, estimate.fs)]
    errors = shape_errors(estimate.pressure, measured, estimate.fs, scored)
    known = half[np.isfinite(half)]
    return float(np.mean(np.abs(errors) <= half)), 2 * float(known.mean()) if len(known) else np.nan


def exact_reading(pressure: Floats, feet: Floats, samples: Ints) -> Floats | None:
    """The median peak, trough and mean of the beats within these samples; None without any."""
    edges = np.unique(np.ceil(feet).astype(np.int64).clip(0, len(pressure) - 1))
    within = np.zeros(len(pressure), bool)
    within[samples] = True
    if len(edges) < 2 or not (whole := np.logical_and.reduceat(within, edges)[:-1]).any():
        return None
    peaks, troughs, sums = (
        f.reduceat(pressure, edges)[:-1] for f in (np.maximum, np.minimum, np.add)
    )
    reading = np.median(np.column_stack([peaks, troughs, sums / np.diff(edges)])[whole], axis=0)
    return reading if reading[1] < reading[2] < reading[0] else None


def as_from_a_cuff(reading: Floats, rng: np.random.Generator) -> Floats:
    """An exact sbp, dbp and map with a real cuff's errors, but still a possible reading."""
    sbp, dbp, mean = rng.normal(reading, CUFF_ERROR_MMHG)
    dbp = max(dbp, LOWEST_DBP_MMHG)
    sbp = max(sbp, dbp + 2 * LEAST_GAP_MMHG, SBP_RANGE_MMHG[0])
    return np.array([sbp, dbp, np.clip(mean, dbp + LEAST_GAP_MMHG, sbp - LEAST_GAP_MMHG)])


def cuff_gains(
    estimate_with: Callable[[Calibration], Waveform],
    uncalibrated: Estimate,
    measured: Floats,
    scored: Score,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """The fit gained by one simulated reading with map, taken in the first scored windows.

    First for an exact reading that is declared so; then for one with a real cuff's errors, under
    the default options. Both are NaN if the pressure is not in mmHg or gives no reading.
    """
    fs = uncalibrated.fs
    samples = scored_samples(scored, fs)[:READING_WINDOWS]
    exact = exact_reading(delayed(measured, fs, scored), uncalibrated.beats.start_s * fs, samples)
    if exact is None or np.isnan(scored.shape_error_mmhg):
        return np.nan, np.nan

    def gain(reading: Floats, **options: float) -> float:
        sbp, dbp, mean = reading
        cuff = Calibration(sbp=sbp, dbp=dbp, map=mean, time_s=samples.mean() / fs, **options)
        return score(estimate_with(cuff).pressure, measured, fs).fit - scored.fit

    return gain(exact, error_mmhg=0), gain(as_from_a_cuff(exact, rng))
