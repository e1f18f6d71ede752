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
from tfbank.readers.names import TITLES, Kind
from tfbank.readers.options import ReadOptions, flag, is_none
from tfbank.readers.units import MMHG_PER_UNIT, canonical_unit, is_arbitrary
from tfbank.recording import ARBITRARY, MMHG, Recording, check_rate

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
    ecg: str | int | None = None,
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
        ecg=ecg,
    )
    file = locate(path)
    return load_recording(file, options, name=record_name(file), subject="")


def read_signal(
    path: str | os.PathLike[str], kind: Kind, options: ReadOptions
) -> tuple[Floats, float, tuple[str, ...]]:
    """Read only the PPG or only the pressure, at its own rate and length: (values, fs, notes)."""
    if kind not in ("ppg", "pressure"):
        raise TfbankError(f"kind is {kind!r}. Use 'ppg' or 'pressure'.")
    file = locate(path)
    with opened(file, options) as contents:
        chosen: dict[Kind, int] = {kind: _require(contents, kind, options)}
        signals, notes, _ = _load(contents, chosen, options)
        values, fs = as_signal(signals[kind].values, kind), check_rate(signals[kind].fs)
    _warn_of(notes, file)
    return values, fs, tuple(notes)


def load_recording(file: Path, options: ReadOptions, *, name: str, subject: str) -> Recording:
    """Read a file that `locate` has found."""
    with opened(file, options) as contents:
        chosen: dict[Kind, int] = {"ppg": _require(contents, "ppg", options)}
        for kind in ("pressure", "ecg"):
            if (index := _choose(contents.channels, kind, options, chosen["ppg"])) is not None:
                chosen[kind] = index
        try:
            recording = _recording(contents, chosen, options, name, subject)
        except Exception:  # an ECG that nobody asked for must not cost the recording
            if options.ecg is not None or chosen.pop("ecg", None) is None:
                raise
            recording = _recording(contents, chosen, options, name, subject)
    _warn_of(recording.notes, file)
    return recording


def _recording(
    contents: Contents, chosen: dict[Kind, int], options: ReadOptions, name: str, subject: str
) -> Recording:
    signals, notes, unit = _load(contents, chosen, options)
    pulse = signals.pop("ppg")
    check_rate(pulse.fs)
    if "pressure" not in signals:
        notes.append(f"Pressure: none; if there is one, name it with {flag('pressure')}")
    others = {}
    for kind, signal in signals.items():
        aligned = on_clock_of(pulse, signal, kind)
        others[kind] = aligned.values
        notes += aligned.notes
    return Recording(
        ppg=pulse.values,
        pressure=others.get("pressure"),
        ecg=others.get("ecg"),
        pressure_unit=unit,
        fs=pulse.fs,
        name=name,
        subject=subject,
        notes=tuple(notes),
    )


def _require(contents: Contents, kind: Kind, options: ReadOptions) -> int:
    index = _choose(contents.channels, kind, options)
    if index is None:
        index = contents.lone_signal
    if index is None:
        raise TfbankError(
            f"No {TITLES[kind]} channel was recognised among: {names.listing(contents.channels)}. "
            f"Choose it with {flag(kind)}, by name or index."
        )
    return index


def _choose(
    channels: Sequence[Channel], kind: Kind, options: ReadOptions, taken: int | None = None
) -> int | None:
    wanted = getattr(options, kind)
    if kind != "ppg" and is_none(wanted):
        return None
    if wanted is not None:
        index = names.find(channels, wanted, kind)
        if index == taken:
            raise TfbankError(
                f"Channel {names.describe(channels, index)} cannot be both PPG and {TITLES[kind]}. "
                f"Choose two with {flag('ppg')} and {flag(kind)}."
            )
        return index
    if kind == "ecg":
        return None if (lead := names.ecg_lead(channels)) == taken else lead
    found = [index for index in names.candidates(channels, kind) if index != taken]
    if len(found) > 1:
        raise TfbankError(
            f"Channels {' and '.join(map(str, found))} could each be the {TITLES[kind]}, among: "
            f"{names.listing(channels)}. Choose one with {flag(kind)}."
        )
    return found[0] if found else None


def _load(
    contents: Contents, chosen: dict[Kind, int], options: ReadOptions
) -> tuple[dict[Kind, Signal], list[str], str]:
    """The chosen signals, notes on them, and the pressure's unit. Only the first needs samples."""
    loaded = contents.load(list(chosen.values()))
    notes = [f"Format: {contents.format}", f"Channels: {names.listing(contents.channels)}"]
    titles = {kind: names.describe(contents.channels, index) for kind, index in chosen.items()}
    notes += [f"Read as {TITLES[kind]}: {title}" for kind, title in titles.items()]
    notes += dict.fromkeys(note for signal in loaded for note in signal.notes)
    if options.fs and options.fs != loaded[0].fs and not loaded[0].follows_given_rate:
        loaded, note = _at_rate(loaded, options.fs)
        notes.append(note)
    signals: dict[Kind, Signal] = {}
    for kind, signal in zip(chosen, loaded, strict=True):
        known, length = np.count_nonzero(np.isfinite(signal.values)), len(signal.values)
        if known < length or not known:
            notes.append(f"Missing: {length - known:,} of {length:,} {TITLES[kind]} samples")
        if known:
            signals[kind] = signal
        elif not signals:
            raise TfbankError(f"Channel {titles[kind]} is empty. Choose another with {flag(kind)}.")
    unit = MMHG
    if "pressure" in signals:
        stated = options.pressure_unit or contents.channels[chosen["pressure"]].unit
        signals["pressure"], unit, note = _in_mmhg(signals["pressure"], stated)
        notes.append(note)
    return signals, notes, unit


def _at_rate(signals: Sequence[Signal], fs: float) -> tuple[list[Signal], str]:
    """Give the first signal this rate, and keep the others in proportion."""
    stated = signals[0].fs
    prefix = "Rate: " if abs(stated - fs) <= 0.01 * fs else WARNING
    note = f"{prefix}{flag('fs')} of {fs:g} Hz overrides the file's {stated:g} Hz"
    return [
        replace(signal, fs=fs * (signal.fs / stated), start_s=signal.start_s * stated / fs)
        for signal in signals
    ], note


def _in_mmhg(signal: Signal, stated: str) -> tuple[Signal, str, str]:
    unit = canonical_unit(stated)
    if unit == "mmHg":
        return signal, MMHG, "Pressure unit: mmHg"
    if is_arbitrary(stated):
        return signal, ARBITRARY, "Pressure unit: arbitrary, so results in mmHg are left empty"
    if unit in MMHG_PER_UNIT:
        converted = replace(signal, values=signal.values * MMHG_PER_UNIT[unit])
        return converted, MMHG, f"Pressure unit: {unit}, converted to mmHg"
    remedy = f"if it is not in mmHg, give {flag('pressure_unit')} or calibrate it"
    if stated.strip("-?* "):
        problem = f"the pressure's unit {stated!r} cannot be converted, so it counts as arbitrary"
        return (
            signal,
            ARBITRARY,
            f"{WARNING}{problem}; if that is wrong, give {flag('pressure_unit')}",
        )
    mean = np.mean(signal.values, where=np.isfinite(signal.values))
    if _KPA_RANGE[0] < mean < _KPA_RANGE[1]:
        problem = f"the pressure has no unit and averages only {mean:.3g}"
        return signal, MMHG, f"{WARNING}{problem}; {remedy}"
    return signal, MMHG, "Pressure unit: not stated, taken as mmHg"


def _warn_of(notes: Sequence[str], file: Path) -> None:
    for note in notes:
        if note.startswith(WARNING):
            warn(f"{file.name}: {note.removeprefix(WARNING)}")
