import numpy as np
import pytest

from tfbank.arrays import as_signal, linear, percentiles, through


def test_a_checked_signal_is_shared_and_anything_that_could_change_is_copied():
    mutable = np.arange(5.0)
    checked = as_signal(mutable, "ppg")
    assert as_signal(checked, "ppg") is checked
    view = mutable[:]
    view.flags.writeable = False  # as pandas hands out its columns
    assert not np.shares_memory(as_signal(view, "ppg"), mutable)
    assert not np.shares_memory(checked, mutable)
    assert not as_signal(mutable[:, None], "ppg").flags.writeable


def test_infinity_becomes_missing_even_in_a_frozen_array():
    frozen = np.array([1.0, np.inf])
    frozen.flags.writeable = False
    assert np.isnan(as_signal(frozen[:], "ppg")[1])


@pytest.mark.parametrize("length", [1, 2, 7, 500])
def test_the_quick_helpers_agree_with_numpy(length):
    rng = np.random.default_rng(length)
    values = rng.normal(size=length).round(1)
    positions = np.append(rng.uniform(-3, length + 3, 200), [0, length - 1, np.nan])
    expected = np.interp(positions, np.arange(length), values) + 0 * positions
    np.testing.assert_allclose(linear(values, positions), expected, atol=1e-12)
    percents = 0, 2, 37.5, 100
    np.testing.assert_allclose(
        percentiles(values, *percents), np.percentile(values, percents), atol=1e-12
    )


@pytest.mark.parametrize("samples", [range(60), range(-20, 90), range(22, 25), range(70, 80)])
@pytest.mark.parametrize("knots", [[30.5], [3, 7.25, 7.25, 7.5, 8, 40.75], [-30.5, 12, 120]])
def test_lines_through_knots_are_numpys(knots, samples):
    values = np.random.default_rng(0).normal(size=len(knots))
    found = through(np.array(knots, float), values, samples)
    np.testing.assert_allclose(found, np.interp(samples, knots, values), atol=1e-14)
