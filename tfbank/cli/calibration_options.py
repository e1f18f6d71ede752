"""Flags that give cuff readings."""

from argparse import ArgumentParser, Namespace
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
