"""A recording, and the limits on its rate and size."""

from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from tfbank.arrays import Floats, as_signal
from tfbank.errors import TfbankError

MIN_RATE_HZ = 25.0
MAX_RATE_HZ = 2000.0
MAX_SAMPLES = 100_000_000  # 48 hours at 500 Hz is 86.4 million


def check_rate(fs: float) -> float:
    """Return the sampling rate as a float, or say why it cannot be one."""
    try:
        rate = float(fs)
    except (TypeError, ValueError):
        raise TfbankError(f"The rate {fs!r} is not a number. Give fs (--fs) in Hz.") from None
    # The slack admits a limit that was measured from a rounded time column.
    if not MIN_RATE_HZ * 0.999 <= rate <= MAX_RATE_HZ * 1.001:
        raise TfbankError(
            f"The rate {rate:g} Hz is outside {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz. "
            "Give the true rate with fs (--fs), or resample the signal."
        )
    return rate


def check_size(samples: int) -> None:
    """Refuse a channel that is longer than tfbank will hold in memory."""
    if samples > MAX_SAMPLES:
        raise TfbankError(
            f"{samples:,} samples exceed the limit of {MAX_SAMPLES:,} per channel. "
            "Split the recording into shorter files."
        )


@dataclass(frozen=True, eq=False, init=False)
class Recording:
    """A PPG and, if it was measured, the pressure on the same clock. NaN marks a gap.

    Attributes:
        ppg: The photoplethysmogram, in any unit.
        pressure: Arterial pressure in mmHg, or None.
        fs: Sampling rate of both, in Hz.
        name: What reports call this recording.
        subject: Recordings of one subject share a fold. Empty means a subject of its own.
        notes: What the reader understood or changed: channels, units, rate.
    """

    ppg: Floats = field(repr=False)
    pressure: Floats | None = field(repr=False)
    fs: float
    name: str
    subject: str
    notes: tuple[str, ...] = field(repr=False)

    def __init__(
        self,
        *,
        ppg: ArrayLike,
        fs: float,
        pressure: ArrayLike | None = None,
        name: str = "",
        subject: str = "",
        notes: tuple[str, ...] = (),
    ) -> None:
        pulse = as_signal(ppg, "ppg")
        check_size(len(pulse))
        measured = None if pressure is None else as_signal(pressure, "pressure")
        if measured is not None and len(measured) != len(pulse):
            raise TfbankError(
                f"ppg has {len(pulse)} samples but pressure has {len(measured)}. "
                "Bring both to one rate and length."
            )
        vars(self).update(
            ppg=pulse,
            pressure=measured,
            fs=check_rate(fs),
            name=str(name),
            subject=str(subject),
            notes=tuple(notes),
        )

    @property
    def duration_s(self) -> float:
        """Length in seconds."""
        return len(self.ppg) / self.fs

    def between(self, start_s: float = 0.0, stop_s: float | None = None) -> "Recording":
        """The part from `start_s` to `stop_s` (default: the end), in seconds from the start."""
        stop_s = self.duration_s if stop_s is None else stop_s
        if not 0 <= start_s < min(stop_s, self.duration_s):
            raise TfbankError(
                f"{start_s:g} to {stop_s:g} s is not a part of this recording. "
                f"Choose a span within 0 to {self.duration_s:g} s."
            )
        part = slice(round(start_s * self.fs), round(min(stop_s, self.duration_s) * self.fs))
        return Recording(
            ppg=self.ppg[part],
            pressure=None if self.pressure is None else self.pressure[part],
            fs=self.fs,
            name=self.name,
            subject=self.subject,
            notes=self.notes,
        )
