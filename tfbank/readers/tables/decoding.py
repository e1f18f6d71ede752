"""Bytes to text: compression, encoding and line ends."""

import codecs
import gzip
import io
import re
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
WESTERN = "cp1252"
_SIGNS = "[\xa0°µ²³±©®\u2013\u2014\u2018\u2019\u201c\u201d\u3000\uff08\uff09\uff1a]"
_FEW_ACCENTS = r"(?!.*[^A-Za-z]{3})(?=.*[A-Za-z]|.$)"
_WORDS = {
    WESTERN: _FEW_ACCENTS + "[A-Za-z\xc0-\xff\u0152-\u017e]+",
    "cp1251": "[\u0401-\u042f]?[\u0430-\u045f]+|[\u0401-\u042f]+",
    "euc_kr": "[A-Za-z\uac00-\ud7a3]+",
    "gb2312": "[A-Za-z\xe0-\xfc\u4e00-\u9fff]+",
    "cp1250": _FEW_ACCENTS + "[A-Za-z\xc0-\u017e]+",
    "cp932": "[A-Za-z\u3040-\u30ff\u4e00-\u9fff]+",
}
CODE_PAGES = (*_WORDS, "gbk", "big5", "cp1253", "cp1254", "cp1255", "cp1256", "cp850", "mac_roman")
_MAX_SHORT_TEXT = 1 << 26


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
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    spoilt = text.count("\ufffd")
    # A stray byte does not make UTF-8 a code page, whose letters are seldom valid in it.
    is_utf8 = not spoilt or len(re.findall(r"[^\0-\x7f\ufffd]", text)) > 2 * spoilt
    return "utf-8" if is_utf8 else code_page(start) or WESTERN


def decode(content: bytes, encoding: str | None = None) -> str:
    """A short text, in which different bytes stay different even if the code page is misjudged."""
    if content.startswith(GZIP_MAGIC):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_MAX_SHORT_TEXT)
    encoding = encoding or _encoding(content + b"\n" * (0 not in content))
    if not encoding.startswith("utf-8"):
        return content.decode(encoding, "backslashreplace")
    # A stray byte in UTF-8 is most often a letter that a Western program added.
    text = content.decode(encoding, "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda stray: chr(ord(stray[0]) & 0xFF), text)


def is_legacy(content: bytes) -> bool:
    """Whether a text is in a code page, which it cannot name."""
    return not content.startswith(GZIP_MAGIC) and not _encoding(content).startswith("utf")


def code_page(content: bytes) -> str | None:
    """The first code page in which the words look like words. All agree on digits."""
    for page, word in _WORDS.items():
        try:
            text = codecs.getincrementaldecoder(page)().decode(content)
        except UnicodeDecodeError:
            continue
        found = {w for w in re.findall(r"[A-Za-z\x80-\uffff]+", text) if not w.isascii()}
        if all(
            re.fullmatch(word, part)
            for w in found
            for part in re.split(_SIGNS, w)
            if not part.isascii()
        ):
            return page
    return None
