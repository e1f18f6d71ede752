import numpy as np
import pytest

from tfbank.cuff.reader import read_cuff_table
from tfbank.errors import TfbankError, TfbankWarning


@pytest.mark.parametrize(
    "text",
    [
        "time_s,sbp,dbp\n0,120,80\n90,125.5,82\n",
        "Visit 1\n\nTime;Systolic BP;Diastolic BP;Pulse\nmin;mmHg;[mm Hg];1/min\n"
        "0;120;80;61\n1,5;125,5;82;60\n",
        "# time (ms) sys dia\n0 120 80\n90000 125.5 82\n",
        "t|DBP (kPa)|SBP\n0|10.66579|120\n90|10.93244|125.5\n",
    ],
)
def test_any_spelling_gives_seconds_and_mmhg(text, write):
    expected = {"time_s": [0, 90], "sbp": [120, 125.5], "dbp": [80, 82]}
    assert read_cuff_table(write(text)) == {
        k: pytest.approx(v, abs=1e-3) for k, v in expected.items()
    }


def test_the_mean_is_optional_in_each_row(write):
    table = read_cuff_table(write("time_s,sbp,dbp,MAP\n0,120,80,95\n60,120,80,\n"))
    np.testing.assert_array_equal(table["map"], [95, np.nan])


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
        read_cuff_table(write(text))


def test_a_mean_that_was_not_measured_is_missing(write):
    text = "time_s,sbp,dbp,MAP\n0,120,80,95\n60,120,80,0\n"
    np.testing.assert_array_equal(read_cuff_table(write(text))["map"], [95, np.nan])
    with pytest.warns(TfbankWarning, match="map of 999"):
        assert np.isnan(read_cuff_table(write(text + "90,120,80,999\n"))["map"][2])
