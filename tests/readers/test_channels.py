import numpy as np
import pytest

from tfbank.errors import TfbankError, TfbankWarning
from tfbank.readers import ReadOptions, read_channels, read_recording, read_recordings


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
    np.testing.assert_array_equal(read_recordings(path).sources[0].read_signal("ppg")[0], wave.ppg)


def test_lone_channel_of_another_kind_is_not_a_ppg(table, write, wave):
    path = write(table("time,ABP", "{t},{a}"))
    with pytest.raises(TfbankError, match=r"No PPG .* 0 'time', 1 'ABP'.*--ppg"):
        read_recording(path)
    np.testing.assert_array_equal(
        read_recordings(path).sources[0].read_signal("pressure")[0], wave.abp
    )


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


@pytest.mark.parametrize(
    ("titles", "ppg", "pressure"),
    [
        ("co2_y,ecg_y,pleth_y", 2, None),
        ("reference.hr.pleth.y,labels.pleth.peak.x,signal.pleth.y", 2, None),
        (
            "S_1AA8_PPG_IBI_CAL,S_1AA8_PPGtoHR_CAL,S_1AA8_PPG_A13_LPF_CAL,S_1AA8_PPG_A13_CAL",
            3,
            None,
        ),
        ("PULSE,NASAL PRES,PlethWV,pulmonary arterial pressure,mean_ABP", 2, None),
        ("RED,GREEN,IR,ambient,PI", 2, None),
        ("Red Count,IR Count", 1, None),
        ("ppg_red,ppg_green", 1, None),
        ("redValue,irValue", 1, None),
        ("PPG (red),PPG (IR)", 1, None),
        ("PPG_Clean,PPG_Raw,PPG_Rate,PPG_Peaks", 1, None),
        ("PPG_F,PPG_Raw,PPG_Record,PPG_Record_F,ABP_F,ABP_Raw,ABP_SPeaks,PPG_ABP_Corr", 2, 5),
        ("Pleth(nA),SpO2 Wave(-),fiAP(mmHg),reBAP(mmHg),reSYS(mmHg),Arm(mmHg)", 1, 3),
        ("optical,fiAP,fiAPLvl", 0, 1),
        ("IR,monitor_Pleth,reBAP,monitor_ABP,non invasive ABP", 1, 3),
        ("NOM_PLETH,NOM_PRESS_BLD_ART_ABP,NOM_PRESS_BLD_ART_PULM", 0, 1),
    ],
)
def test_names_by_their_words_and_paths(titles, ppg, pressure, write):
    row = ",".join(str(100 + column) for column in range(titles.count(",") + 1))
    recording = read_recording(write("\n".join([titles, *[row] * 60, ""])), fs=125)
    assert recording.ppg[0] == 100 + ppg
    assert pressure == (None if recording.pressure is None else recording.pressure[0] - 100)


@pytest.mark.parametrize("titles", ["pleth_1,pleth_2", "ppg_left,ppg_right", "ppg,ppg_ir"])
def test_true_ambiguity_gets_the_list(titles, table, write):
    with pytest.raises(TfbankError, match="1 and 2 could each be the PPG"):
        read_recording(write(table(f"time,{titles}")))


def test_one_refusal_names_all_options_in_a_command_that_works(table, write, monkeypatch):
    path = write(table("n,light,ABP,ART", "{i},{p},{a},{a}"), "my visit.csv")
    monkeypatch.chdir(path.parent)
    with pytest.raises(
        TfbankError, match=r"No PPG.*Also:.*the pressure.*Also:.*no sampling"
    ) as caught:
        read_recording(path)
    assert str(caught.value).endswith("tfbank inspect 'my visit.csv' --ppg 1 --pressure 2 --fs HZ")
    assert read_recording(path, ppg=1, pressure=2, fs=125).duration_s == 8


@pytest.mark.parametrize(
    ("title", "level", "options"),
    [
        ("pressure", 2800, {}),
        ("tonometer", 100, {}),
        ("ABP (a.u.)", 100, {}),
        ("abp", 100, {"pressure_unit": "a.u."}),
    ],
)
def test_a_pressure_without_scale_is_arbitrary(title, level, options, table, write):
    recording = read_recording(write(table(f"time,ppg,{title}", f"{{t}},{{p}},{level}")), **options)
    assert recording.between(1).pressure_unit == "a.u."
    assert recording.pressure[0] == level


def test_a_file_that_says_it_is_simulated_stays_so(table, write):
    assert read_recording(write(table("t,ppg,origin", "{t},{p},simulated"))).between(1).simulated
    assert not read_recording(write(table())).simulated


@pytest.mark.parametrize(
    ("fs", "title"), [(0.05, "time (s)"), (5, "time"), (48_000, "time (s)"), (None, "")]
)
def test_any_channels_at_any_rate(fs, title, write, wave):
    rows = [f"{i / fs if fs else 'x'},{wave.ppg[i]},{wave.abp[i]}" for i in range(100)]
    path = write("\n".join([f"{title or 'label'},valve,flow", *rows]))
    (flow, valve), found, _ = read_channels(path, ["flow", 1], ReadOptions())
    assert found == pytest.approx(fs)
    assert np.array_equal([flow, valve], [wave.abp[:100], wave.ppg[:100]])


def test_the_suggested_ppg_is_neither_flat_nor_another_signal(table, write):
    with pytest.raises(TfbankError, match=r"--ppg 3$"):
        read_recording(write(table("time,tag,abp,LEDC1", "{t},0,{a},{p}")))
