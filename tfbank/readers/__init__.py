"""Files and folders in, recordings out."""

from tfbank.readers.cohort import Cohort, Source, read_recordings
from tfbank.readers.read_options import ReadOptions
from tfbank.readers.reading import (
    PulseChannel,
    read_beats,
    read_channels,
    read_recording,
    read_signal,
)

__all__ = [
    "Cohort",
    "PulseChannel",
    "ReadOptions",
    "Source",
    "read_beats",
    "read_channels",
    "read_recording",
    "read_recordings",
    "read_signal",
]
