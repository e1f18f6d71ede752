from datetime import datetime, timedelta

import numpy as np
import pytest

from tfbank.errors import TfbankError, TfbankWarning, collect_warnings
from tfbank.readers import read_recording, read_recordings

STAMPS = {
    "milliseconds": lambda t, fs, rng: np.round(t, 3),
    "two decimals": lambda t, fs, rng: np.round(t, 2),
    "whole seconds": lambda t, fs, rng: np.floor(t + 0.4),
    "four digits": lambda t, fs, rng: np.array([float(f"{value:.4g}") for value in t]),
    "epoch": lambda t, fs, rng: np.round(t + 1.7e9, 3),
    "light jitter": lambda t, fs, rng: t + rng.normal(0, 0.1 / fs, len(t)),
    "heavy jitter": lambda t, fs, rng: t + rng.normal(0, 0.3 / fs, len(t)),
    "bursts": lambda t, fs, rng: t[np.arange(len(t)) // 10 * 10] + np.arange(len(t)) % 10 * 1e-4,
}


@pytest.fixture
def read_stamped(tmp_path):
    """Read a PPG whose values are the numbers of its samples."""

    def read(times, keep=slice(None), **options):
        np.savez(tmp_path / "a.npz", time=times[keep], ppg=np.arange(len(times))[keep])
        return read_recording(tmp_path / "a.npz", **options)

    return read


@pytest.mark.parametrize("stamp", STAMPS.values(), ids=STAMPS)
@pytest.mark.parametrize("fs", [30, 64, 80, 125, 256, 800])
def test_imperfect_stamps_give_the_nominal_rate_and_the_true_gap(stamp, fs, read_stamped):
    times = stamp(np.arange(40 * fs) / fs, fs, np.random.default_rng(fs))
    whole = read_stamped(times)
    assert whole.fs == fs
    np.testing.assert_array_equal(whole.ppg, np.arange(40 * fs))

    broken = read_stamped(times, np.r_[: 15 * fs, 18 * fs : 40 * fs])
    assert broken.fs == fs
    assert np.isnan(broken.ppg).sum() == pytest.approx(3 * fs, abs=1)
    assert broken.ppg[30 * fs] == pytest.approx(30 * fs, abs=1)


@pytest.mark.parametrize(
    ("stamp", "lost"), [("milliseconds", 0.05), ("light jitter", 0.05), ("milliseconds", 0.2)]
)
def test_single_lost_samples_keep_their_places(stamp, lost, read_stamped):
    rng = np.random.default_rng(0)
    times = STAMPS[stamp](np.arange(4000) / 128, 128, rng)
    keep = np.r_[True, rng.random(3998) > lost, True]
    with pytest.warns(TfbankWarning, match="more than one gap a second"):
        recording = read_stamped(times, keep)
    assert recording.fs == 128
    np.testing.assert_array_equal(recording.ppg, np.where(keep, np.arange(4000), np.nan))


@pytest.mark.parametrize("stamp", ["milliseconds", "two decimals", "heavy jitter"])
def test_long_column_is_examined_in_stretches(stamp, read_stamped):
    times = STAMPS[stamp](np.arange(200_500) / 250, 250, np.random.default_rng(0))
    recording = read_stamped(times, np.r_[:100_000, 100_500:200_500])
    assert recording.fs == 250
    assert len(recording.ppg) == pytest.approx(200_500, abs=1)


@pytest.mark.parametrize("fs", [124.945, 62.5, 1000 / 3])
def test_odd_rate_is_not_rounded_away(fs, read_stamped):
    assert read_stamped(np.round(np.arange(5000) / fs, 3)).fs == pytest.approx(fs, rel=1e-12)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (np.r_[0:500, 0:500] / 125, "goes back from 3.992 to 0 at sample 501"),
        (np.arange(500)[::-1] / 125, "goes back"),
        (np.zeros(500), "does not advance"),
        (np.floor(np.cumsum(np.repeat([0.008, 0.01], 5000))), "one rate"),
        (np.arange(500.0), "steps by 1 and has no unit.*--time-unit.*--fs"),
        (np.r_[0:500, 10**10 : 10**10 + 500] / 125, "over the limit"),
        (np.arange(500) / 10_000, "--fs"),
    ],
)
def test_unusable_time_is_refused_and_can_be_ignored(times, message, read_stamped):
    with pytest.raises(TfbankError, match=message):
        read_stamped(times)
    with collect_warnings():
        assert len(read_stamped(times, time="none", fs=125).ppg) == len(times)


@pytest.mark.parametrize(("unit", "step"), [("ms", 1), ("min", 1 / 60e3), ("d", 1 / 86400e3)])
def test_time_unit(unit, step, read_stamped):
    assert read_stamped(np.arange(5000) * step, time_unit=unit).fs == 1000


@pytest.mark.parametrize(
    "pattern",
    ["%H:%M:%S.%f", "%M:%S.%f", "%d/%m/%Y %H:%M:%S.%f", "%I:%M:%S.%f %p", "%Y-%m-%dT%H:%M:%S.%fZ"],
)
def test_clock_time_passes_midnight(pattern, wave, write, assert_wave):
    start = datetime(2023, 12, 31, 23, 59, 57)
    stamps = [(start + timedelta(seconds=t)).strftime(pattern) for t in wave.time]
    rows = [f"{s},{p},{a}\n" for s, p, a in zip(stamps, wave.ppg, wave.abp, strict=True)]
    del rows[600:650]
    assert_wave(read_recording(write("when,ppg,abp\n" + "".join(rows))), missing=slice(600, 650))


@pytest.mark.parametrize("title", ["", "Sample #", "time"])
def test_sample_counter_marks_gaps_but_gives_no_rate(title, table, write, assert_wave):
    path = write(table(f"{title},ppg,abp", "{i},{p},{a}", np.r_[:700, 720:1000]))
    with pytest.raises(TfbankError, match="--fs"):
        read_recording(path)
    assert_wave(read_recording(path, fs=125), missing=slice(700, 720))


def test_fs_overrides_the_file_aloud(table, write):
    with pytest.warns(TfbankWarning, match="250 Hz overrides the file's 125 Hz"):
        assert read_recording(write(table()), fs=250).fs == 250


def test_stated_rate_must_agree_with_the_time_column(table, write):
    with pytest.raises(TfbankError, match="states 250 Hz, but its time column gives 125 Hz"):
        read_recording(write("Sample rate: 250\n" + table()))


@pytest.mark.parametrize(
    ("header", "row"),
    [("time,ppg,time,abp", "{t},{p},{i},{a}"), ("t_ppg,t_abp,ppg,abp", "{t},{i},{p},{a}")],
)
def test_a_clock_for_each_channel_is_not_mixed_up(header, row, table, write):
    with pytest.raises(TfbankError, match="could each be the time"):
        read_recording(write(table(header, row)))


def test_unix_milliseconds_are_not_a_counter(read_stamped):
    assert read_stamped(1.7e12 + np.arange(5000)).fs == 1000


@pytest.mark.parametrize("options", [{}, {"time": "none", "fs": 500}])
def test_slower_channel_among_faster_rows(options, write):
    time = np.arange(4000) / 500
    rows = [
        f"{t},{np.sin(7 * t) if i % 4 == 2 else ''},{90 + 20 * np.sin(7 * t)}\n"
        for i, t in enumerate(time)
    ]
    path = write("time,ppg,abp\n" + "".join(rows))
    recording = read_recording(path, **options)
    assert (recording.fs, len(recording.ppg)) == (125, 1000)
    np.testing.assert_allclose(recording.pressure, 90 + 20 * recording.ppg, atol=0.05)
    assert read_recordings(path, **options).sources[0].read_signal("pressure")[1] == 500
