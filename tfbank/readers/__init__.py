"""Files and folders in, recordings out."""

from tfbank.readers.cohort import Cohort, Source, read_recordings
from tfbank.readers.read_options import ReadOptions
from tfbank.readers.reading import read_beats, read_channels, read_recording
from tfbank.recording import PulseChannel

__all__ = [
    "Cohort",
    "PulseChannel",
    "ReadOptions",
    "Source",
    "read_beats",
    "read_channels",
    "read_recording",
    "read_recordings",
]
