"""Estimate the pressure waveform from a PPG: in files, or on-line from standard input."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from dataclasses import replace

import tfbank
from tfbank.cli import options
from tfbank.errors import TfbankError
from tfbank.writing import (
    STANDARD_OUTPUT,
    check_output,
    is_parquet,
    is_standard_output,
    reserve_standard_output,
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="FILE_OR_FOLDER",
        help="recordings, or - for standard input with --fs",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE_OR_DIR",
        help="a .csv or .parquet file (default: standard output). For several records, a folder: "
        "it gets a file for each, and summary.csv",
    )
    parser.add_argument(
        "--format", choices=("csv", "parquet"), help="default: as the file's name says, else csv"
    )
    options.add_bank(parser)
    parser.add_argument(
        "--uncertainty",
        action="store_true",
        help="add the columns expected_fit, and lower and upper: a 90%% band for the shape",
    )
    parser.add_argument(
        "--level",
        action="store_true",
        help="with cuff readings, add the columns systolic, diastolic and mean, each with _lower "
        "and _upper: a 90%% interval that widens as the readings go stale",
    )
    options.add_min_fit(parser)
    options.add_plot(parser, "the PPG, the estimate and any measured pressure")
    options.add_calibration(parser)
    options.add_reading(parser)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    from tfbank.bank.bank import has_expected_error
    from tfbank.cli import jobs, runner, waveforms
    from tfbank.estimation.waveform import NO_EXPECTED_ERROR

    bank, output = tfbank.load_bank(arguments.bank), arguments.output or STANDARD_OUTPUT
    if arguments.uncertainty and not has_expected_error(bank):
        raise TfbankError(
            f"--uncertainty needs an expected error, and there is {NO_EXPECTED_ERROR}."
        )
    request = None if arguments.inputs == ["-"] else runner.request_of(arguments)
    job = jobs.Estimating(
        bank=bank,
        cuff=options.cuff(arguments, request.sources if request else ()),
        invert=arguments.invert,
        min_fit=options.min_fit(arguments, bank),
        extra_columns=waveforms.extra_columns(arguments),
        parquet=arguments.format == "parquet" if arguments.format else is_parquet(output),
    )
    if arguments.level and job.cuff is None:
        raise TfbankError("--level needs cuff readings. Give --sbp and --dbp, or --calibration.")
    with reserve_standard_output() if arguments.output is None else nullcontext():
        if request is None:
            check_output(output, options.input_files(arguments.bank, arguments.calibration))
            tally = waveforms.estimate_live(arguments, bank, job.cuff, output)
            if not is_standard_output(output):
                print(job.closing(str(tally), output))
            return
        if not request.batch:
            request = replace(request, output=output)
        runner.conclude(runner.run(job, request), request.output)
