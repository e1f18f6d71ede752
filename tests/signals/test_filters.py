import numpy as np
import pytest
from scipy import ndimage, signal

from tfbank.signals.filters import low_pass, pick_nearest, resample, running_median, tapered_sum


@pytest.mark.parametrize("shape", [(1,), (3,), (40,), (5, 3), (40, 3)])
def test_running_statistics_agree_with_their_definitions(shape):
    values = np.random.default_rng(0).normal(size=shape)
    widths = [(7, 7)] + [(0, 0)] * (values.ndim - 1)
    mirrored = np.pad(values, widths, mode="symmetric")
    medians = [np.median(mirrored[row : row + 15], axis=0) for row in range(len(values))]
    np.testing.assert_array_equal(running_median(values, 15), medians)
    taper = signal.windows.hann(17)[1:-1] ** 2
    sums = ndimage.convolve1d(values, taper, axis=0, mode="constant")
    np.testing.assert_allclose(tapered_sum(values, 15, power=2), sums, atol=1e-12)


@pytest.mark.parametrize("order", [2, 4])
def test_the_low_pass_is_scipys(order):
    wave = np.random.default_rng(0).normal(size=400)
    expected = signal.sosfiltfilt(signal.butter(order, 8, fs=125, output="sos"), wave, padlen=31)
    np.testing.assert_allclose(low_pass(wave, 125, 8, order), expected, atol=1e-12)


def test_whole_steps_pick_samples_and_hold_the_last():
    assert resample(np.arange(6.0), 2, 5).tolist() == [0, 2, 4, 5, 5]
    assert pick_nearest(np.arange(6, dtype=np.uint8), 2, 2).tolist() == [0, 2]


@pytest.mark.parametrize("offset", [0, 0.3, -41.75, 160.5])
@pytest.mark.parametrize("factor", [1, 2, 5])
def test_resampling_by_a_whole_factor_is_scipys_spline(factor, offset):
    wave = np.random.default_rng(0).normal(size=300)
    positions = offset + np.arange(300 * factor - 1) / factor
    expected = ndimage.map_coordinates(wave, [positions], mode="nearest")
    found = resample(wave, 1 / factor, len(positions), offset)
    inside = (positions >= 0) & (positions <= 299)
    np.testing.assert_allclose(found[inside], expected[inside], atol=1e-12)
    np.testing.assert_allclose(found, expected, atol=1e-6)  # SciPy levels off after 12 samples
