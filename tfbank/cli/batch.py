"""The folder that a batch fills: files named after each record, and one summary table."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, count
from pathlib import Path
from typing import Literal, TypeAlias

from tfbank.errors import TfbankError, about, collect_warnings, explain, warn
from tfbank.parallel import Workers
from tfbank.readers import Source
from tfbank.readers.subjects import skipped_records
from tfbank.writing import PathLike, check_outputs, draft_folder, move_files, write_table

Figures: TypeAlias = Mapping[str, object]
RecordTask: TypeAlias = Callable[[Source, Mapping[str, Path]], tuple[Figures, object]]

SUMMARY, REPORT = "summary.csv", "report.html"
LONGEST_STEM_BYTES = 200  # of the 255 that a file's name may have
MOST_WARNINGS = 20
FURTHER_WARNINGS = "There are more warnings. The summary table (-o) lists them all."
_NOT_IN_A_NAME = re.compile(r'^\.|[<>:"/\\|?*\x00-\x1f]')


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What became of one record.

    Attributes:
        source: The record.
        status: "not run" if the batch was stopped before it.
        files: The names of what was written for it.
        figures: Its columns of the summary.
        problem: Why it failed, with the remedy.
        notes: The warnings that it gave.
        kept: Whatever else its task returned.
    """

    source: Source
    status: Literal["ok", "failed", "not run"]
    files: tuple[str, ...] = ()
    figures: Figures = field(default_factory=dict)
    problem: str = ""
    notes: tuple[str, ...] = ()
    kept: object = None


def run_batch(
    task: RecordTask,
    sources: Sequence[Source],
    folder: PathLike,
    *,
    suffixes: Sequence[str],
    workers: Workers,
    label: str,
    inputs: Iterable[Path] = (),
) -> list[Outcome]:
    """Run a task on every record, going on past those that fail, and write summary.csv.

    A record's files appear together as soon as it is done, or not at all. The summary is written
    even if the batch is stopped, so it always says which files are of this run.

    Args:
        task: Given a record and a path for each suffix, it writes those files and returns the
            record's columns of the summary, and anything else to keep. It must be picklable.
        sources: The records.
        folder: Where the files go. It is created if need be.
        suffixes: What follows the record's name in each of its files, such as ".csv".
        workers: Where the tasks run. A cluster must see the records and the folder.
        label: The title of the progress bar.
        inputs: Files besides the records that no output may replace.
    """
    names = _file_names(sources, suffixes, taken=[SUMMARY, REPORT, "subjects.csv"])
    outcomes = [Outcome(source=source, status="not run") for source in sources]
    told = count()
    with draft_folder(folder) as draft:
        check_outputs(
            [Path(folder, name) for name in chain([SUMMARY], *names)],
            chain(inputs, *(source.inputs() for source in sources)),
        )
        jobs = [
            (source, {suffix: draft / name for suffix, name in zip(suffixes, own, strict=True)})
            for source, own in zip(sources, names, strict=True)
        ]
        try:
            with closing(workers.map(partial(_attempt, task), jobs, label=label)) as finished:
                for index, outcome in enumerate(finished):
                    outcomes[index] = _deliver(outcome, draft, Path(folder), names[index])
                    for message in _messages(outcomes[index]):
                        if (number := next(told)) <= MOST_WARNINGS:
                            warn(message if number < MOST_WARNINGS else FURTHER_WARNINGS)
        except BaseException:
            if outcomes[0].status != "not run":
                write_summary(Path(folder, SUMMARY), outcomes)
            raise
    absent = [(o.source.name, o.problem) for o in outcomes if o.problem and o.source.listed_in]
    for message in skipped_records(absent):
        warn(message)
    write_summary(Path(folder, SUMMARY), outcomes)
    return outcomes


def write_summary(path: PathLike, outcomes: Sequence[Outcome]) -> None:
    """One row for each record, whatever became of it."""
    columns = list(dict.fromkeys(name for outcome in outcomes for name in outcome.figures))
    rows = (
        [
            *(outcome.source.name, outcome.source.subject, outcome.status),
            *(outcome.figures.get(name) for name in columns),
            *("; ".join(outcome.files), outcome.problem, " ".join(outcome.notes)),
        ]
        for outcome in outcomes
    )
    write_table(path, ["record", "subject", "status", *columns, "output", "problem", "notes"], rows)


def _file_names(
    sources: Sequence[Source], suffixes: Sequence[str], taken: Iterable[str]
) -> list[list[str]]:
    """Names that differ even on a disk that ignores case and the form of accents."""

    def key(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    used, names = set(map(key, taken)), []
    for source in sources:
        stem = _NOT_IN_A_NAME.sub("_", source.name)
        while len(stem.encode(errors="replace")) > LONGEST_STEM_BYTES:
            stem = stem[:-1]
        for ending in chain([""], (f"-{number}" for number in count(2))):
            own = [f"{stem}{ending}{suffix}" for suffix in suffixes]
            if used.isdisjoint(map(key, own)):
                break
        used.update(map(key, own))
        names.append(own)
    return names


def _attempt(task: RecordTask, job: tuple[Source, Mapping[str, Path]]) -> Outcome:
    source, paths = job
    with collect_warnings() as notes:
        try:
            figures, kept = task(source, paths)
        except Exception as error:
            for path in paths.values():
                path.unlink(missing_ok=True)
            problem = explain(error)
            return Outcome(source=source, status="failed", problem=problem, notes=tuple(notes))
    files = tuple(path.name for path in paths.values() if path.exists())
    return Outcome(
        source=source, status="ok", files=files, figures=figures, notes=tuple(notes), kept=kept
    )


def _deliver(outcome: Outcome, draft: Path, folder: Path, names: Sequence[str]) -> Outcome:
    if outcome.status == "ok":
        try:
            move_files(draft, folder, names)
            return outcome
        except TfbankError as error:
            outcome = replace(outcome, status="failed", files=(), problem=str(error))
    old = [f"{name} is from an earlier run." for name in names if (folder / name).exists()]
    return replace(outcome, notes=(*outcome.notes, *old))


def _messages(outcome: Outcome) -> Iterator[str]:
    name = outcome.source.name
    if outcome.problem and outcome.source.listed_in is None:
        yield from skipped_records([(name, outcome.problem)])
    for note in outcome.notes:
        yield note if about("file", [note]) else f"{name}: {note}"
