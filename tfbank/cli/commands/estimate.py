"""Estimate the pressure waveform from a PPG file, or on-line from standard input."""

import warnings
from argparse import ArgumentParser, Namespace

import tfbank
from tfbank.cli import calibration_options, reading_options
from tfbank.errors import TfbankError, warn


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a recording, or - for standard input with --fs"
    )
    parser.add_argument(
        "-o", "--output", default="-", metavar="OUT.csv", help="default: standard output"
    )
    parser.add_argument("--bank", metavar="BANK.json", help="default: the shipped bank")
    parser.add_argument("--plot", metavar="IMAGE", help="draw the estimate and its flags")
    calibration_options.add_calibration(parser)
    reading_options.add_reading(parser)


def run(arguments: Namespace) -> None:
    from tfbank.cli.tables import write_waveforms
    from tfbank.writing import atomic_write, check_output, is_standard_output

    bank, calibration = tfbank.load_bank(arguments.bank), calibration_options.calibration(arguments)
    file = None if arguments.file == "-" else arguments.file
    output = arguments.output
    check_output(output, reading_options.input_files(file, arguments.bank, arguments.calibration))
    if arguments.plot is not None:
        from tfbank.plots import figures

        if file is None:
            raise TfbankError("A stream is not kept, so it cannot be drawn. Leave out --plot.")
        inputs = reading_options.input_files(file, arguments.bank, arguments.calibration)
        figures.check_image(arguments.plot, [*inputs, output])
    if file is None:
        from tfbank.cli.live import estimate_live

        estimate_live(arguments, bank, calibration, output)
        return
    estimate = _estimate_file(arguments, bank, calibration)
    if arguments.plot is not None:
        figures.save_estimate(estimate, arguments.plot)
    with atomic_write(output) as table:
        write_waveforms(table, [estimate])
    if not is_standard_output(output):
        print(
            f"Wrote {output}: {len(estimate.pressure):,} samples at {estimate.fs:g} Hz, "
            f"{estimate.unit}; {estimate.unusable.mean():.0%} flagged unusable, "
            f"{estimate.unfamiliar.mean():.0%} unfamiliar"
        )


def _estimate_file(
    arguments: Namespace, bank: "tfbank.Bank", calibration: "tfbank.Calibration | None"
) -> "tfbank.Estimate":
    """Unlike the library, the command refuses a file in which nothing can be used."""
    from tfbank.readers import ReadOptions, read_signal
    from tfbank.signals.diagnosis import looks_like_mmhg, pulse_problem

    ppg, fs, _ = read_signal(
        arguments.file, "ppg", ReadOptions(**reading_options.reading(arguments))
    )
    if looks_like_mmhg(ppg):
        reading_options.warn_if_swapped(arguments)
    with warnings.catch_warnings(action="ignore", category=tfbank.TfbankWarning):
        estimate = bank.estimate(ppg, fs, calibration=calibration, invert=arguments.invert)
    hopeless = (estimate.flags == tfbank.Flag.OK).mean() < 0.03
    if hopeless and (problem := pulse_problem(ppg, fs, estimate.beats)):
        raise TfbankError(problem)
    for note in estimate.notes:
        warn(note)
    return estimate
