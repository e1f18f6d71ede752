"""The choices that settle what a file leaves open."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from tfbank.errors import TfbankError, check_whole
from tfbank.readers.units import MMHG_PER_UNIT, SECONDS_PER_UNIT, canonical_unit, is_arbitrary
from tfbank.recording import ARBITRARY, check_rate


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. Each field is also a flag: `time_unit` is `--time-unit`.

    Channels and sheets are given by name, or by index counted from 0.

    Attributes:
        ppg: The PPG channel.
        pressure: The pressure channel, or "none" to do without. A file stands for
            `pressure_file`.
        fs: The sampling rate in Hz. It overrides the file's, with a warning if they differ.
        time: A table's time column, or "none" to take the rows as evenly spaced.
        time_unit: The unit of a numeric time column: s, ms, us, ns, min, h or d.
        pressure_unit: The unit the pressure is stored in: mmHg, kPa, Pa, hPa or cmH2O; or
            "a.u." if it has no scale, as from a tonometer.
        sheet: The sheet of a workbook, or the block of a LabChart export.
        ecg: The ECG channel, or "none" to do without. By default it is lead II, or another.
        record: Which record of a file that holds many, counted from 0.
        pressure_file: Another file that holds the pressure. The two are aligned by their clocks.
        recursive: Whether the subfolders of a folder are searched for records too.
    """

    ppg: str | int | None = None
    pressure: str | int | os.PathLike[str] | None = None
    fs: float | None = None
    time: str | int | None = None
    time_unit: str | None = None
    pressure_unit: str | None = None
    sheet: str | int | None = None
    ecg: str | int | None = None
    record: int | None = None
    pressure_file: str | os.PathLike[str] | None = None
    recursive: bool = False

    def __post_init__(self) -> None:
        if self.pressure_file is None and _is_file(self.pressure):
            vars(self).update(pressure_file=self.pressure, pressure=None)
        if self.pressure_file is not None:
            if not isinstance(self.pressure_file, str | os.PathLike):
                raise TfbankError(
                    f"{flag('pressure_file')} must be a path, not {self.pressure_file!r}."
                )
            vars(self).update(pressure_file=str(Path(self.pressure_file).expanduser().absolute()))
        if self.record is not None:
            vars(self).update(record=check_whole(flag("record"), self.record, 0))
        for option in ("ppg", "pressure", "time", "sheet", "ecg"):
            value = getattr(self, option)
            if isinstance(value, bool) or not isinstance(value, str | Integral | None):
                raise TfbankError(f"{flag(option)} must be a name or an index, not {value!r}.")
        if self.fs is not None:
            object.__setattr__(self, "fs", check_rate(self.fs))
        _check_unit("time_unit", self.time_unit, SECONDS_PER_UNIT)
        if not is_arbitrary(str(self.pressure_unit)):
            _check_unit("pressure_unit", self.pressure_unit, [*MMHG_PER_UNIT, ARBITRARY])


class MissingOptionError(TfbankError):
    """A file leaves something open that an option settles.

    Reading goes on with `trial` as its value, to find what else is missing. `shown` stands for
    that value in the suggested command, where the trial is no more than a guess.
    """

    def __init__(self, message: str, option: str = "", trial: Any = None, shown: str = "") -> None:
        super().__init__(message)
        self.problem = message  # without the file's name, which is added on the way up
        self.option, self.trial, self.shown = option, trial, shown or str(trial)


class UnknownTicksError(MissingOptionError):
    """A time column counts ticks, and nothing says how long they are."""


def missing_rate(message: str) -> MissingOptionError:
    return MissingOptionError(message, "fs", trial=125, shown="HZ")


def flag(option: str) -> str:
    """An option as messages name it, for Python and the command line alike."""
    return f"{option} (--{option.replace('_', '-')})"


def is_none(choice: str | int | None) -> bool:
    """Whether the user asked to do without a channel."""
    return isinstance(choice, str) and choice.strip().lower() == "none"


def _is_file(choice: object) -> bool:
    if isinstance(choice, str):  # a channel's name has no suffix, or names no file
        return bool(Path(choice).suffix) and os.path.isfile(choice)  # noqa: PTH113 (never raises)
    return isinstance(choice, os.PathLike)


def _check_unit(option: str, unit: str | None, known: Collection[str]) -> None:
    if unit is not None and canonical_unit(str(unit)) not in known:
        raise TfbankError(f"{flag(option)} is {unit!r}. Use one of: {', '.join(known)}.")
