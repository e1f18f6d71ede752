import numpy as np
import pandas as pd
import pytest

import tfbank
from tfbank.cuff.level import DRIFTS, Z_90, interval, level_at


def width(at_s, name="systolic", **readings):
    level = level_at(tfbank.Calibration(**readings), np.array(at_s, float))
    return level[f"{name}_upper"] - level[f"{name}_lower"]


def test_at_a_reading_the_interval_is_the_cuffs_error():
    for name, error in (("systolic", 6), ("diastolic", 5), ("mean", 4)):
        assert width([0], name, sbp=130, dbp=70, map=90) == pytest.approx(2 * 1.645 * error)
    assert width([0], sbp=130, dbp=70, error_mmhg=0) == 0
    assert width([0], "mean", sbp=130, dbp=70, error_mmhg=0) > 5  # it was not measured


def test_it_widens_with_the_time_from_the_nearest_readings():
    readings = {"sbp": [130, 130], "dbp": [70, 70], "time_s": [0, 1200]}
    for times_s in ([0, -60, -900], [0, 60, 600], [1200, 1140, 600], [1200, 1260, 9000]):
        assert np.all(np.diff(width(times_s, **readings)) > 0)
    assert width([600], **readings) < width([600], sbp=130, dbp=70)


def test_it_holds_nine_in_ten_of_a_simulated_drift():
    """Fractional Brownian motion has the variogram that the interval assumes."""
    drift, time_s = DRIFTS["systolic"]._replace(regression=0), np.array([0, 200, 900, 1500, 3000.0])
    variogram = (drift.reach_mmhg * drift.growth(time_s[:, None] - time_s) / Z_90) ** 2
    covariance = (variogram[0][:, None] + variogram[0] - variogram) / 2
    paths = np.random.default_rng(0).multivariate_normal(np.full(5, 130), covariance, 2000)
    read, unread, covered = [0, 3], [1, 2, 4], []
    for path in paths:
        _, low, high = interval(
            drift, time_s[read], path[read], np.zeros(2), time_s[unread], np.inf
        )
        covered.append((low < path[unread]) & (path[unread] < high))
    assert np.mean(covered, axis=0) == pytest.approx(0.9, abs=0.02)


def test_a_person_whose_readings_vary_more_gets_a_wider_interval():
    def after(swing):
        sbp = 130 + swing * np.array([0, 1, -1, 1, -1, 0])
        return width([2000], sbp=sbp, dbp=[60] * 6, time_s=300 * np.arange(6))

    assert after(0) == after(3) == width([500], sbp=130, dbp=60)
    assert after(30) > 1.3 * after(0)


def test_a_high_reading_is_likelier_to_fall_than_to_rise():
    level = level_at(tfbank.Calibration(sbp=180, dbp=70), np.array([900.0]))
    assert 180 - level["systolic_lower"] > 1.5 * (level["systolic_upper"] - 180)


def test_nominal_readings_give_no_interval():
    assert np.isnan(width([0, 60], sbp=120, dbp=80, error_mmhg=np.inf)).all()


def test_a_stream_has_the_level_of_the_whole_estimate():
    bank, ppg = tfbank.load_bank(), tfbank.simulate_recording(duration_s=6).ppg
    cuff = tfbank.Calibration(sbp=[120, 140], dbp=[70, 80], time_s=[1, 5])
    estimate, stream = bank.estimate(ppg, 125, calibration=cuff), bank.stream(125, calibration=cuff)
    parts = [*map(stream.push, np.array_split(ppg, 40)), stream.finish()]
    levels = [part.level for part in parts if len(part.pressure)]
    assert all(map(len, levels))
    pd.testing.assert_frame_equal(pd.concat(levels, ignore_index=True), estimate.level)
    assert estimate.level.set_index("time_s").systolic[3.0] == 130
    assert "intensive-care" in str(estimate)
    assert bank.estimate(ppg, 125).level is None
