"""BIOPAC AcqKnowledge files."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tfbank.readers.contents import Channel, Contents, Signal, rate_note, warning
from tfbank.readers.formats.libraries import library
from tfbank.readers.read_options import ReadOptions
from tfbank.recording import check_size


@contextmanager
def open_acq(path: Path, options: ReadOptions) -> Iterator[Contents]:
    with library("bioread", extra="acq") as bioread, path.open("rb") as file:
        header = bioread.read_headers(file)
        if header is None:
            raise ValueError("no AcqKnowledge header")

        def load(indices: Sequence[int]) -> list[Signal]:
            for index in indices:
                check_size(header.channels[index].point_count)
            if header.event_markers is None:  # they follow the samples
                raise ValueError("it ends too early")
            file.seek(0)
            channels = bioread.read(file, channel_indexes=list(indices)).channels
            return [_signal(channels[index], _joins(header)) for index in indices]

        channels = [Channel(channel.name, channel.units) for channel in header.channels]
        yield Contents("AcqKnowledge", channels, load)


def _signal(channel: Any, joins: list[float]) -> Signal:
    fs = round(float(channel.samples_per_second), 9)
    notes = [rate_note(fs, "from the header")]
    if joins:
        times = ", ".join(f"{time:g}" for time in joins[:10])
        notes.append(warning(f"separately recorded segments are joined at {times} s"))
    return Signal(np.asarray(channel.data, dtype=np.float64), fs, tuple(notes))


def _joins(header: Any) -> list[float]:
    """When recording was stopped and resumed, in seconds."""
    return [
        marker.sample_index / header.samples_per_second
        for marker in header.event_markers
        if marker.sample_index > 0
        and (marker.type_code == "apnd" or re.fullmatch(r"Segment \d+", marker.text))
    ]
