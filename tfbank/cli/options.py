"""Flags that several commands share, and their conversion to the library's options."""

import argparse
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable, Sequence
from dataclasses import Field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tfbank
from decomposition.swarm_settings import SwarmSettings
from tfbank.errors import TfbankError
from tfbank.parallel import ALL_CORES
from tfbank.registry import SHIPPED, names_shipped_bank
from tfbank.training.fit_options import FitOptions
from tfbank.writing import is_standard_output, write_frame

if TYPE_CHECKING:
    from tfbank.cuff.reader import Cuff
    from tfbank.readers import Cohort, Source

_FLAGS = [option for option in fields(FitOptions) if option.metadata]
_RARE_FLAGS = ("criterion", "correlated_residuals", "max_radius", "fuzziness", "vary_monitor")
_SWARM_FLAGS = {
    "particles": "size of the swarm",
    "iterations": "most steps",
    "inertia": "share of its velocity that a particle keeps",
    "cognitive": "pull towards a particle's own best",
    "social": "pull towards its neighbours' best",
    "neighbours": "size of each ring neighbourhood",
    "patience": "steps without progress before it stops",
}


def add_workers(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("parallel work (the result is the same)")
    group.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="processes (default: -1, all the allowed cores once the work is long enough)",
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to use instead")


def add_bank(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--bank", metavar="BANK.json", help=f"a saved bank, or '{SHIPPED}' (default)"
    )


def add_min_fit(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--min-fit",
        type=float,
        metavar="N",
        help="drop an estimate's windows of 10 s whose expected fit is under N percent; "
        "60 is a fair start",
    )


def min_fit(arguments: Namespace, bank: "tfbank.Bank") -> float | None:
    """A limit that cannot be applied is refused here, once, and not by every record."""
    from tfbank.bank.bank import check_can_drop

    limit: float | None = arguments.min_fit
    check_can_drop(bank, limit)
    return limit


def add_plot(parser: ArgumentParser, shown: str) -> None:
    parser.add_argument(
        "--plot",
        nargs="?",
        const="png",
        metavar="IMAGE",
        help=f"draw {shown} in a .png, .pdf or .svg file. "
        "For several records, give only the format (default: png)",
    )


def workers(arguments: Namespace) -> dict[str, Any]:
    return {"jobs": ALL_CORES, "progress": True} | given(arguments, "jobs", "scheduler")


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The options that the user set, so that defaults live in the library alone."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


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
    from tfbank.readers.reading import record_at
    from tfbank.readers.record_files import files_of

    records = (record_at(path) for path in paths if path and not names_shipped_bank(path))
    return [part for record in records for file in record.files for part in files_of(file)]


def cohort_files(cohort: "Cohort") -> list[Path]:
    """The same for a cohort, some of whose records may be missing."""
    return [file for source in cohort.sources for file in source.inputs()]


def add_calibration(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("calibration (without it, pressure is normalised)")
    group.add_argument(
        "--sbp", type=float, metavar="MMHG", help="one cuff reading's systolic value"
    )
    group.add_argument("--dbp", type=float, metavar="MMHG", help="and its diastolic value")
    group.add_argument(
        "--map", type=float, metavar="MMHG", help="and its mean, if measured; it corrects the shape"
    )
    group.add_argument(
        "--calibration",
        metavar="CSV",
        help="a table of readings: time_s, sbp, dbp and maybe map; "
        "for a cohort, also record or subject",
    )
    group.add_argument(
        "--cuff-error",
        type=_errors,
        metavar="MMHG",
        help="a reading's standard deviation: one number, or SBP,DBP,MAP (default: 6,5,4); "
        "0 for exact readings, inf to leave the shape alone",
    )


def cuff(arguments: Namespace, sources: "Sequence[Source]") -> "Cuff":
    """The readings that were given, for these records."""
    from tfbank.cuff.calibration import CUFF_ERROR_MMHG, Calibration
    from tfbank.cuff.reader import read_cuff_table, serving

    reading, error = given(arguments, "sbp", "dbp", "map"), arguments.cuff_error or CUFF_ERROR_MMHG
    if arguments.calibration is not None:
        if reading:
            raise TfbankError("Two calibrations were given. Use --sbp and --dbp, or --calibration.")
        return serving(read_cuff_table(arguments.calibration, error), sources)
    if not reading and arguments.cuff_error is None:
        return None
    if not {"sbp", "dbp"} <= reading.keys():
        raise TfbankError("A cuff reading has at least two values. Give both --sbp and --dbp.")
    return serving(Calibration(**reading, error_mmhg=error), sources)


def _errors(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not one number, or three such as 6,5,4") from None


def add_fitting(parser: ArgumentParser) -> None:
    _add_fit_flags(parser, "fitting", [flag for flag in _FLAGS if flag.name not in _RARE_FLAGS])


def add_rare_fitting(parser: ArgumentParser) -> None:
    """For the end of the help."""
    rare = [flag for flag in _FLAGS if flag.name in _RARE_FLAGS]
    _add_fit_flags(parser, "fitting (rarely needed)", rare).add_argument(
        "--orders", type=span, metavar="LOW-HIGH", help="the range for auto (default: all)"
    )
    add_swarm(parser)


def _add_fit_flags(
    parser: ArgumentParser, title: str, flags: "Iterable[Field[Any]]"
) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group(title)
    for option in flags:
        flag, text = option.name.replace("_", "-"), option.metadata["help"]
        if option.default is True:
            group.add_argument(f"--no-{flag}", dest=option.name, action="store_false", help=text)
        elif option.default is False:
            group.add_argument(f"--{flag}", action="store_true", help=text)
        else:
            group.add_argument(
                f"--{flag}",
                type=option.metadata.get("parse", type(option.default)),
                metavar=option.metadata["metavar"],
                help=f"{text} (default: {option.default})",
            )
    return group


def add_swarm(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("swarm (rarely needed)")
    for name, text in _SWARM_FLAGS.items():
        default = getattr(SwarmSettings, name)
        group.add_argument(
            f"--{name}", type=type(default), metavar="X", help=f"{text} (default: {default})"
        )


def fitting(arguments: Namespace) -> dict[str, Any]:
    names = ("orders", "invert", *(option.name for option in _FLAGS))
    return given(arguments, *names) | {"swarm": swarm(arguments)}


def swarm(arguments: Namespace) -> SwarmSettings:
    return SwarmSettings(**given(arguments, *_SWARM_FLAGS))


def span(text: str) -> range:
    low, _, high = text.partition("-")
    if not (low.isdecimal() and high.isdecimal()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 2-8")
    return range(int(low), int(high) + 1)


def add_study_inputs(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="FILE_OR_FOLDER", help="recordings of PPG and pressure"
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="DIR",
        help="for report.html, tables and figures; - prints only the table by subject, as CSV",
    )


def add_scoring(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("scoring")
    group.add_argument(
        "--follow-delay",
        action="store_true",
        help="follow the delay between the channels through each record (default: one delay)",
    )
    group.add_argument(
        "--no-subwaves", dest="subwaves", action="store_false", help="skip their comparison"
    )


def scoring(arguments: Namespace) -> dict[str, Any]:
    return given(arguments, "follow_delay", "subwaves")


def check_study_output(arguments: Namespace, inputs: Iterable[Path]) -> None:
    from tfbank.report.study_report import check_folder

    if not is_standard_output(arguments.output):
        check_folder(arguments.output, inputs)


def write_study(arguments: Namespace, study: "tfbank.Study") -> None:
    if is_standard_output(arguments.output):
        write_frame(arguments.output, study.by_subject)
        print(study)
    else:
        jobs = workers(arguments)["jobs"]
        report = tfbank.write_report(study, arguments.output, jobs=jobs, progress=True)
        print(f"{study}\n\nWrote {report}")
