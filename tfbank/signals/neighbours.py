"""Small statistics of a value and its neighbours."""

import numpy as np
from scipy import ndimage

from tfbank.arrays import Floats


def running_median(values: Floats, size: int) -> Floats:
    """The median of the `size` nearest rows, mirrored at the ends."""
    half = size // 2
    # Columns laid end to end take SciPy's one-dimensional path, which is many times faster.
    columns = np.pad(values.reshape(len(values), -1).T, ((0, 0), (half, half)), mode="symmetric")
    medians = ndimage.median_filter(columns.ravel(), size).reshape(columns.shape)
    return np.asarray(medians[:, half:-half].T.reshape(values.shape))


def running_mean(values: Floats, size: int) -> Floats:
    """The mean of the `size` nearest rows, mirrored at the ends."""
    return np.asarray(ndimage.uniform_filter1d(values, size, axis=0))


def parabola(left: Floats, middle: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Where the parabola through three values peaks, from the middle one, and how sharply."""
    sharpness = np.maximum(2 * middle - left - right, 1e-9)
    return 0.5 * (right - left) / sharpness, sharpness
