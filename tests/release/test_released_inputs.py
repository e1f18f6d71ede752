"""What a release read rightly reads the same: FIRST in 0.1.0, SECOND in the release after it."""

import json

import numpy as np
import pandas as pd
import pytest

import tfbank
from tfbank.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::tfbank.TfbankWarning")

TIME = np.arange(1000) / 125
PPG, ABP = np.round(2 + np.sin(7 * TIME), 4), np.round(90 + 25 * np.sin(7 * TIME + 0.5), 2)
MARKS, OTHER = (TIME % 3 > 2).astype(int), np.round(1 + 0.5 * np.cos(3 * TIME), 3)

BOTH = [
    {"time": TIME, "PLETH": PPG, "ART": ABP, "ABP_mean": OTHER},
    {"stamp": [f"01/02/2024 10:00:{t:06.3f}" for t in TIME], "ppg": PPG, "abp": ABP},
    {"date": "13/05/2024", "time": [f"10:00:{t:06.3f}" for t in TIME], "ppg": PPG, "abp": ABP},
    {"time": [f"0:{t:06.3f}" for t in TIME], "ppg": PPG, "pressure": ABP, "board_ts": TIME**2},
    {"fs": 125, "ppg": PPG, "abp": ABP, "board_ts": TIME**2},
]
FIRST = [
    {"time": TIME, "ppg": PPG, "BP": ABP, "motion_art": MARKS},
    {"time": TIME, "ppg": PPG, "BP": ABP, "motion_art": OTHER},
    {"time": TIME, "ppg": PPG, "pressure": ABP, "bad_abp": MARKS},
    {"time": TIME, "ppg": PPG, "abp": ABP, "abp_cal": MARKS},
    {"time": TIME, "ppg": PPG, "BP (mmHg)": ABP, "tonometer": OTHER},
    {"time": TIME, "pulse wave": PPG, "IR": OTHER, "abp": ABP},
    {"time": TIME, "pulse wave": PPG, "optical": OTHER, "good_ppg": MARKS, "abp": ABP},
    {"time": TIME, "ppg": PPG, "ppg_ear": OTHER, "abp": ABP, "abp_brachial": OTHER},
]
SECOND = [
    {"time": TIME, "Box_PLETH": PPG, "red": OTHER, "Box_ART": ABP},
    {"time": TIME, "IR": PPG, "RED": OTHER, "Box_ABP": ABP, "pressure": OTHER},
    {"time": TIME, "PPG_Raw": OTHER, "PPG_Record": PPG, "reBAP": ABP, "fiAP": OTHER},
    {"": np.rint(1000 * TIME), "optical": PPG, "tonometer": ABP},
]


@pytest.mark.parametrize("columns", BOTH + FIRST + SECOND, ids=",".join)
def test_a_table_gives_the_same_channels(columns, tmp_path):
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
    recording = tfbank.read_recording(tmp_path / "a.csv")
    assert recording.fs == 125
    np.testing.assert_array_equal(recording.ppg, PPG)
    np.testing.assert_array_equal(recording.pressure, ABP)


def test_a_marker_alone_is_no_pressure(tmp_path):
    np.savez(tmp_path / "a.npz", fs=125, ppg=PPG, motion_art=MARKS)
    assert tfbank.read_recording(tmp_path / "a.npz").pressure is None


def test_where_the_releases_chose_differently_both_channels_are_named(tmp_path):
    np.savez(tmp_path / "a.npz", fs=125, ppg=PPG, BP=ABP, reBAP=ABP + 1)
    with pytest.warns(tfbank.TfbankWarning, match=r"'reBAP' was read.*'BP' may be meant"):
        tfbank.read_recording(tmp_path / "a.npz")


@pytest.mark.parametrize("suffix", ["parquet", "json"])
def test_copies_do_not_double_a_cohort(suffix, tmp_path):
    frame = pd.DataFrame({"time": TIME, "ppg": PPG, "abp": ABP})
    for name in "abc":
        copy = tmp_path / f"{name}.{suffix}"
        frame.to_parquet(copy) if suffix == "parquet" else copy.write_text(
            json.dumps(frame.to_dict("list"))
        )
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame[["time"]].to_csv(tmp_path / "b.csv", index=False)  # it has no signal, so b is no copy
    with pytest.warns(tfbank.TfbankWarning, match=f"a.{suffix}"):
        names = [source.path.name for source in tfbank.read_recordings(tmp_path).sources]
    assert names == ["a.csv", "b.csv", f"b.{suffix}", f"c.{suffix}"]


@pytest.mark.parametrize("mean", ["0", "-1", "999", "Err"])
def test_a_cuffs_unmeasured_map_changes_nothing(mean, stranger, write, tmp_path):
    np.savez(tmp_path / "a.npz", ppg=stranger.between(0, 15).ppg, fs=stranger.fs)
    outputs = []
    for text in ("time_s,sbp,dbp\n0,120,80\n", f"time_s,sbp,dbp,map\n0,120,80,{mean}\n"):
        outputs.append(tmp_path / f"{len(text)}.csv")
        files = (tmp_path / "a.npz", "--calibration", write(text, "cuff.csv"), "-o", outputs[-1])
        assert main(["estimate", *map(str, files)]) == 0
    assert outputs[0].read_bytes() == outputs[1].read_bytes()
