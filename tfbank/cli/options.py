"""Flags that several commands share, and their conversion to the library's options."""

import argparse
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tfbank
from tfbank.errors import TfbankError, warn

if TYPE_CHECKING:
    from tfbank.estimation.calibration import Calibration
    from tfbank.readers import Cohort

_SWARM_FLAGS = {
    "particles": (int, "size of the swarm (default: 40)"),
    "iterations": (int, "most steps (default: 300)"),
    "inertia": (float, "share of its velocity that a particle keeps (default: 0.7298)"),
    "cognitive": (float, "pull towards a particle's own best (default: 1.49618)"),
    "social": (float, "pull towards its neighbours' best (default: 1.49618)"),
    "neighbours": (int, "size of each ring neighbourhood (default: 5)"),
    "patience": (int, "steps without progress before it stops (default: 50)"),
}


def add_reading(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading (needed only where a file is ambiguous)")
    group.add_argument("--ppg", metavar="CHANNEL", help="the PPG, by name or index from 0")
    group.add_argument("--pressure", metavar="CHANNEL", help="the pressure, likewise")
    group.add_argument("--fs", type=float, metavar="HZ", help="the sampling rate")
    group.add_argument("--time", metavar="COLUMN", help="a table's time column, or 'none'")
    group.add_argument("--time-unit", metavar="UNIT", help="its unit: s, ms, us, ns, min, h, d")
    group.add_argument("--pressure-unit", metavar="UNIT", help="mmHg, kPa, Pa, hPa or cmH2O")
    group.add_argument("--sheet", help="a workbook's sheet, or a LabChart block")
    group.add_argument(
        "--invert",
        action=argparse.BooleanOptionalAction,
        help="whether the PPG is upside down (default: detect it)",
    )


def reading(arguments: Namespace) -> dict[str, Any]:
    from tfbank.readers import ReadOptions

    return given(arguments, *(field.name for field in fields(ReadOptions)))


def warn_if_swapped(arguments: Namespace) -> None:
    """For a command that needs one channel only, so a fault in the other must not stop it."""
    from tfbank.signals.diagnosis import SWAPPED_NOTE, looks_swapped

    swapped = False
    with suppress(TfbankError), warnings.catch_warnings(action="ignore"):
        swapped = looks_swapped(tfbank.read_recording(arguments.file, **reading(arguments)))
    if swapped:
        warn(SWAPPED_NOTE)


def add_workers(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("parallel work (the result is the same)")
    group.add_argument("--jobs", type=int, metavar="N", help="processes; -1 for all (default: 1)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to use instead")


def workers(arguments: Namespace) -> dict[str, Any]:
    return given(arguments, "jobs", "scheduler") | {"progress": True}


def add_fitting(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("fitting")
    group.add_argument(
        "--clusters", type=count_or("auto"), metavar="N", help="1 to 12, or auto (default: 3)"
    )
    group.add_argument(
        "--order", type=count_or("auto"), metavar="N", help="1 to 12, or auto (default: 6)"
    )
    group.add_argument(
        "--orders", type=_span, metavar="LOW-HIGH", help="the range for auto (default: 1-12)"
    )
    group.add_argument(
        "--seed", type=int, metavar="N", help="fixes every random choice (default: 0)"
    )
    group.add_argument("--max-radius", type=float, metavar="R", help="of the poles (default: 0.97)")
    group.add_argument("--fuzziness", type=float, metavar="M", help="of C-means (default: 1.6)")
    group.add_argument(
        "--no-vary-monitor",
        dest="vary_monitor",
        action="store_false",
        help="train a scheduled bank on the PPG as recorded, without filtered copies",
    )
    swarm = parser.add_argument_group("swarm")
    for name, (kind, text) in _SWARM_FLAGS.items():
        swarm.add_argument(f"--{name}", type=kind, metavar="X", help=text)


def fitting(arguments: Namespace) -> dict[str, Any]:
    names = (
        "clusters",
        "order",
        "orders",
        "seed",
        "max_radius",
        "fuzziness",
        "vary_monitor",
        "invert",
    )
    return given(arguments, *names) | {
        "swarm": tfbank.SwarmSettings(**given(arguments, *_SWARM_FLAGS))
    }


def add_calibration(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("calibration (without it, pressure is normalised)")
    group.add_argument(
        "--sbp", type=float, metavar="MMHG", help="one cuff reading's systolic value"
    )
    group.add_argument("--dbp", type=float, metavar="MMHG", help="and its diastolic value")
    group.add_argument("--calibration", metavar="CSV", help="a table of readings: time_s, sbp, dbp")


def calibration(arguments: Namespace) -> "Calibration | None":
    from tfbank.estimation.calibration import Calibration
    from tfbank.readers.cuff import read_cuff_table

    reading = given(arguments, "sbp", "dbp")
    if arguments.calibration is not None:
        if reading:
            raise TfbankError("Two calibrations were given. Use --sbp and --dbp, or --calibration.")
        return Calibration(**read_cuff_table(arguments.calibration))
    if len(reading) == 1:
        raise TfbankError("A cuff reading has two values. Give both --sbp and --dbp.")
    return Calibration(**reading) if reading else None


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The options that the user set, so that defaults live in the library alone."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def input_files(*paths: str | None) -> list[Path]:
    """Every file behind these inputs, which no output may replace."""
    from tfbank.readers.files import files_of, locate

    return [file for path in paths if path is not None for file in files_of(locate(path))]


def cohort_files(cohort: "Cohort") -> list[Path]:
    """The same for a cohort, some of whose records may be missing."""
    return [file for source in cohort.sources for file in source.inputs()]


def count_or(word: str) -> Callable[[str], int | str]:
    """The type of a flag that takes a whole number or this one word."""

    def parse(text: str) -> int | str:
        if text != word and not text.isdecimal():
            raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor {word!r}")
        return text if text == word else int(text)

    return parse


def _span(text: str) -> range:
    low, _, high = text.partition("-")
    if not (low.isdecimal() and high.isdecimal()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 2-8")
    return range(int(low), int(high) + 1)
