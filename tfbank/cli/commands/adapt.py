"""Tune a bank to one person or device, from 30 s or more of PPG and pressure."""

from argparse import ArgumentParser, Namespace

import tfbank
from tfbank.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE_OR_FOLDER")
    parser.add_argument("-o", "--output", required=True, metavar="NEW.json")
    options.add_bank(parser)
    parser.add_argument(
        "--source",
        metavar="TEXT",
        help="who was recorded and with what device, to print beside the indices' agreement",
    )
    options.add_reading(parser)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    from tfbank.bank.summary import describe_indices, describe_screening
    from tfbank.writing import check_output

    bank = tfbank.load_bank(arguments.bank)
    cohort = tfbank.read_recordings(arguments.inputs, **options.reading(arguments))
    check_output(
        arguments.output,
        options.cohort_files(cohort) + options.input_files(arguments.bank),
    )
    adapted = bank.adapt(
        cohort,
        invert=arguments.invert,
        **options.given(arguments, "source"),
        **options.workers(arguments),
    )
    adapted.save(arguments.output)
    print(describe_screening("Adapted to", adapted.provenance.adaptations[-1]))
    print(*describe_indices(adapted.index_agreement), sep="\n")
    print(f"Wrote {arguments.output}")
