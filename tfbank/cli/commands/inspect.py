"""Say what was understood of a recording: channels, rate, beats, delay and faults."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from tfbank.cli import options
from tfbank.errors import TfbankError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE_OR_FOLDER", help="recordings")
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="a folder for each record's beats, and summary.csv"
    )
    parser.add_argument("--beats", metavar="OUT.csv", help="write one record's beats and flags")
    options.add_plot(parser, "the signals, the rejected beats and the delay")
    options.add_reading(parser, ecg=True)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    from tfbank.cli import jobs, runner

    request = runner.request_of(arguments)
    if runner.names_a_file(arguments.output) and not runner.names_a_table(arguments.output):
        request = replace(request, batch=True)
    if arguments.beats is not None:
        if request.batch:
            raise TfbankError("--beats takes one record. For several, give a folder with -o.")
        if arguments.output:
            raise TfbankError("-o and --beats both name the table of beats. Give only one.")
        request = replace(request, output=arguments.beats)
    runner.conclude(runner.run(jobs.Inspecting(invert=arguments.invert), request), request.output)
