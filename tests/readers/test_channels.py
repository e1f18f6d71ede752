import numpy as np
import pytest

from tfbank.errors import TfbankError, TfbankWarning
from tfbank.readers import ReadOptions, read_recording, read_signal


@pytest.mark.parametrize(
    ("ppg", "pressure"),
    [
        ("PLETH", "ART"),
        ("SNUADC/PLETH", "SNUADC/ART"),
        ("PPG (a.u.)", "ABP (mmHg)"),
        ("ppg_ir", "abp_mmHg"),
        ("Finger PPG", "Arterial Blood Pressure [mm Hg]"),
        ("BVP", "IBP1"),
        ("PLETH_R", "ABP (radial)"),
        ("ppg.1", "ABP.mmHg."),
        ("Photoplethysmogram", "pressure"),
        ("SpO2 wave", "radial_pressure"),
    ],
)
def test_usual_names(ppg, pressure, table, write, assert_wave):
    others = "ABP_mean,PLETH_SPO2,NIBP,PAP,heart,start,Pulse"
    text = table(f"Time [s],{others},{ppg},{pressure}", "{t},1,2,3,4,5,6,7,{p},{a}")
    assert_wave(read_recording(write(text)))


@pytest.mark.parametrize("title", ["Pressure (cmH2O)", "Cuff pressure", "ABP (mean)", "CVP"])
def test_other_pressures_are_not_taken_for_arterial(title, table, write):
    assert read_recording(write(table(f"time,ppg,{title}"))).pressure is None


def test_two_candidates_need_a_choice_but_only_if_used(table, write, wave, assert_wave):
    path = write(table("time,ppg,ABP,ART (mmHg)", "{t},{p},0,{a}"))
    with pytest.raises(TfbankError, match=r"2 'ABP', 3 'ART \(mmHg\)'.*--pressure"):
        read_recording(path)
    for choice in ("art", "ART (mmHg)", 3, "3", np.int64(3)):
        assert_wave(read_recording(path, pressure=choice))
    np.testing.assert_array_equal(read_signal(path, "ppg", ReadOptions())[0], wave.ppg)


def test_lone_channel_of_another_kind_is_not_a_ppg(table, write, wave):
    path = write(table("time,ABP", "{t},{a}"))
    with pytest.raises(TfbankError, match=r"No PPG .* 0 'time', 1 'ABP'.*--ppg"):
        read_recording(path)
    np.testing.assert_array_equal(read_signal(path, "pressure", ReadOptions())[0], wave.abp)


def test_empty_pressure_is_none_and_empty_ppg_is_refused(table, write):
    assert read_recording(write(table(row="{t},{p},"))).pressure is None
    with pytest.raises(TfbankError, match="'ppg' is empty"):
        read_recording(write(table(row="{t},,{a}")))


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("time,ppg,ABP (kPa)", {}),
        ("time,ppg,abp_kpa", {}),
        ("time,ppg,abp\ns,V,kPa", {}),
        ("time,ppg,abp", {"pressure_unit": "KPA"}),
    ],
)
def test_kpa_is_converted(header, options, table, write):
    recording = read_recording(write(table(header, "{t},{p},13.3322")), **options)
    assert recording.pressure == pytest.approx(100, abs=1e-3)
    assert "Pressure unit: kPa, converted to mmHg" in recording.notes


@pytest.mark.parametrize(("title", "message"), [("abp", "only 13.3"), ("ABP (V)", "unit 'V'")])
def test_doubtful_pressure_unit_is_called_out(title, message, table, write):
    with pytest.warns(TfbankWarning, match=f"{message}.*--pressure-unit"):
        recording = read_recording(write(table(f"time,ppg,{title}", "{t},{p},13.3")))
    assert recording.pressure[0] == 13.3


@pytest.mark.parametrize("rate", [50, 100, 333, 1000])
def test_pressure_is_resampled_without_delay_or_aliasing(rate, tmp_path, wave):
    time = np.arange(8 * rate) / rate
    abp = 90 + 20 * np.sin(7 * time) + (rate > 300) * 5 * np.sin(2 * np.pi * 120 * time)
    abp[(time >= 4) & (time < 5)] = np.nan
    np.savez(tmp_path / "a.npz", ppg=wave.ppg, abp=abp, fs_ppg=125, fs_abp=rate)
    pressure = read_recording(tmp_path / "a.npz").pressure
    inner = np.r_[15:485, 640:985]
    np.testing.assert_allclose(pressure[inner], 90 + 20 * np.sin(7 * wave.time[inner]), atol=0.05)
    assert np.isnan(pressure[500:625]).all()


def test_trend_is_not_a_pressure_waveform(tmp_path, wave):
    np.savez(tmp_path / "a.npz", ppg=wave.ppg, abp=wave.abp[::125], fs_ppg=125, fs_abp=1)
    with pytest.raises(TfbankError, match=r"sampled at 1 Hz.*'none'"):
        read_recording(tmp_path / "a.npz")
    assert read_recording(tmp_path / "a.npz", pressure="none").pressure is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ppg": "ecg"}, "matches none of: 0 'time'"),
        ({"ppg": 3}, "matches none"),
        ({"ppg": -1}, "matches none"),
        ({"ppg": 1.5}, "name or an index"),
        ({"pressure": "ppg"}, "both PPG and pressure"),
        ({"fs": 0}, "outside"),
        ({"time_unit": "kPa"}, "--time-unit.*ms"),
        ({"pressure_unit": "psi"}, "--pressure-unit.*kPa"),
    ],
)
def test_bad_options(options, message, table, write):
    with pytest.raises(TfbankError, match=message):
        read_recording(write(table()), **options)


def test_notes_say_what_was_understood(table, write):
    notes = read_recording(write(table("time_ms,ppg,abp", "{ms},{p},{a}", np.r_[:9, 12:99]))).notes
    assert notes == (
        "Format: text table, separated by commas, samples from line 2",
        "Channels: 0 'time_ms', 1 'ppg', 2 'abp'",
        "Read as PPG: 1 'ppg'",
        "Read as pressure: 2 'abp'",
        "Rate: 125 Hz, from the time column 0 'time_ms', in ms",
        "Gaps: 1 in column 0 'time_ms', filled with 3 missing samples",
        "Missing: 3 of 99 PPG samples",
        "Missing: 3 of 99 pressure samples",
        "Pressure unit: not stated, taken as mmHg",
    )


def test_the_ecg_is_found_kept_by_between_and_can_be_declined(tmp_path):
    time = np.arange(500) / 125
    waves = {"V": np.cos(time), "II": np.sin(9 * time), "ppg": np.sin(7 * time)}
    np.savez(tmp_path / "r.npz", fs=125, **waves)
    assert np.array_equal(read_recording(tmp_path / "r.npz").between(1).ecg, waves["II"][125:])
    assert np.array_equal(read_recording(tmp_path / "r.npz", ecg="V").ecg, waves["V"])
    assert read_recording(tmp_path / "r.npz", ecg="none").ecg is None


def test_a_faulty_ecg_fails_only_if_it_was_asked_for(tmp_path):
    rows = [f"{i % 7},{'lead off' if i == 700 else i % 5}" for i in range(800)]
    (tmp_path / "r.csv").write_text("\n".join(["ppg,ecg", *rows]))
    assert read_recording(tmp_path / "r.csv", fs=125).ecg is None
    with pytest.raises(TfbankError, match="lead off"):
        read_recording(tmp_path / "r.csv", fs=125, ecg="ecg")
