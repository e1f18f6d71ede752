"""One file to a `Recording`, or to a single signal."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tfbank.arrays import Floats, as_signal
from tfbank.errors import TfbankError, TfbankWarning
from tfbank.readers import names
from tfbank.readers.alignment import on_clock_of
from tfbank.readers.contents import Channel, Contents, Signal
from tfbank.readers.formats import locate, opened, record_name
from tfbank.readers.names import Kind
from tfbank.readers.options import ReadOptions, flag
from tfbank.readers.units import MMHG_PER_UNIT, canonical_unit
from tfbank.recording import Recording, check_rate, check_size

_TITLES = {"ppg": "PPG", "pressure": "pressure"}


def read_recording(
    path: str | os.PathLike[str],
    *,
    ppg: str | int | None = None,
    pressure: str | int | None = None,
    fs: float | None = None,
    time: str | int | None = None,
    time_unit: str | None = None,
    pressure_unit: str | None = None,
    sheet: str | int | None = None,
) -> Recording:
    """Read a file's PPG and, if it has one, its arterial pressure in mmHg at the PPG's rate.

    The options are needed only where the file is ambiguous; `ReadOptions` describes them.
    The result's `notes` say what was understood.

    Raises:
        TfbankError: The file is missing, damaged or ambiguous.
    """
    options = ReadOptions(
        ppg=ppg,
        pressure=pressure,
        fs=fs,
        time=time,
        time_unit=time_unit,
        pressure_unit=pressure_unit,
        sheet=sheet,
    )
    file = locate(path)
    return load_recording(file, options, name=record_name(file), subject="")


def read_signal(
    path: str | os.PathLike[str], kind: Kind, options: ReadOptions
) -> tuple[Floats, float, tuple[str, ...]]:
    """Read only the PPG or only the pressure, at its own rate and length: (values, fs, notes)."""
    file = locate(path)
    with opened(file, options) as contents:
        chosen = {kind: _require(contents, kind, options)}
        signals, notes = _load(contents, chosen, options)
        values, fs = as_signal(signals[kind].values, kind), check_rate(signals[kind].fs)
    _warn_of(notes, file)
    return values, fs, tuple(notes)


def load_recording(file: Path, options: ReadOptions, *, name: str, subject: str) -> Recording:
    """Read a file that `locate` has found."""
    with opened(file, options) as contents:
        chosen: dict[Kind, int] = {"ppg": _require(contents, "ppg", options)}
        index = _choose(contents.channels, "pressure", options, taken=chosen["ppg"])
        if index is not None:
            chosen["pressure"] = index
        signals, notes = _load(contents, chosen, options)
        pulse, pressure = signals["ppg"], signals.get("pressure")
        check_rate(pulse.fs)
        if pressure is None:
            notes.append(f"Pressure: none found; {flag('pressure')} names one")
        else:
            pressure = on_clock_of(pulse, pressure)
            notes += pressure.notes
        recording = Recording(
            ppg=pulse.values,
            pressure=None if pressure is None else pressure.values,
            fs=pulse.fs,
            name=name,
            subject=subject,
            notes=tuple(notes),
        )
    _warn_of(notes, file)
    return recording


def _require(contents: Contents, kind: Kind, options: ReadOptions) -> int:
    index = _choose(contents.channels, kind, options)
    if index is None:
        index = contents.lone_signal
    if index is None:
        raise TfbankError(
            f"No {_TITLES[kind]} channel was recognised among: {names.listing(contents.channels)}. "
            f"Choose it with {flag(kind)}, by name or index."
        )
    return index


def _choose(
    channels: Sequence[Channel], kind: Kind, options: ReadOptions, taken: int | None = None
) -> int | None:
    if (wanted := getattr(options, kind)) is not None:
        index = names.find(channels, wanted, kind)
        if index == taken:
            raise TfbankError(
                f"Channel {names.describe(channels, index)} cannot be both PPG and pressure. "
                f"Choose two with {flag('ppg')} and {flag('pressure')}."
            )
        return index
    found = [index for index in names.candidates(channels, kind) if index != taken]
    if len(found) > 1:
        raise TfbankError(
            f"Channels {' and '.join(map(str, found))} could each be the {_TITLES[kind]}, among: "
            f"{names.listing(channels)}. Choose one with {flag(kind)}."
        )
    return found[0] if found else None


def _load(
    contents: Contents, chosen: dict[Kind, int], options: ReadOptions
) -> tuple[dict[Kind, Signal], list[str]]:
    loaded = contents.load(list(chosen.values()))
    notes = [f"Format: {contents.format}", f"Channels: {names.listing(contents.channels)}"]
    notes += [
        f"{'PPG' if kind == 'ppg' else 'Pressure'}: {names.describe(contents.channels, index)}"
        for kind, index in chosen.items()
    ]
    notes += dict.fromkeys(note for signal in loaded for note in signal.notes)
    if options.fs is not None and options.fs != loaded[0].fs:
        stated = loaded[0].fs
        prefix = "Warning" if abs(options.fs / stated - 1) > 0.01 else "Rate"
        notes.append(f"{prefix}: {flag('fs')} of {options.fs:g} Hz overrides {stated:g} Hz")
        loaded = [replace(signal, fs=options.fs * (signal.fs / stated)) for signal in loaded]
    signals = dict(zip(chosen, loaded, strict=True))
    for kind, signal in signals.items():
        check_size(len(signal.values))
        missing = len(signal.values) - np.count_nonzero(np.isfinite(signal.values))
        if missing == len(signal.values) and kind == next(iter(chosen)):
            raise TfbankError(
                f"Channel {names.describe(contents.channels, chosen[kind])} has no samples. "
                f"Choose another with {flag(kind)}."
            )
        if missing:
            notes.append(f"Missing: {missing:,} of {len(signal.values):,} {_TITLES[kind]} samples")
    if "pressure" in chosen:
        unit = options.pressure_unit or contents.channels[chosen["pressure"]].unit
        signals["pressure"], note = _in_mmhg(signals["pressure"], unit)
        notes.append(note)
    return signals, notes


def _in_mmhg(signal: Signal, stated: str) -> tuple[Signal, str]:
    unit = canonical_unit(stated)
    if unit == "mmHg":
        return signal, "Pressure unit: mmHg"
    if unit in MMHG_PER_UNIT:
        converted = replace(signal, values=signal.values * MMHG_PER_UNIT[unit])
        return converted, f"Pressure unit: {unit}, converted to mmHg"
    return signal, "Pressure unit: not stated, taken as mmHg"


def _warn_of(notes: Sequence[str], file: Path) -> None:
    for note in notes:
        if note.startswith("Warning: "):
            message = f"{file.name}: {note.removeprefix('Warning: ')}"
            warnings.warn(message, TfbankWarning, stacklevel=3)
