"""Say what was understood of a recording: channels, rate, beats, delay and faults."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import tfbank
from tfbank.cli import batches, options
from tfbank.errors import TfbankError, Topic, about, collect_warnings, warn
from tfbank.writing import PathLike, is_standard_output

if TYPE_CHECKING:
    from tfbank.cli.batch import Outcome
    from tfbank.readers import Source
    from tfbank.signals.inspection import Inspection

_PRINTED_COLUMNS = ("ppg_channel", "duration_s", "beats", "accepted", "pulse_bpm", "delay_s")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE_OR_FOLDER", help="recordings")
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="a folder for each record's beats, and summary.csv"
    )
    parser.add_argument("--beats", metavar="OUT.csv", help="write one record's beats and flags")
    options.add_plot(parser, "the signals, the rejected beats and the delay")
    options.add_reading(parser, ecg=True)
    options.add_workers(parser)


def run(arguments: Namespace) -> None:
    sources, output = batches.records(arguments), arguments.output
    into_folder = output and not (is_standard_output(output) or batches.names_a_table(output))
    if into_folder or batches.is_batch(arguments, sources):
        _run_batch(arguments, sources)
        return
    if output and arguments.beats:
        raise TfbankError("-o and --beats both name the table of beats. Give only one.")
    table = arguments.beats or output
    batches.check_files(table, arguments.plot, sources[0].inputs())
    with collect_warnings():  # the reader's are among the notes that are printed
        recording = sources[0].read()
    inspection = tfbank.inspect_recording(recording, invert=arguments.invert)
    print(inspection)
    _write(inspection, table, arguments.plot)


def _run_batch(arguments: Namespace, sources: Sequence[Source]) -> None:
    if arguments.beats is not None:
        raise TfbankError("--beats takes one record. For several, give a folder with -o instead.")
    if arguments.plot is not None and arguments.output is None:
        raise TfbankError("The plots of several records need a folder. Give it with -o.")
    outcomes = batches.run_records(
        arguments,
        sources,
        partial(_inspect, invert=arguments.invert),
        suffixes=[".csv", *batches.image_suffixes(arguments.plot)],
        label="Inspecting",
    )
    if arguments.output is None:
        _print_table(outcomes)
    batches.conclude(arguments, outcomes)


def _inspect(
    source: Source, paths: Mapping[str, Path], *, invert: bool | None
) -> dict[str, object]:
    inspection = tfbank.inspect_recording(source.read(), invert=invert)
    for problem in inspection.problems:
        warn(problem)
    _write(inspection, *paths.values())
    recording, delay = inspection.recording, inspection.delay
    low_s, high_s = (None, None) if delay is None else delay.range_s
    figures = {
        "ppg_channel": _channel(recording, "ppg"),
        "pressure_channel": _channel(recording, "pressure"),
        "fs_hz": recording.fs,
        "duration_s": recording.duration_s,
        "beats": len(inspection.beats),
        "accepted": int(inspection.beats.usable.sum()),
        "pulse_bpm": inspection.pulse_bpm,
        "inverted": inspection.inverted,
        "delay_s": inspection.delay_s,
        "shortest_delay_s": low_s,
        "longest_delay_s": high_s,
        "slips": None if delay is None else len(delay.slips_s),
    }
    return {name: round(v, 3) if isinstance(v, float) else v for name, v in figures.items()}


def _channel(recording: tfbank.Recording, kind: Topic) -> str:
    return "".join(note.value for note in about(kind, recording.notes))


def _write(inspection: Inspection, table: PathLike | None, image: PathLike | None = None) -> None:
    from tfbank.cli.waveforms import write_beats

    if table is not None:
        write_beats(table, inspection.beats)
    if image is not None:
        from tfbank.report.figures import save_inspection

        save_inspection(inspection, image)


def _print_table(outcomes: Sequence[Outcome]) -> None:
    rows = [["record", "status", *_PRINTED_COLUMNS]]
    for outcome in outcomes:
        cells = (outcome.figures.get(name) for name in _PRINTED_COLUMNS)
        rows.append([outcome.source.name, outcome.status])
        rows[-1] += ["" if cell is None else str(cell) for cell in cells]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
