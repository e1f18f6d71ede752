"""Writing files so that a failure never costs the old one, and tables that are safe to open."""

import codecs
import csv
import errno
import os
import re
import stat
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np

from tfbank.errors import TfbankError

PathLike: TypeAlias = str | os.PathLike[str]

_REMEDIES = {
    errno.ENOENT: "Create its folder first, or choose another path.",
    errno.EACCES: "Change its permissions or its folder's, or choose another path.",
    errno.EISDIR: "Give the name of a file.",
    errno.ENOSPC: "Free some space, or write to another disk.",
    errno.EDQUOT: "Free some space, or write to another disk.",
    errno.EPIPE: "Keep the reading program open, or write to a file.",
}
_FORMULA_START = re.compile(r"[\t\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")  # and full-width forms
_DECIMAL = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any long work, an output that has nowhere to go or would replace an input."""
    output = Path(path)
    with _explained(path):
        if output.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise TfbankError(f"The output {path} is a folder. Give the name of a file.")
        if not output.exists():
            folder = Path(os.path.realpath(output)).parent
            if not folder.is_dir():
                raise TfbankError(
                    f"There is no folder {folder} to hold {output.name}. "
                    "Create it first, or choose another path."
                )
        elif output.is_file():
            for source in inputs:
                if Path(source).exists() and output.samefile(source):
                    raise TfbankError(
                        f"The output {path} would overwrite the input {source}. "
                        "Choose another name."
                    )


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary file that replaces `path` only if the block succeeds.

    A symbolic link is followed. Devices and pipes cannot be replaced, so they are written directly.
    """
    check_output(path)
    output = Path(path)
    with _explained(path), _open_stream(output) or _replacement(output) as file:
        yield file


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as file:
        # Text may quote a file name that was never valid Unicode.
        file.write(text.encode("utf-8", "backslashreplace"))


def write_table(path: PathLike, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a UTF-8 CSV file atomically, one row at a time.

    Numbers keep their full precision, and NaN and None are empty. Text that a spreadsheet
    would run as a formula gets a leading apostrophe.
    """
    with atomic_write(path) as file:
        text = codecs.getwriter("utf-8")(file, "backslashreplace")
        table = csv.writer(text, lineterminator="\n")
        table.writerow(map(_cell, header))
        table.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, (float, np.floating)):
        return "" if value != value else str(value)  # only NaN differs from itself
    if isinstance(value, (int, np.integer)):
        return str(value)
    if value is None:
        return ""
    # Before Python 3.13, csv leaves a carriage return unquoted, where it would start a new row.
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if _FORMULA_START.match(text) and not _DECIMAL.fullmatch(text) else text


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Choose another path.")
        raise TfbankError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error


def _open_stream(path: Path) -> BinaryIO | None:
    """Open a device, pipe or inherited descriptor; None for an ordinary file."""
    descriptor = {"/dev/stdout": 1, "/dev/stderr": 2}.get(str(path))
    if str(path.parent) in ("/dev/fd", "/proc/self/fd") and path.name.isdecimal():
        descriptor = int(path.name)
    if descriptor is not None:
        # Opening it again by name would truncate a file that the shell is appending to.
        sys.stdout.flush()
        return os.fdopen(os.dup(descriptor), "wb")
    return path.open("wb") if path.exists() and not path.is_file() else None


@contextmanager
def _replacement(path: Path) -> Iterator[BinaryIO]:
    target = Path(os.path.realpath(path))
    old_mode = _writable_mode(target)
    draft = target.with_name(f".tfbank-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if old_mode is not None:
                draft.chmod(old_mode)
            # The caller gets its own handle, as wrappers such as TextIOWrapper close theirs.
            with os.fdopen(file.fileno(), "wb", closefd=False) as handle:
                yield handle
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _writable_mode(path: Path) -> int | None:
    """The permissions of an existing file, which renaming over it would otherwise ignore."""
    try:
        mode = stat.S_IMODE(path.stat().st_mode)
    except FileNotFoundError:
        return None
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only")
    return mode
