"""Flags that say how a file is to be read."""

import argparse
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tfbank.cli.options import given

if TYPE_CHECKING:
    from tfbank.readers import Cohort


def add_reading(parser: ArgumentParser, *, ecg: bool = False) -> None:
    """Add the flags. Only a command that uses the `ecg` looks for one unasked."""
    group = parser.add_argument_group("reading (needed only where a file is ambiguous)")
    group.add_argument("--ppg", metavar="CHANNEL", help="the PPG, by name or index from 0")
    group.add_argument("--pressure", metavar="CHANNEL", help="the pressure, likewise, or 'none'")
    group.add_argument(
        "--pressure-file", metavar="FILE", help="another file with the pressure, on the same clock"
    )
    group.add_argument(
        "--ecg",
        metavar="CHANNEL",
        default=None if ecg else "none",
        help="the ECG, likewise, or 'none'" if ecg else argparse.SUPPRESS,
    )
    group.add_argument("--fs", type=float, metavar="HZ", help="the sampling rate")
    group.add_argument("--time", metavar="COLUMN", help="a table's time column, or 'none'")
    group.add_argument("--time-unit", metavar="UNIT", help="its unit: s, ms, us, ns, min, h, d")
    group.add_argument("--pressure-unit", metavar="UNIT", help="mmHg, kPa, Pa, hPa, cmH2O or a.u.")
    group.add_argument("--sheet", help="a workbook's sheet, or a LabChart block")
    group.add_argument(
        "--record", type=int, metavar="N", help="one record of many in a file, from 0"
    )
    group.add_argument(
        "--recursive", action="store_true", default=None, help="search subfolders too"
    )
    group.add_argument(
        "--invert",
        action=argparse.BooleanOptionalAction,
        help="whether the PPG is upside down (default: detect it)",
    )


def reading(arguments: Namespace) -> dict[str, Any]:
    from tfbank.readers import ReadOptions

    return given(arguments, *(field.name for field in fields(ReadOptions)))


def input_files(*paths: str | None) -> list[Path]:
    """Every file behind these inputs, which no output may replace."""
    from tfbank.readers.files import files_of
    from tfbank.readers.reading import record_at

    records = (record_at(path) for path in paths if path is not None)
    return [part for record in records for file in record.files for part in files_of(file)]


def cohort_files(cohort: "Cohort") -> list[Path]:
    """The same for a cohort, some of whose records may be missing."""
    return [file for source in cohort.sources for file in source.inputs()]
