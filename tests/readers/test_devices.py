"""Imitations of what devices write: logs, packets, and a file for each channel."""

import gzip
import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tfbank.errors import TfbankError, TfbankWarning, collect_warnings
from tfbank.readers import ReadOptions, read_beats, read_recording, read_recordings

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)


@pytest.mark.parametrize(
    ("row", "options"),
    [
        ("red={a}, ir={p}", {"fs": 125}),
        ("red={a}, ir={p}, HR=-999, HRvalid=0 No finger?", {"fs": 125}),
        (" R[{a}] IR[{p}] G[0]", {"fs": 125}),
        ("Red: {a}\tIR: {p}\tms: {ms}", {}),
        ("Red:{a},IR:{p}", {"fs": 125}),
        (">red:{a}\n>ir:{p}", {"fs": 125}),
        ("IR Value: {p} Avg BPM=0", {"fs": 125}),
        ("12:00:{t:06.3f} -> ir={p}", {}),
        ("t={ms};ppg={p}", {}),
    ],
)
def test_logs_of_names_and_values(row, options, table, write, wave):
    recording = read_recording(
        write(table("Initializing...\nchip id=21", row) + "ir=1", "a.log"), **options
    )
    assert recording.fs == 125
    np.testing.assert_array_equal(recording.ppg, wave.ppg)


@seeded
@given(row=st.integers(1, 58), junk=st.text("irx=, ?", max_size=6))
def test_a_spoilt_value_in_a_log_moves_no_other(write, wave, row, junk):
    lines = [f"red=1, ir={junk if n == row else wave.ppg[n]}\n" for n in range(60)]
    expected = np.where(np.arange(60) == row, np.nan, wave.ppg[:60])
    np.testing.assert_array_equal(read_recording(write("".join(lines)), fs=125).ppg, expected)


def test_a_remark_with_a_value_does_not_make_a_table_a_log(table, write, assert_wave):
    assert_wave(read_recording(write(table("time,ppg,abp,state", "{t},{p},{a},gain=2"))))


@pytest.mark.parametrize(
    ("seed", "fs", "jitter_ms"), [(0, 24.8, 20), (1, 25, 0), (2, 25, 5), (0, 100, 20)]
)
def test_tagged_packets_with_jitter_and_a_loss(write, seed, fs, jitter_ms):
    rng, lines, end = np.random.default_rng(seed), ["1,0,1,RB,1,100,2024-09-18_22-59-45"], 0
    for number in range(400):
        samples = range(end, end := end + round(fs / 10) + rng.integers(2))
        stamp = 9000 + round(1000 * end / fs + rng.uniform(0, jitter_ms))
        if not 200 <= number < 210:
            lines += [
                ",".join(
                    map(
                        str,
                        [stamp, number, len(samples), tag, 1, 100, *(n * sign for n in samples)],
                    )
                )
                for tag, sign in (("PR", -1), ("PI", 1))
            ]
    recording = read_recording(write("\n".join(lines) + "\n"))
    assert recording.fs == pytest.approx(fs, rel=2e-3)
    assert (
        np.nanmax(np.abs(recording.ppg - np.arange(len(recording.ppg))))
        <= 1 + jitter_ms * fs / 1000
    )


def test_a_slow_clock_and_a_tag_that_only_emotibit_means(write):
    rows = [f"{1.7e9 + n / 24.6:.6f},PI,{n}" for n in range(500)]
    text = "\n".join(["# Sampling rate: 25 Hz", "LocalTimestamp,TypeTag,PI", *rows])
    assert read_recording(write(text)).fs == 24.6
    with pytest.raises(TfbankError, match="No PPG"):  # elsewhere, PI is the perfusion index
        read_recording(write(text.replace("TypeTag", "Note")))


def test_the_devices_clock_is_preferred_to_the_phones(write, wave):
    late = np.random.default_rng(0).uniform(0, 0.03, 1000)
    rows = [
        f"12:00:{t + d:06.3f};{6e17 + t * 1e9:.0f};{p}"
        for t, d, p in zip(wave.time, late, wave.ppg, strict=True)
    ]
    recording = read_recording(
        write("\n".join(["Phone timestamp;sensor timestamp [ns];ppg", *rows]))
    )
    assert recording.fs == 125
    np.testing.assert_array_equal(recording.ppg, wave.ppg)


def test_a_millisecond_counter_may_overflow(write, wave, assert_wave):
    rows = [f"{(60_000 + 8 * n) % 65536},{wave.ppg[n]},{wave.abp[n]}" for n in range(1000)]
    assert_wave(read_recording(write("\n".join(["millis,ppg,abp", *rows]))))


def test_a_json_header_names_the_columns_and_a_short_counter_shows_losses(write, wave, assert_wave):
    device = {"column": ["nSeq", "DI", "A1", "A2"], "sensor": ["ABP", "BVP"], "sampling rate": 125}
    rows = [
        f"{n % 16}\t0\t{wave.abp[n]}\t{wave.ppg[n]}\t" for n in range(1000) if n not in (40, 41)
    ]
    text = "\n".join(
        ["# OpenSignals", f"# {json.dumps({'00:07': device})}", "# EndOfHeader", *rows]
    )
    assert_wave(read_recording(write(text)), missing=[40, 41])


def test_bids_keeps_names_and_rate_beside_the_table(table, write, assert_wave):
    write(json.dumps({"SamplingFrequency": 125, "Columns": ["cardiac", "abp"]}), "s_physio.json")
    path = write(gzip.compress(table("", "{p}\t{a}").encode()), "s_physio.tsv.gz")
    (recording,) = read_recordings(path.parent)
    assert_wave(recording)


@pytest.fixture
def channel(write):
    """Write 90 + 20 sin(7 t) against a clock that read `zero` when t was 0."""

    def file(name, title, fs, start=0.0, zero=0.0):
        time = start + np.arange(8 * fs) / fs
        rows = [f"{zero + t:.4f};{90 + 20 * np.sin(7 * t):.4f};;" for t in time]
        return write("\n".join([f"Time(sec);{title};Marker;", *rows, ""]), name)

    return file


def assert_aligned(recording, first, last):
    assert np.isnan(recording.pressure[: max(first - 2, 0)]).all()
    np.testing.assert_allclose(
        recording.pressure[first + 9 : last], recording.ppg[first + 9 : last], atol=0.05
    )


def test_a_folder_with_a_file_for_each_channel(channel, write):
    for moment in ("a/2020-01-01_12.00.00", "b/visit 2"):
        folder = channel(f"{moment} SpO2 Wave.csv", "SpO2 Wave(-)", 75, start=0.3).parent
        channel(f"{moment} reBAP.csv", "reBAP(mmHg)", 200, start=1.3)
        channel(f"{moment} ECG II.csv", "ECG II(mV)", 300)
        for other in ("fiAP(mmHg)", "Pleth(nA)", "reAoP(mmHg)", "HR AP(bpm)", "SYS Arm(mmHg)"):
            channel(f"{moment} {other.partition('(')[0]}.csv", other, 50, zero=0.2)
        write("Time;Label\n", f"{moment} Markers.csv")
        recording = read_recording(folder)
        assert recording.fs == 75
        assert_aligned(recording, 75, 590)
        np.testing.assert_allclose(recording.ecg[9:500], recording.ppg[9:500], atol=0.05)
        assert "reAoP.csv" in read_recording(folder, pressure="reAoP").notes[3]
    write("record,subject\na,A\nb,A\n", "subjects.csv")
    cohort = read_recordings(folder.parent)
    assert [(s.name, s.subject) for s in cohort.sources] == [
        ("2020-01-01_12.00.00", "A"),
        ("visit 2", "A"),
    ]
    assert {*folder.iterdir()} < {*cohort.sources[1].inputs()}


@pytest.mark.parametrize(
    ("files", "records"),
    [
        ("s1_ppg s1_abp s2_ppg s2_abp s1_tilt", {"s1": 2, "s2": 2, "s1_tilt": 1}),
        ("ppg data a_data a_signals", dict.fromkeys(["ppg", "data", "a_data", "a_signals"], 1)),
        ("s_ppg s_fiAP s_SYS s_tilt_ppg s_tilt_abp", {"s": 3, "s_tilt": 2}),
        ("ppg_01 abp_01 ppg_02", {"01": 2, "ppg_02": 1}),
        (
            "ppg1 ppg2 s_ppg_left s_ppg_right a_abp",
            dict.fromkeys(["ppg1", "ppg2", "s_ppg_left", "s_ppg_right", "a_abp"], 1),
        ),
        ("ACC BVP EDA HR IBI TEMP tags", {"visit": 7}),
        (
            "bidmc_01_Signals bidmc_01_Numerics bidmc_02_Signals",
            {"bidmc_01": 2, "bidmc_02_Signals": 1},
        ),
        (
            " ".join(f"2024-09-18_22-59-45{t}" for t in ("", "_PR", "_PI", "_AX")),
            {"2024-09-18_22-59-45": 4},
        ),
    ],
)
def test_which_files_make_one_record(files, records, write):
    for name in files.split():
        folder = write("x", f"visit/{name}.csv").parent
    assert {s.name: 1 + len(s.channel_files) for s in read_recordings(folder).sources} == records


@pytest.mark.parametrize(("ppg_zero", "abp_zero"), [(0, 0), (1.7e9, 1.7e9), (1.7e9, 1.7e9 % 86400)])
@pytest.mark.parametrize("option", ["pressure", "pressure_file"])
def test_a_pressure_file_is_aligned_by_its_clock(ppg_zero, abp_zero, option, channel):
    ppg = channel("watch.csv", "ppg", 64, zero=ppg_zero)
    abp = channel("monitor.csv", "value", 250, start=2.0, zero=abp_zero)
    assert_aligned(read_recording(ppg, **{option: str(abp)}), 128, 512)


def test_clocks_that_cannot_be_matched(channel, table, write):
    ppg = channel("watch.csv", "ppg", 64, zero=1.7e9)
    with pytest.raises(TfbankError, match=r"3,600\.000 s after the PPG, so they do not overlap"):
        read_recording(ppg, pressure_file=channel("b.csv", "abp", 250, zero=1.7e9 + 3600))
    with pytest.warns(TfbankWarning, match="taken to start with the PPG"):
        assert_aligned(read_recording(ppg, pressure_file=channel("b.csv", "abp", 250)), 0, 500)
    with pytest.raises(TfbankError, match="may differ in rate"):
        read_recording(ppg, pressure_file=write(table("abp", "{a}"), "b.csv"), fs=64)


@pytest.mark.parametrize("header", ["", "id,{}", ",{}"])
def test_a_beat_in_each_row(header, write, table):
    beats = [np.round(np.sin(np.linspace(0, np.pi, 60 + 5 * n)) ** 2, 3) for n in range(4)]
    rows = [
        ",".join([f"s{n}", *map(str, beat), *["NaN"] * (80 - len(beat))])
        for n, beat in enumerate(beats)
    ]
    titles = ",".join(f"pt{n + 1}" if "id" in header else str(n) for n in range(80))
    path = write("\n".join([header.format(titles), *rows]))
    labels, found, _ = read_beats(path, ReadOptions())
    assert labels == ["s0", "s1", "s2", "s3"]
    assert all(map(np.array_equal, found, beats))
    with pytest.warns(TfbankWarning, match="separate beats"):
        assert len(read_recording(path, fs=100).ppg) == 270
    assert read_beats(write(table()), ReadOptions()) is None


def test_channels_in_rows_are_not_beats(write, wave):
    path = write("\n".join(",".join(map(str, values)) for values in (wave.ppg, wave.abp)))
    assert read_beats(path, ReadOptions()) is None


@pytest.mark.parametrize(
    "header", ["", "counter,ppg", "S1,S1\nTimestamp,PPG_A13\nCAL,CAL\nmSecs,mVolts"]
)
def test_a_column_of_milliseconds_however_it_is_titled(header, table, write, wave):
    with collect_warnings() as said:
        recording = read_recording(write(table(header, "{ms},{p}")))
    assert any("taken as ms" in text for text in said) == ("mSecs" not in header)
    assert recording.fs == 125
    np.testing.assert_array_equal(recording.ppg, wave.ppg)


@pytest.mark.parametrize("start", ["1577880000.000000", "2020-01-01 12:00:00"])
def test_empaticas_start_pairs_it_with_a_pressure_file(start, write, channel):
    samples = "".join(f"{90 + 20 * np.sin(7 * n / 64):.4f}\n" for n in range(512))
    abp = channel("monitor.csv", "abp", 100, start=1.0, zero=1577880000)
    assert_aligned(read_recording(write(f"{start}\n64.000000\n{samples}"), pressure=abp), 64, 512)


@pytest.mark.parametrize(("title", "records"), [("TypeTag", 1), ("Note", 3)])
def test_renamed_emotibit_files_are_known_by_their_header(title, records, table, write):
    for tag in ("PI", "PR", "EA"):
        path = write(
            table(f"LocalTimestamp,{title},{tag}", f"{{t}},{tag},{{p}}"), f"rest_{tag}.csv"
        )
    assert len(read_recordings(path.parent)) == records
