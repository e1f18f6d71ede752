"""Running a command's job on one record or on many, as its inputs and output ask."""

import os
import tempfile
from argparse import Namespace
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import ClassVar, Protocol

from tfbank.cli import options
from tfbank.cli.batch import SUMMARY, Figures, Outcome, run_batch, write_summary
from tfbank.errors import TfbankError, check_choice, collect_warnings, warn
from tfbank.parallel import Workers
from tfbank.readers import Cohort, ReadOptions, Source, read_recordings
from tfbank.readers.record_files import local_path, locate, record_name
from tfbank.writing import PathLike, check_output, is_standard_output


@dataclass(frozen=True, kw_only=True)
class Product:
    """What a job made of one record.

    Attributes:
        figures: Its columns in the summary of a batch.
        text: What is printed if it is the only record.
        writers: One for each of the job's `suffixes`.
        draw: Saves its `--plot`.
        said: The warnings that `text` holds already.
        kept: What the command needs of it once a whole batch is done.
    """

    figures: Figures
    text: str
    writers: Sequence[Callable[[PathLike], None]]
    draw: Callable[[PathLike], None] | None = None
    said: Collection[str] = ()
    kept: object = None


class Job(Protocol):
    """What a command does to each record. It can be sent to a worker."""

    label: ClassVar[str]  # of the progress bar
    printed: ClassVar[Sequence[str]] = ()  # the figures that a batch without an output prints

    @property
    def suffixes(self) -> Sequence[str]:
        """What follows the record's name in each of its files."""
        return [".csv"]

    def __call__(self, source: Source) -> Product: ...

    def closing(self, text: str, written: str | None) -> str:
        """What to print of a lone record, given the file that it went to, if any."""
        return text


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a command line asks for.

    Attributes:
        sources: The records.
        batch: Whether `output` is a folder with a summary, and not one record's table.
        output, plot: As given.
        inputs: The bank and the cuff table, which no output may replace.
        workers: Where the records of a batch are worked on.
    """

    sources: Sequence[Source]
    batch: bool
    output: str | None
    plot: str | None
    inputs: list[Path]
    workers: Workers


def request_of(arguments: Namespace) -> Request:
    sources, given = _sources(arguments), vars(arguments)
    output, first = arguments.output, Path(arguments.inputs[0])
    return Request(
        sources=sources,
        batch=len(sources) > 1
        or len(arguments.inputs) > 1
        or (first.is_dir() and not sources[0].channel_files)  # some devices' records are folders
        or (output is not None and (Path(output).is_dir() or output.endswith(("/", os.sep)))),
        output=output,
        plot=given.get("plot"),
        inputs=options.input_files(given.get("bank") or None, given.get("calibration")),
        workers=Workers(**options.workers(arguments)),
    )


def run(job: Job, request: Request) -> list[Outcome]:
    """Do the job, and return what became of the records of a batch. Hand that to `conclude`."""
    if len(job.suffixes) > 1:  # such a job always fills a folder, but prints a lone record too
        lone = len(request.sources) == 1
        request = replace(request, batch=request.output is not None or not lone)
        if request.batch and lone:
            _check_folder(job, request)
            product = _run_one(job, replace(request, output=None))
            return _run_many(job, lambda _: product, replace(request, workers=Workers()))
    if request.batch:
        _check_folder(job, request)
        return _run_many(job, job, request)
    _run_one(job, request)
    return []


def conclude(outcomes: Sequence[Outcome], output: str | None) -> None:
    """Say where the results of a batch are, and fail if any record did."""
    failed = [outcome for outcome in outcomes if outcome.status != "ok"]
    if outcomes and output is not None:
        if is_standard_output(output):
            write_summary(output, outcomes)
            print("Only the summary was written. For each record's files, give a folder with -o.")
        else:
            done = len(outcomes) - len(failed)
            print(f"Wrote {Path(output, SUMMARY)} and the files of {done} record(s) beside it")
    if failed:
        raise TfbankError(
            f"{len(failed)} of {len(outcomes)} records failed. "
            f"The first is {failed[0].source.name}: {failed[0].problem}"
        )


def names_a_file(output: str | None) -> bool:
    """Whether it is given, and is not standard output."""
    return output is not None and not is_standard_output(output)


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


def _sources(arguments: Namespace) -> Sequence[Source]:
    """The records in `inputs`. Among several, a wrong path fails in its turn, as a bad record."""
    if "-" in arguments.inputs:
        raise TfbankError("Standard input (-) cannot be read here. Name files or folders.")
    reading = options.reading(arguments)

    def unlisted(path: Path) -> Source:
        name = record_name(path)
        return Source(path=path, name=name, subject=name, options=ReadOptions(**reading))

    if len(arguments.inputs) == 1 and not local_path(arguments.inputs[0]).is_dir():
        file = locate(arguments.inputs[0])
        with collect_warnings(), suppress(TfbankError):  # one file can do without subjects.csv
            return read_recordings(file, **reading).sources
        return [unlisted(file)]
    present, absent = [], []
    for path in map(local_path, arguments.inputs):
        try:
            present.append(path if path.is_dir() else locate(path))
        except TfbankError:
            absent.append(unlisted(path))
    cohort = read_recordings(present or arguments.inputs, **reading)
    sources = (cohort + Cohort(tuple(absent))).sources
    # A cohort's cuff table often lies among its recordings.
    table = vars(arguments).get("calibration")
    return [s for s in sources if not table or s.path != local_path(table)] or sources


def _run_one(job: Job, request: Request) -> Product:
    (source,), table = request.sources, request.output
    check_files(table, request.plot, [*request.inputs, *source.inputs()])
    said: Collection[str] = ()
    try:
        with collect_warnings() as notes:
            product = job(source)
        said = product.said
    finally:
        for note in notes:
            if note not in said:
                warn(note)
    _write(product, [] if table is None else [table], request.plot)
    if text := job.closing(product.text, table if names_a_file(table) else None):
        print(text)
    return product


def _check_folder(job: Job, request: Request) -> None:
    if request.output is None and not job.printed:
        raise TfbankError(
            f"Each record gets a file of its own ({len(request.sources):,} here). "
            "Give a folder with -o, or -o - for the summary alone."
        )
    if request.output is None and request.plot is not None:
        raise TfbankError("The plots of several records need a folder. Give it with -o.")
    if request.output is not None and names_a_table(request.output):
        raise TfbankError(
            f"Each record gets a file of its own, so -o takes a folder, not {request.output}."
        )


def _run_many(job: Job, make: Callable[[Source], Product], request: Request) -> list[Outcome]:
    """On standard output, or with no output, no record's files are written."""
    image = _image_suffix(request.plot)
    kept = request.output if names_a_file(request.output) else None
    with nullcontext(kept) if kept else tempfile.TemporaryDirectory() as folder:
        outcomes = run_batch(
            partial(_task, make, image),
            request.sources,
            folder,
            suffixes=[*job.suffixes, *filter(None, [image])] if kept else [],
            workers=request.workers,
            label=job.label,
            inputs=request.inputs,
        )
    if request.output is None:
        _print_summary(outcomes, job.printed)
    return outcomes


def _image_suffix(plot: str | None) -> str:
    if plot is None:
        return ""
    from tfbank.report.composing import FORMATS

    image_format = plot.lower().removeprefix(".")
    check_choice("For several records, --plot names only a format. It", image_format, FORMATS)
    return f".{image_format}"


def _task(
    make: Callable[[Source], Product], image: str, source: Source, paths: Mapping[str, Path]
) -> tuple[Figures, object]:
    product = make(source)
    _write(product, [path for suffix, path in paths.items() if suffix != image], paths.get(image))
    return product.figures, product.kept


def _write(product: Product, paths: Sequence[PathLike], image: PathLike | None) -> None:
    if image is not None and product.draw is not None:
        product.draw(image)
    for write, path in zip(product.writers, paths, strict=False):
        write(path)


def _print_summary(outcomes: Sequence[Outcome], figures: Sequence[str]) -> None:
    rows = [["record", "status", *figures]]
    for outcome in outcomes:
        cells = map(outcome.figures.get, figures)
        rows.append([outcome.source.name, outcome.status])
        rows[-1] += ["" if cell is None else str(cell) for cell in cells]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
