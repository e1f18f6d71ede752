"""Model each beat as a sum of subwaves; with --bank, compare estimated with measured."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

import tfbank
from tfbank.cli import options
from tfbank.errors import TfbankError
from tfbank.registry import SHIPPED, names_shipped_bank

if TYPE_CHECKING:
    from tfbank.cli.decomposing import Decomposing
    from tfbank.cuff.reader import Cuff


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="FILE_OR_FOLDER",
        help="recordings, or tables with one beat in each row",
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="one record's table (.csv, .parquet, or - for standard output); "
        "for several, a folder for a table each, summary.csv and, with --bank, report.html",
    )
    parser.add_argument(
        "--signal", choices=("pressure", "ppg"), default="pressure", help="default: pressure"
    )
    parser.add_argument(
        "--protocol",
        choices=("liu", "wang"),
        help="prepare the beats as a paper did. liu: 0.05-35 Hz, ten successive beats. "
        "wang: wavelet baseline, smoothing and noise screen, then its adaptive fit",
    )
    parser.add_argument(
        "--bank",
        nargs="?",
        const=SHIPPED,
        metavar="BANK.json",
        help="compare this bank's estimate with the measured pressure; alone or as 'shipped', the "
        "shipped bank's",
    )
    options.add_min_fit(parser)
    options.add_plot(parser, "a typical beat and every beat's subwaves")
    model = parser.add_argument_group("model")
    model.add_argument("--waves", dest="n_waves", type=int, metavar="N", help="1-21 (default: 3)")
    model.add_argument(
        "--basis", help="gaussian (default), lognormal, rayleigh, double-exponential"
    )
    model.add_argument("--polarity", metavar="SIGNS", help="such as ++- (default: all +)")
    model.add_argument("--baseline", help="minimum (default), feet or zero")
    model.add_argument(
        "--method",
        help="least-squares (the closest fit; default), stable (3-5 Gaussians to compare; "
        "default with --bank), anchored, adaptive (Wang 2013), or a search of Liu 2014: "
        "two-stage-pso, one-stage-pso, mpso, dms-pso, nelder-mead",
    )
    options.add_calibration(parser)
    options.add_reading(parser, ecg=True)
    options.add_workers(parser)
    search = parser.add_argument_group("searches (rarely needed)")
    search.add_argument("--max-evaluations", type=int, metavar="N", help="a search's budget")
    search.add_argument("--target-mae", type=float, metavar="PERCENT", help="where a search stops")
    search.add_argument(
        "--switch-checks", type=int, metavar="N", help="for two-stage-pso (default: 4)"
    )
    search.add_argument("--seed", type=int, metavar="N", help="fixes a search (default: 0)")
    search.add_argument("--max-weight", type=int, metavar="N", help="for adaptive (default: 100)")


def run(arguments: Namespace) -> None:
    from tfbank.cli import runner
    from tfbank.cli.decomposing import write_cohort_report

    request, threads = (
        runner.request_of(arguments),
        None if arguments.jobs == -1 else arguments.jobs,
    )
    if request.batch:  # any workers then share the records, and not one record's beats
        threads = None if arguments.jobs is None and arguments.scheduler is None else 1
    to_folder = request.batch and runner.names_a_file(request.output)
    job = _job(arguments, options.cuff(arguments, request.sources), threads, to_folder=to_folder)
    if job.reported:
        from tfbank.report.study_report import check_folder

        inputs = [file for source in request.sources for file in source.inputs()]
        check_folder(arguments.output, [*request.inputs, *inputs])
    outcomes = runner.run(job, request)
    if job.comparer and job.reported:
        write_cohort_report(job.comparer, outcomes, arguments.output)
    runner.conclude(outcomes, request.output)


def _job(arguments: Namespace, cuff: Cuff, threads: int | None, *, to_folder: bool) -> Decomposing:
    """What to do to each record. A wrong option is refused here, once, and not by every record."""
    from decomposition import compare
    from tfbank.analysis.subwaves import MODEL_OPTIONS, decompose_beats
    from tfbank.cli.decomposing import Decomposing

    model = options.given(arguments, *MODEL_OPTIONS, "max_weight")
    model["workers"] = threads
    comparer = None
    decompose_beats([], protocol=arguments.protocol, **model)
    if arguments.bank is None:
        if cuff is not None:
            raise TfbankError(
                "A calibration applies only to an estimate. Add --bank, or leave it out."
            )
        if arguments.min_fit is not None:
            raise TfbankError("--min-fit applies only to an estimate. Add --bank, or leave it out.")
    elif arguments.signal == "ppg":
        raise TfbankError("--bank compares pressures. Leave out --signal ppg, or --bank.")
    elif arguments.protocol is not None or arguments.ecg not in (None, "none"):
        raise TfbankError(
            "--protocol and --ecg choose the beats of one measured signal, whereas --bank pairs "
            "those of its estimate. Leave out one or the other."
        )
    else:
        from tfbank.study.subwave_study import SubwaveComparer

        compare([], [], **model)
        bank = tfbank.load_bank(arguments.bank or SHIPPED)
        comparer = SubwaveComparer(
            bank=bank,
            min_fit=options.min_fit(arguments, bank),
            shipped=names_shipped_bank(arguments.bank or SHIPPED),
            cuff=cuff,
            invert=arguments.invert,
            model=model,
        )
    return Decomposing(
        kind=arguments.signal,
        protocol=arguments.protocol,
        invert=arguments.invert,
        model=model,
        comparer=comparer,
        reported=to_folder and comparer is not None,
    )
