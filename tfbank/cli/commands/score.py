"""Score a bank on your paired recordings, beside the baselines, and write a report."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import tfbank
from tfbank.cli import options
from tfbank.registry import names_shipped_bank


def add_arguments(parser: ArgumentParser) -> None:
    options.add_study_inputs(parser)
    options.add_bank(parser)
    options.add_scoring(parser)
    options.add_reading(parser)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    cohort = tfbank.read_recordings(arguments.inputs, **options.reading(arguments))
    inputs, bank = options.cohort_files(cohort), None
    if not names_shipped_bank(arguments.bank):
        bank = tfbank.load_bank(arguments.bank)
        inputs.append(Path(arguments.bank))
    options.check_study_output(arguments, inputs)
    study = tfbank.score_recordings(
        cohort,
        bank,
        invert=arguments.invert,
        **options.scoring(arguments),
        **options.workers(arguments),
    )
    options.write_study(arguments, study)
