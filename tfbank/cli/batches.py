"""The form of a command that takes several files or folders and writes into one folder."""

import os
import tempfile
from argparse import Namespace
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import tfbank
from tfbank.cli import options
from tfbank.errors import TfbankError, check_choice, collect_warnings, warn
from tfbank.writing import check_output, is_standard_output

if TYPE_CHECKING:
    from tfbank.cli.batch import Outcome, RecordTask
    from tfbank.readers import Source


def records(arguments: Namespace) -> "Sequence[Source]":
    """The records in `inputs`. Among several, a wrong path fails in its turn, as a bad record."""
    from tfbank.readers import Cohort, ReadOptions, Source
    from tfbank.readers.record_files import local_path, locate, record_name

    if "-" in arguments.inputs:
        raise TfbankError("Standard input (-) cannot be read here. Name files or folders.")
    reading = options.reading(arguments)

    def unlisted(path: Path) -> Source:
        name = record_name(path)
        return Source(path=path, name=name, subject=name, options=ReadOptions(**reading))

    if len(arguments.inputs) == 1 and not local_path(arguments.inputs[0]).is_dir():
        file = locate(arguments.inputs[0])
        with collect_warnings(), suppress(TfbankError):  # one file can do without subjects.csv
            return tfbank.read_recordings(file, **reading).sources
        return [unlisted(file)]
    present, absent = [], []
    for path in map(local_path, arguments.inputs):
        try:
            present.append(path if path.is_dir() else locate(path))
        except TfbankError:
            absent.append(unlisted(path))
    cohort = tfbank.read_recordings(present or arguments.inputs, **reading)
    return (cohort + Cohort(tuple(absent))).sources


def is_batch(arguments: Namespace, sources: "Sequence[Source]") -> bool:
    """Whether `inputs` and `output` ask for a folder of results, and not for one file."""
    output, first = arguments.output, Path(arguments.inputs[0])
    return (
        len(sources) > 1
        or len(arguments.inputs) > 1
        or (first.is_dir() and not sources[0].channel_files)  # some devices' records are folders
        or (output is not None and (Path(output).is_dir() or output.endswith(("/", os.sep))))
    )


def names_a_table(output: str) -> bool:
    """Whether this output is plainly meant as one file, and not as a folder."""
    return output.lower().endswith((".csv", ".parquet")) and not Path(output).is_dir()


def check_files(table: str | None, image: str | None, inputs: Sequence[Path]) -> None:
    """Refuse, before any work, one record's outputs if they cannot be written or would do harm."""
    if table is not None:
        check_output(table, inputs)
    if image is not None:
        from tfbank.report.composing import check_image

        check_image(image, [*inputs, table])


def image_suffixes(plot: str | None) -> list[str]:
    """What `--plot` adds to the suffixes of a batch."""
    if plot is None:
        return []
    from tfbank.report.composing import FORMATS

    image_format = plot.lower().removeprefix(".")
    check_choice("For several records, --plot names only a format. It", image_format, FORMATS)
    return [f".{image_format}"]


def warn_if_cuff_is_shared(calibration: object, sources: "Sequence[Source]") -> None:
    if calibration is not None and len({source.subject for source in sources}) > 1:
        warn(
            "Every record gets the same cuff readings, which can be true of one person only. "
            "To give each their own, run the command on one at a time."
        )


def run_records(
    arguments: Namespace,
    sources: "Sequence[Source]",
    task: "RecordTask",
    *,
    suffixes: Sequence[str],
    label: str,
    inputs: Iterable[Path] = (),
    reserved: Iterable[str] = (),
) -> "list[Outcome]":
    """`tfbank.batch.run_batch` with a command's `output` and worker flags.

    On standard output, or with no output, no file is kept. End the command with `conclude`.
    """
    from tfbank.cli.batch import run_batch
    from tfbank.parallel import Workers

    workers = Workers(**options.workers(arguments))
    kept = arguments.output is not None and not is_standard_output(arguments.output)
    if kept and names_a_table(arguments.output):
        raise TfbankError(
            f"Each record gets a file of its own, so -o takes a folder, not {arguments.output}."
        )
    with nullcontext(arguments.output) if kept else tempfile.TemporaryDirectory() as folder:
        return run_batch(
            task,
            sources,
            folder,
            suffixes=suffixes,
            workers=workers,
            label=label,
            inputs=inputs,
            reserved=reserved,
        )


def conclude(arguments: Namespace, outcomes: "Sequence[Outcome]") -> None:
    """Say where the results are, and fail if any record did."""
    from tfbank.cli.batch import SUMMARY, write_summary

    output = arguments.output
    failed = [outcome for outcome in outcomes if outcome.status != "ok"]
    if output is not None and is_standard_output(output):
        write_summary(output, [replace(outcome, files=()) for outcome in outcomes])
        print("Only the summary was written. For each record's files, give a folder with -o.")
    elif output is not None:
        done = len(outcomes) - len(failed)
        print(f"Wrote {Path(output, SUMMARY)} and the files of {done} record(s) beside it")
    if failed:
        raise TfbankError(
            f"{len(failed)} of {len(outcomes)} records failed. "
            f"The first is {failed[0].source.name}: {failed[0].problem}"
        )
