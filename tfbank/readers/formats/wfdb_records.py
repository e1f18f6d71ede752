"""WFDB records: single or multi-segment, multi-frequency, in every storage format.

The wfdb package is not used: it misreads legal headers, such as a gain of 1E2 or a unit of a.u.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tfbank.arrays import Floats, Ints
from tfbank.errors import TfbankError
from tfbank.readers.contents import Channel, Contents, Signal, rate_note, warning
from tfbank.readers.read_options import ReadOptions, flag, missing_rate
from tfbank.readers.tables.decoding import decode
from tfbank.readers.tables.stamps import Clock
from tfbank.readers.units import canonical_unit
from tfbank.recording import check_size

UNCALIBRATED = "uncalibrated"

_MAX_BYTES = 1 << 24
_DEFAULT_GAIN = 200.0
_NULL_FILE = "~"
_STORAGE = re.compile(r"(?P<format>\d+)(?:x(?P<per_frame>\d+)|:(?P<skew>\d+)|\+(?P<offset>\d+))*")
_SCALE = re.compile(r"(?P<gain>[^(/]*)(?:\((?P<baseline>[^)]*)\))?(?:/(?P<unit>.*))?")
# As the MIMIC databases, and BIDMC and MIMIC PERform after them, name a record's patient.
_SUBJECT = re.compile(
    r"\A([ps]\d{5,6})-\d{4}(?:-\d\d){4}|/matched/(?:p\d\d/)?([ps]\d{5,6})\b"
    r"|^#.*\bsubject[ _]id>?[:= ]+(\w+)",
    re.IGNORECASE | re.MULTILINE,
)

DIFFERENCES = 8  # the format that stores each sample's change

_CHUNK_SAMPLES = 1 << 20
_FLAC_BITS = {508: 8, 516: 16, 524: 24}
# Bits in a sample, and how many samples fill a whole number of bytes, and that number.
_PACKING = {8: (8, 1, 1), 80: (8, 1, 1), 212: (12, 2, 3), 310: (10, 3, 4), 311: (10, 3, 4)}
_PACKING |= {16: (16, 1, 2), 61: (16, 1, 2), 160: (16, 1, 2), 24: (24, 1, 3), 32: (32, 1, 4)}
_WHOLE_GROUPS = 6  # any multiple of this many frames ends on a byte in every format
_PLAIN = {8: "i1", 16: "<i2", 61: ">i2", 32: "<i4"}
_OFFSET_BINARY = (80, 160)

_CHECKSUM_RANGE = 1 << 16


@dataclass(frozen=True)
class SignalLine:
    """One channel: where it is stored, and how its integers become physical values."""

    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str
    initial: int
    checksum: int
    name: str


@dataclass(frozen=True)
class Header:
    """A record of signals or of segments. `fs` counts frames; it and `frames` are 0 if unstated."""

    path: Path
    fs: float
    frames: int
    start_s: float
    signals: tuple[SignalLine, ...]
    segments: tuple[tuple[Path | None, int], ...]
    subject: str


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        text = decode(file.read(_MAX_BYTES)).replace("\r", "\n")
    first, *lines = (line for line in map(str.strip, text.split("\n")) if line[:1] not in "#\x1a")
    name, signal_count, rate, frames, time, date = [*first.split(), *[""] * 4][:6]
    segment_count = name.partition("/")[2]
    count = int(segment_count or signal_count)
    if len(lines) < count:
        raise TfbankError(f"{path.name} announces {count} lines but has fewer. Copy it again.")
    segments = (
        (None if segment == _NULL_FILE else beside(path, f"{segment}.hea"), _whole(length))
        for segment, length, *_ in map(str.split, lines[:count])
    )
    subject = _SUBJECT.search(text)
    return Header(
        path=path,
        fs=_real(rate.partition("/")[0]),
        frames=_whole(frames),
        start_s=_start(time, date),
        signals=() if segment_count else tuple(map(_signal_line, lines[:count])),
        segments=tuple(segments) if segment_count else (),
        subject="".join(subject.groups("")) if subject else "",
    )


def sound_header(path: Path) -> Header | None:
    """The header, or None if it is missing or damaged. Reading the record will say which."""
    try:
        return read_header(path) if path.suffix.lower() == ".hea" and path.is_file() else None
    except (OSError, ValueError):
        return None


def companions(path: Path) -> list[Path]:
    """The segment headers and signal files that a header names."""
    header = sound_header(path)
    if header is None:
        return []
    files = []
    for part in dict.fromkeys([path, *(part for part, _ in header.segments if part)]):
        segment = header if part == path else sound_header(part)
        named = dict.fromkeys(line.file for line in segment.signals) if segment else {}
        files += [part, *(beside(path, name) for name in named if name != _NULL_FILE)]
    return list(dict.fromkeys(files))[1:]


def beside(path: Path, name: str) -> Path:
    """The file of that name in the same folder, in whatever case a copy has left it."""
    file = path.parent / Path(name).name  # a header must not lead out of its folder
    if file.is_file():
        return file
    spellings = (file.stem + file.suffix.upper(), file.name.upper(), file.name.lower())
    return next((path.parent / n for n in spellings if (path.parent / n).is_file()), file)


def _signal_line(line: str) -> SignalLine:
    fields = [*line.split(maxsplit=8), *[""] * 8]
    storage, scale = _STORAGE.fullmatch(fields[1]), _SCALE.fullmatch(fields[2])
    if storage is None or scale is None:
        raise ValueError(f"the line {line[:40]!r} describes no signal")
    # The numbers end where the description begins, which some programs write early.
    count = next((i for i in range(5) if not re.fullmatch(r"[+-]?\d+", fields[3 + i])), 5)
    _, zero, initial, checksum, _ = [*fields[3 : 3 + count], *[""] * 5][:5]
    gain = _real(scale["gain"])
    return SignalLine(
        file=fields[0],
        format=int(storage["format"]),
        per_frame=_whole(storage["per_frame"]) or 1,
        skew=_whole(storage["skew"]),
        offset=_whole(storage["offset"]),
        gain=gain or _DEFAULT_GAIN,
        baseline=_whole(scale["baseline"] or zero),
        unit=(scale["unit"] or "") if gain else UNCALIBRATED,
        initial=_whole(initial or zero),
        checksum=_whole(checksum),
        name=" ".join(fields[3 + count :]).strip(", "),
    )


def _whole(text: str | None) -> int:
    return int(text or 0)


def _real(text: str) -> float:
    """A number in any spelling that C reads."""
    value = float.fromhex(text) if "x" in text.lower() else float(text or 0)
    if not math.isfinite(value):
        raise ValueError(f"{text} is not a finite number")
    return value


def _start(time: str, date: str) -> float:
    day = "-".join(reversed(date.split("/")))
    time = ":".join(part.zfill(2) for part in time.split(":"))
    try:
        return Clock()(f"{day} {'00:' * (time.count(':') == 1)}{time}".strip())
    except ValueError:
        return 0.0


def invalid_code(storage: int) -> int:
    """The value that marks a missing sample: the lowest that the format can hold."""
    return -(1 << (_FLAC_BITS.get(storage) or _PACKING[storage][0]) - 1)


def stored_frames(path: Path, lines: Sequence[SignalLine]) -> int:
    """How many frames a signal file has room for. `lines` are all of its channels."""
    first = lines[0]
    if first.format in _FLAC_BITS:
        import soundfile

        with path.open("rb") as file:
            return int(soundfile.info(file).frames - first.offset) // first.per_frame
    if first.format not in _PACKING:
        raise TfbankError(f"{path.name} is in the unknown format {first.format}. Export it again.")
    _, samples, size = _PACKING[first.format]
    stored = max(path.stat().st_size - first.offset, 0)
    return stored * samples // size // sum(line.per_frame for line in lines)


def frames_of(path: Path, lines: Sequence[SignalLine], count: int) -> Iterator[Ints]:
    """The first `count` frames, some at a time: a row for each, with the channels side by side."""
    first, width = lines[0], sum(line.per_frame for line in lines)
    chunk = _WHOLE_GROUPS * (_CHUNK_SAMPLES // (_WHOLE_GROUPS * width) + 1)
    if first.format in _FLAC_BITS:
        yield from _flac_frames(path, first, count, chunk)
        return
    _, samples, size = _PACKING[first.format]
    with path.open("rb") as file:
        file.seek(first.offset)
        for start in range(0, count, chunk):
            wanted = min(chunk, count - start) * width
            length = -(-wanted // samples) * size
            packed = np.frombuffer(file.read(length).ljust(length, b"\0"), np.uint8)
            yield _unpack(packed.reshape(-1, size), first.format)[:wanted].reshape(-1, width)


def _unpack(groups: np.typing.NDArray[np.uint8], storage: int) -> Ints:
    if storage in _PLAIN:
        return groups.view(_PLAIN[storage]).ravel().astype(np.int64)
    word = np.zeros(len(groups), np.int64)
    for place, byte in enumerate(groups.T):
        word |= byte.astype(np.int64) << 8 * place
    if storage == 212:
        word = np.column_stack([word, (word >> 16) | (word >> 4 & 0xF00)])
    elif storage == 310:
        word = np.column_stack([word >> 1, word >> 17, (word >> 11 & 0x1F) | (word >> 22 & 0x3E0)])
    elif storage == 311:
        word = np.column_stack([word, word >> 10, word >> 20])
    half = -invalid_code(storage)
    unsigned = word.ravel() & (2 * half - 1)
    return (unsigned if storage in _OFFSET_BINARY else unsigned ^ half) - half


def _flac_frames(path: Path, line: SignalLine, count: int, chunk: int) -> Iterator[Ints]:
    import soundfile

    with path.open("rb") as file, soundfile.SoundFile(file) as sound:
        sound.seek(line.offset)
        for start in range(0, count, chunk):
            frames = min(chunk, count - start)
            block = sound.read(frames * line.per_frame, "int32", always_2d=True)
            block = block.astype(np.int64) >> 32 - _FLAC_BITS[line.format]
            yield block.reshape(frames, line.per_frame, -1).transpose(0, 2, 1).reshape(frames, -1)


@dataclass(frozen=True)
class _Segment:
    """A part of a record, `start` frames into it. An ordinary record has one."""

    header: Header
    start: int
    frames: int


@contextmanager
def open_wfdb(path: Path, options: ReadOptions) -> Iterator[Contents]:
    header = read_header(path)
    check_size(header.frames)
    segments, frames = [], 0
    for part, stated in header.segments or [(path, header.frames)]:
        length = stated
        if part is not None:
            own = header if part == path else read_header(part)
            length = stated if header.segments else stated or _stored_frames(own, 0)
            segments.append(_Segment(own, frames, length))
        frames += length
    layout = segments[0].header.signals

    def load(indices: Sequence[int]) -> list[Signal]:
        counts = [layout[index].per_frame for index in indices]
        if header.fs:
            rate, origin = header.fs, "the header"
        elif options.fs:  # the specification's default of 250 Hz would be a guess
            rate, origin = options.fs / counts[0], flag("fs")
        else:
            raise missing_rate(f"Its header states no rate. Give it with {flag('fs')}.")
        check_size(frames * max(counts))
        signals, notes = _load(segments, frames, indices)
        return [
            Signal(v, rate * n, (rate_note(rate * n, f"from {origin}"), *notes), header.start_s)
            for v, n in zip(signals, counts, strict=True)
        ]

    channels = [Channel(line.name, _unit(segments, index)) for index, line in enumerate(layout)]
    yield Contents(
        f"WFDB, {len(header.segments)} segments" if header.segments else "WFDB", channels, load
    )


def _stored_frames(header: Header, place: int) -> int:
    if not header.signals:
        return 0
    name = header.signals[place].file
    lines = [line for line in header.signals if line.file == name]
    return stored_frames(beside(header.path, name), lines)


def _place(segments: Sequence[_Segment], segment: _Segment, index: int) -> int | None:
    """Where a segment keeps the record's channel, if it has samples of it."""
    name = segments[0].header.signals[index].name
    present = [line.name if line.format else None for line in segment.header.signals]
    if not segment.frames or name not in present:
        return None
    return index if present[index : index + 1] == [name] else present.index(name)


def _unit(segments: Sequence[_Segment], index: int) -> str:
    """The channel's unit in the first segment that has it; a layout header may omit it."""
    for segment in segments:
        if (place := _place(segments, segment, index)) is not None:
            return segment.header.signals[place].unit
    return ""


def _load(
    segments: Sequence[_Segment], frames: int, indices: Sequence[int]
) -> tuple[list[Floats], list[str]]:
    layout, signals, notes = segments[0].header, [], []
    for index in indices:
        count, unit = layout.signals[index].per_frame, canonical_unit(_unit(segments, index))
        signals.append(np.full(frames * count, np.nan))
        for segment in segments:
            if (place := _place(segments, segment, index)) is None:
                continue
            header, line = segment.header, segment.header.signals[place]
            # A PPG's unit is arbitrary, so only units that have a meaning here are compared.
            if (canonical_unit(line.unit), header.fs, line.per_frame) != (unit, layout.fs, count):
                raise TfbankError(
                    f"Channel {line.name!r} changes its rate or unit in segment "
                    f"{header.path.stem}. Read the segments one by one."
                )
            if not _fill(signals[-1][segment.start * count :], segment, place):
                notes.append(
                    warning(f"channel {line.name!r} fails its checksum, and may be damaged")
                )
    return signals, notes


def _fill(target: Floats, segment: _Segment, place: int) -> bool:
    """Write a segment's channel to the start of `target`, and say whether its checksum holds."""
    header, line = segment.header, segment.header.signals[place]
    stored = _stored_frames(header, place)
    if stored < segment.frames:
        raise TfbankError(f"{line.file} is shorter than the header says. Copy it again.")
    in_file: list[SignalLine] = [other for other in header.signals if other.file == line.file]
    first = sum(other.per_frame for other in header.signals[:place] if other.file == line.file)
    count = min(segment.frames + line.skew, stored)
    position, total, last = -line.skew * line.per_frame, 0, line.initial
    for frames in frames_of(beside(header.path, line.file), in_file, count):
        digital = frames[:, first : first + line.per_frame].ravel()
        invalid = digital == invalid_code(line.format)
        if line.format == DIFFERENCES:
            digital = last + np.cumsum(digital)
            last, invalid[:] = int(digital[-1]), False
        values = np.where(invalid, np.nan, (digital - line.baseline) / line.gain)
        values = values[max(-position, 0) :]
        target[max(position, 0) :][: len(values)] = values
        position, total = position + len(digital), total + int(digital.sum())
    has_checksum = line.checksum and header.frames == segment.frames and not line.skew
    return not has_checksum or (total - line.checksum) % _CHECKSUM_RANGE == 0
