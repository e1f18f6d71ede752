import numpy as np
import pandas as pd
import pytest

import tfbank
from tfbank import Flag
from tfbank.cli import main


@pytest.fixture(scope="module")
def spoilt():
    """Noise from 20 to 30 s, and a gap from 40 to 50 s."""
    whole = tfbank.simulate_recording(duration_s=63, artefacts=False)
    ppg = whole.ppg.copy()
    ppg[2600:3400] += np.random.default_rng(0).normal(0, 0.5, 800).cumsum() * ppg.std()
    ppg[5000:6250] = np.nan
    return tfbank.Recording(ppg=ppg, pressure=whole.pressure, fs=whole.fs)


@pytest.fixture(scope="module")
def estimate(spoilt):
    return tfbank.load_bank().estimate(spoilt)


def test_it_drops_the_windows_whose_mean_is_under_the_limit(estimate):
    frame = estimate.to_frame()
    means = frame.groupby(np.minimum(frame.time_s // 10, 5)).expected_fit.transform("mean")
    trusted = estimate.trusted(min_fit=60)
    assert trusted.kept.intervals_s.tolist() == [[0, 20], [30, 40], [50, 63]]
    assert trusted.kept.dropped_share == pytest.approx(10 / 53)
    np.testing.assert_array_equal(trusted.unusable, estimate.unusable | (means < 60))
    np.testing.assert_array_equal(
        trusted.flags[estimate.unusable], estimate.flags[estimate.unusable]
    )
    np.testing.assert_array_equal(trusted.pressure, estimate.pressure)
    assert trusted.trusted(min_fit=0).kept.min_fit == 60


def test_no_beat_of_a_dropped_window_is_analysed(estimate):
    def reaching_in(analysis):
        return len(analysis.beats.query("accepted and stop_s > 20 and start_s < 30"))

    analysis = tfbank.analyse_pulses(estimate.trusted())
    assert reaching_in(analysis) == 0 < reaching_in(tfbank.analyse_pulses(estimate))
    assert "Dropped 19%" in str(analysis)


def test_a_limit_that_keeps_nothing_or_is_no_percentage_is_named(estimate):
    with pytest.warns(tfbank.TfbankWarning, match="Nothing is kept"):
        nothing = estimate.trusted(min_fit=100)
    assert nothing.unusable.all()
    with pytest.raises(tfbank.TfbankError, match="Every window has an expected fit under 100"):
        tfbank.analyse_pulses(nothing)
    with pytest.raises(tfbank.TfbankError, match="min_fit"):
        estimate.trusted(min_fit=600)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "table"),
    [("estimate", "a.csv"), ("analyse", "a-beats.csv"), ("decompose --bank", "a.csv")],
)
def test_every_command_drops_and_reports_alike(spoilt, estimate, tmp_path, command, table):
    np.savez(tmp_path / "a.npz", ppg=spoilt.ppg, pressure=spoilt.pressure, fs=spoilt.fs)
    name, *flags = command.split()
    assert (
        main([name, f"{tmp_path}/a.npz", *flags, "--min-fit", "60", "-o", f"{tmp_path}/out/"]) == 0
    )
    row = pd.read_csv(tmp_path / "out/summary.csv").iloc[0]
    assert (row.kept, row.dropped_percent) == ("0 to 20 s; 30 to 40 s; 50 to 63 s", 18.87)
    assert row.expected_fit == pytest.approx(estimate.mean_expected_fit, abs=0.01)
    assert Flag.LOW_FIT.label in set(pd.read_csv(tmp_path / "out" / table).flag)
