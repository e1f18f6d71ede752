"""WFDB records: single or multi-segment, multi-frequency, FLAC."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers.contents import WARNING, Channel, Contents, Signal
from tfbank.readers.formats import wfdb_samples
from tfbank.readers.formats.wfdb_header import Header, SignalLine, beside, read_header
from tfbank.readers.options import ReadOptions, flag, missing_rate
from tfbank.readers.units import canonical_unit
from tfbank.recording import check_size

_CHECKSUM_RANGE = 1 << 16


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
            Signal(
                v, rate * n, (f"Rate: {rate * n:.10g} Hz, from {origin}", *notes), header.start_s
            )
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
    return wfdb_samples.stored_frames(beside(header.path, name), lines)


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
                    f"{WARNING}channel {line.name!r} fails its checksum, and may be damaged"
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
    for frames in wfdb_samples.frames_of(beside(header.path, line.file), in_file, count):
        digital = frames[:, first : first + line.per_frame].ravel()
        invalid = digital == wfdb_samples.invalid_code(line.format)
        if line.format == wfdb_samples.DIFFERENCES:
            digital = last + np.cumsum(digital)
            last, invalid[:] = int(digital[-1]), False
        values = np.where(invalid, np.nan, (digital - line.baseline) / line.gain)
        values = values[max(-position, 0) :]
        target[max(position, 0) :][: len(values)] = values
        position, total = position + len(digital), total + int(digital.sum())
    has_checksum = line.checksum and header.frames == segment.frames and not line.skew
    return not has_checksum or (total - line.checksum) % _CHECKSUM_RANGE == 0
