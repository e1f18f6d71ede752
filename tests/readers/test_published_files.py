import numpy as np
import pytest

from tfbank.errors import TfbankError, TfbankWarning
from tfbank.readers import read_recording, read_recordings


@pytest.mark.parametrize(
    ("name", "fs", "ppg", "pressure"),
    [("041s", 125, 5, 3), ("bidmc04", 125, 1, 5), ("mixedsignals", 124.945, 4, 3)],
)
def test_wfdb_records_equal_a_whole_read_by_wfdb(name, fs, ppg, pressure, published_files):
    wfdb = pytest.importorskip("wfdb")
    recording = read_recording(published_files / f"{name}.hea")
    signals = wfdb.rdrecord(str(published_files / name), smooth_frames=False).e_p_signal
    assert recording.fs == fs
    np.testing.assert_array_equal(recording.ppg, signals[ppg])
    np.testing.assert_array_equal(recording.pressure, signals[pressure])


def test_record_without_pressure(published_files):
    recording = read_recording(published_files / "a103l.mat")
    assert (recording.fs, len(recording.ppg), recording.pressure) == (250, 82500, None)


def test_rows_and_columns_hold_the_same_record(published_files):
    clean = read_recording(published_files / "clean.csv")
    with pytest.raises(TfbankError, match="--fs"):
        read_recording(published_files / "uci_rows.csv", ppg=0)
    rows = read_recording(published_files / "uci_rows.csv", ppg=0, pressure=1, fs=125)
    assert (clean.fs, len(clean.ppg), len(rows.ppg)) == (125, 3750, 56000)
    np.testing.assert_allclose(rows.ppg[:3750], clean.ppg, atol=1e-4)
    np.testing.assert_allclose(rows.pressure[:3750], clean.pressure, atol=0.006)


def test_vital(published_files):
    pytest.importorskip("vitaldb")
    recording = read_recording(published_files / "monitor_demo.vital")
    assert (recording.fs, len(recording.ppg)) == (125, 852 * 32)
    assert np.isfinite(recording.ppg).all()
    assert 80 < recording.pressure.mean() < 100


def test_labchart(published_files):
    with pytest.raises(TfbankError, match=r"No PPG .*'Flow'"):
        read_recording(published_files / "labchart.txt")
    recording = read_recording(published_files / "labchart.txt", ppg="Flow")
    assert (recording.fs, recording.ppg[0], recording.pressure) == (100, -42.38833, None)


def test_acqknowledge(published_files):
    pytest.importorskip("bioread")
    with pytest.raises(TfbankError, match=r"No PPG .*'CH4 Input'"):
        read_recording(published_files / "biopac.acq")
    with pytest.warns(TfbankWarning, match=r"joined at 3\.881 s"):
        recording = read_recording(published_files / "biopac.acq", ppg="ECG")
    assert (recording.fs, len(recording.ppg)) == (1000, 7901)


def test_cohort(real_data):
    assert (
        repr(read_recordings(real_data / "icu" / "train")) == "Cohort(153 records of 108 subjects)"
    )
