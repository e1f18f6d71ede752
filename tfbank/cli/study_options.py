"""What the commands that end in a study share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tfbank
from tfbank.cli.options import given
from tfbank.writing import is_standard_output


def add_inputs(parser: ArgumentParser) -> None:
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


def check_output(arguments: Namespace, inputs: Iterable[Path]) -> None:
    from tfbank.report.folder import check_folder

    if not is_standard_output(arguments.output):
        check_folder(arguments.output, inputs)


def write(arguments: Namespace, study: "tfbank.Study") -> None:
    from tfbank.report.folder import write_frame

    if is_standard_output(arguments.output):
        write_frame(arguments.output, study.by_subject)
        print(study)
    else:
        report = tfbank.write_report(study, arguments.output, progress=True)
        print(f"{study}\n\nWrote {report}")
