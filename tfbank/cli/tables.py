"""The CSV files that commands write."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from tfbank.estimation.estimate import Waveform
from tfbank.signals.flags import BeatTable, Flag
from tfbank.writing import PathLike, write_table

if TYPE_CHECKING:
    import pandas as pd

ROWS_AT_ONCE = 50_000


def write_waveforms(file: BinaryIO, waveforms: Iterable[Waveform]) -> None:
    """Write each waveform as it arrives."""
    file.write(b"time_s,pressure,unit,flag\n")
    for waveform in waveforms:
        file.writelines(_rows(waveform))
        file.flush()


def _rows(waveform: Waveform) -> Iterator[bytes]:
    """Formatted by hand: no cell holds a user's text, and a day has ten million rows."""
    endings = [f"{waveform.unit},{flag.label}\n" for flag in Flag]
    for start in range(0, len(waveform.pressure), ROWS_AT_ONCE):
        values = waveform.pressure[start : start + ROWS_AT_ONCE]
        times = waveform.start_s + (start + np.arange(len(values))) / waveform.fs
        flags = waveform.flags[start : start + ROWS_AT_ONCE]
        rows = zip(times.tolist(), values.tolist(), flags.tolist(), strict=True)
        text = "".join([f"{time:.6f},{value:.6f},{endings[flag]}" for time, value, flag in rows])
        yield text.replace(",nan,", ",,").encode()


def write_beats(path: PathLike, beats: BeatTable, results: "pd.DataFrame | None" = None) -> None:
    """One row for every beat. `results` has a row for each usable one; the rest stay empty."""
    header = ["start_s", "stop_s", "flag"]
    rows: list[list[object]] = [
        [round(start, 4), round(stop, 4), Flag(flag).label]
        for start, stop, flag in zip(beats.start_s, beats.stop_s, beats.flags, strict=True)
    ]
    if results is not None:
        units = results.attrs["units"]
        header += [f"{name} [{units[name]}]" if name in units else name for name in results]
        cells = results.itertuples(index=False)
        for row, usable in zip(rows, beats.usable, strict=True):
            row += next(cells) if usable else [None] * results.shape[1]
    write_table(path, header, rows)
