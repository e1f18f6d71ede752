"""Find the landmarks and indices of every beat of a pressure, a PPG or an estimate."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import tfbank
from tfbank.cli import batches, options
from tfbank.errors import TfbankError, collect_warnings, warn
from tfbank.writing import is_standard_output

if TYPE_CHECKING:
    from tfbank.readers import PulseChannel, Source
    from tfbank.report.pulse_report import AnalysedRecord


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE_OR_FOLDER", help="recordings")
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        help="a folder for summary.csv, and each record's beats, indices and report; "
        "- writes the summary alone to standard output (default: print one record's indices)",
    )
    parser.add_argument(
        "--signal",
        choices=("pressure", "ppg", "estimate"),
        help="what to analyse (default: a record's measured pressure; the estimate from its PPG "
        "if it has none, or if a bank or a cuff reading is given)",
    )
    parser.add_argument("--bank", metavar="BANK.json", help="default: the shipped bank")
    options.add_calibration(parser)
    options.add_reading(parser, ecg=True)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    from tfbank.report.pulse_report import SUFFIXES
    from tfbank.signals.gating import ARRIVAL_CAVEAT

    job, sources = _job(arguments), batches.records(arguments)
    if arguments.output is None and len(sources) > 1:
        raise TfbankError("There are several records. Give a folder with -o, or -o - for a table.")
    if arguments.output is not None and batches.names_a_table(arguments.output):
        raise TfbankError(
            f"Each record gets several files, so -o takes a folder, not {arguments.output}."
        )
    batches.warn_if_cuff_is_shared(job.calibration, sources)
    record = None
    if len(sources) == 1:
        with collect_warnings() as notes:
            record = job.analyse(sources[0])
        print(record.analysis)
        for note in notes:
            if note not in record.analysis.notes:
                warn(note)
        if arguments.output is None:
            return
    outcomes = batches.run_records(
        arguments,
        sources,
        partial(_write, job, record, not is_standard_output(arguments.output)),
        suffixes=SUFFIXES,
        label="Analysing",
        inputs=options.input_files(arguments.bank, arguments.calibration),
    )
    if record is None and any(o.figures.get("arrival_time_s") is not None for o in outcomes):
        warn(ARRIVAL_CAVEAT)
    batches.conclude(arguments, outcomes)


def _job(arguments: Namespace) -> _Job:
    calibration, signal = options.calibration(arguments), arguments.signal
    if calibration is not None or arguments.bank is not None:
        if signal not in (None, "estimate"):
            raise TfbankError(
                f"A bank and a cuff reading serve an estimate, but --signal is {signal}. "
                "Leave them out, or give --signal estimate."
            )
        signal = "estimate"
    return _Job(
        signal=signal,
        bank=tfbank.load_bank(arguments.bank),
        calibration=calibration,
        invert=arguments.invert,
    )


def _write(
    job: _Job, done: AnalysedRecord | None, kept: bool, source: Source, paths: Mapping[str, Path]
) -> dict[str, object]:
    record = done or job.analyse(source)
    if kept:
        record.write(paths)
    return record.figures()


@dataclass(frozen=True, kw_only=True)
class _Job:
    """How each record is analysed. It can be sent to a worker."""

    signal: str | None
    bank: tfbank.Bank
    calibration: tfbank.Calibration | None
    invert: bool | None

    def analyse(self, source: Source) -> AnalysedRecord:
        from tfbank.report.pulse_report import AnalysedRecord

        channel, signal = _read(source, self.signal)
        values, fs, ecg, estimate = channel.values, channel.fs, channel.ecg, None
        if signal == "pressure":
            analysis = tfbank.analyse_pulses(values, fs, ecg=ecg, pressure_unit=channel.unit)
        elif signal == "ppg":
            analysis = tfbank.analyse_pulses(values, fs, kind="ppg", ecg=ecg, invert=self.invert)
        else:
            estimate = self.bank.estimate(
                values, fs, calibration=self.calibration, invert=self.invert, require_pulse=True
            )
            analysis = tfbank.analyse_pulses(estimate, ecg=ecg)
        return AnalysedRecord(
            name=source.name,
            analysis=analysis,
            reading=channel.notes,
            simulated=channel.simulated,
            expected_fit=None if estimate is None else estimate.mean_expected_fit,
        )


def _read(source: Source, signal: str | None) -> tuple[PulseChannel, str]:
    """The channel to work from, and what to analyse. Other channels may be absent or faulty."""
    if signal is not None:
        return source.read_pulse("pressure" if signal == "pressure" else "ppg"), signal
    try:
        return source.read_pulse("pressure"), "pressure"
    except TfbankError as error:
        try:
            lacks_pressure = source.read(ecg=False).pressure is None
        except TfbankError as other:  # the fault is the file's or the PPG's, unless the ECG's
            raise (other if source.options.ecg in (None, "none") else error) from None
        if not lacks_pressure:  # an estimate must not hide its fault
            raise
    return source.read_pulse("ppg"), "estimate"
