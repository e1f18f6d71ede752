"""Tune a bank to one person or device, from 30 s or more of PPG and pressure."""

from argparse import ArgumentParser, Namespace

import tfbank
from tfbank.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE_OR_FOLDER")
    parser.add_argument("-o", "--output", required=True, metavar="NEW.json")
    options.add_bank(parser)
    options.add_reading(parser)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    from tfbank.bank.summary import describe_screening
    from tfbank.writing import check_output

    bank = tfbank.load_bank(arguments.bank)
    cohort = tfbank.read_recordings(arguments.inputs, **options.reading(arguments))
    check_output(
        arguments.output,
        options.cohort_files(cohort) + options.input_files(arguments.bank),
    )
    adapted = bank.adapt(cohort, invert=arguments.invert, **options.workers(arguments))
    adapted.save(arguments.output)
    print(describe_screening("Adapted to", adapted.provenance.adaptations[-1]))
    print(f"Wrote {arguments.output}")
