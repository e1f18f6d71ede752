import hashlib

import numpy as np
import pytest

from tfbank.errors import TfbankError, TfbankWarning
from tfbank.readers import read_recording, read_recordings
from tfbank.readers.formats import wfdb_records

wfdb = pytest.importorskip("wfdb")  # this also hides the warnings of its import

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")  # in wfdb's writer

SCALES = {"PLETH": ("NU", 5000), "ABP": ("mmHg", 100), "II": ("mV", 100)}


def write_record(folder, name, signals, *, fs=125, fmt="16", per_frame=None):
    folder.mkdir(exist_ok=True)
    expanded = {"e_p_signal": list(signals.values()), "samps_per_frame": per_frame}
    wfdb.wrsamp(
        name,
        fs=fs,
        sig_name=list(signals),
        units=[SCALES[channel][0] for channel in signals],
        adc_gain=[SCALES[channel][1] for channel in signals],
        baseline=[0] * len(signals),
        fmt=[fmt] * len(signals),
        write_dir=str(folder),
        **(expanded if per_frame else {"p_signal": np.column_stack(list(signals.values()))}),
    )
    return folder / f"{name}.hea"


@pytest.fixture
def header(tmp_path, wave):
    return write_record(tmp_path, "rec", {"PLETH": wave.ppg, "ABP": wave.abp})


@pytest.mark.parametrize("fmt", ["16", "24", "516"])
def test_read_in_chunks_by_any_of_its_names(fmt, tmp_path, wave, assert_wave, monkeypatch):
    monkeypatch.setattr(wfdb_records, "_CHUNK_SAMPLES", 900)
    signals = {"ABP": wave.abp.copy(), "II": wave.ppg.copy(), "PLETH": wave.ppg.copy()}
    for values in signals.values():
        values[295:305] = np.nan
    folder = tmp_path / "day [1] *"
    write_record(folder, "rec", signals, fmt=fmt)
    for name in ("rec", "rec.hea", "rec.dat"):
        recording = read_recording(folder / name)
        assert_wave(recording, missing=slice(295, 305), atol=2e-4)
        assert recording.name == "rec"


def test_each_channel_keeps_its_own_rate(tmp_path, wave):
    path = write_record(
        tmp_path, "rec", {"PLETH": wave.ppg, "ABP": wave.abp[::2]}, fs=62.5, per_frame=[2, 1]
    )
    recording = read_recording(path)
    assert recording.fs == 125
    np.testing.assert_allclose(recording.ppg, wave.ppg, atol=2e-4)
    np.testing.assert_allclose(recording.pressure[10:-10], wave.abp[10:-10], atol=0.02)
    assert read_recordings(path).sources[0].read_signal("pressure")[1] == 62.5


def test_segments_with_changing_channels_are_one_record(tmp_path, wave, write):
    write_record(tmp_path, "s1", {"ABP": wave.abp[:400], "PLETH": wave.ppg[:400]})
    write_record(tmp_path, "s2", {"PLETH": wave.ppg[500:]})
    write("lay 2 125 0\n~ 0 1/NU 16 0 0 0 0 PLETH\n~ 0 1/mmHg 16 0 0 0 0 ABP\n", "lay.hea")
    write("all/4 2 125 1000\nlay 0\ns1 400\n~ 100\ns2 500\n", "all.hea")
    for paths in (tmp_path, sorted(tmp_path.iterdir())):
        (recording,) = read_recordings(paths)
        index = np.arange(1000)
        expected = np.where((index < 400) | (index >= 500), wave.ppg, np.nan)
        np.testing.assert_allclose(recording.ppg, expected, atol=2e-4)
        np.testing.assert_allclose(recording.pressure, np.where(index < 400, wave.abp, np.nan))

    parts = ["all.hea", "lay.hea", "s1.hea", "s1.dat", "s2.hea", "s2.dat"]
    joined = b"".join((tmp_path / part).read_bytes() for part in parts)
    assert read_recordings(tmp_path).sources[0].checksum() == hashlib.sha256(joined).hexdigest()


def test_segments_must_share_a_rate(tmp_path, wave, write):
    write_record(tmp_path, "s1", {"PLETH": wave.ppg})
    write_record(tmp_path, "s2", {"PLETH": wave.ppg}, fs=250)
    with pytest.raises(TfbankError, match="changes its rate or unit in segment s2"):
        read_recording(write("all/2 1 125 2000\ns1 1000\ns2 1000\n", "all.hea"))


def test_rate_is_never_assumed(header, assert_wave):
    header.write_text(header.read_text().replace("rec 2 125 1000", "rec 2"))
    with pytest.raises(TfbankError, match=r"states no rate.*--fs"):
        read_recording(header)
    assert_wave(read_recording(header, fs=125), atol=2e-4)


def test_claimed_size_is_refused(header):
    header.write_text(header.read_text().replace("125 1000", "125 99000000000"))
    with pytest.raises(TfbankError, match="exceed the limit"):
        read_recording(header)


def test_damaged_signal_file(header):
    signal = header.with_suffix(".dat")
    content = signal.read_bytes()
    signal.write_bytes(content[:100] + bytes(40) + content[140:])
    with pytest.warns(TfbankWarning, match="fails its checksum"):
        read_recording(header)
    for length in (4, 2000):
        signal.write_bytes(content[:length])
        with pytest.raises(TfbankError, match=r"rec\.dat is shorter"):
            read_recording(header)
    signal.unlink()
    with pytest.raises(TfbankError, match=r"No such file.*rec\.dat"):
        read_recording(header)


@pytest.mark.parametrize("fmt", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
@pytest.mark.parametrize("extra", ["", "+7"])
def test_every_format_decodes_as_the_wfdb_package_does(fmt, extra, write, monkeypatch):
    monkeypatch.setattr(wfdb_records, "_CHUNK_SAMPLES", 100)
    content = np.random.default_rng(fmt).integers(0, 256, 4000, np.uint8)
    content &= 0x3F if fmt == 311 else 0xFF  # that format has two unused bits
    write(content.tobytes(), "r.dat")
    lines = [f"r.dat {fmt}{extra} 12.5(3)/mmHg 0 0 5 0 0 {name}" for name in ("II", "PLETH", "ABP")]
    path = write("\n".join(["r 3 125 301", *lines]), "r.hea")
    expected = wfdb.rdrecord(str(path.with_suffix(""))).p_signal
    recording = read_recording(path)
    np.testing.assert_array_equal(np.c_[recording.ecg, recording.ppg, recording.pressure], expected)


def test_skew_moves_a_channel(header, wave):
    first, ppg, abp = header.read_text().splitlines()
    header.write_text("\n".join([first, ppg, abp.replace(" 16 ", " 16:3 ", 1)]))
    np.testing.assert_allclose(read_recording(header).pressure, [*wave.abp[3:], *[np.nan] * 3])


@pytest.fixture
def by_hand(write, wave):
    def record(rate="125 1000", ppg="5000/NU", abp="100/mmHg", name="r.hea", data="r.dat"):
        write(np.rint(np.c_[5000 * wave.ppg, 100 * wave.abp]).astype("<i2").tobytes(), data)
        lines = [
            f"r 2 {rate}",
            f"r.dat 16 {ppg} 16 0 0 0 0 PLETH",
            f"r.dat\t16 {abp} 16 0 0 0 0 ABP",
        ]
        return write("# made by hand\r\n" + "\r\n".join(lines), name)

    return record


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            {"rate": r}
            for r in ("1.25e2 1000", "+125.0/1000(5) 0", "125", "125 1000 9:05:00 1/2/2003")
        ),
        *({"ppg": gain} for gain in ("5E3/a.u.", "5.e+3(0)/µV", "+5000(+0)/mV*s", "5000")),
        *({"abp": gain} for gain in ("1E2/mm.Hg", ".1e3(-0)/mmHg", "0x64/MMHG", "100")),
        {"name": "r.HEA", "data": "r.DAT"},
    ],
    ids=str,
)
def test_every_legal_spelling(spelling, by_hand, assert_wave):
    path = by_hand(**spelling)
    assert_wave(read_recording(path.with_suffix("")), atol=2e-4)
    assert [source.name for source in read_recordings(path.parent).sources] == ["r"]


def test_a_gain_of_zero_is_uncalibrated(by_hand):
    with pytest.warns(TfbankWarning, match="uncalibrated"):
        assert read_recording(by_hand(abp="0/mmHg")).pressure_unit == "a.u."


def test_mimic_names_its_subjects_and_its_numerics_are_none(tmp_path, wave, write):
    for name in ("p000020-2183-04-28-17-47", "p000020-2183-05-01-09-00"):
        write_record(tmp_path, name, {"PLETH": wave.ppg})
        write_record(tmp_path, f"{name}n", {"ABP": wave.abp}, fs=1)
    write_record(tmp_path, "john", {"PLETH": wave.ppg})
    write("time,HR\n0,60\n", "johnn.csv.gz")
    assert [s.subject for s in read_recordings(tmp_path).sources] == ["john", "p000020", "p000020"]
