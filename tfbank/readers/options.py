"""The choices that settle what a file leaves open."""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral

from tfbank.errors import TfbankError
from tfbank.readers.units import MMHG_PER_UNIT, SECONDS_PER_UNIT, canonical_unit, is_arbitrary
from tfbank.recording import ARBITRARY, check_rate


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. Each field is also a flag: `time_unit` is `--time-unit`.

    Channels and sheets are given by name, or by index counted from 0.

    Attributes:
        ppg: The PPG channel.
        pressure: The arterial pressure channel, or "none" to do without.
        fs: The sampling rate in Hz. It overrides the file's, with a warning if they differ.
        time: A table's time column, or "none" to take the rows as evenly spaced.
        time_unit: The unit of a numeric time column: s, ms, us, ns, min, h or d.
        pressure_unit: The unit the pressure is stored in: mmHg, kPa, Pa, hPa or cmH2O; or
            "a.u." if it has no scale, as from a tonometer.
        sheet: The sheet of a workbook, or the block of a LabChart export.
        ecg: The ECG channel, or "none" to do without. By default it is lead II, or another.
    """

    ppg: str | int | None = None
    pressure: str | int | None = None
    fs: float | None = None
    time: str | int | None = None
    time_unit: str | None = None
    pressure_unit: str | None = None
    sheet: str | int | None = None
    ecg: str | int | None = None

    def __post_init__(self) -> None:
        for option in ("ppg", "pressure", "time", "sheet", "ecg"):
            value = getattr(self, option)
            if isinstance(value, bool) or not isinstance(value, str | Integral | None):
                raise TfbankError(f"{flag(option)} must be a name or an index, not {value!r}.")
        if self.fs is not None:
            object.__setattr__(self, "fs", check_rate(self.fs))
        _check_unit("time_unit", self.time_unit, SECONDS_PER_UNIT)
        if not is_arbitrary(str(self.pressure_unit)):
            _check_unit("pressure_unit", self.pressure_unit, [*MMHG_PER_UNIT, ARBITRARY])


def flag(option: str) -> str:
    """An option as messages name it, for Python and the command line alike."""
    return f"{option} (--{option.replace('_', '-')})"


def is_none(choice: str | int | None) -> bool:
    """Whether the user asked to do without a channel."""
    return isinstance(choice, str) and choice.strip().lower() == "none"


def _check_unit(option: str, unit: str | None, known: Collection[str]) -> None:
    if unit is not None and canonical_unit(str(unit)) not in known:
        raise TfbankError(f"{flag(option)} is {unit!r}. Use one of: {', '.join(known)}.")
