"""The result of estimating pressure."""

from dataclasses import dataclass

import numpy as np

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Bools, Codes, Floats
from tfbank.signals.flags import BeatTable, Flag


@dataclass(frozen=True, kw_only=True, eq=False)
class Waveform:
    """Estimated pressure, sample for sample with the PPG and on its clock.

    Attributes:
        pressure: A number wherever the PPG has one, else NaN.
        unit: "mmHg" with a calibration. Otherwise "normalised": the typical diastolic value
            nearby is 0 and the typical systolic value is 1.
        flags: A `Flag` value for each sample.
        fs: The sampling rate in Hz.
        start_s: The time of the first sample; above 0 only in a stream.
    """

    pressure: Floats
    unit: str
    flags: Codes
    fs: float
    start_s: float = 0.0

    def __post_init__(self) -> None:
        freeze_arrays(self)

    @property
    def time_s(self) -> Floats:
        """The time of each sample, in seconds from the first sample of the PPG."""
        return self.start_s + np.arange(len(self.pressure)) / self.fs

    @property
    def unusable(self) -> Bools:
        """Where the PPG was faulty or its beat was rejected."""
        return np.asarray(self.flags > Flag.UNFAMILIAR)

    @property
    def unfamiliar(self) -> Bools:
        """Where the PPG was clean, but unlike any that the bank was fitted on."""
        return np.asarray(self.flags == Flag.UNFAMILIAR)


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate(Waveform):
    """The `Waveform` of a whole recording, with its beats.

    Attributes:
        beats: Every beat of the PPG, with its flag.
        memberships: Beats x clusters; each row sums to 1.
        notes: What the user should know, such as that the PPG was turned over.
    """

    beats: BeatTable
    memberships: Floats
    notes: tuple[str, ...]
