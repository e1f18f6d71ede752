"""One file to a `Recording`, or to a single signal."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tfbank.arrays import Floats, as_signal
from tfbank.errors import TfbankError, warn
from tfbank.readers import names
from tfbank.readers.alignment import on_clock_of
from tfbank.readers.contents import WARNING, Channel, Contents, Signal
from tfbank.readers.files import locate, record_name
from tfbank.readers.formats import opened
from tfbank.readers.names import Kind
from tfbank.readers.options import ReadOptions, flag, is_none
from tfbank.readers.units import MMHG_PER_UNIT, canonical_unit
from tfbank.recording import Recording, check_rate

_TITLES = {"ppg": "PPG", "pressure": "pressure"}
_KPA_RANGE = (5, 25)  # a mean arterial pressure of 38 to 188 mmHg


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
    if kind not in _TITLES:
        raise TfbankError(f"kind is {kind!r}. Use 'ppg' or 'pressure'.")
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
            notes.append(f"Pressure: none; if there is one, name it with {flag('pressure')}")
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
    wanted = options.ppg if kind == "ppg" else options.pressure
    if kind == "pressure" and is_none(wanted):
        return None
    if wanted is not None:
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
    """The chosen signals and notes on them. The first must have samples; a second may not."""
    loaded = contents.load(list(chosen.values()))
    notes = [f"Format: {contents.format}", f"Channels: {names.listing(contents.channels)}"]
    titles = {kind: names.describe(contents.channels, index) for kind, index in chosen.items()}
    notes += [f"Read as {_TITLES[kind]}: {title}" for kind, title in titles.items()]
    notes += dict.fromkeys(note for signal in loaded for note in signal.notes)
    if options.fs and options.fs != loaded[0].fs and not loaded[0].follows_given_rate:
        loaded, note = _at_rate(loaded, options.fs)
        notes.append(note)
    signals: dict[Kind, Signal] = {}
    for kind, signal in zip(chosen, loaded, strict=True):
        known, length = np.count_nonzero(np.isfinite(signal.values)), len(signal.values)
        if known < length or not known:
            notes.append(f"Missing: {length - known:,} of {length:,} {_TITLES[kind]} samples")
        if known:
            signals[kind] = signal
        elif not signals:
            raise TfbankError(f"Channel {titles[kind]} is empty. Choose another with {flag(kind)}.")
    if "pressure" in signals:
        unit = options.pressure_unit or contents.channels[chosen["pressure"]].unit
        signals["pressure"], note = _in_mmhg(signals["pressure"], unit)
        notes.append(note)
    return signals, notes


def _at_rate(signals: Sequence[Signal], fs: float) -> tuple[list[Signal], str]:
    """Give the first signal this rate, and keep the others in proportion."""
    stated = signals[0].fs
    prefix = "Rate: " if abs(stated - fs) <= 0.01 * fs else WARNING
    note = f"{prefix}{flag('fs')} of {fs:g} Hz overrides the file's {stated:g} Hz"
    return [
        replace(signal, fs=fs * (signal.fs / stated), start_s=signal.start_s * stated / fs)
        for signal in signals
    ], note


def _in_mmhg(signal: Signal, stated: str) -> tuple[Signal, str]:
    unit = canonical_unit(stated)
    if unit == "mmHg":
        return signal, "Pressure unit: mmHg"
    if unit in MMHG_PER_UNIT:
        converted = replace(signal, values=signal.values * MMHG_PER_UNIT[unit])
        return converted, f"Pressure unit: {unit}, converted to mmHg"
    remedy = f"if it is not in mmHg, give {flag('pressure_unit')} or calibrate it"
    if stated.strip("-?* "):
        return signal, f"{WARNING}the pressure's unit {stated!r} cannot be converted; {remedy}"
    mean = np.mean(signal.values, where=np.isfinite(signal.values))
    if _KPA_RANGE[0] < mean < _KPA_RANGE[1]:
        return signal, f"{WARNING}the pressure has no unit and averages only {mean:.3g}; {remedy}"
    return signal, "Pressure unit: not stated, taken as mmHg"


def _warn_of(notes: Sequence[str], file: Path) -> None:
    for note in notes:
        if note.startswith(WARNING):
            warn(f"{file.name}: {note.removeprefix(WARNING)}")
