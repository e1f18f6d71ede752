"""Fit a bank to recordings of PPG and pressure."""

from argparse import ArgumentParser, Namespace

import tfbank
from tfbank.cli import options
from tfbank.registry import BANK_METHODS
from tfbank.training.fit_options import FitOptions


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE_OR_FOLDER")
    parser.add_argument("-o", "--output", required=True, metavar="BANK.json")
    methods = ", ".join(BANK_METHODS)
    parser.add_argument("--method", help=f"one of {methods} (default: {FitOptions.method})")
    parser.add_argument("--credit", metavar="TEXT", help="credit for the data, kept in the bank")
    parser.add_argument(
        "--source",
        metavar="TEXT",
        help="who was recorded and with what device, to print beside the indices' agreement",
    )
    options.add_fitting(parser)
    options.add_reading(parser)
    options.add_workers(parser)
    options.add_rare_fitting(parser)


def run(arguments: Namespace) -> None:
    from tfbank.bank.summary import describe_screening
    from tfbank.writing import check_output

    cohort = tfbank.read_recordings(arguments.inputs, **options.reading(arguments))
    check_output(arguments.output, options.cohort_files(cohort))
    bank = tfbank.fit_bank(
        cohort,
        **options.given(arguments, "method", "credit", "source"),
        **options.fitting(arguments),
        **options.workers(arguments),
    )
    bank.save(arguments.output)
    print(describe_screening("Fitted on", bank.provenance.training))
    print(f"Wrote {arguments.output}")
