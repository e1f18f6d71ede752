"""A walk through the tags of a MATLAB 5 to 7 file, before SciPy is trusted with it.

SciPy crashes the interpreter on some damaged tags, and unpacks a struct of any size.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO

from tfbank.readers.tables.variables import check_elements

_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
# How many data elements follow an array's flags, before any arrays within it.
_LEADING = {_CELL: 2, _STRUCT: 4, _OBJECT: 5, _SPARSE: 5, _FUNCTION: 2, _OPAQUE: 3}
_COMPLEX_FLAG = 0x800
_BLOCK = 1 << 16


def check_tags(file: BinaryIO) -> None:
    """Raise ValueError if the tags do not fit together, or TfbankError if an array is too large."""
    header = file.read(128)
    if 0 in header[:4]:
        return  # version 4 has no tags
    order = "<" if header[126:] == b"IM" else ">"
    while tag := file.read(8):
        kind, size = struct.unpack(f"{order}II", tag)
        end, read = file.tell() + size, file.read
        if kind == _COMPRESSED:
            read = io.BufferedReader(_Unpacked(file, size)).read
            kind, size = struct.unpack(f"{order}II", read(8))
        _expect(kind == _MATRIX)
        _check_array(read, order, size)
        file.seek(end)


def _check_array(read: Callable[[int], bytes], order: str, size: int) -> None:
    if size == 0:
        return
    elements = _elements(read, order, size)
    flags, _ = struct.unpack(f"{order}II", next(elements, None) or b"")
    kind, count = flags & 0xFF, 1
    for place in range(_LEADING.get(kind, 3) + bool(flags & _COMPLEX_FLAG)):
        data = next(elements, None)
        if data is None:
            raise ValueError("an array lacks one of its parts")
        if place == 0 and kind != _OPAQUE:
            shape = struct.unpack(f"{order}{len(data) // 4}i", data)
            _expect(len(shape) > 1 and min(shape) >= 0)
            if kind != _SPARSE:
                check_elements(shape)
            count = math.prod(shape)
    within = list(elements)
    _expect(all(element is None for element in within))
    if kind in (_CELL, _STRUCT, _OBJECT):
        _expect(count <= max(len(within), 1))


def _elements(read: Callable[[int], bytes], order: str, size: int) -> Iterator[bytes | None]:
    """The first bytes of each data element, or None for an array, which is checked in turn."""
    while size > 0:
        tag = read(8)
        kind, length = struct.unpack(f"{order}II", tag)
        size -= 8
        if kind >> 16:  # a small element shares eight bytes with its tag
            _expect(kind & 0xFFFF in _DATA_TYPES)
            yield tag[4 : 4 + (kind >> 16)]
            continue
        padded = length + -length % 8
        _expect(length <= size and (kind == _MATRIX or kind in _DATA_TYPES))
        size -= padded
        if kind == _MATRIX:
            _check_array(read, order, length)
            yield None
            continue
        start = read(min(padded, _BLOCK))
        for done in range(_BLOCK, padded, _BLOCK):
            _expect(bool(read(min(padded - done, _BLOCK))))
        yield start[:length]


def _expect(condition: bool) -> None:
    if not condition:
        raise ValueError("its tags do not fit together")


class _Unpacked(io.RawIOBase):
    """The next `size` bytes of a file, unpacked only as far as they are read."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._left, self._zlib = file, size, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not (data := self._zlib.decompress(self._packed(), len(buffer))):
            if self._zlib.eof or not (self._left or self._zlib.unconsumed_tail):
                break
        buffer[: len(data)] = data
        return len(data)

    def _packed(self) -> bytes:
        if self._zlib.unconsumed_tail:
            return self._zlib.unconsumed_tail
        count = min(self._left, _BLOCK)
        self._left -= count
        return self._file.read(count)
