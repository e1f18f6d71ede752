"""Find the landmarks and indices of every beat of a pressure, a PPG or an estimate."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import tfbank
from tfbank.cli import options
from tfbank.errors import TfbankError, warn


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE_OR_FOLDER", help="recordings")
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        help="a folder for summary.csv, a cohort's report.html, and each record's tables and page; "
        "- writes the summary alone to standard output (default: print one record's indices)",
    )
    parser.add_argument(
        "--signal",
        choices=("pressure", "ppg", "estimate"),
        help="what to analyse (default: a record's measured pressure; the estimate from its PPG "
        "if it has none, or if a bank, a cuff reading or --min-fit is given)",
    )
    options.add_bank(parser)
    options.add_min_fit(parser)
    parser.add_argument(
        "--onset", action="store_true", help="add each beat's onset_s to its record's table"
    )
    options.add_calibration(parser)
    options.add_reading(parser, ecg=True)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    from tfbank.cli import jobs, runner
    from tfbank.signals.gating import ARRIVAL_CAVEAT

    request = runner.request_of(arguments)
    cuff, signal = options.cuff(arguments, request.sources), arguments.signal
    if cuff is not None or arguments.bank is not None or arguments.min_fit is not None:
        if signal not in (None, "estimate"):
            raise TfbankError(
                f"A bank and a cuff reading serve an estimate, as does --min-fit, but --signal is "
                f"{signal}. Leave them out, or give --signal estimate."
            )
        signal = "estimate"
    bank = tfbank.load_bank(arguments.bank)
    job = jobs.Analysing(
        signal=signal,
        bank=bank,
        cuff=cuff,
        invert=arguments.invert,
        min_fit=options.min_fit(arguments, bank),
        onset=arguments.onset,
        reported=runner.names_a_file(arguments.output)
        and (len(request.sources) > 1 or Path(arguments.inputs[0]).is_dir()),
    )
    outcomes = runner.run(job, request)
    if len(outcomes) > 1 and any(o.figures.get("arrival_time_s") is not None for o in outcomes):
        warn(ARRIVAL_CAVEAT)
    if job.reported:
        jobs.write_cohort_report(job, outcomes, arguments.output)
    runner.conclude(outcomes, arguments.output)
