"""MATLAB files up to version 7, as trees. A large cell or struct array stays on disk.

SciPy crashes the interpreter on some damaged tags, and unpacks a struct of any size. So the tags
are walked through first, and a large array is only indexed, and handed over one item at a time.
"""

import io
import math
import struct
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tfbank.readers.formats.libraries import without_warnings
from tfbank.readers.tables.trees import Items
from tfbank.readers.tables.variables import check_elements
from tfbank.recording import check_size

_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_INT32, _MATRIX, _COMPRESSED = 5, 14, 15
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
# How many data elements follow an array's flags, before any arrays within it.
_LEADING = {_CELL: 2, _STRUCT: 4, _OBJECT: 5, _SPARSE: 5, _FUNCTION: 2, _OPAQUE: 3}
_COMPLEX_FLAG = 0x800
_BLOCK = 1 << 16
_HEADER = 128
_LARGE_BYTES = 1 << 22
_MARK_SPACING = 1 << 21  # unpacked bytes between the places from which unpacking can resume


@dataclass
class _Variable:
    """The bytes of one variable, unpacked only as far as they are read, from any position."""

    path: Path
    start: int
    is_packed: bool
    # Where unpacking can resume: the position, that in the file, and the unpacker's state.
    marks: list[tuple[int, int, Any]] = field(default_factory=list)

    def reader(self, file: BinaryIO, position: int = 0) -> BinaryIO:
        if not self.is_packed:
            file.seek(self.start + position)
            return file
        self.marks = self.marks or [(0, self.start, zlib.decompressobj())]
        mark = self.marks[bisect_right(self.marks, position, key=lambda mark: mark[0]) - 1]
        reader = io.BufferedReader(_Unpacked(file, mark, self.marks), _BLOCK)
        _skip(reader.read, position - mark[0])
        return reader


@dataclass(frozen=True)
class LargeArray:
    """A cell or struct array whose items lie between `bounds`. `opening` describes one item."""

    name: str
    bounds: list[int]
    variable: _Variable
    header: bytes
    opening: bytes

    def file_of(self, index: int) -> bytes:
        """A MATLAB file that holds only this item, with its tags checked."""
        start, stop = self.bounds[index : index + 2]
        order, size = _order(self.header), len(self.opening) + stop - start
        check_elements([size // _BLOCK, _BLOCK // 8])  # as if all were doubles
        with self.variable.path.open("rb") as file:
            array = self.opening + self.variable.reader(file, start).read(stop - start)
        _check_array(io.BytesIO(array).read, order, size)
        return self.header + struct.pack(f"{order}II", _MATRIX, size) + array


def survey(path: Path) -> tuple[list[LargeArray], list[str]]:
    """The large arrays of a file, and if there are any, the names of its other variables.

    Raises ValueError if the tags do not fit together, or TfbankError if an array is too large.
    """
    large, others = [], []
    with path.open("rb") as file:
        header = file.read(_HEADER)
        order = _order(header)
        while 0 not in header[:4] and (tag := file.read(8)):  # version 4 has no tags
            kind, length = struct.unpack(f"{order}II", tag)
            is_packed, end = kind == _COMPRESSED, file.tell() + length
            variable = _Variable(path, file.tell() - (0 if is_packed else 8), is_packed)
            read = variable.reader(file).read
            kind, size = struct.unpack(f"{order}II", read(8))
            _expect(kind == _MATRIX)
            opening = read(min(size, _BLOCK))
            if size > _LARGE_BYTES and (array := _indexed(variable, file, header, opening)):
                large.append(array)
            elif size:
                _check_array(variable.reader(file, 8).read, order, size)
                *_, name = islice(_elements(io.BytesIO(opening).read, order, size), 3)
                others.append((name or b"").decode("latin-1"))
            file.seek(end)
    return large, others if large else []


def _indexed(
    variable: _Variable, file: BinaryIO, header: bytes, opening: bytes
) -> LargeArray | None:
    """Find where each item begins, or return None if this is no array of several items."""
    order, start = _order(header), io.BytesIO(opening)
    elements = _elements(start.read, order, len(opening))
    flags = next(elements) or b""
    kind = struct.unpack(f"{order}II", flags)[0] & 0xFF
    if kind not in (_CELL, _STRUCT):
        return None
    shape_start, shape, shape_stop = start.tell(), next(elements) or b"", start.tell()
    name, *fields = (data or b"" for data in islice(elements, _LEADING[kind] - 1))
    count = math.prod(struct.unpack(f"{order}{len(shape) // 4}i", shape))
    if count < 2:
        return None
    per_item = len(fields[1]) // struct.unpack(f"{order}i", fields[0])[0] if fields else 1
    _expect(per_item > 0)
    check_size(count)
    bounds = [8 + start.tell()]
    read = variable.reader(file, bounds[0]).read
    for _ in range(count):
        bounds.append(bounds[-1])
        for _ in range(per_item):
            tag, length = struct.unpack(f"{order}II", read(8))
            _expect(tag == _MATRIX)
            _skip(read, length)
            bounds[-1] += 8 + length
    one_by_one = struct.pack(f"{order}IIii", _INT32, 8, 1, 1)
    of_one = opening[:shape_start] + one_by_one + opening[shape_stop : start.tell()]
    return LargeArray(name.decode("latin-1"), bounds, variable, header, of_one)


def _order(header: bytes) -> str:
    return "<" if header[-2:] == b"IM" else ">"


def _skip(read: Callable[[int], bytes], count: int) -> None:
    for done in range(0, count, _BLOCK):
        _expect(bool(read(min(count - done, _BLOCK))))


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
        _skip(read, padded - _BLOCK)
        yield start[:length]


def _expect(condition: bool) -> None:
    if not condition:
        raise ValueError("its tags do not fit together")


class _Unpacked(io.RawIOBase):
    """A packed variable from one of its marks on. It adds marks where it goes beyond the last."""

    def __init__(
        self, file: BinaryIO, mark: tuple[int, int, Any], marks: list[tuple[int, int, Any]]
    ) -> None:
        self._file, self._marks, self._position, self._zlib = file, marks, mark[0], mark[2].copy()
        file.seek(mark[1])

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = b""
        while not data and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail
            if not packed and self._position >= self._marks[-1][0] + _MARK_SPACING:
                self._marks.append((self._position, self._file.tell(), self._zlib.copy()))
            packed = packed or self._file.read(_BLOCK)
            data = self._zlib.decompress(packed, len(buffer))
            if not packed:
                break
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


@contextmanager
def open_matlab(path: Path) -> Iterator[tuple[str, Any]]:
    large, others = survey(path)
    with path.open("rb") as file:
        tree = _load(file, others) if others or not large else {}
    lazy = {array.name: Items(len(array.bounds) - 1, partial(_item, array)) for array in large}
    yield "MATLAB", tree | lazy


def _item(array: LargeArray, index: int) -> Any:
    return _load(io.BytesIO(array.file_of(index)), None)[array.name]


def _load(file: BinaryIO, wanted: list[str] | None) -> dict[str, Any]:
    from scipy.io import loadmat

    with without_warnings():
        content = loadmat(file, simplify_cells=True, variable_names=wanted or None)
    return {name: _tree(value) for name, value in content.items() if not name.startswith("__")}


def _tree(value: Any) -> Any:
    """SciPy's result with lists in place of its arrays of objects and texts."""
    if hasattr(value, "_fieldnames"):  # SciPy leaves structs in some cells as they are
        value = {name: getattr(value, name) for name in value._fieldnames}
    if isinstance(value, dict):
        return {name: _tree(item) for name, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = value.ravel(order="F").tolist()
    return [_tree(item) for item in value] if isinstance(value, list) else value
