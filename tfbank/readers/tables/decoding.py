"""Bytes to text: compression, encoding and line ends."""

import codecs
import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from tfbank.errors import TfbankError

GZIP_MAGIC = b"\x1f\x8b"
_MARKS = (  # UTF-32 comes first, since its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == GZIP_MAGIC


@contextmanager
def text_stream(path: Path) -> Iterator[TextIO]:
    """The file as text with plain line ends."""
    with gzip.open(path, "rb") if is_gzipped(path) else path.open("rb") as file:
        encoding = _encoding(file.read(1 << 16))
        file.seek(0)
        # A byte that cannot be decoded becomes a character that no number can hold.
        with io.TextIOWrapper(file, encoding=encoding, errors="replace") as text:
            yield text


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start[1::2].count(0) > len(start) / 3 > 10 * start[::2].count(0):
        return "utf-16-le"
    if start[::2].count(0) > len(start) / 3 > 10 * start[1::2].count(0):
        return "utf-16-be"
    if 0 in start[:4096].rstrip(b"\0"):
        raise TfbankError("It is neither text nor a format that tfbank reads. Export it as CSV.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # code pages agree on digits, so a wrong guess can only garble a name
    return "utf-8"
