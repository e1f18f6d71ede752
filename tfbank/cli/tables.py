"""The tables that commands write."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from tfbank.arrays import Codes, Floats
from tfbank.estimation.estimate import Waveform
from tfbank.signals.flags import BeatTable, Flag
from tfbank.writing import PathLike, write_table
from tfbank.writing.numerals import join_cells, label_cells, number_cells

UNCERTAINTY_COLUMNS = ("expected_fit", "lower", "upper")
CSV_ROWS_AT_ONCE = 2**15  # they fit in the processor's cache
PARQUET_ROWS_AT_ONCE = 2**20


def write_waveforms(file: BinaryIO, waveforms: Iterable[Waveform], *, uncertainty: bool) -> None:
    """Write each waveform to a CSV file as it arrives."""
    extra = UNCERTAINTY_COLUMNS if uncertainty else ()
    file.write(",".join(["time_s", "pressure", "unit", "flag", *extra]).encode() + b"\n")
    after_flag, *after_extra = [","] * len(extra) + ["\n"]
    for waveform in waveforms:
        labels = [f"{waveform.unit},{flag.label}{after_flag}" for flag in Flag]
        for time_s, pressure, flags, more in _blocks(waveform, CSV_ROWS_AT_ONCE, extra):
            cells = [number_cells(time_s, ","), number_cells(pressure, ",")]
            cells += [label_cells(flags, labels), *map(number_cells, more, after_extra)]
            file.write(join_cells(cells))
        file.flush()


def write_parquet_waveform(file: BinaryIO, waveform: Waveform, *, uncertainty: bool) -> None:
    """The same columns at full precision, with `unit` and `flag` as categories."""
    import pyarrow as pa
    from pyarrow import parquet

    extra = UNCERTAINTY_COLUMNS if uncertainty else ()
    number, label = pa.float64(), pa.dictionary(pa.int8(), pa.string())
    types = {"time_s": number, "pressure": number, "unit": label, "flag": label}
    schema = pa.schema(types | dict.fromkeys(extra, number))
    with parquet.ParquetWriter(file, schema, use_dictionary=["unit", "flag"]) as writer:
        for time_s, pressure, flags, more in _blocks(waveform, PARQUET_ROWS_AT_ONCE, extra):
            numbers = [pa.array(column, mask=np.isnan(column)) for column in (pressure, *more)]
            codes = flags.astype(np.int8)
            units = pa.DictionaryArray.from_arrays(np.zeros_like(codes), [waveform.unit])
            labels = pa.DictionaryArray.from_arrays(codes, [flag.label for flag in Flag])
            writer.write(pa.table([time_s, numbers[0], units, labels, *numbers[1:]], schema=schema))


def _blocks(
    waveform: Waveform, rows: int, extra: Iterable[str]
) -> Iterator[tuple[Floats, Floats, Codes, list[Floats]]]:
    """Times, pressures, flags and extra columns."""
    for start in range(0, len(waveform.pressure), rows):
        own = slice(start, start + rows)
        pressure, flags = waveform.pressure[own], waveform.flags[own]
        time_s = waveform.start_s + (start + np.arange(len(pressure))) / waveform.fs
        block = replace(waveform, pressure=pressure, flags=flags, start_s=time_s[0])
        yield time_s, pressure, flags, [getattr(block, name) for name in extra]


def write_beats(path: PathLike, beats: BeatTable) -> None:
    """One row for every beat."""
    rows = (
        [round(start, 4), round(stop, 4), Flag(flag).label]
        for start, stop, flag in zip(beats.start_s, beats.stop_s, beats.flags, strict=True)
    )
    write_table(path, ["start_s", "stop_s", "flag"], rows)
