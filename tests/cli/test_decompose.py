from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tfbank
from tfbank.analysis.subwaves import decompose_signal


def test_liu_needs_no_ppg_and_gives_what_python_gives(run):
    person = tfbank.simulate_recording(duration_s=30, fs=500, artefacts=False, ecg=True)
    pd.DataFrame({"ecg": person.ecg, "abp": person.pressure}).to_csv("radial.csv", index=False)
    printed = run("decompose radial.csv --fs 500 --protocol liu -o out.csv --plot out.svg")
    assert "Fitted 10 of" in printed.out
    expected = decompose_signal(person, protocol="liu").to_frame()
    table = pd.read_csv("out.csv")
    assert table["delay_2 [s]"].to_numpy() == pytest.approx(expected.delay_2, 1e-4, nan_ok=True)
    assert "All 10 fitted beats" in Path("out.svg").read_text()


def test_a_cohort_goes_on_past_a_bad_record_and_matches_the_single_form(run, save, stranger):
    Path("cohort").mkdir()
    for name, start_s in (("a", 0), ("b", 20)):
        save(f"cohort/{name}.csv", stranger.between(start_s, start_s + 20))
    save("cohort/dead.csv", stranger, abp=np.full(len(stranger.ppg), 80.0))
    assert "1 of 3 records failed" in run("decompose cohort -o out --jobs 2", 1).err
    run("decompose cohort/b.csv -o b.csv")
    assert Path("out/b.csv").read_bytes() == Path("b.csv").read_bytes()
    summary = pd.read_csv("out/summary.csv", index_col="record")
    assert summary.status.tolist() == ["ok", "ok", "failed"]
    median = pd.read_csv("b.csv")["height_1 [mmHg]"].median()
    assert summary["median_height_1 [mmHg]"]["b"] == pytest.approx(median)


@pytest.mark.parametrize(
    ("flags", "height", "time"),
    [
        ("--fs 500 --signal ppg", ("a.u.", 5), ("s", 0.3)),
        ("--pressure-unit kPa", ("mmHg", 37.5), ("beat", 0.5)),
    ],
)
def test_a_table_of_beats_goes_straight_in(run, flags, height, time):
    beat = 10 + 5 * np.exp(-200 * (np.linspace(0, 1, 301) - 0.5) ** 2)
    padded = np.where(np.arange(301) < 290, beat, np.nan)
    rows = pd.DataFrame([beat, padded, np.ones(301), beat], index=["a", "=b", "c", "d"])
    rows.add_prefix("pt").to_csv("beats.csv", index_label="Subject")
    run(f"decompose beats.csv --waves 1 -o out.csv {flags}")
    table = pd.read_csv("out.csv")
    assert table.beat.tolist() == ["a", "'=b", "c", "d"]
    assert table.reason[2] == "flat"
    assert table[f"height_1 [{height[0]}]"][0] == pytest.approx(height[1], rel=1e-3)
    assert table[f"time_1 [{time[0]}]"][0] == pytest.approx(time[1])
    assert "3 of 4 rows" in run("decompose beats.csv --invert -o out.csv").err
    assert "continuous" in run("decompose beats.csv --protocol liu -o out.csv", 1).err


def test_a_comparison_is_drawn_and_parquet_keeps_the_types(run):
    run("decompose one.csv --bank bank.json -o out.parquet --plot out.svg")
    assert "Reflection index 2" in Path("out.svg").read_text()
    assert set(pd.read_parquet("out.parquet").matched.dropna()) <= {True, False}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--waves 22", "at most 21"),
        ("--bank --protocol liu", "one or the other"),
        ("--bank --method adaptive", "anchored"),
    ],
)
def test_a_wrong_option_is_refused_once_before_any_record(run, flags, message):
    (error,) = run(f"decompose one.csv one.csv -o out {flags}", 1).err.splitlines()[-1:]
    assert message in error
    assert not Path("out").exists()
