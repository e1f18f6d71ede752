"""Dates, zones and uneven clocks, against the standard library's calendar and known signals."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tfbank.errors import TfbankError, TfbankWarning, collect_warnings
from tfbank.readers import ReadOptions, read_channels, read_recording
from tfbank.readers.tables.cells import numbers

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %B %Y", "%b %d, %Y"]
starts = st.datetimes(datetime(2001, 1, 1), datetime(2060, 1, 1)).map(
    lambda start: start.replace(second=0, microsecond=0, fold=0)
)


def pulse(time):
    return np.sin(7 * time) + 0.3 * np.sin(14 * time + 1)


def lines(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True)), ""])


@settings(seeded, max_examples=300)
@given(
    start=starts,
    date=st.sampled_from(DATES),
    time=st.sampled_from(["%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p"]),
    minutes=st.lists(st.integers(1, 5000), min_size=1, max_size=40),
)
def test_any_spelling_of_stamps_gives_the_time_between_them(start, date, time, minutes):
    elapsed = 60 * np.cumsum([0, *minutes])
    cells = [(start + timedelta(seconds=int(s))).strftime(f"{date} {time}") for s in elapsed]
    seconds = numbers(cells, "")
    np.testing.assert_array_equal(seconds - seconds[0], elapsed)
    if "%Y" in date and (start.day > 12 or "%b" in date.lower() or date.startswith("%Y")):
        assert seconds[0] == start.replace(tzinfo=UTC).timestamp()


@seeded
@given(
    start=starts,
    date=st.sampled_from(DATES),
    step=st.sampled_from([1, 5, 60, 1440]),
    between=st.sampled_from([" ", ";"]),
)
def test_a_slow_logger_keeps_its_rate_and_its_pause(write, start, date, step, between):
    kept = np.r_[:60, 60 + 2880 // step : 120 + 2880 // step]
    moments = (start + timedelta(minutes=int(step * row)) for row in kept)
    rows = [
        f"{m.strftime(f'{date}{between}%H:%M')};{row};1"
        for m, row in zip(moments, kept, strict=True)
    ]
    path = write("\n".join([f"date{between}time;u;y", *rows, ""]))
    (u, _), fs, _ = read_channels(path, ["u", "y"], ReadOptions())
    assert fs == pytest.approx(1 / (60 * step))
    np.testing.assert_array_equal(u[kept], kept)


@pytest.mark.parametrize(
    ("title", "unit", "step_s"),
    [("time (hh:mm)", None, 60), ("time", "min", 60), ("time (mm:ss)", None, 1), ("time", "s", 1)],
)
def test_two_fields_without_a_date_need_a_hint(title, unit, step_s, write):
    stamps = [f"{8 + n // 60:02}:{n % 60:02}" for n in range(200)]
    path = write(lines(f"{title},u", stamps, range(200)))
    assert read_channels(path, ["u"], ReadOptions(time_unit=unit))[1] == pytest.approx(1 / step_s)
    if unit:
        with pytest.warns(TfbankWarning, match=r"as mm:ss.*'min'"):
            read_channels(path, ["u"], ReadOptions())


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (("CET", 1), ("CEST", 2)),
        (("EDT", -4), ("EST", -5)),
        (("BST", 1), ("GMT", 0)),
        (("GMT+0530", 5.5), ("UTC+1", 1)),
        (("+0100 [Europe/London]", 1), ("+0000 [Europe/London]", 0)),
        (("NPT", 5.75), ("NPT", 5.75)),
    ],
)
def test_a_change_of_zone_is_no_gap(before, after, wave, write, assert_wave):
    def stamp(seconds):
        name, hours = before if seconds < 4 else after
        moment = datetime(2024, 3, 31, 0, 59, 56, tzinfo=UTC) + timedelta(seconds=seconds)
        return f"{moment.astimezone(timezone(timedelta(hours=hours))):%Y-%m-%d %H:%M:%S.%f} {name}"

    assert_wave(
        read_recording(write(lines("t,ppg,abp", map(stamp, wave.time), wave.ppg, wave.abp)))
    )


def test_stamps_that_cannot_be_placed_are_named(table, write):
    text = table(row="10:00:{t:06.3f} GMT,{p},{a}").replace("7.992 GMT", "7.992 IST")
    with pytest.raises(TfbankError, match=r"Line 1001.*another zone"):
        read_recording(write(text))
    with pytest.raises(TfbankError, match="'time' lacks a number or ISO"):
        read_recording(write(table(row="day one +{t},{p},{a}")))


@seeded
@given(
    rates=st.lists(st.floats(14, 27), min_size=1, max_size=3),
    frames=st.integers(100, 900),
    jitter_ms=st.sampled_from([0, 1, 2]),
    fs=st.sampled_from([None, 30]),
)
def test_a_camera_is_resampled_by_its_stamps(write, rates, frames, jitter_ms, fs):
    steps = np.repeat(
        [1 / rate for slow in rates for rate in (30, slow)], [300, frames] * len(rates)
    )
    time = np.cumsum(steps) + np.random.default_rng(frames).normal(0, jitter_ms / 1000, len(steps))
    time = np.round(time, 3)
    path = write(lines("time,ppg", np.rint(1000 * time), pulse(time)))
    with pytest.warns(TfbankWarning, match="rate varies"):
        recording = read_recording(path, fs=fs)
    assert recording.fs == pytest.approx(30, abs=0.5)
    even = time[0] + np.arange(len(recording.ppg)) / recording.fs
    assert even[-1] == pytest.approx(time[-1], abs=0.04)
    np.testing.assert_allclose(recording.ppg, pulse(even), atol=0.02)


def test_a_nominal_rate_does_not_stretch_a_slow_cameras_time(write):
    time = np.cumsum(np.repeat([1 / 24, 1 / 20], 480))
    with pytest.warns(TfbankWarning, match="from 20 to 24 Hz"):
        recording = read_recording(write(lines("time,ppg", 1000 * time, pulse(time))), fs=30)
    assert recording.duration_s == pytest.approx(44, abs=0.1)


def test_a_cameras_pause_stays_a_gap(write):
    time = np.cumsum(np.r_[[1 / 30] * 300, 2.0, [1 / 24] * 300])
    with pytest.warns(TfbankWarning, match="from 24 to 30 Hz"):
        ppg = read_recording(write(lines("time,ppg", time, pulse(time)))).ppg
    assert np.isnan(ppg).sum() == pytest.approx(60, abs=1)
    assert np.isnan(ppg[301:358]).all()


@seeded
@given(
    first=st.sampled_from([0, 1, 400, 985, 999]),
    count=st.sampled_from([1, 15]),
    days=st.sampled_from([1, 6, 400, -3, -19_000]),
    spell=st.sampled_from(
        [str, lambda s: f"{1000 * s:.0f}", lambda s: datetime.fromtimestamp(s, UTC).isoformat()]
    ),
)
def test_stray_rows_are_left_out_and_move_no_other(write, wave, first, count, days, spell):
    is_stray = np.isin(np.arange(1000), range(first, first + count))
    time = 1.7e9 + wave.time + 86400 * days * is_stray
    with pytest.warns(TfbankWarning, match="stray"):
        recording = read_recording(write(lines("time,ppg", map(spell, time), wave.ppg)))
    start, stop = np.flatnonzero(~is_stray)[[0, -1]]
    assert recording.fs == 125
    np.testing.assert_array_equal(
        recording.ppg, np.where(is_stray, np.nan, wave.ppg)[start : stop + 1]
    )


@pytest.mark.parametrize("title", ["board_ts", "deviceTS", "esp_millis", "t_sensor", "rtc stamp"])
def test_a_clock_may_be_named_after_its_device(title, table, write, wave):
    path = write(table(f"ppg,{title}", "{p},10{ms:04}"))
    with collect_warnings():
        recording = read_recording(path)
    assert (recording.fs, recording.ppg.tolist()) == (125, wave.ppg.tolist())
    assert read_recording(path, fs=125).fs == 125


@pytest.mark.parametrize("header", ["ACQ_TIME_TICS", "ticks", "cpu_cycles", "time (counts)"])
def test_ticks_need_a_rate_and_then_mark_gaps(header, table, write, assert_wave):
    path = write(table(f"{header},ppg,abp", "{i}0,{p},{a}", np.r_[:500, 520:1000]))
    with pytest.raises(TfbankError, match=r"ticks of unknown length.*--fs HZ"):
        read_recording(path, time=0)
    assert_wave(read_recording(path, time=0, fs=125), missing=slice(500, 520))
    assert read_channels(path, ["ppg"], ReadOptions(time=0))[1] is None


@pytest.mark.parametrize(
    ("header", "row", "options", "true"),
    [
        ("time,ppg", "{t},{p}", {"time": "none"}, 125),
        ("when,ppg", "10:00:{t:06.3f},{p}", {"time": "none"}, 125),
        ("ppg,board_ts", "{p},{ms}", {}, 125),
        (",ppg", "{ms},{p}", {}, 125),
        ("time,ppg", "{ms}0,{p}", {}, 12.5),
    ],
)
def test_a_rate_that_the_clock_contradicts_is_warned_of(header, row, options, true, table, write):
    with pytest.warns(TfbankWarning, match=f"read at 50 Hz, but its time column gives {true} Hz"):
        assert read_recording(write(table(header, row)), fs=50, **options).fs == 50
