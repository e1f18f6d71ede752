"""Finding the delay between two pulses second by second, as the best path through their lags.

One second fits equally well a whole beat early or late, and an artefact can fit anywhere. So each
second only adds evidence, and a path pays for every change of lag.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from tfbank.arrays import Floats, Ints
from tfbank.signals.conditioning import RATE_HZ

FRAME = int(RATE_HZ)  # samples
LEVEL_S = 3.0
# A path earns each frame's correlation, so these costs are in seconds of perfect agreement.
DRIFT_COST = 0.15  # for each sample
JUMP_COST = 3.0
JUMP_COST_PER_SAMPLE = 0.06  # of two jumps that differ by a beat, the shorter is likelier


def levelled(wave: Floats) -> Floats:
    """A wave without a mean, at unit power throughout, so that no artefact outvotes the beats."""
    power = ndimage.uniform_filter1d(wave * wave, int(LEVEL_S * RATE_HZ))
    return np.asarray(wave / np.sqrt(np.maximum(power, 1e-9 * power.max() + 1e-200)))


def frame_correlations(later: Floats, earlier: Floats, lags: Ints, frame: int = FRAME) -> Floats:
    """Frames x consecutive lags: the mean of `later[n] * earlier[n - lag]` over each frame."""
    frames = -(-len(later) // frame)
    ours = np.pad(later, (0, frames * frame - len(later))).reshape(frames, frame)
    positions = np.arange(-lags[-1], frames * frame - lags[0])
    reachable = np.pad(earlier, 1).take(positions + 1, mode="clip").astype(np.float32)
    span = frame + len(lags) - 1
    theirs = sliding_window_view(reachable, span)[::frame]
    size = fft.next_fast_len(span, real=True)
    spectra = fft.rfft(theirs, size) * fft.rfft(ours.astype(np.float32), size).conj()
    return np.asarray(fft.irfft(spectra, size)[:, len(lags) - 1 :: -1] / frame, np.float64)


def best_path(gains: Floats, start: int | None = None) -> Ints:
    """The column in each row that earns most in all (Viterbi), coming from column `start`."""
    columns = np.arange(gains.shape[1])
    steps = np.abs(np.arange(1 - len(columns), len(columns)))
    by_step = np.minimum(DRIFT_COST * steps, JUMP_COST + JUMP_COST_PER_SAMPLE * steps)
    costs = sliding_window_view(by_step, len(columns))[::-1]  # from one column to each other
    ramps = np.outer([DRIFT_COST, JUMP_COST_PER_SAMPLE], columns)
    totals = np.empty(gains.shape)
    reach = np.zeros(len(columns)) if start is None else -costs[start]
    for frame, gain in enumerate(gains):
        totals[frame] = total = reach + gain
        # Both costs are linear in the step, so a running maximum each way tries every step.
        upwards = np.maximum.accumulate(total + ramps, axis=1) - ramps
        downwards = np.maximum.accumulate((total - ramps)[:, ::-1], axis=1)[:, ::-1] + ramps
        drifted, jumped = np.maximum(upwards, downwards)
        reach = np.maximum(drifted, jumped - JUMP_COST)
    path = np.full(len(gains), totals[-1].argmax())
    for frame in reversed(range(len(gains) - 1)):
        path[frame] = (totals[frame] - costs[path[frame + 1]]).argmax()
    return path


def beside_path(values: Floats, path: Ints, reach: int) -> Floats:
    """Each row's values from `reach` columns before the path to as many after it; 0 outside."""
    columns = path[:, None] + np.arange(-reach, reach + 1)
    padded = np.pad(values, ((0, 0), (1, 1)))
    return np.take_along_axis(padded, np.clip(columns + 1, 0, padded.shape[1] - 1), axis=1)
