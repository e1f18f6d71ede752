"""Text tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tfbank.errors import TfbankError
from tfbank.readers.contents import Contents, Signal
from tfbank.readers.names import split_unit, stem
from tfbank.readers.options import ReadOptions, flag


def open_text(path: Path, options: ReadOptions) -> Contents:
    with path.open() as file:
        channels = [split_unit(name) for name in file.readline().split(",")]

    def load(indices: Sequence[int]) -> list[Signal]:
        table = np.genfromtxt(path, delimiter=",", skip_header=1, ndmin=2)
        fs = options.fs
        if stem(channels[0]) == "time":
            fs = round((len(table) - 1) / (table[-1, 0] - table[0, 0]), 3)
        if fs is None:
            raise TfbankError(f"The file has no rate. Give it with {flag('fs')}.")
        return [Signal(table[:, index], fs) for index in indices]

    return Contents("text table", channels, load)
