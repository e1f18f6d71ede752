import numpy as np

from tfbank.arrays import as_signal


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
