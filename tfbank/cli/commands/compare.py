"""Compare PSO, ARX and the other methods on held-out subjects, and write a report."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import tfbank
from tfbank.cli import options
from tfbank.registry import BASELINES, DEFAULT_METHODS, FOLDS, METHODS, SHIPPED, SWARM_RUNS
from tfbank.training.fit_options import count_or


def add_arguments(parser: ArgumentParser) -> None:
    options.add_study_inputs(parser)
    study = parser.add_argument_group("study")
    study.add_argument(
        "--folds",
        type=count_or("loo"),
        metavar="N",
        help=f"by subject, or loo to leave one out at a time (default: {FOLDS})",
    )
    study.add_argument(
        "--test", nargs="+", metavar="FILE_OR_FOLDER", help="other subjects to score, not folds"
    )
    usual = ", ".join(name for name in DEFAULT_METHODS if name not in BASELINES)
    others = "".join(f", {name}" for name in METHODS if name not in DEFAULT_METHODS)
    study.add_argument(
        "--methods",
        type=_names,
        metavar="A,B",
        help=f"which to fit, of {usual} (these are the default){others}",
    )
    study.add_argument(
        "--bank",
        action="append",
        default=[],
        metavar="BANK.json",
        help=f"also score this saved bank, named after its file, or '{SHIPPED}'; may be repeated",
    )
    study.add_argument(
        "--primary",
        type=_names,
        metavar="A,B",
        help="the one contrast to test without correction (default: pso,arx)",
    )
    study.add_argument(
        "--uncertainty",
        type=_names,
        metavar="A,B",
        help="the banks whose band and cuff correction are learned and checked; '' for none "
        "(default: scheduled, else pso)",
    )
    study.add_argument(
        "--swarm-runs",
        type=int,
        metavar="N",
        help=f"repeats of the fit by order; 0 skips it (default: {SWARM_RUNS})",
    )
    options.add_scoring(parser)
    options.add_fitting(parser)
    options.add_reading(parser)
    options.add_workers(parser)
    options.add_rare_fitting(parser)


def run(arguments: Namespace) -> None:
    reading = options.reading(arguments)
    cohort = tfbank.read_recordings(arguments.inputs, **reading)
    test = tfbank.read_recordings(arguments.test, **reading) if arguments.test else None
    banks = _load_banks(arguments.bank)
    inputs = options.cohort_files(cohort + test if test else cohort)
    options.check_study_output(arguments, [*inputs, *map(Path, arguments.bank)])
    study = tfbank.compare(
        cohort,
        test=test,
        estimators=banks,
        **options.given(arguments, "folds", "methods", "primary", "uncertainty", "swarm_runs"),
        **options.scoring(arguments),
        **options.fitting(arguments),
        **options.workers(arguments),
    )
    options.write_study(arguments, study)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _load_banks(paths: list[str]) -> "dict[str, tfbank.Bank]":
    """Each under its file's stem or, if that is taken, under more of its path."""
    banks: dict[str, tfbank.Bank] = {}
    for text in dict.fromkeys(paths):
        path = Path(text)
        names = (path.stem, path.name, f"{path.parent.name}/{path.name}")
        name = next((n for n in names if n not in METHODS and n not in banks), text)
        banks[name] = tfbank.load_bank(text)
    return banks
