"""Estimate the pressure waveform from a PPG: in files, or on-line from standard input."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import tfbank
from tfbank.cli import batches, calibration_options, options, reading_options
from tfbank.errors import TfbankError, collect_warnings, warn
from tfbank.writing import PathLike, atomic_write, check_output, is_parquet, is_standard_output

if TYPE_CHECKING:
    from tfbank.cli.tally import Tally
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
        default="-",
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
    calibration_options.add_calibration(parser)
    reading_options.add_reading(parser)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    from tfbank.estimation.estimate import NO_EXPECTED_ERROR

    output = arguments.output
    job = _Job(
        bank=tfbank.load_bank(arguments.bank),
        calibration=calibration_options.calibration(arguments),
        invert=arguments.invert,
        uncertainty=arguments.uncertainty,
        parquet=arguments.format == "parquet" if arguments.format else is_parquet(output),
    )
    if job.uncertainty and job.bank.stream(job.bank.fs).push([]).expected_fit is None:
        raise TfbankError(
            f"--uncertainty needs an expected error, and there is {NO_EXPECTED_ERROR}."
        )
    inputs = reading_options.input_files(arguments.bank, arguments.calibration)
    if arguments.inputs == ["-"]:
        from tfbank.cli.live import estimate_live

        check_output(output, inputs)
        tally = estimate_live(arguments, job.bank, job.calibration)
    elif batches.is_batch(arguments, sources := batches.records(arguments)):
        _run_batch(arguments, job, sources, inputs)
        return
    else:
        batches.check_files(output, arguments.plot, [*inputs, *sources[0].inputs()])
        tally = job.write(sources[0], output, arguments.plot)
    if not is_standard_output(output):
        print(f"Wrote {output}: {tally}")


def _run_batch(
    arguments: Namespace, job: _Job, sources: Sequence[Source], inputs: list[Path]
) -> None:
    if job.calibration is not None and len({source.subject for source in sources}) > 1:
        warn(
            "Every record gets the same cuff readings, which can be true of one person only. "
            "To give each their own, estimate them one at a time."
        )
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
        from tfbank.cli.tables import write_parquet_waveform, write_waveforms
        from tfbank.cli.tally import Tally
        from tfbank.signals.diagnosis import SWAPPED_NOTE, looks_like_mmhg, looks_swapped

        ppg, fs, _ = source.read_signal("ppg")
        recording, suspect = tfbank.Recording(ppg=ppg, fs=fs), looks_like_mmhg(ppg)
        if suspect or image is not None:
            with collect_warnings(), suppress(TfbankError):  # a faulty pressure must not stop it
                recording = source.read(ecg=False)
                ppg = recording.ppg
        if suspect and looks_swapped(recording):
            warn(SWAPPED_NOTE)
        estimate = self.bank.estimate(
            ppg, fs, calibration=self.calibration, invert=self.invert, require_pulse=True
        )
        if image is not None:
            from tfbank.plots.figures import save_estimate

            save_estimate(estimate, recording, image)
        with atomic_write(table) as file:
            if self.parquet:
                write_parquet_waveform(file, estimate, uncertainty=self.uncertainty)
            else:
                write_waveforms(file, [estimate], uncertainty=self.uncertainty)
        tally = Tally()
        tally.add(estimate)
        return tally
