"""Compare PSO, ARX and the other methods on held-out subjects, and write a report."""

from argparse import ArgumentParser, Namespace

import tfbank
from tfbank.cli import fitting_options, options, reading_options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE_OR_FOLDER")
    parser.add_argument("-o", "--output", required=True, metavar="DIR")
    study = parser.add_argument_group("study")
    study.add_argument(
        "--folds", type=options.count_or("loo"), metavar="N", help="by subject, or loo (default: 5)"
    )
    study.add_argument(
        "--test", nargs="+", metavar="FILE_OR_FOLDER", help="other subjects to score, not folds"
    )
    study.add_argument(
        "--methods",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="A,B",
        help="of pooled, arx, pso, gradient and scheduled (default: all)",
    )
    study.add_argument(
        "--swarm-runs", type=int, metavar="N", help="repeats of the fit by order (default: 5)"
    )
    study.add_argument(
        "--no-subwaves", dest="subwaves", action="store_false", help="skip their comparison"
    )
    fitting_options.add_fitting(parser)
    reading_options.add_reading(parser)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    from tfbank.report.folder import check_folder

    reading = reading_options.reading(arguments)
    cohort = tfbank.read_recordings(arguments.inputs, **reading)
    test = tfbank.read_recordings(arguments.test, **reading) if arguments.test else None
    inputs = reading_options.cohort_files(cohort) + (
        reading_options.cohort_files(test) if test else []
    )
    check_folder(arguments.output, inputs)
    study = tfbank.compare(
        cohort,
        test=test,
        **options.given(arguments, "folds", "methods", "swarm_runs", "subwaves"),
        **fitting_options.fitting(arguments),
        **options.workers(arguments),
    )
    report = tfbank.write_report(study, arguments.output, progress=True)
    print(f"{study}\n\nWrote {report}")
