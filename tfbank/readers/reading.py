"""A record's files to a `Recording`, or to single signals."""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import Note, TfbankError, about, warn
from tfbank.readers import names
from tfbank.readers.channels import Choice, Selection, at_times_of, on_clock_of, selection
from tfbank.readers.contents import start_note, warning
from tfbank.readers.formats import beat_rows, guarded, is_text, open_file
from tfbank.readers.formats.text import head_of
from tfbank.readers.names import Kind
from tfbank.readers.read_options import (
    MissingOptionError,
    ReadOptions,
    UnknownTicksError,
    flag,
    is_none,
)
from tfbank.readers.record_files import Group, grouped, local_path, locate, record_name, records_in
from tfbank.readers.units import MMHG_PER_UNIT, canonical_unit
from tfbank.recording import (
    ARBITRARY,
    MMHG,
    PulseChannel,
    Recording,
    as_channel,
    check_rate,
    looks_like_mmhg,
)

SAME_RATE = 1e-3  # files whose rates differ by a larger share are not one system's experiments

_Result = TypeVar("_Result")
# From the channels, their rate, the pressure's unit and the notes.
_Builder: TypeAlias = Callable[[dict[Kind, Floats], float, str, list[str]], _Result]


def read_recording(
    path: str | os.PathLike[str],
    *,
    ppg: str | int | None = None,
    pressure: str | int | os.PathLike[str] | None = None,
    fs: float | None = None,
    time: str | int | None = None,
    time_unit: str | None = None,
    pressure_unit: str | None = None,
    sheet: str | int | None = None,
    ecg: str | int | None = None,
    record: int | None = None,
    pressure_file: str | os.PathLike[str] | None = None,
) -> Recording:
    r"""Read a file's PPG and, if it has them, its pressure and ECG at the PPG's rate.

    The options are needed only where the file is ambiguous. Channels and sheets go by name, or
    by index counted from 0.

    Args:
        path: A file, or a folder that holds one record as a file for each channel.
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

    Returns:
        The recording. Its `notes` say which channels were taken, and what else was understood.

    Raises:
        TfbankError: The file is missing, damaged or ambiguous. One error names all the options
            that are needed.

    Examples:
        >>> import pathlib, tempfile, tfbank
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "log.txt")
        ...     _ = path.write_text("red=118, ir=131\n" * 50)
        ...     tfbank.read_recording(path, fs=25).notes[2]
        "Read as PPG: 1 'ir'"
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
        record=record,
        pressure_file=pressure_file,
    )
    group = record_at(path)
    return load_recording(group.files, options, name=group.name, subject="")


def read_beats(
    path: str | os.PathLike[str], options: ReadOptions, kind: Kind = "pressure"
) -> tuple[list[str], list[Floats], str] | None:
    """Read a table that has one beat in each row.

    Args:
        path: The file.
        options: How to read it. With `fs`, rows too long for a beat are not taken for beats.
        kind: What the beats are. A pressure is converted to mmHg if it has a scale.

    Returns:
        Each row's label, its samples without padding, and their unit; or None for any other input.
    """
    if local_path(path).is_dir():
        return None
    with guarded(file := locate(path)):
        if not (is_text(file) and beat_rows.has_beats(head_of(file), options)):
            return None
        labels, beats = beat_rows.read_rows(file)
    if kind == "pressure" and options.pressure_unit is None:
        return labels, beats, MMHG if looks_like_mmhg(np.concatenate(beats)) else ARBITRARY
    if kind == "pressure" and (unit := canonical_unit(str(options.pressure_unit))) in MMHG_PER_UNIT:
        return labels, [MMHG_PER_UNIT[unit] * beat for beat in beats], MMHG
    return labels, beats, ARBITRARY


def read_channels(
    path: str | os.PathLike[str], channels: Sequence[str | int], options: ReadOptions
) -> tuple[list[Floats], float | None, tuple[str, ...]]:
    """Read any channels as they are stored, at any rate.

    Args:
        path: The file.
        channels: Their names or indices.
        options: How to read it. Its `fs` is not used.

    Returns:
        The channels on the first one's clock, its rate in Hz or None if the file has none, and
        notes. Times without a unit that suit no PPG are taken as seconds.
    """
    file, options = locate(path), replace(options, fs=None)
    unrated = replace(options, fs=100)
    with guarded(file):
        attempts = [options, replace(options, time_unit=options.time_unit or "s"), unrated]
        while attempt := attempts.pop(0):
            try:
                with open_file(file, attempt) as contents:
                    indices = [names.find(contents.channels, channel) for channel in channels]
                    if len(set(indices)) < len(indices):
                        raise TfbankError("One channel was chosen twice. Choose different ones.")
                    signals = contents.load(indices)
                break
            except MissingOptionError as error:
                if error.option != "fs" or attempt is unrated:
                    raise
                attempts = [unrated] if isinstance(error, UnknownTicksError) else attempts
    notes = dict.fromkeys(note for signal in signals for note in signal.notes)
    untrue = about("rate", notes) if attempt is unrated else []
    kept = tuple(note for note in notes if note not in untrue)
    if any(note.value not in ("", "s") for note in about("rate", kept)):
        kept += (warning(f"its times have no unit. If they are seconds, give {flag('time_unit')}"),)
    _warn_of(kept, file)
    values = [at_times_of(signals[0], signal) for signal in signals]
    return values, None if attempt is unrated else signals[0].fs, kept


def read_experiments(
    paths: Sequence[str], u: str, y: str, options: ReadOptions, fs: float | None
) -> tuple[list[Floats], list[Floats], float | None]:
    """The input and output of each file, and their one rate: `fs` if given, else the files'."""
    read = [read_channels(path, [u, y], options) for path in paths]
    rates = [rate for _, rate, _ in read if rate is not None]
    if rates and max(rates) > (1 + SAME_RATE) * min(rates):
        raise TfbankError(
            f"The files' rates run from {min(rates):g} to {max(rates):g} Hz, but a discrete model "
            "has one. Resample them to one rate."
        )
    if rates and fs is None:
        fs = rates[0]
    elif rates and fs is not None and abs(fs / rates[0] - 1) > SAME_RATE:
        warn(f"--fs of {fs:g} Hz overrides the files' {rates[0]:g} Hz.")
    return [both[0] for both, *_ in read], [both[1] for both, *_ in read], fs


def record_at(path: str | os.PathLike[str]) -> Group:
    """The record that a file is, or that a folder holds as a file for each channel."""
    with suppress(OSError, ValueError):  # `locate` says what is wrong
        groups = grouped(records_in(local_path(path)))
        if len(groups) == 1 and len(groups[0].files) > 1:
            return groups[0]
    file = locate(path)
    return Group(record_name(file), (file,))


def load_recording(
    files: Sequence[Path], options: ReadOptions, *, name: str, subject: str
) -> Recording:
    def build(values: dict[Kind, Floats], fs: float, unit: str, notes: list[str]) -> Recording:
        if "pressure" not in values:
            notes.append(f"Pressure: none; if there is one, name it with {flag('pressure')}")
        return Recording(
            ppg=values["ppg"],
            pressure=values.get("pressure"),
            ecg=values.get("ecg"),
            pressure_unit=unit,
            fs=fs,
            name=name,
            subject=subject,
            notes=tuple(notes),
        )

    recording = _read_or_ask(files, list(names.TITLES), options, build)
    _warn_of(recording.notes, files[0])
    return recording


def load_pulse(files: Sequence[Path], kind: Kind, options: ReadOptions) -> PulseChannel:
    if kind not in ("ppg", "pressure"):
        raise TfbankError(f"kind is {kind!r}. Use 'ppg' or 'pressure'.")

    def build(values: dict[Kind, Floats], fs: float, unit: str, notes: list[str]) -> PulseChannel:
        unit = ARBITRARY if kind == "ppg" else unit
        channel = as_channel(values[kind], fs, kind, name=kind, ecg=values.get("ecg"), unit=unit)
        return channel._replace(notes=tuple(notes))

    pulse = _read_or_ask(files, [kind, "ecg"], options, build)
    _warn_of(pulse.notes, files[0])
    return pulse


def _read(opened: Selection, kinds: Sequence[Kind], build: _Builder[_Result]) -> _Result:
    """Load the first of these kinds and, on its clock, those of the others that are there."""
    chosen: dict[Kind, Choice] = {}
    for kind in kinds:
        if choice := opened.choose(kind, needed=not chosen, taken=chosen.get("ppg")):
            chosen[kind] = choice

    def load(*remarks: str) -> _Result:
        signals, notes, unit = opened.load(chosen)
        first = signals.pop(kinds[0])
        fs, values = check_rate(first.fs), {kinds[0]: first.values}
        for kind, signal in signals.items():
            aligned = on_clock_of(first, signal, kind, kinds[0])
            values[kind] = aligned.values
            notes += aligned.notes
        if first.start_s:
            notes.append(start_note(first.start_s))
        return build(values, fs, unit, [*notes, *remarks])

    try:
        return load()
    except Exception:  # an ECG that nobody asked for must not cost the recording
        if opened.options.ecg is not None or "ecg" not in chosen:
            raise
        return load(f"ECG: {chosen.pop('ecg').title} cannot be used; {flag('ecg')} shows why")


def _read_or_ask(
    files: Sequence[Path],
    kinds: Sequence[Kind],
    options: ReadOptions,
    build: _Builder[_Result],
) -> _Result:
    """Read a record, or go on with trial values to name all the options that it needs at once."""
    missing: dict[str, MissingOptionError] = {}
    trial = options
    while True:
        try:
            with selection(files, kinds, trial) as opened:
                result = _read(opened, kinds, build)
        except TfbankError as error:
            if isinstance(error, MissingOptionError) and error.option not in missing:
                missing[error.option] = error
                trial = replace(trial, **{error.option: error.trial})
                continue
            if not missing:
                raise
        if not missing:
            return result
        first, *more = missing.values()
        problems = " Also: ".join([str(first), *(error.problem for error in more)])
        raise TfbankError(f"{problems} For example: {_command(files, options, missing)}")


def _command(
    files: Sequence[Path], options: ReadOptions, missing: dict[str, MissingOptionError]
) -> str:
    path = files[0] if len(files) == 1 else files[0].parent
    with suppress(ValueError, OSError):
        path = path.relative_to(Path.cwd())
    given = vars(options) | {"recursive": None} | ({"ecg": None} if is_none(options.ecg) else {})
    words = ["tfbank", "inspect", str(path)]
    for option, value in (given | {option: e.shown for option, e in missing.items()}).items():
        if value is not None:
            words += [f"--{option.replace('_', '-')}", str(value)]
    return shlex.join(words)


def _warn_of(notes: Sequence[str], file: Path) -> None:
    for note in about("warning", notes):
        warn(Note(f"{file.name}: {note.value}", "file", file.name))
