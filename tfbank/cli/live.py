"""`tfbank estimate -`: following standard input until it ends or the user stops it."""

import os
import stat
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from tfbank.bank.bank import Bank
from tfbank.cli.console import handling_stop_signals
from tfbank.cli.tables import write_waveforms
from tfbank.cli.tally import Tally
from tfbank.errors import TfbankError
from tfbank.estimation.calibration import Calibration
from tfbank.estimation.estimate import Waveform
from tfbank.readers.live import read_samples
from tfbank.writing import growing_write, is_parquet


def estimate_live(
    arguments: Namespace, bank: Bank, calibration: Calibration | None, output: str
) -> Tally:
    """Write each part of the estimate as soon as the stream gives it."""
    if arguments.fs is None:
        raise TfbankError("Standard input states no rate. Give it with --fs.")
    if arguments.plot is not None:
        raise TfbankError("A stream is not kept, so it cannot be drawn. Leave out --plot.")
    if arguments.format == "parquet" or is_parquet(output):
        raise TfbankError("A Parquet file cannot be read until it is whole. Write a stream as CSV.")
    if _is_standard_input(Path(output)):
        raise TfbankError(f"The output {output} would overwrite the input. Choose another name.")
    stream = bank.stream(arguments.fs, calibration=calibration, invert=arguments.invert)
    tally = Tally()

    def waveforms() -> Iterator[Waveform]:
        for sample in read_samples(_lines_until_stopped(), arguments.ppg, arguments.fs):
            if len((waveform := stream.push(sample)).pressure):
                yield tally.add(waveform)
        yield tally.add(stream.finish())

    with growing_write(output) as file:
        write_waveforms(file, waveforms(), uncertainty=arguments.uncertainty)
    return tally


def _is_standard_input(path: Path) -> bool:
    try:
        source = os.fstat(sys.stdin.fileno())
        return stat.S_ISREG(source.st_mode) and os.path.samestat(source, path.stat())
    except OSError:
        return False


def _lines_until_stopped() -> Iterator[bytes]:
    """A signal ends the input, so that a live recording is kept however it is stopped."""
    stopped = waiting = False

    def stop(*_: object) -> None:
        nonlocal stopped
        stopped = True
        if waiting:  # elsewhere it would cut an estimate or a row in half
            raise KeyboardInterrupt

    with handling_stop_signals(stop), suppress(KeyboardInterrupt):
        while True:
            waiting = True
            line = b"" if stopped else sys.stdin.buffer.readline()
            waiting = False
            if not line:
                return
            yield line
