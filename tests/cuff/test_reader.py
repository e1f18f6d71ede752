import numpy as np
import pytest

import tfbank
from tfbank import read_calibration
from tfbank.errors import TfbankError, TfbankWarning


@pytest.mark.parametrize(
    "text",
    [
        "time_s,sbp,dbp\n0,120,80\n90,125.5,82\n",
        "Visit 1\n\nTime;Systolic BP;Diastolic BP;Pulse\nmin;mmHg;[mm Hg];1/min\n"
        "0;120;80;61\n1,5;125,5;82;60\n",
        "Patient,Record,Date,Time\nP1,7,2025-03-04,10:30\ntime_s,sbp,dbp\n0,120,80\n90,125.5,82\n",
        "# time (ms) sys dia\n0 120 80\n90000 125.5 82\n",
        "t|DBP (kPa)|SBP\n0|10.66579|120\n90|10.93244|125.5\n",
    ],
)
def test_any_spelling_gives_seconds_and_mmhg(text, write):
    expected = {"time_s": [0, 90], "sbp": [120, 125.5], "dbp": [80, 82]}
    assert read_calibration(write(text)).to_frame().to_dict("list") == {
        k: pytest.approx(v, abs=1e-3) for k, v in expected.items()
    }


def test_the_mean_is_optional_in_each_row(write):
    table = read_calibration(write("time_s,sbp,dbp,MAP\n0,120,80,95\n60,120,80,\n"))
    np.testing.assert_array_equal(table.map, [95, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,sbp,pulse\n0,120,60\n", "no column dbp"),
        ("sbp,dbp\n120,80\n", "no column time_s"),
        ("time_s,sbp (psi),dbp\n0,2.3,80\n", "unit of sbp is 'psi'"),
        ("time_s,sbp,dbp\n0,120,5,80\n", "Line 2 has more cells"),
        ("time_s,sbp,dbp\n0,120,80\n10:30,120,80\n", "line 3, time_s is '10:30'"),
        ("time_s,sbp,dbp\n0,,80\n", "sbp is '', which is missing"),
        ('time_s,sbp,dbp\n"1,200",120,80\n', "thousands separator"),
        ("time_s,sbp,dbp,sys\n0,120,80,130\n", "2 columns for sbp"),
        ("time_s,sbp,dbp\ns,mmHg,mmHg\n", "no readings"),
    ],
)
def test_a_fault_is_named(text, message, write):
    with pytest.raises(TfbankError, match=message):
        read_calibration(write(text))


def test_a_mean_that_was_not_measured_is_missing(write):
    text = "time_s,sbp,dbp,MAP\n0,120,80,95\n60,120,80,0\n"
    np.testing.assert_array_equal(read_calibration(write(text)).map, [95, np.nan])
    with pytest.warns(TfbankWarning, match="map of 999"):
        assert np.isnan(read_calibration(write(text + "190,120,80,999\n")).map[2])


@pytest.fixture
def read(write):
    """A recording of 600 s with this name, whose first sample has this time."""

    def recording(start, name="a.csv"):
        offsets = np.arange(15_000) / 25
        if isinstance(start, str):
            day = "" if "-" in start else "2000-01-01T"
            stamps = np.datetime64(day + start) + (1000 * offsets).astype("timedelta64[ms]")
            times = [str(stamp)[len(day) :] for stamp in stamps]
        else:
            times = np.round(start + offsets, 2)
        lines = (f"{time},{n % 20}\n" for n, time in enumerate(times))
        return tfbank.read_recording(write("time,ppg\n" + "".join(lines), name))

    return recording


def person(name, subject=""):
    return tfbank.Recording(ppg=np.zeros(2500), fs=25, name=name, subject=subject)


@pytest.mark.parametrize(
    ("titles", "ours", "theirs", "name", "subject"),
    [
        ("record", "a", "b", "a", ""),
        ("File name", "A.csv", "b.csv", "a", "s1"),
        ("record", "7", "17", "007", ""),
        ("record", "007", "7", "007", ""),
        ("record", "rest\\a.edf", "tilt\\a.edf", "rest/a", ""),
        ("Patient ID", "S1", "a", "a", "s1"),
        ("subject", "a", "b", "a", ""),
        ("record,subject", "rest,s1", "rest,s2", "rest", "s1"),
        ("record,subject", ",s1", "tilt,s1", "rest", "s1"),
    ],
)
def test_a_record_gets_its_own_rows(write, titles, ours, theirs, name, subject):
    table = write(f"{titles},time_s,sbp,dbp\n{theirs},0,104,60\n{ours},0,149,71\n")
    assert read_calibration(table, person(name, subject)).sbp.tolist() == [149]


def test_a_record_without_a_reading_is_named(write):
    with pytest.warns(TfbankWarning, match="no reading for the record 'c'.*stays normalised"):
        assert read_calibration(write("record,time_s,sbp,dbp\na,0,149,71\n"), person("c")) is None


def test_a_cohorts_table_is_never_taken_for_one_persons(write):
    with pytest.raises(TfbankError, match="several records"):
        read_calibration(write("record,time_s,sbp,dbp\na,0,149,71\nb,1,104,60\n"))


def test_a_faulty_row_costs_only_its_own_record(write):
    table = write("record,sbp,dbp\na,149,71\nb,high,60\nc,120,80\nc,125,80\n")
    assert read_calibration(table, person("a")).time_s.tolist() == [0]
    for name, message in (("b", "line 3, sbp is 'high'"), ("c", "Lines 4 and 5")):
        with pytest.raises(TfbankError, match=message):
            read_calibration(table, person(name))


@pytest.mark.parametrize(
    ("start", "titles", "times"),
    [
        (0, "time", ["60", "480"]),
        (0, "time", ["01:00", "08:00"]),
        (0, "time", ["0:01:00", "0:08:00"]),
        (1800, "time", ["60", "480"]),
        (1800, "time", ["1860", "2280"]),
        (1800, "time (min)", ["31", "38"]),
        (1.7e9, "timestamp", ["1700000060", "1700000480"]),
        ("10:30:00", "time", ["10:31", "10:38"]),
        ("23:55:00", "Time (hh:mm)", ["23:56", "00:03"]),
        ("23:55:00", "time", ["2025-03-04 23:56", "2025-03-05 00:03"]),
        ("2025-03-04T14:30:00", "time", ["2:31 PM", "2:38 PM"]),
        ("2025-03-04T14:30:00", "datetime", ["2025-03-04T14:31:00", "2025-03-04T14:38:00"]),
        ("2025-03-04T14:30:00", "date,time", ["04/03/2025,14:31", "04/03/2025,14:38"]),
        ("2025-03-04T14:30:00", "date,time", ["03/04/2025,14:31", "03/04/2025,14:38"]),
    ],
)
def test_times_on_any_clock_count_from_the_first_sample(read, write, start, titles, times):
    table = write(f"{titles},sbp,dbp\n{times[0]},120,80\n{times[1]},130,85\n", "cuff.csv")
    recording = read(start)
    assert read_calibration(table, recording).time_s == pytest.approx([60, 480])
    part = recording.between(20).between(30, 500)
    assert read_calibration(table, part).time_s == pytest.approx([10, 430])


def test_times_that_suit_two_clocks_count_from_the_first_sample_with_a_warning(read, write):
    table = write("time_s,sbp,dbp\n100,120,80\n400,130,85\n", "cuff.csv")
    with pytest.warns(TfbankWarning, match="also fit on the file's clock"):
        assert read_calibration(table, read(100)).time_s.tolist() == [100, 400]


def test_a_subjects_other_day_stays_another_day(read, write):
    rows = "2025-03-03 14:31,120,80\n2025-03-04 14:31,130,85\n"
    found = read_calibration(write("time,sbp,dbp\n" + rows), read("2025-03-04T14:30:00"))
    assert found.time_s == pytest.approx([60 - 86400, 60])


def test_clock_times_need_a_recording_with_a_clock(write):
    text = "time,sbp,dbp\n10:31,120,80\n"
    with pytest.warns(TfbankWarning, match="has no clock"):
        assert read_calibration(write(text), person("a")).time_s.tolist() == [0]
    with pytest.raises(TfbankError, match="has no clock"):
        read_calibration(write(text + "10:38,130,85\n"), person("a"))


@pytest.mark.parametrize("step_s", [1, 60])
@pytest.mark.parametrize("between", ["{},{}", ",", "0,0"])
def test_a_monitors_numerics_are_a_reading_each_time_they_change(write, step_s, between):
    rows = [
        f"{t}," + (between if t % 300 else "{},{}").format(120 + t // 300, 80)
        for t in range(0, 900, step_s)
    ]
    found = read_calibration(write("\n".join(["time_s,sbp,dbp", *rows])))
    assert (found.time_s.tolist(), found.sbp.tolist()) == ([0, 300, 600], [120, 121, 122])


def test_two_equal_readings_a_minute_apart_are_two():
    assert len(tfbank.Calibration(sbp=[120, 120], dbp=[80, 80], time_s=[0, 60]).sbp) == 2


@pytest.mark.parametrize("times_s", [[-90], [100], [100, 400]])
def test_readings_that_all_lie_outside_the_recording_are_named(times_s):
    bank, ppg = tfbank.load_bank(), tfbank.simulate_recording(duration_s=10).ppg
    values = np.ones(len(times_s))
    cuff = tfbank.Calibration(sbp=120 * values, dbp=80 * values, time_s=times_s)
    with pytest.warns(TfbankWarning, match="the nearest is 90 s"):
        bank.estimate(ppg, 125, calibration=cuff)

    def stream():
        live = bank.stream(125, calibration=cuff)
        live.push(ppg)
        live.finish()

    with pytest.warns(TfbankWarning, match="the nearest is 90 s"):
        stream()
