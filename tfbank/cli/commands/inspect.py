"""Say what was understood of a file: channels, rate, beats, delay and faults."""

import warnings
from argparse import ArgumentParser, Namespace

import tfbank
from tfbank.cli import reading_options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--beats", metavar="OUT.csv", help="write every beat with its flag")
    parser.add_argument("--plot", metavar="IMAGE", help="draw the signals and rejected beats")
    reading_options.add_reading(parser)


def run(arguments: Namespace) -> None:
    from tfbank.cli.tables import write_beats
    from tfbank.writing import check_output

    if arguments.beats is not None:
        check_output(arguments.beats, reading_options.input_files(arguments.file))
    if arguments.plot is not None:
        from tfbank.plots import figures

        figures.check_image(
            arguments.plot, [*reading_options.input_files(arguments.file), arguments.beats]
        )
    # The reader's warnings are among the notes that are printed.
    with warnings.catch_warnings(action="ignore", category=tfbank.TfbankWarning):
        recording = tfbank.read_recording(arguments.file, **reading_options.reading(arguments))
    inspection = tfbank.inspect_recording(recording, invert=arguments.invert)
    print(inspection)
    if arguments.beats is not None:
        write_beats(arguments.beats, inspection.beats)
    if arguments.plot is not None:
        figures.save_inspection(inspection, arguments.plot)
