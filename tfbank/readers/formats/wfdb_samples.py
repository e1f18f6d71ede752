"""The integers in a WFDB signal file, in each of its storage formats."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tfbank.arrays import Ints
from tfbank.errors import TfbankError
from tfbank.readers.formats.wfdb_header import SignalLine

DIFFERENCES = 8  # the format that stores each sample's change

_CHUNK_SAMPLES = 1 << 20
_FLAC_BITS = {508: 8, 516: 16, 524: 24}
# Bits in a sample, and how many samples fill a whole number of bytes, and that number.
_PACKING = {8: (8, 1, 1), 80: (8, 1, 1), 212: (12, 2, 3), 310: (10, 3, 4), 311: (10, 3, 4)}
_PACKING |= {16: (16, 1, 2), 61: (16, 1, 2), 160: (16, 1, 2), 24: (24, 1, 3), 32: (32, 1, 4)}
_WHOLE_GROUPS = 6  # any multiple of this many frames ends on a byte in every format
_PLAIN = {8: "i1", 16: "<i2", 61: ">i2", 32: "<i4"}
_OFFSET_BINARY = (80, 160)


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
