"""Parquet, HDF5 and JSON give what the same table gives in CSV, or say what they leave out."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from tfbank.errors import TfbankError, TfbankWarning, collect_warnings
from tfbank.readers import read_recording

h5py = pytest.importorskip("h5py")


def arrays(frame):
    return {
        name: np.array(column.tolist(), "S" if isinstance(column[0], str) else float)
        for name, column in frame.items()
    }


def save_datasets(frame, path):
    with h5py.File(path, "w") as file:
        file.update(arrays(frame), sample_type=np.dtype("f8"))


def save_compound(frame, path):
    with h5py.File(path, "w") as file:
        file["table"] = np.rec.fromarrays(list(arrays(frame).values()), names=list(frame))


WRITERS = {
    "a.csv": lambda frame, path: frame.to_csv(path, index=False),
    "a.parquet": pd.DataFrame.to_parquet,
    "a.json": lambda frame, path: path.write_text(json.dumps(frame.to_dict("list"))),
    "a.npz": lambda frame, path: np.savez(path, **arrays(frame)),
    "datasets.h5": save_datasets,
    "compound.h5": save_compound,
}


@pytest.fixture
def frame(wave):
    return pd.DataFrame({"time": wave.time, "ppg": wave.ppg, "abp": wave.abp})


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    def save(frame):
        WRITERS[request.param](frame, tmp_path / request.param)
        return tmp_path / request.param

    return save


def test_cells_of_text_are_read_as_values(frame, saved, assert_wave):
    frame["time"] = [f"13/05/2024 10:00:{t:06.3f}" for t in frame.time]
    frame["abp"] = [f"{value:.2f}".replace(".", ",") for value in frame.abp]
    assert_wave(read_recording(saved(frame)))


@pytest.mark.parametrize("row", [3, 900])
def test_a_word_among_numbers_is_named(row, frame, saved, wave):
    frame = frame.astype({"abp": str})
    frame.loc[row, "abp"] = "zeroing"
    with pytest.raises(TfbankError, match=rf"(Row {row + 1}|Line {row + 2}).*abp.*'zeroing'"):
        read_recording(saved(frame))
    np.testing.assert_array_equal(read_recording(saved(frame), pressure="none").ppg, wave.ppg)


def test_long_form_is_refused(frame, saved):
    long = frame.melt("time").sort_values("time", ignore_index=True)
    with pytest.raises(TfbankError, match="which channel each row belongs to"):
        read_recording(saved(long))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(500, 8500, 8, name="time_ms"),
        pd.RangeIndex(0, 8000, 8),
        pd.Index(np.arange(1000) / 125),
        pd.date_range("2024-03-31 01:59:58", periods=1000, freq="8ms", tz="+01:00"),
        pd.timedelta_range(0, periods=1000, freq="8ms"),
    ],
    ids=lambda index: type(index).__name__,
)
def test_a_pandas_index_is_a_clock(index, frame, tmp_path, assert_wave):
    frame.drop(columns="time").set_index(index).to_parquet(tmp_path / "a.parquet")
    with collect_warnings():
        assert_wave(read_recording(tmp_path / "a.parquet", ppg=0, pressure=1))


def test_parquet_columns_of_one_name_or_within_a_struct(tmp_path, wave, assert_wave):
    inner = pa.StructArray.from_arrays([wave.ppg], ["ppg"])
    table = pa.table([wave.time, inner, wave.abp / 2, wave.abp], ["time", "raw", "P", "P"])
    parquet.write_table(table, tmp_path / "a.parquet")
    assert_wave(read_recording(tmp_path / "a.parquet", pressure=3))


@pytest.mark.parametrize(
    ("abp", "reason"),
    [
        (h5py.ExternalLink("b.h5", "abp"), "is a link"),
        (h5py.SoftLink("/time"), "is a link"),
        (np.zeros((250, 2, 2)), "dimensions"),
    ],
)
def test_a_channel_that_is_not_read_is_named(abp, reason, tmp_path, wave):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(time=wave.time, ppg=wave.ppg, abp=abp)
    with pytest.warns(TfbankWarning, match=f"'abp' was not read.*{reason}"):
        assert read_recording(tmp_path / "a.h5").pressure is None
