"""A recording, its limits, and the one way to take a channel from whatever a caller passes."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tfbank.arrays import Floats, as_signal, percentiles
from tfbank.errors import Note, TfbankError, about, check_choice, warn
from tfbank.results import Described

if TYPE_CHECKING:
    import pandas as pd

MIN_RATE_HZ = 25.0
MAX_RATE_HZ = 2000.0
# A device's clock may run 3% slow, and a rate measured from rounded times may be a little high.
LOWEST_HZ, HIGHEST_HZ = 0.97 * MIN_RATE_HZ, 1.001 * MAX_RATE_HZ
MAX_SAMPLES = 100_000_000  # 48 hours at 500 Hz is 86.4 million
SIMULATED = "simulated"
KINDS = ("pressure", "ppg")
MMHG, ARBITRARY = "mmHg", "a.u."  # the units that a recording's pressure can have

MOST_SAMPLES, PART_SAMPLES, MOST_PARTS = 1 << 20, 4000, 50
PLAUSIBLE_MMHG, LEAST_SWING_MMHG = (20, 260), 8.0  # of a living artery
ARTERIAL_SHARE = 0.25
SWAPPED_NOTE = (
    "The channels look swapped: the PPG has the values of a pressure in mmHg and the pressure has "
    "not. Name them with --ppg and --pressure or, if they are right, convert the pressure to mmHg."
)


def check_rate(fs: float) -> float:
    """Return the sampling rate as a float, or say why it cannot be one."""
    try:
        rate = float(fs)
    except (TypeError, ValueError):
        raise TfbankError(f"The rate {fs!r} is not a number. Give fs (--fs) in Hz.") from None
    if not LOWEST_HZ <= rate <= HIGHEST_HZ:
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


def simulated_note(detail: str) -> Note:
    """The note that marks a recording as not measured."""
    return Note(f"{SIMULATED}, not measured{detail}", "simulated")


class ResampledLead(np.ndarray[Any, np.dtype[np.float64]]):
    """An ECG at a slower channel's sample times, which keeps the samples that it came from.

    A QRS does not survive a slow rate. This goes wherever an `ecg` array does, so that R peaks
    can be sought in `source`. It is read-only, and whatever is computed from it has no source.
    """

    source: tuple[Floats, float] | None = None  # samples from the same start, and their rate

    def __new__(cls, values: Floats, source: tuple[Floats, float] | None) -> ResampledLead:
        lead = as_signal(values, "ecg").view(cls)
        lead.source = source
        return lead

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return ResampledLead, (np.asarray(self), self.source)


def at_own_rate(ecg: Floats, fs: float) -> tuple[Floats, float]:
    """An ECG that lies beside a channel at `fs`, as it was recorded, and its rate."""
    if isinstance(ecg, ResampledLead) and ecg.source is not None:
        values, own_fs = ecg.source
        if abs(len(values) / own_fs - len(ecg) / fs) < 1 / fs:  # unless the caller restated fs
            return values, own_fs
    return np.asarray(ecg), fs


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Recording(Described):
    """A PPG and, if they were measured, the pressure and ECG on the same clock. NaN marks a gap.

    Attributes:
        ppg: The photoplethysmogram, in any unit.
        pressure: Arterial pressure in `pressure_unit`, or None.
        fs: Sampling rate of all channels, in Hz.
        name: What reports call this recording.
        subject: Recordings of one subject share a fold. Empty means a subject of its own.
        notes: What the reader understood or changed: channels, units, rate.
        ecg: One ECG lead in any unit, or None. If its file had it faster than a slow PPG, R peaks
            are still sought at that rate.
        pressure_unit: "mmHg", or "a.u." for a pressure with a shape but no scale, as a
            tonometer gives.

    Examples:
        >>> import tfbank
        >>> tfbank.Recording(ppg=[0.0, 1.0] * 250, fs=125).between(1, 3).duration_s
        2.0
    """

    ppg: Floats
    pressure: Floats | None
    fs: float
    name: str
    subject: str
    notes: tuple[str, ...]
    ecg: Floats | None
    pressure_unit: str

    def __init__(
        self,
        *,
        ppg: ArrayLike,
        fs: float,
        pressure: ArrayLike | None = None,
        name: str = "",
        subject: str = "",
        notes: tuple[str, ...] = (),
        ecg: ArrayLike | None = None,
        pressure_unit: str = MMHG,
    ) -> None:
        pulse = as_signal(ppg, "ppg")
        check_size(len(pulse))
        if pressure_unit not in (MMHG, ARBITRARY):
            raise TfbankError(
                f"pressure_unit is {pressure_unit!r}. Convert the pressure to {MMHG!r}, "
                f"or give {ARBITRARY!r} if it has no scale."
            )
        vars(self).update(
            ppg=pulse,
            pressure=_beside(pulse, pressure, "pressure"),
            fs=check_rate(fs),
            name=str(name),
            subject=str(subject),
            # A caller marks data as simulated with a plain note, as the releases allow.
            notes=tuple(Note(n, "simulated") if n.startswith(SIMULATED) else n for n in notes),
            ecg=_beside(pulse, ecg, "ecg"),
            pressure_unit=pressure_unit,
        )

    @property
    def duration_s(self) -> float:
        """Length in seconds."""
        return len(self.ppg) / self.fs

    @property
    def simulated(self) -> bool:
        """Whether its notes say that it was simulated, not measured."""
        return bool(about("simulated", self.notes))

    def between(self, start_s: float = 0.0, stop_s: float | None = None) -> Recording:
        """Cut out a part.

        Args:
            start_s: Where it begins, in seconds from the start.
            stop_s: Where it ends, likewise. None is the end of the recording.

        Returns:
            That part of every channel, with the same name, subject, unit and notes.
        """
        stop_s = self.duration_s if stop_s is None else stop_s
        if not 0 <= start_s < min(stop_s, self.duration_s):
            raise TfbankError(
                f"{start_s:g} to {stop_s:g} s is not a part of this recording. "
                f"Choose a span within 0 to {self.duration_s:g} s."
            )
        part = slice(round(start_s * self.fs), round(min(stop_s, self.duration_s) * self.fs))
        cut: dict[str, Any] = {name: values[part] for name, values in self._channels().items()}
        if isinstance(self.ecg, ResampledLead):
            values, fs = at_own_rate(self.ecg, self.fs)
            own = slice(round(part.start * fs / self.fs), round(part.stop * fs / self.fs))
            cut["ecg"] = ResampledLead(cut["ecg"], (values[own], fs))
        whole = {field.name: getattr(self, field.name) for field in fields(self)}
        recording = Recording(**(whole | cut))
        vars(recording)["_cut_from_s"] = cut_from_s(self) + part.start / self.fs
        return recording

    def to_frame(self) -> pd.DataFrame:
        """Lay the samples out as a table.

        Returns:
            A row for each sample: `time_s`, and those of `ppg`, `pressure` and `ecg` that exist.
        """
        import pandas as pd

        return pd.DataFrame({"time_s": np.arange(len(self.ppg)) / self.fs, **self._channels()})

    def _channels(self) -> dict[str, Floats]:
        channels = {"ppg": self.ppg, "pressure": self.pressure, "ecg": self.ecg}
        return {name: values for name, values in channels.items() if values is not None}

    def _facts(self) -> dict[str, str]:
        titles = {"ppg": "PPG", "pressure": f"pressure ({self.pressure_unit})", "ecg": "ECG"}
        gaps = {titles[name]: np.isnan(values).mean() for name, values in self._channels().items()}
        facts = {
            "name": f"{self.name} ({SIMULATED})".strip() if self.simulated else self.name,
            "subject": self.subject,
            "length": f"{self.duration_s:,.1f} s at {self.fs:g} Hz",
            "channels": ", ".join(gaps),
            "missing": ", ".join(f"{share:.1%} of {name}" for name, share in gaps.items() if share),
        }
        return {label: value for label, value in facts.items() if value}


def cut_from_s(recording: Recording) -> float:
    """Where a part that `between` gave begins in the recording that was read."""
    return float(vars(recording).get("_cut_from_s", 0.0))


def _beside(first: Floats, values: ArrayLike | None, name: str, of: str = "ppg") -> Floats | None:
    """An optional channel, which must be as long as the first."""
    if isinstance(values, ResampledLead) and values.source is not None:
        signal: Floats | None = values
    else:
        signal = None if values is None else as_signal(values, name)
    if signal is not None and len(signal) != len(first):
        raise TfbankError(
            f"{of} has {len(first)} samples but {name} has {len(signal)}. "
            "Bring both to one rate and length."
        )
    return signal


def looks_like_mmhg(values: Floats) -> bool:
    """Whether a fair part of a channel has the range of an arterial pressure in mmHg."""
    values = values[:: 1 + len(values) // MOST_SAMPLES]
    known = values[np.isfinite(values)]
    if not len(known):
        return False
    parts = int(np.clip(len(known) // PART_SAMPLES, 1, MOST_PARTS))
    low, high = np.transpose([percentiles(p, 20, 90) for p in np.array_split(known, parts)])
    arterial = (
        (low > PLAUSIBLE_MMHG[0]) & (high < PLAUSIBLE_MMHG[1]) & (high - low > LEAST_SWING_MMHG)
    )
    return bool(arterial.mean() >= ARTERIAL_SHARE)


def looks_swapped(recording: Recording) -> bool:
    """Whether the PPG looks like a pressure while the pressure looks like a pulse but not one."""
    pressure = recording.pressure
    return (
        pressure is not None
        and recording.pressure_unit == MMHG
        and looks_like_mmhg(recording.ppg)
        and not looks_like_mmhg(pressure)
        and bool(np.fmax.reduce(pressure) > np.fmin.reduce(pressure))
    )


def in_mmhg(values: Floats, unit: str = MMHG) -> bool:
    """Whether the limits of a living artery apply to this pressure."""
    return unit == MMHG and looks_like_mmhg(values)


class PulseChannel(NamedTuple):
    """The PPG or the pressure at its own rate and length.

    Attributes:
        values: Its samples, with NaN for gaps.
        fs: Their rate in Hz.
        unit: "mmHg", or "a.u." for a PPG and for a pressure without a scale.
        ecg: An ECG at the same times, or None.
        notes: What the reader understood or changed.
    """

    values: Floats
    fs: float
    unit: str
    ecg: Floats | None
    notes: tuple[str, ...]

    @property
    def simulated(self) -> bool:
        """Whether its notes say that it was simulated, not measured."""
        return bool(about("simulated", self.notes))


def as_channel(
    signal: ArrayLike | Recording,
    fs: float | None,
    kind: str,
    *,
    name: str = "signal",
    ecg: ArrayLike | None = None,
    unit: str | None = None,
) -> PulseChannel:
    """The PPG or the pressure, from a recording or from plain samples that go by `name`.

    `ecg` and `unit` replace a recording's own. A pressure's unit is by default stated as mmHg,
    which `in_mmhg` may yet doubt.
    """
    check_choice("kind", kind, KINDS)
    if unit is not None:
        check_choice("unit", unit, (MMHG, ARBITRARY))
    notes: tuple[str, ...] = ()
    if isinstance(signal, Recording):
        check_same_rate(fs, signal.fs)
        if looks_swapped(signal):
            warn(SWAPPED_NOTE)
        fs, unit, notes = signal.fs, unit or signal.pressure_unit, signal.notes
        ecg = signal.ecg if ecg is None else ecg
        signal = signal.ppg if kind == "ppg" else _pressure_of(signal, ', or pass kind="ppg"')
    values = as_signal(signal, name)
    check_size(len(values))
    if fs is None:
        raise TfbankError("The rate is missing. Give fs in Hz, or pass a Recording.")
    unit = ARBITRARY if kind == "ppg" else unit or MMHG
    return PulseChannel(values, check_rate(fs), unit, _beside(values, ecg, "ecg", name), notes)


def pressure_beside(
    wave: Floats, fs: float | None, pressure: ArrayLike | Recording, name: str
) -> PulseChannel:
    """The measured pressure that goes, sample for sample, with an estimated wave."""
    if isinstance(pressure, Recording):
        _pressure_of(pressure)  # the PPG cannot stand in for it here
    measured = as_channel(pressure, fs, "pressure", name=name)
    if len(measured.values) != len(wave):
        raise TfbankError(
            f"The estimate has {len(wave)} samples but {name} has {len(measured.values)}. "
            "Take both from one recording, so that they have one length."
        )
    return measured


def reference_pressure(recording: Recording) -> Floats:
    """The pressure of a recording that is to train or judge a model, where a swap would ruin it."""
    if looks_swapped(recording):
        raise TfbankError(SWAPPED_NOTE)
    return _pressure_of(recording)


def check_same_rate(fs: float | None, own: float) -> None:
    """Refuse a rate that contradicts the one that a recording or an estimate brings."""
    if fs is not None and not np.isclose(check_rate(fs), own):
        raise TfbankError(
            f"The rates differ: {float(fs):g} Hz was given, but the signal's rate is {own:g} Hz. "
            "Leave fs out, and take everything from one recording."
        )


def _pressure_of(recording: Recording, or_else: str = "") -> Floats:
    if recording.pressure is None:
        raise TfbankError(
            f"There is no pressure channel. Name it with pressure (--pressure){or_else}."
        )
    return recording.pressure
