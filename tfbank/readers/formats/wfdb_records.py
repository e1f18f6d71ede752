"""WFDB records: single or multi-segment, multi-frequency, FLAC."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers.contents import WARNING, Channel, Contents, Signal
from tfbank.readers.formats.libraries import without_warnings
from tfbank.readers.options import ReadOptions, flag
from tfbank.readers.units import canonical_unit
from tfbank.recording import check_size

_CHUNK_SAMPLES = 1 << 20
_MAX_HEADER_BYTES = 1 << 24
_BYTES_PER_SAMPLE = {"8": 1, "80": 1, "310": 4 / 3, "311": 4 / 3, "212": 1.5, "24": 3, "32": 4}
_BYTES_PER_SAMPLE |= dict.fromkeys(("16", "61", "160"), 2)
_DIFFERENCE_FORMAT = "8"  # it cannot be read from the middle


@dataclass(frozen=True)
class _Segment:
    """A part of a record, `start` frames into it. An ordinary record has one."""

    base: str
    header: Any
    start: int
    frames: int


@contextmanager
def open_wfdb(path: Path, options: ReadOptions) -> Iterator[Contents]:
    wfdb = _wfdb()

    if "::" in str(path):  # wfdb would take it for a chain of URLs
        raise TfbankError("A WFDB path cannot contain '::'. Rename the file or folder.")
    base = str(path.with_suffix(""))
    header = wfdb.rdheader(base)
    check_size(header.sig_len or 0)
    fields = _lines(path)[0]
    # wfdb assumes 250 Hz in place of a rate that is absent or garbled.
    has_rate = len(fields) > 2 and re.fullmatch(r"[\d.]+(/.*)?", fields[2]) is not None
    if not has_rate and options.fs is None:
        raise TfbankError(f"Its header states no rate. Give it with {flag('fs')}.")
    if isinstance(header, wfdb.MultiRecord):
        description, segments, start = f"WFDB, {header.n_seg} segments", [], 0
        for name, frames in zip(header.seg_name, header.seg_len, strict=True):
            if name != "~":
                part = str(path.with_name(name))
                segments.append(_Segment(part, wfdb.rdheader(part), start, frames))
            start += frames
    else:
        start = header.sig_len or _stored_frames(base, header, 0) or 0
        description, segments = "WFDB", [_Segment(base, header, 0, start)]
    layout = segments[0].header

    def load(indices: Sequence[int]) -> list[Signal]:
        frame_rate = (
            float(header.fs) if has_rate else options.fs / layout.samps_per_frame[indices[0]]
        )
        origin = "the header" if has_rate else flag("fs")
        return _load(segments, start, indices, frame_rate, origin)

    channels = [
        Channel((name or "").strip(", "), _unit(segments, index))
        for index, name in enumerate(layout.sig_name or ())
    ]
    yield Contents(description, channels, load)


def companions(path: Path) -> list[Path]:
    """The segment headers and signal files that a header names. A damaged one names none."""
    lines = _lines(path)
    named = [line[0] for line in lines[1:] if re.fullmatch(r"[-\w]+\.?\w*", line[0])]
    if not lines or "/" not in lines[0][0]:
        return [path.with_name(name) for name in dict.fromkeys(named)]
    files = []
    for header in dict.fromkeys(path.with_name(f"{name}.hea") for name in named):
        signal_files = (line[0] for line in _lines(header)[1:])
        files += [
            header,
            *(path.with_name(n) for n in signal_files if re.fullmatch(r"\w[-\w.]*", n)),
        ]
    return list(dict.fromkeys(files))


@cache
def _wfdb() -> Any:
    with without_warnings():  # it uses parts of pandas that are deprecated
        import wfdb
    return wfdb


def _lines(header: Path) -> list[list[str]]:
    """The fields of each line that is not a comment; this is far quicker than importing wfdb."""
    if not header.is_file():
        return []
    try:
        with header.open(encoding="ascii", errors="ignore") as file:
            lines = [line.split() for line in file.read(_MAX_HEADER_BYTES).splitlines()]
    except OSError:
        return []
    return [line for line in lines if line and not line[0].startswith("#")]


def _stored_frames(base: str, header: Any, channel: int) -> int | None:
    """How many frames a channel's signal file has room for, or None if it is compressed."""
    name, width = header.file_name[channel], _BYTES_PER_SAMPLE.get(header.fmt[channel])
    size = Path(base).with_name(name).stat().st_size - (header.byte_offset[channel] or 0)
    counts = zip(header.file_name, header.samps_per_frame, strict=True)
    per_frame = sum(count for file, count in counts if file == name)
    return None if width is None else int(size / (width * per_frame) + 1e-6)


def _place(segments: Sequence[_Segment], segment: _Segment, index: int) -> int | None:
    """Where a segment keeps the record's channel, if it has it."""
    name, present = segments[0].header.sig_name[index], segment.header.sig_name or []
    if present[index : index + 1] == [name]:
        return index
    return int(present.index(name)) if name in present else None


def _unit(segments: Sequence[_Segment], index: int) -> str:
    """The channel's unit in the first segment that has it; a layout header may omit it."""
    for segment in segments:
        if segment.frames and (place := _place(segments, segment, index)) is not None:
            return str(segment.header.units[place])
    return ""


def _load(
    segments: Sequence[_Segment], frames: int, indices: Sequence[int], rate: float, origin: str
) -> list[Signal]:
    per_frame = [segments[0].header.samps_per_frame[index] or 1 for index in indices]
    check_size(frames * max(per_frame))
    signals = [np.full(frames * count, np.nan) for count in per_frame]
    notes = []
    for segment in segments:
        targets = {}
        for index, count, values in zip(indices, per_frame, signals, strict=True):
            if segment.frames and (place := _place(segments, segment, index)) is not None:
                _check_alike(segment, place, segments[0].header.fs * count, _unit(segments, index))
                targets[place] = values[segment.start * count :][: segment.frames * count]
        if targets:
            notes += _fill(segment, targets)
    return [
        Signal(values, rate * count, (f"Rate: {rate * count:.10g} Hz, from {origin}", *notes))
        for values, count in zip(signals, per_frame, strict=True)
    ]


def _check_alike(segment: _Segment, place: int, fs: float, unit: str) -> None:
    header = segment.header
    # A PPG's unit is arbitrary, so only units that have a meaning here are compared.
    same_unit = canonical_unit(header.units[place]) == canonical_unit(unit)
    if not same_unit or header.fs * header.samps_per_frame[place] != fs:
        raise TfbankError(
            f"Channel {header.sig_name[place]!r} changes its rate or unit in segment "
            f"{header.record_name}. Read the segments one by one."
        )


def _fill(segment: _Segment, targets: dict[int, Floats]) -> list[str]:
    """Read a segment's channels in chunks, since wfdb unpacks all channels several times over."""
    header = segment.header
    for place in targets:
        stored = _stored_frames(segment.base, header, place)
        if stored is not None and stored < segment.frames:
            raise TfbankError(
                f"{header.file_name[place]} is shorter than the header says. Copy it again."
            )
    at_once = header.sig_len is None or _DIFFERENCE_FORMAT in header.fmt or any(header.skew)
    chunk = segment.frames if at_once else _CHUNK_SAMPLES // sum(header.samps_per_frame) + 1
    sums = dict.fromkeys(targets, 0)
    for start in range(0, segment.frames, chunk):
        record = _wfdb().rdrecord(
            segment.base,
            sampfrom=start,
            sampto=None if header.sig_len is None else min(start + chunk, segment.frames),
            channels=list(targets),
            physical=False,
            smooth_frames=False,  # else fast channels are averaged, and invalid samples with them
        )
        physical = record.dac(expanded=True)
        for place, digital, values in zip(targets, record.e_d_signal, physical, strict=True):
            count = header.samps_per_frame[place]
            targets[place][start * count : (start + chunk) * count] = values
            sums[place] += int(digital.sum())
    return [
        f"{WARNING}channel {header.sig_name[place]!r} fails its checksum, and may be damaged"
        for place, total in sums.items()
        if header.checksum[place] and not at_once and (total - header.checksum[place]) % 65536
    ]
