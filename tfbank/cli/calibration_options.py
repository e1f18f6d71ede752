"""Flags that give cuff readings."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING

from tfbank.cli.options import given
from tfbank.errors import TfbankError

if TYPE_CHECKING:
    from tfbank.estimation.calibration import Calibration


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
        "--calibration", metavar="CSV", help="a table of readings: time_s, sbp, dbp and maybe map"
    )
    group.add_argument(
        "--cuff-error",
        type=_errors,
        metavar="MMHG",
        help="a reading's standard deviation: one number, or SBP,DBP,MAP (default: 6,5,4); "
        "0 for exact readings, inf to leave the shape alone",
    )


def calibration(arguments: Namespace) -> "Calibration | None":
    from tfbank.estimation.calibration import Calibration
    from tfbank.readers.cuff import read_cuff_table

    reading = given(arguments, "sbp", "dbp", "map")
    if arguments.calibration is not None:
        if reading:
            raise TfbankError("Two calibrations were given. Use --sbp and --dbp, or --calibration.")
        reading = read_cuff_table(arguments.calibration)
    if not reading and arguments.cuff_error is None:
        return None
    if not {"sbp", "dbp"} <= reading.keys():
        raise TfbankError("A cuff reading has at least two values. Give both --sbp and --dbp.")
    if arguments.cuff_error is not None:
        reading["error_mmhg"] = arguments.cuff_error
    return Calibration(**reading)


def _errors(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not one number, or three such as 6,5,4") from None
