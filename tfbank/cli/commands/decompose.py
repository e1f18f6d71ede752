"""Model each beat as a sum of subwaves; with --bank, compare estimated with measured."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

import tfbank
from tfbank.cli import options
from tfbank.errors import TfbankError

if TYPE_CHECKING:
    from tfbank.cli.decomposing import Decomposing
    from tfbank.cuff.reader import Cuff

_MODEL_OPTIONS = (
    *("n_waves", "basis", "polarity", "baseline", "method", "max_weight"),
    *("max_evaluations", "target_mae", "switch_checks", "seed"),
)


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
        "for several, a folder for a table each and summary.csv",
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
        const="",
        metavar="BANK.json",
        help="compare this bank's estimate with the measured pressure; alone, the shipped bank's",
    )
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
        help="least-squares (default), anchored, adaptive (Wang 2013), or a search of Liu 2014: "
        "two-stage-pso, one-stage-pso, mpso, dms-pso, nelder-mead",
    )
    model.add_argument("--max-evaluations", type=int, metavar="N", help="a search's budget")
    model.add_argument("--target-mae", type=float, metavar="PERCENT", help="where a search stops")
    model.add_argument(
        "--switch-checks", type=int, metavar="N", help="for two-stage-pso (default: 4)"
    )
    model.add_argument("--seed", type=int, metavar="N", help="fixes a search (default: 0)")
    model.add_argument("--max-weight", type=int, metavar="N", help="for adaptive (default: 100)")
    options.add_calibration(parser)
    options.add_reading(parser, ecg=True)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    from tfbank.cli import runner

    request, threads = (
        runner.request_of(arguments),
        None if arguments.jobs == -1 else arguments.jobs,
    )
    if request.batch:  # any workers then share the records, and not one record's beats
        threads = None if arguments.jobs is None and arguments.scheduler is None else 1
    job = _job(arguments, options.cuff(arguments, request.sources), threads)
    runner.conclude(runner.run(job, request), request.output)


def _job(arguments: Namespace, cuff: Cuff, threads: int | None) -> Decomposing:
    """What to do to each record. A wrong option is refused here, once, and not by every record."""
    from decomposition import compare
    from tfbank.analysis.subwaves import decompose_beats
    from tfbank.cli.decomposing import Decomposing

    model = options.given(arguments, *_MODEL_OPTIONS)
    model["workers"] = threads
    decompose_beats([], protocol=arguments.protocol, **model)
    if arguments.bank is None:
        if cuff is not None:
            raise TfbankError(
                "A calibration applies only to an estimate. Add --bank, or leave it out."
            )
    elif arguments.signal == "ppg":
        raise TfbankError("--bank compares pressures. Leave out --signal ppg, or --bank.")
    elif arguments.protocol is not None or arguments.ecg not in (None, "none"):
        raise TfbankError(
            "--protocol and --ecg choose the beats of one measured signal, whereas --bank pairs "
            "those of its estimate. Leave out one or the other."
        )
    else:
        compare([], [], **model)
    return Decomposing(
        kind=arguments.signal,
        protocol=arguments.protocol,
        invert=arguments.invert,
        model=model,
        bank=None if arguments.bank is None else tfbank.load_bank(arguments.bank or None),
        cuff=cuff,
    )
