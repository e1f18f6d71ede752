"""WFDB headers. The wfdb package misreads legal ones, such as a gain of 1E2 or a unit of a.u."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from tfbank.errors import TfbankError
from tfbank.readers.tables import cells
from tfbank.readers.tables.decoding import decode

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
        return cells.clock_seconds(f"{day} {time}".strip())
    except ValueError:
        return 0.0
