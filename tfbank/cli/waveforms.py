"""What `tfbank estimate` writes and says of a waveform, be it whole or a stream."""

import os
import stat
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tfbank.arrays import Codes, Floats
from tfbank.bank.bank import Bank
from tfbank.cli.console import handling_stop_signals
from tfbank.cuff.level import LEVEL_COLUMNS, describe_level, level_at
from tfbank.cuff.reader import Cuff, CuffTable
from tfbank.errors import TfbankError
from tfbank.estimation.trusted import TrustedStretches, list_intervals
from tfbank.estimation.waveform import NO_EXPECTED_ERROR, Waveform, level_widths
from tfbank.readers.live import read_samples
from tfbank.signals.flags import Flag
from tfbank.writing import growing_write, is_parquet
from tfbank.writing.numerals import join_cells, label_cells, number_cells

UNCERTAINTY_COLUMNS = ("expected_fit", "lower", "upper")
CSV_ROWS_AT_ONCE = 2**15  # they fit in the processor's cache
PARQUET_ROWS_AT_ONCE = 2**20


def extra_columns(arguments: Namespace) -> tuple[str, ...]:
    """Those that --uncertainty and --level ask for."""
    return (
        *(UNCERTAINTY_COLUMNS if arguments.uncertainty else ()),
        *(LEVEL_COLUMNS if arguments.level else ()),
    )


def write_waveforms(file: BinaryIO, waveforms: Iterable[Waveform], extra: Sequence[str]) -> None:
    """Write each waveform to a CSV file as it arrives."""
    file.write(",".join(["time_s", "pressure", "unit", "flag", *extra]).encode() + b"\n")
    after_flag, *after_extra = [","] * len(extra) + ["\n"]
    for waveform in waveforms:
        labels = [f"{waveform.unit},{flag.label}{after_flag}" for flag in Flag]
        for time_s, pressure, flags, more in _blocks(waveform, CSV_ROWS_AT_ONCE, extra):
            cells = [number_cells(time_s, ","), number_cells(pressure, ",")]
            cells += [label_cells(flags, labels), *map(number_cells, more, after_extra)]
            file.write(join_cells(cells))
        file.flush()


def write_parquet_waveform(file: BinaryIO, waveform: Waveform, extra: Sequence[str]) -> None:
    """The same columns at full precision, with `unit` and `flag` as categories."""
    import pyarrow as pa
    from pyarrow import parquet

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
    waveform: Waveform, rows: int, extra: Sequence[str]
) -> Iterator[tuple[Floats, Floats, Codes, list[Floats]]]:
    """Times, pressures, flags and extra columns."""
    for start in range(0, len(waveform.pressure), rows):
        own = slice(start, start + rows)
        pressure, flags = waveform.pressure[own], waveform.flags[own]
        time_s = waveform.start_s + (start + np.arange(len(pressure))) / waveform.fs
        block = replace(waveform, pressure=pressure, flags=flags, start_s=time_s[0])
        columns = {name: getattr(block, name) for name in extra if name in UNCERTAINTY_COLUMNS}
        if len(columns) < len(extra) and waveform.calibration is not None:
            columns |= level_at(waveform.calibration, time_s)
        empty = np.full(len(time_s), np.nan)  # the level of a record without a reading
        yield time_s, pressure, flags, [columns.get(name, empty) for name in extra]


class Tally:
    """Running totals, so that a stream need not be kept."""

    def __init__(self) -> None:
        self._unit, self._fs = "", np.nan
        self._samples = self._unusable = self._unfamiliar = self._judged = 0
        self._fit_sum = self._width_sum = 0.0
        self._has_expected_fit = False
        self._level_widths: tuple[float, float] | None = None

    def add(self, waveform: Waveform) -> Waveform:
        """Count a waveform, and hand it on."""
        self._unit, self._fs = waveform.unit, waveform.fs
        self._samples += len(waveform.pressure)
        self._unusable += int(np.count_nonzero(waveform.unusable))
        self._unfamiliar += int(np.count_nonzero(waveform.unfamiliar))
        if widths := level_widths(waveform):
            both = [*widths, *(self._level_widths or ())]
            self._level_widths = min(both), max(both)
        fit, width = waveform.mean_expected_fit, waveform.mean_band_width
        if fit is not None and width is not None:
            self._has_expected_fit = True
            if present := int(np.count_nonzero(~np.isnan(waveform.pressure))):
                self._judged += present
                self._fit_sum += present * fit
                self._width_sum += present * width
        return waveform

    def figures(self, *, level: bool) -> dict[str, object]:
        """The columns of a batch's summary, with one on the `level` if that is asked for."""
        samples, judged = self._samples or np.nan, self._judged or np.nan
        widths = self._level_widths if level else None
        return {
            "samples": self._samples,
            "fs_hz": self._fs,
            "unit": self._unit,
            "unusable_percent": round(100 * self._unusable / samples, 2),
            "unfamiliar_percent": round(100 * self._unfamiliar / samples, 2),
            "expected_fit": round(self._fit_sum / judged, 2),
            "band_width": round(self._width_sum / judged, 4),
        } | ({"widest_systolic_interval": round(widths[1], 1)} if widths else {})

    def __str__(self) -> str:
        samples = self._samples or 1
        lines = [
            f"{self._samples:,} samples at {self._fs:g} Hz, {self._unit}; "
            f"{self._unusable / samples:.0%} flagged unusable, "
            f"{self._unfamiliar / samples:.0%} unfamiliar"
        ]
        if not self._has_expected_fit:
            lines.append(f"Expected fit: {NO_EXPECTED_ERROR}")
        elif self._judged:
            lines.append(
                f"Expected fit: {self._fit_sum / self._judged:.0f}% on average; the 90% band for "
                f"the shape is {self._width_sum / self._judged:.3g} wide ({self._unit})"
            )
        if self._level_widths:
            lines.append(f"Level: {describe_level(*self._level_widths)}")
        return "\n".join(lines)


def trust_figures(expected_fit: float | None, kept: TrustedStretches | None) -> dict[str, object]:
    """What the summary of any batch says of how far to trust an estimate."""
    figures: dict[str, object] = {
        "expected_fit": None if expected_fit is None else round(expected_fit, 2)
    }
    if kept is not None:
        figures["dropped_percent"] = round(100 * kept.dropped_share, 2)
        figures["kept"] = list_intervals(kept)
    return figures


def estimate_live(arguments: Namespace, bank: Bank, cuff: Cuff, output: str) -> Tally:
    """Write each part of the estimate as soon as the stream gives it."""
    if arguments.fs is None:
        raise TfbankError("Standard input states no rate. Give it with --fs.")
    if arguments.plot is not None:
        raise TfbankError("A stream is not kept, so it cannot be drawn. Leave out --plot.")
    if arguments.min_fit is not None:
        raise TfbankError(
            "A stream cannot wait for the windows of --min-fit. "
            "Give --uncertainty, and drop rows by their expected_fit."
        )
    if arguments.format == "parquet" or is_parquet(output):
        raise TfbankError("A Parquet file cannot be read until it is whole. Write a stream as CSV.")
    if _is_standard_input(Path(output)):
        raise TfbankError(f"The output {output} would overwrite the input. Choose another name.")
    calibration = cuff.whole() if isinstance(cuff, CuffTable) else cuff
    stream = bank.stream(arguments.fs, calibration=calibration, invert=arguments.invert)
    tally = Tally()

    def waveforms() -> Iterator[Waveform]:
        for sample in read_samples(_lines_until_stopped(), arguments.ppg, arguments.fs):
            if len((waveform := stream.push(sample)).pressure):
                yield tally.add(waveform)
        yield tally.add(stream.finish())

    with growing_write(output) as file:
        write_waveforms(file, waveforms(), extra_columns(arguments))
    return tally


def _is_standard_input(path: Path) -> bool:
    try:
        source = os.fstat(sys.stdin.fileno())
        return stat.S_ISREG(source.st_mode) and os.path.samestat(source, path.stat())
    except OSError:
        return False


def _lines_until_stopped() -> Iterator[bytes]:
    """A signal ends the input, so that a live recording is kept however it is stopped."""
    stopped = waiting = False

    def stop(*_: object) -> None:
        nonlocal stopped
        stopped = True
        if waiting:  # elsewhere it would cut an estimate or a row in half
            raise KeyboardInterrupt

    with handling_stop_signals(stop), suppress(KeyboardInterrupt):
        while True:
            waiting = True
            line = b"" if stopped else sys.stdin.buffer.readline()
            waiting = False
            if not line:
                return
            yield line
