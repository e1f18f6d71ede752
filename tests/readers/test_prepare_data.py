"""benchmarks/prepare_data.py, on imitations of the three downloads."""

import csv
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from tfbank.readers import read_recording, read_recordings

pytest.importorskip("wfdb")
h5py = pytest.importorskip("h5py")

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")  # in wfdb's writer

LISTS = (
    "[icu/train]\ns1 bidmc04\nc1 a103l a999l\n"
    "[icu/extra]\nb 1/101-102\neach 1/2400\n[ecg]\nc1 a103l\n"
)
LONG = (  # records of 72 s: the second window spans records 102 and 103
    "folder,record,subject,starts_s,last_mean_mmhg\n"
    "icu/long/train,long101,b,0-120 216,60.08\n"
    "icu/long/validation,long102,v,0,71\n"
)


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "prepare_data.py"))


@pytest.mark.parametrize("first", [0, 1])
def test_downloads_become_benchmark_folders(first, script, tmp_path, write, capsys):
    pulse = np.rint(500 * np.sin(np.arange(75_000) / 20))
    stored = np.array([pulse / 2, 9000 + pulse, pulse], "<i2")

    def header(name, file, fs, storage, comma):
        channels = (("1000/mV", "II"), ("100/mmHg", "ABP"), ("1000/NU", "PLETH"))
        lines = [f"{file} {storage} {gain} 16 0 0 0 0 {title}{comma}" for gain, title in channels]
        return "\n".join([f"{name} 3 {fs} 75000", *lines])

    write(header("bidmc04", "bidmc04.dat", 125, "16", ", "), "in/bidmc-1.0.0/bidmc04.hea")
    write(stored.T.tobytes(), "in/bidmc-1.0.0/bidmc04.dat")
    challenge = write(header("a103l", "a103l.mat", 250, "16+24", ""), "in/training/a103l.hea")
    savemat(challenge.with_suffix(".mat"), {"val": stored}, format="4")
    with h5py.File(tmp_path / "in" / "Part_1.mat", "w", userblock_size=512) as file:
        references = {}
        for number, level in {0: 60, 101: 97.22, 102: 70, 2400: 111.51}.items():
            record = np.c_[pulse, level + 10 * np.sin(np.arange(75_000) * np.pi / 50), pulse][:9000]
            references[number] = file.create_dataset(f"#refs#/{number}", data=record).ref
        cell = [[references.get(first + index, references[0])] for index in range(3000)]
        file.create_dataset("Part_1", data=np.array(cell, h5py.ref_dtype))

    lists = write(LISTS, "lists.txt"), write(LONG, "long.csv")
    problems = script["prepare"](tmp_path / "in", tmp_path / "out", *lists)
    assert list(problems) == ["icu/train/a999l"]
    train, extra, ecg = (
        read_recordings(tmp_path / "out" / n) for n in ("icu/train", "icu/extra", "ecg")
    )
    assert [(r.name, r.subject, r.fs, r.duration_s) for r in train] == [
        ("a103l", "c1", 250, 240),
        ("bidmc04", "s1", 125, 240),
    ]
    for recording in train:
        np.testing.assert_allclose(
            recording.pressure, 90 + pulse[: len(recording.ppg)] / 100, atol=1e-3
        )
    assert [(r.subject, r.duration_s, round(r.pressure.mean())) for r in extra] == [
        ("b", 60, 97),
        ("b", 60, 70),
        ("uci_Part_1_2400", 60, 112),
    ]
    np.testing.assert_allclose(ecg[0].ecg, stored[0, :30_000] / 1000, atol=1e-4)
    (joined,) = read_recordings(tmp_path / "out" / "icu/long/train")
    by_second = joined.pressure[: 244 * 125].reshape(-1, 500).mean(axis=1).repeat(4)
    np.testing.assert_allclose(
        by_second[[0, 32, 116, 120, 144, 152, 212, 216]],
        [97.22, np.nan, np.nan, 70, 60, np.nan, np.nan, 60],
        atol=0.01,
    )
    assert (joined.subject, joined.duration_s) == ("b", 246)
    assert capsys.readouterr().err == "warning: long102 does not end as ours does\n"


def test_the_lists_are_those_of_the_benchmark_data(script, real_data):
    lists = script["read_lists"](script["RECORD_LISTS"])
    assert lists.keys() == script["KEPT_S"].keys()
    for folder, subjects in lists.items():
        with (real_data / folder / "subjects.csv").open() as file:
            assert subjects == {row["record"]: row["subject"] for row in csv.DictReader(file)}


def test_the_long_records_are_listed_with_their_windows(script, real_data):
    with script["LONG_RECORDS"].open() as file:
        entries = list(csv.DictReader(file))
    assert {(e["folder"], e["record"]) for e in entries} == {
        (header.parent.relative_to(real_data).as_posix(), header.stem)
        for header in real_data.glob("icu/long/*/*.hea")
    }
    for entry in entries[::10]:
        pressure = read_recording(real_data / entry["folder"] / f"{entry['record']}.hea").pressure
        starts = np.flatnonzero(np.diff(np.isfinite(pressure), prepend=False))[::2]
        assert list(starts / 125) == script["window_starts_s"](entry["starts_s"])
        assert pressure[starts[-1] :].mean() == pytest.approx(
            float(entry["last_mean_mmhg"]), abs=0.01
        )
