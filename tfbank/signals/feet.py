"""Finding where each pulse begins."""

import numpy as np
from scipy import ndimage, signal

from tfbank.arrays import Floats, Ints
from tfbank.signals.conditioning import RATE_HZ, low_pass

REFRACTORY_S = 0.24  # 250 beats a minute
WEAKEST_UPSTROKE = 0.25  # of the usual steepest slope nearby
DICROTIC_S = 0.45
DICROTIC_SLOPE = 0.6  # an upstroke weaker than this, soon after a beat, is its dicrotic wave
LATE_DICROTIC_SLOPE = 0.45  # or this, just before the next: a weak true beat is followed by a pause


def find_upstrokes(wave: Floats) -> Ints:
    """The steepest sample of each pulse's rise, in a wave at `RATE_HZ`."""
    smooth = low_pass(wave, RATE_HZ, 8.0, order=2)
    return _find_upstrokes(np.gradient(smooth), floor=1e-7 * float(np.abs(smooth).max()))


def find_feet(wave: Floats, upstrokes: Ints | None = None) -> tuple[Floats, Ints]:
    """Each pulse's foot and the trough before it, in samples of a wave at `RATE_HZ`.

    The foot is where the tangent at the steepest point meets the level of the trough. It is
    steadier than the trough itself, which wanders along a flat diastole.
    """
    smooth = low_pass(wave, RATE_HZ, 8.0, order=2)
    slope = np.gradient(smooth)
    floor = 1e-7 * float(np.abs(smooth).max())
    steepest = (
        _find_upstrokes(slope, floor) if upstrokes is None else upstrokes[slope[upstrokes] > 0]
    )
    before = np.maximum(steepest[:, None] - np.arange(int(0.25 * RATE_HZ)), 0)
    level = slope[before] <= 0.05 * slope[steepest, None]
    level[:, -1] = True
    troughs = before[np.arange(len(steepest)), level.argmax(axis=1)]
    feet = steepest - (smooth[steepest] - smooth[troughs]) / slope[steepest]
    # A trough at sample 0 belongs to a pulse that began before the recording did.
    distinct = np.diff(troughs, prepend=0) > 0
    return np.clip(feet, troughs, steepest - 1)[distinct], troughs[distinct]


def _find_upstrokes(slope: Floats, floor: float) -> Ints:
    peaks = signal.find_peaks(slope, height=max(floor, 1e-300), distance=REFRACTORY_S * RATE_HZ)[0]
    stride = int(RATE_HZ / 5)
    steepest_nearby = ndimage.maximum_filter1d(slope, int(2 * RATE_HZ))[::stride]
    usual = running_median(steepest_nearby, 31)
    peaks = peaks[slope[peaks] > WEAKEST_UPSTROKE * usual[peaks // stride]]
    close = np.diff(peaks) < DICROTIC_S * RATE_HZ
    earlier, later = slope[peaks[:-1]], slope[peaks[1:]]
    dicrotic = np.zeros(len(peaks), bool)
    dicrotic[1:] = close & (later < DICROTIC_SLOPE * earlier)
    dicrotic[:-1] |= close & (earlier < LATE_DICROTIC_SLOPE * later)
    return np.asarray(peaks[~dicrotic], np.int64)


def running_median(values: Floats, size: int) -> Floats:
    """The median of the `size` nearest rows, mirrored at the ends."""
    half = size // 2
    # Columns laid end to end take SciPy's one-dimensional path, which is many times faster.
    columns = np.pad(values.reshape(len(values), -1).T, ((0, 0), (half, half)), mode="symmetric")
    medians = ndimage.median_filter(columns.ravel(), size).reshape(columns.shape)
    return np.asarray(medians[:, half:-half].T.reshape(values.shape))
