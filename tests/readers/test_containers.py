"""Nested files, with one record or many."""

import json
import pickle
import tracemalloc

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyarrow import parquet
from scipy.io import savemat

from tfbank import recording
from tfbank.errors import TfbankError, TfbankWarning
from tfbank.readers import read_recording, read_recordings
from tfbank.readers.formats import json_files, matlab

h5py = pytest.importorskip("h5py")


def save_73(path, variables):
    """MATLAB 7.3: a dict is a struct, a list a cell, and a tuple of dicts a struct array."""

    def put(group, name, value):
        def refer(items):
            pool = file.require_group("#refs#")
            references = [put(pool, str(next(numbers)), item).ref for item in items]
            return np.array(references, h5py.ref_dtype)[:, None]

        if isinstance(value, dict | tuple):
            node, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(node, field, value[field])
                else:
                    node[field] = refer([item[field] for item in value])
        elif isinstance(value, list):
            node, kind = group.create_dataset(name, data=refer(value)), "cell"
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"),
                "char",
            )
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    numbers = iter(range(10**6))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)


def save_5(path, variables, compress):
    def convert(value):
        if isinstance(value, tuple):
            rows = [tuple(item.values()) for item in value]
            return np.array(rows, [(field, object) for field in value[0]])
        if isinstance(value, list):
            cell = np.empty(len(value), object)
            cell[:] = [None] * len(value)
            for index, item in enumerate(value):
                cell[index] = item
            return cell
        return value

    savemat(path, {name: convert(v) for name, v in variables.items()}, do_compression=compress)


@pytest.fixture(params=["7.3", "5", "5, large", "7, large"])
def save(request, tmp_path, monkeypatch):
    if "large" in request.param:
        monkeypatch.setattr(matlab, "_LARGE_BYTES", 1000)
        monkeypatch.setattr(matlab, "_MARK_SPACING", 1000)
        monkeypatch.setattr(matlab, "_BLOCK", 1024)

    def mat(**variables):
        path = tmp_path / "set.mat"
        if request.param == "7.3":
            save_73(path, variables)
        else:
            save_5(path, variables, compress=request.param.startswith("7"))
        return path

    return mat


def test_a_cell_of_matrices_is_a_cohort(save, wave, write):
    cell = [np.array([wave.ppg + n, wave.abp, wave.time % 1])[:, : 1000 - n] for n in range(5)]
    path = save(Part_1=cell, fs=125.0)
    with pytest.warns(TfbankWarning, match="states no subjects"):
        cohort = pickle.loads(pickle.dumps(read_recordings(path)))
    for n in (3, 0, 4):
        assert cohort[n].name == f"set_{n}"
        np.testing.assert_array_equal([cohort[n].ppg, cohort[n].pressure, cohort[n].ecg], cell[n])
    assert len({source.checksum() for source in cohort.sources}) == 5
    with pytest.raises(TfbankError, match=r"5 records.*--record 0"):
        read_recording(path)
    assert len(read_recording(path, record=2).ppg) == 998
    write("record,subject\nset,A\nset_1,B\n", "subjects.csv")
    assert [source.subject for source in read_recordings(path.parent).sources] == list("ABAAA")


def test_rows_of_an_unknown_cell_are_not_guessed(save, wave, assert_wave):
    path = save(trials=[np.array([wave.abp, wave.ppg, wave.ppg])] * 2)
    with pytest.raises(TfbankError, match="No PPG channel"):
        read_recording(path, record=1, fs=125)
    assert_wave(read_recording(path, record=1, fs=125, ppg=1, pressure=0))


def test_a_struct_array_states_its_subjects(save, wave, assert_wave):
    channels = {"ppg": {"v": wave.ppg, "fs": 125.0}, "abp": {"v": wave.abp, "fs": 125.0}}
    path = save(data=tuple(channels | {"fix": {"subj_id": s}} for s in ("p1", "p2", "P1")))
    cohort = read_recordings(path)
    assert [source.subject for source in cohort.sources] == ["p1", "p2", "p1"]
    assert_wave(cohort[2])
    assert_wave(read_recording(path, ppg="data:1.ppg.v", pressure="data:1.abp.v"))


def segments(wave, starts, times):
    fields = {"PPG_Record": wave.ppg, "PPG_F": 0 * wave.ppg, "ABP_Raw": wave.abp}
    return tuple(
        {name: values[start : start + 200] for name, values in fields.items()}
        | {"T": time + wave.time[:200], "SegSBP": 120.0}
        for start, time in zip(starts, times, strict=True)
    )


def test_segments_are_joined_where_their_times_run_on(save, wave, assert_wave):
    path = save(Subj_Wins=segments(wave, [0, 200, 600, 800], [50, 51.6, 54.8, 56.4]))
    assert_wave(read_recording(path), missing=slice(400, 600))
    cohort = read_recordings(path)
    assert [source.subject for source in cohort.sources] == ["set", "set"]
    np.testing.assert_array_equal(cohort[1].ppg, wave.ppg[600:])


def test_segments_on_two_clocks_are_two_records(save, wave):
    path = save(Subj_Wins=segments(wave, [0, 200, 600], [50, 51.6, 0]))
    assert [(r.subject, len(r.ppg)) for r in read_recordings(path)] == [("set", 400), ("set", 200)]
    with pytest.raises(TfbankError, match="2 records"):
        read_recording(path)


@pytest.mark.parametrize("compress", [False, True])
def test_one_record_of_a_large_file_takes_little_memory(compress, tmp_path):
    record = np.array([[1.0], [90.0], [0.0]]) + np.arange(10_000) % 7
    save_5(tmp_path / "a.mat", {"p": [record] * 100}, compress)
    tracemalloc.start()
    ppg = read_recording(tmp_path / "a.mat", record=77, fs=125).ppg
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_array_equal(ppg, record[0])
    assert peak < 30 * record.nbytes


@pytest.mark.parametrize(
    ("rates", "outcome"),
    [
        ({"param": {"samplingrate": {"co2": 25, "pleth": 125}}}, 125),
        ({"fs": 500, "ppg_settings": {"SampleRate": "125 Hz"}}, 125),
        ({"header": {"sampling_frequency_hz": 125}, "ecg_settings": {"fs": 500}}, 125),
        ({"ecg_settings": {"fs": 500}}, None),
        ({"accelerometer": {"info": {"fs": 50}}}, None),
        ({"fs_resp": 50, "param": {"fs": {"ecg": 500}}}, None),
        ({"nirs": {"v": [1, 2, 3], "fs": 50}}, None),
        ({"oximeter": {"fs": 125}}, "doubt"),
        ({"rate": 125}, "doubt"),
    ],
    ids=str,
)
def test_only_the_signals_own_rate_is_taken(rates, outcome, write, wave):
    path = write(json.dumps({"ppg": wave.ppg.tolist(), **rates}), "a.json")
    if outcome is None:
        with pytest.raises(TfbankError, match="no sampling rate"):
            read_recording(path)
    elif outcome == "doubt":
        with pytest.warns(TfbankWarning, match="rate was taken from"):
            assert read_recording(path).fs == 125
        assert read_recording(path, fs=250).fs == 250
    else:
        assert read_recording(path).fs == outcome


def test_plain_hdf5_with_attributes(tmp_path, wave, assert_wave):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["device/raw/channel_1"], file["device/raw/channel_2"] = (
            wave.abp / 7.500616,
            wave.ppg[:, None],
        )
        file["device/raw/channel_1"].attrs.update(label="ABP", units=b"kPa")
        file["device/raw/channel_2"].attrs.update(label="PORT2", sensor="BVP")
        file["device"].attrs["sampling rate"] = 125
        file["outside"] = h5py.ExternalLink("b.h5", "ppg")
    assert_wave(read_recording(tmp_path / "a.h5"))
    with h5py.File(tmp_path / "b.hdf5", "w") as file:
        file["table"] = np.rec.fromarrays([wave.time, wave.ppg, wave.abp], names="time,ppg,abp")
        file["loop"] = file.create_group("group")
        file["group/back"] = file["group"]
    assert_wave(read_recording(tmp_path / "b.hdf5"))


def rows_of(wave):
    return [
        {"t": t, "ppg": p, "abp": a} for t, p, a in np.c_[wave.time, wave.ppg, wave.abp].tolist()
    ]


JSON = {
    "columns": lambda w: {"fs": 125, "ppg": w.ppg.tolist(), "abp": w.abp.tolist()},
    "rows": lambda w: {"device": "x", "samples": rows_of(w)},
    "dated rows": lambda w: [r | {"t": f"2024-01-01T00:00:{r['t']:06.3f}Z"} for r in rows_of(w)],
    "packets": lambda w: [
        {
            "timestamp": 1.7e12 + 8 * n,
            "ppg": w.ppg[n : n + 25].tolist(),
            "abp": w.abp[n : n + 25].tolist(),
        }
        for n in range(0, 1000, 25)
    ],
    "channels": lambda w: [
        {"name": n, "fs": 125, "data": v.tolist()} for n, v in (("ART", w.abp), ("PLETH", w.ppg))
    ],
    "matrix": lambda w: {
        "columns": ["time", "ppg", "abp"],
        "data": np.c_[w.time, w.ppg, w.abp].tolist(),
    },
    "pandas": lambda w: {
        n: dict(enumerate(getattr(w, n).tolist())) for n in ("time", "ppg", "abp")
    },
}


@pytest.mark.parametrize("layout", JSON.values(), ids=JSON)
@pytest.mark.parametrize(("indent", "name"), [(None, "a.json"), (2, "a.txt")])
def test_json(layout, indent, name, write, wave, assert_wave):
    path = write(json.dumps(layout(wave), indent=indent), name)
    write(json.dumps({"ppg": {"filter": [0.5, 8]}}), "settings.json")
    (read,) = read_recordings(path.parent)
    assert_wave(read)


def test_json_lines_with_nulls_and_a_cut_end(write, wave, assert_wave):
    rows = rows_of(wave)
    rows[5] = {"t": rows[5]["t"], "ppg": None}
    assert_wave(
        read_recording(write("\n".join(map(json.dumps, rows)) + '\n{"t": 8', "a.jsonl")), missing=5
    )


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=80,
    suppress_health_check=list(HealthCheck),
)
@given(
    st.recursive(
        st.none()
        | st.booleans()
        | st.integers(-9, 999)
        | st.floats()
        | st.sampled_from(["", "1", "a", "0:01"]),
        lambda inner: (
            st.lists(inner, max_size=4)
            | st.dictionaries(st.sampled_from(["ppg", "fs", "t", "a", ""]), inner)
        ),
        max_leaves=12,
    )
)
@pytest.mark.filterwarnings("ignore::tfbank.errors.TfbankWarning")
def test_any_json_is_understood_or_refused_without_a_crash(write, content):
    try:
        outcome = str(read_recording(write(json.dumps(content), "a.json"), fs=125))
    except TfbankError as error:
        outcome = str(error)
    assert "damaged" not in outcome


@pytest.mark.parametrize(
    "kind", [pa.timestamp("ms", "UTC"), pa.duration("ms"), pa.time32("ms"), pa.int32()]
)
def test_parquet(kind, tmp_path, wave, assert_wave):
    time = pa.array(range(0, 8000, 8), kind)
    ppg, abp = (pa.array(values, mask=np.arange(1000) == 700) for values in (wave.ppg, wave.abp))
    table = pa.table({"note": ["x"] * 1000, "time": time, "ppg": ppg, "abp": abp})
    parquet.write_table(table, tmp_path / "a.parquet", row_group_size=300)
    assert_wave(read_recording(tmp_path / "a.parquet"), missing=700)


def test_size_limits(tmp_path, write, wave, monkeypatch):
    parquet.write_table(pa.table({"ppg": wave.ppg}), tmp_path / "a.parquet")
    save_73(tmp_path / "a.h5", {"ppg": wave.ppg})
    save_73(tmp_path / "a.mat", {"s": segments(wave, [0, 200, 400], [0, 1.6, 3.2])})
    write(json.dumps({"ppg": wave.ppg.tolist()}), "a.json")
    write("ir=1\n" * 600, "a.log")
    write("".join(f"{120 * n},{n},3,PI,1,100,1,2,3\n" for n in range(200)), "a.csv")
    write("\n".join([",".join(f"pt{n}" for n in range(100)), *[",".join("12" * 50)] * 6]), "a.txt")
    monkeypatch.setattr(recording, "MAX_SAMPLES", 500)
    for path in tmp_path.iterdir():
        with pytest.raises(TfbankError, match="exceed the limit"):
            read_recording(path, fs=125)
    monkeypatch.setattr(json_files, "MAX_CHARACTERS", 100)
    with pytest.raises(TfbankError, match="limit of 100 characters"):
        read_recording(tmp_path / "a.json")
