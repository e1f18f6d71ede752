"""Estimate the pressure waveform from a PPG: in files, or on-line from standard input."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import tfbank
from tfbank.cli import batches, options
from tfbank.errors import TfbankError, collect_warnings, warn
from tfbank.writing import (
    STANDARD_OUTPUT,
    PathLike,
    atomic_write,
    check_output,
    is_parquet,
    is_standard_output,
    reserve_standard_output,
)

if TYPE_CHECKING:
    from tfbank.cli.waveforms import Tally
    from tfbank.readers import Source


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="FILE_OR_FOLDER",
        help="recordings, or - for standard input with --fs",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE_OR_DIR",
        help="a .csv or .parquet file (default: standard output). For several records, a folder: "
        "it gets a file for each, and summary.csv",
    )
    parser.add_argument(
        "--format", choices=("csv", "parquet"), help="default: as the file's name says, else csv"
    )
    parser.add_argument("--bank", metavar="BANK.json", help="default: the shipped bank")
    parser.add_argument(
        "--uncertainty",
        action="store_true",
        help="add the columns expected_fit, and lower and upper: a 90%% band for the shape",
    )
    options.add_plot(parser, "the PPG, the estimate and any measured pressure")
    options.add_calibration(parser)
    options.add_reading(parser)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    job = _job(arguments)
    inputs = options.input_files(arguments.bank, arguments.calibration)
    sources = [] if arguments.inputs == ["-"] else batches.records(arguments)
    if sources and batches.is_batch(arguments, sources):
        _run_batch(arguments, job, sources, inputs)
    elif arguments.output is None or is_standard_output(arguments.output):
        with reserve_standard_output():
            _run_one(arguments, job, sources, inputs)
    else:
        print(f"Wrote {arguments.output}: {_run_one(arguments, job, sources, inputs)}")


def _job(arguments: Namespace) -> _Job:
    from tfbank.estimation.waveform import NO_EXPECTED_ERROR

    bank, named = tfbank.load_bank(arguments.bank), is_parquet(arguments.output or "")
    if arguments.uncertainty and bank.stream(bank.fs).push([]).expected_fit is None:
        raise TfbankError(
            f"--uncertainty needs an expected error, and there is {NO_EXPECTED_ERROR}."
        )
    return _Job(
        bank=bank,
        calibration=options.calibration(arguments),
        invert=arguments.invert,
        uncertainty=arguments.uncertainty,
        parquet=arguments.format == "parquet" if arguments.format else named,
    )


def _run_one(
    arguments: Namespace, job: _Job, sources: Sequence[Source], inputs: list[Path]
) -> Tally:
    """One record, or with none, standard input."""
    from tfbank.cli.waveforms import estimate_live

    output = STANDARD_OUTPUT if arguments.output is None else arguments.output
    if sources:
        batches.check_files(output, arguments.plot, [*inputs, *sources[0].inputs()])
        return job.write(sources[0], output, arguments.plot)
    check_output(output, inputs)
    return estimate_live(arguments, job.bank, job.calibration, output)


def _run_batch(
    arguments: Namespace, job: _Job, sources: Sequence[Source], inputs: list[Path]
) -> None:
    if arguments.output is None:
        raise TfbankError(
            f"Each record gets a file of its own ({len(sources):,} here). Give a folder with -o."
        )
    batches.warn_if_cuff_is_shared(job.calibration, sources)
    suffixes = [".parquet" if job.parquet else ".csv", *batches.image_suffixes(arguments.plot)]
    outcomes = batches.run_records(
        arguments, sources, job, suffixes=suffixes, label="Estimating", inputs=inputs
    )
    batches.conclude(arguments, outcomes)


@dataclass(frozen=True, kw_only=True)
class _Job:
    """What is done to each record. It can be sent to a worker."""

    bank: tfbank.Bank
    calibration: tfbank.Calibration | None
    invert: bool | None
    uncertainty: bool
    parquet: bool

    def __call__(self, source: Source, paths: Mapping[str, Path]) -> dict[str, object]:
        return self.write(source, *paths.values()).figures()

    def write(self, source: Source, table: PathLike, image: PathLike | None = None) -> Tally:
        from tfbank.cli.waveforms import Tally, write_parquet_waveform, write_waveforms
        from tfbank.recording import SWAPPED_NOTE, looks_like_mmhg, looks_swapped

        ppg, fs, _ = source.read_signal("ppg")
        recording, suspect = None, looks_like_mmhg(ppg)
        if suspect or image is not None:
            with collect_warnings(), suppress(TfbankError):  # a faulty pressure must not stop it
                recording = source.read(ecg=False)
        if suspect and recording is not None and looks_swapped(recording):
            warn(SWAPPED_NOTE)
        estimate = self.bank.estimate(
            ppg, fs, calibration=self.calibration, invert=self.invert, require_pulse=True
        )
        if image is not None:
            from tfbank.report.figures import save_estimate

            if recording is None or len(recording.ppg) != len(ppg):  # cut to another file's span
                recording = tfbank.Recording(ppg=ppg, fs=fs)
            save_estimate(estimate, recording, image)
        with atomic_write(table) as file:
            if self.parquet:
                write_parquet_waveform(file, estimate, uncertainty=self.uncertainty)
            else:
                write_waveforms(file, [estimate], uncertainty=self.uncertainty)
        tally = Tally()
        tally.add(estimate)
        return tally
