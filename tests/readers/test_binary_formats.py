import datetime
import gzip
import io
import pickle
import struct
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from tfbank.errors import TfbankError, TfbankWarning
from tfbank.readers import read_recording

ARRAYS = {
    "vectors": lambda w: {"ppg": w.ppg, "abp": w.abp, "fs": 125},
    "columns": lambda w: {"PPG": w.ppg[:, None], "ABP": w.abp[None], "t": w.time, "age": 70},
    "labelled matrix": lambda w: {
        "data": np.column_stack([w.abp, w.ppg]),
        "labels": ["ART", "PLETH"],
        "isi": 8,
        "isi_units": "ms",
    },
}
STRUCTS = {
    "struct": lambda w: {"rec": {"ppg": w.ppg, "abp": w.abp, "SamplingRate": 125}},
    "settings": lambda w: {"ppg": w.ppg, "abp": w.abp, "info": {"fs": 125}},
    "struct per channel": lambda w: {
        "data": {
            "ekg": {"v": np.zeros(4000), "fs": 500},
            "ppg": {"v": w.ppg, "fs": 125},
            "abp": {"v": w.abp, "fs": 125},
        }
    },
    "cell of labels": lambda w: {
        "x": np.stack([w.ppg, w.abp]),
        "channels": np.array(["ppg", "abp"], dtype=object),
        "Fs": 125.0,
    },
}


@pytest.mark.parametrize("arrays", ARRAYS.values(), ids=ARRAYS)
def test_npz(arrays, tmp_path, wave, assert_wave):
    np.savez_compressed(tmp_path / "a.npz", **arrays(wave))
    assert_wave(read_recording(tmp_path / "a.npz"))


def test_npz_with_dates(tmp_path, wave, assert_wave):
    time = np.datetime64("2024-03-01") + np.arange(1000) * np.timedelta64(8, "ms")
    np.savez(tmp_path / "a.npz", time=time, ppg=wave.ppg, abp=wave.abp)
    assert_wave(read_recording(tmp_path / "a.npz"))


def test_npy(tmp_path, wave, assert_wave):
    path = tmp_path / "a.npy"
    np.save(path, np.arange(500, dtype=">i2") % 50)
    assert read_recording(path, fs=125).ppg[:3].tolist() == [0, 1, 2]
    np.save(path, np.stack([wave.ppg, wave.abp]))
    assert_wave(read_recording(path, ppg=0, pressure=1, fs=125))
    np.save(path, np.rec.fromarrays([wave.time, wave.ppg, wave.abp], names="time,ppg,abp"))
    assert_wave(read_recording(path))


def test_pickles_are_never_loaded(tmp_path, monkeypatch, wave):
    np.save(tmp_path / "a.npy", np.array({"ppg": wave.ppg}))
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(TfbankError, match="pickled"):
        read_recording(tmp_path / "a.npy", fs=125)


def test_unequal_lengths_at_one_rate_are_refused(tmp_path, wave):
    np.savez(tmp_path / "a.npz", ppg=wave.ppg, abp=wave.abp[::2], fs=125)
    with pytest.raises(TfbankError, match="may differ in rate"):
        read_recording(tmp_path / "a.npz")


def test_claimed_array_size_is_refused(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("ppg.npy", header.getvalue())
    with pytest.raises(TfbankError, match="exceed the limit"):
        read_recording(tmp_path / "a.npz", fs=125)


@pytest.mark.parametrize("arrays", (ARRAYS | STRUCTS).values(), ids=ARRAYS | STRUCTS)
def test_matlab(arrays, tmp_path, wave, assert_wave):
    savemat(tmp_path / "a.mat", arrays(wave), do_compression=True)
    assert_wave(read_recording(tmp_path / "a.mat"))


@pytest.mark.parametrize(
    ("found", "spoilt", "message"),
    [
        ((9, 8000), (200, 8000), "damaged"),  # a data type on which SciPy crashes
        ((1, 1000), (1, 2_000_000_000), "exceed the limit"),
    ],
)
def test_matlab_tags_inside_a_struct(found, spoilt, message, tmp_path, wave):
    path = tmp_path / "a.mat"
    savemat(path, {"rec": {"ppg": wave.ppg, "fs": 125}})
    path.write_bytes(
        path.read_bytes().replace(struct.pack("II", *found), struct.pack("II", *spoilt))
    )
    with pytest.raises(TfbankError, match=message):
        read_recording(path)


def test_matlab_7_3(tmp_path, wave, assert_wave):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["rec/data"] = np.stack([wave.abp, wave.ppg])
        file["rec/fs"] = [[125.0]]
        labels = file.create_dataset("rec/labels", (2, 1), dtype=h5py.ref_dtype)
        for index, name in enumerate(["ABP", "PLETH"]):
            text = file.create_dataset(f"#refs#/{index}", data=[[ord(c)] for c in name], dtype="u2")
            text.attrs["MATLAB_class"] = np.bytes_("char")
            labels[index, 0] = text.ref
    assert_wave(read_recording(tmp_path / "a.mat"))

    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        file.create_dataset("ppg", (1, 10**11), "f8", chunks=(1, 1000))
    with pytest.raises(TfbankError, match="exceed the limit"):
        read_recording(tmp_path / "b.mat", fs=125)


@pytest.fixture
def write_edf(tmp_path, wave):
    edfio = pytest.importorskip("edfio")

    def write(suffix=".edf"):
        is_bdf = suffix == ".bdf"
        signal = edfio.BdfSignal if is_bdf else edfio.EdfSignal
        signals = [
            signal(np.sin(np.arange(4000)), 500, label="ECG"),
            signal(wave.ppg, 125, label="Pleth"),
            signal(wave.abp / 7.500616, 125, label="ABP", physical_dimension="kPa"),
        ]
        path = tmp_path / f"a{suffix}"
        (edfio.Bdf if is_bdf else edfio.Edf)(signals, annotations=()).write(path)
        return path

    return write


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_edf(suffix, write_edf, assert_wave):
    assert_wave(read_recording(write_edf(suffix)), atol=1e-3)


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_pause_in_discontinuous_edf_becomes_a_gap(suffix, write_edf, wave):
    path = write_edf(suffix)
    content = path.read_bytes().replace(b"DF+C", b"DF+D")
    path.write_bytes(content.replace(b"+7\x14\x14", b"+9\x14\x14"))
    expected = np.insert(wave.ppg, 875, np.full(250, np.nan))
    np.testing.assert_allclose(read_recording(path).ppg, expected, atol=1e-3)


def test_edf_shorter_than_it_claims(write_edf):
    path = write_edf()
    content = path.read_bytes()
    path.write_bytes(content[:-100])
    with pytest.warns(TfbankWarning, match="7 data records, not 8"):
        assert len(read_recording(path).ppg) == 875
    path.write_bytes(content[:236] + b"99999999" + content[244:])
    with pytest.raises(TfbankError, match="exceed the limit"):
        read_recording(path)


@pytest.fixture
def write_book(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def write(**sheets):
        book = openpyxl.Workbook(write_only=True)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(list(row))
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return write


@pytest.mark.parametrize(
    "stamp",
    [
        float,
        lambda t: f"{t:.3f}".replace(".", ","),
        lambda t: datetime.timedelta(seconds=t),
        lambda t: datetime.datetime(2024, 1, 1, 23, 59, 58) + datetime.timedelta(seconds=t),
    ],
)
def test_workbook(stamp, write_book, wave, assert_wave):
    rows = [[None, stamp(t), p, a] for t, p, a in zip(wave.time, wave.ppg, wave.abp, strict=True)]
    rows[700][2:] = ["#N/A"]
    data = [["Study"], [], [None, "time", "ppg", "abp"], *rows]
    path = write_book(notes=[["age", 70], ["weight", 80]], data=data)
    assert_wave(read_recording(path), missing=700)


def test_workbook_with_two_recordings(write_book, wave, assert_wave):
    across = [["time", *wave.time], ["ppg", *wave.ppg], ["abp", *wave.abp]]
    path = write_book(rest=list(zip(*across, strict=True))[:50], tilt=across)
    with pytest.raises(TfbankError, match=r"0 'rest', 1 'tilt'.*--sheet"):
        read_recording(path)
    assert_wave(read_recording(path, sheet="Tilt"))


def vital_file(tracks):
    """A Vital Recorder file from {name: [(time, samples), ...]}, at 125 Hz and a gain of 0.01."""
    packets = []
    for number, (name, records) in enumerate(tracks.items(), 1):
        info = struct.pack(f"<HBBI{len(name)}sI", number, 1, 5, len(name), name.encode(), 0)
        packets.append((0, info + struct.pack("<ffIfddBI", 0, 1, 0, 125, 0.01, 0, 0, 0)))
        for time, values in records:
            head = struct.pack("<HdHI", 10, 1.7e9 + time, number, len(values))
            packets.append((1, head + np.rint(values * 100).astype("<i2").tobytes()))
    body = b"".join(struct.pack("<BI", kind, len(data)) + data for kind, data in packets)
    return gzip.compress(b"VITA" + struct.pack("<IH", 3, 10) + bytes(10) + body)


def test_vital_packets_are_joined_despite_jitter(write, wave):
    pytest.importorskip("vitaldb")
    ppg = [(s + 0.02 * (s % 2), wave.ppg[125 * s :][:125]) for s in range(8) if s != 5]
    abp = [(s, wave.abp[125 * s :][:125]) for s in range(2, 8)]
    recording = read_recording(write(vital_file({"PLETH": ppg, "ART": abp}), "1.vital"))
    second = np.arange(1000) // 125
    np.testing.assert_allclose(recording.ppg, np.where(second == 5, np.nan, wave.ppg), atol=0.006)
    np.testing.assert_allclose(recording.pressure, np.where(second < 2, np.nan, wave.abp))


def test_vital_cut_short_or_claiming_years(write, wave):
    pytest.importorskip("vitaldb")
    content = vital_file({"PLETH": [(s, wave.ppg[125 * s :][:125]) for s in range(8)]})
    with pytest.warns(TfbankWarning, match="cut short"):
        assert 0 < len(read_recording(write(content[:-200], "a.vital")).ppg) < 1000
    content = vital_file({"PLETH": [(0, wave.ppg), (1e8, wave.ppg)]})
    with pytest.raises(TfbankError, match=r"over the limit.*longest gap"):
        read_recording(write(content, "a.vital"))


@pytest.mark.parametrize("late", [6 * 86400, -1.7e9, 40_000])
def test_vital_stray_packet_is_left_out(late, write, wave):
    pytest.importorskip("vitaldb")
    packets = [(n / 5 + late * (n == 12), wave.ppg[25 * n :][:25]) for n in range(40)]
    with pytest.warns(TfbankWarning, match="stray"):
        ppg = read_recording(write(vital_file({"PLETH": packets}), "a.vital")).ppg
    expected = np.where(np.arange(1000) // 25 == 12, np.nan, wave.ppg)
    np.testing.assert_allclose(ppg, expected, atol=0.006)


def test_vital_gap_code_is_missing(write, wave):
    pytest.importorskip("vitaldb")
    abp = np.where(np.arange(1000) // 100 == 3, -327.68, wave.abp)
    path = write(vital_file({"PLETH": [(0, wave.ppg)], "ART": [(0, abp)]}), "a.vital")
    np.testing.assert_allclose(read_recording(path).pressure, np.where(abp < 0, np.nan, abp))


def test_rounded_onsets_of_a_continuous_edf_are_no_gap(tmp_path, wave):
    edfio = pytest.importorskip("edfio")
    signals = [edfio.EdfSignal(wave.ppg, 125, label="Pleth")]
    edfio.Edf(signals, data_record_duration=0.2, annotations=()).write(tmp_path / "a.edf")
    recording = read_recording(tmp_path / "a.edf")
    assert not np.isnan(recording.ppg).any()
    assert not any(note.startswith("Gaps") for note in recording.notes)
