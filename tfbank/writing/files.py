"""Writing a file so that a failure never costs the old one."""

import errno
import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tfbank.errors import TfbankError
from tfbank.writing.streams import PathLike, is_reserved, is_standard_output, is_stream, open_stream

_REMEDIES = {
    errno.ENOENT: "Create its folder first, or choose another path.",
    errno.EACCES: "Change its permissions or its folder's, or choose another path.",
    errno.EISDIR: "Give the name of a file.",
    errno.ENOSPC: "Free some space, or write to another disk.",
    errno.EDQUOT: "Free some space, or write to another disk.",
    errno.EPIPE: "Keep the reading program open, or write to a file.",
}
_DRAFT_FOLDER = re.compile(r"\.tfbank-[0-9a-f]{32}\.tmp[/\\]")
_LONGEST_ROW_BYTES = 4096


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any long work, an output that has nowhere to go or would replace an input."""
    check_outputs([path], inputs)


def check_outputs(paths: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """The same for many outputs, with one look at each input."""
    protected = {_identity(source): source for source in inputs if os.path.isfile(source)}  # noqa: PTH113 (never raises)
    for path in paths:
        output = Path(path)
        with explained(path):
            if output.is_dir() or os.fspath(path).endswith(("/", os.sep)):
                raise TfbankError(f"The output {path} is a folder. Give the name of a file.")
            if output.is_file() and (source := protected.get(_identity(output))):
                raise TfbankError(
                    f"The output {path} would overwrite the input {source}. Choose another name."
                )
            folder = Path(os.path.realpath(output)).parent
            if not (output.exists() or folder.is_dir() or is_standard_output(output)):
                raise TfbankError(
                    f"There is no folder {folder} to hold {output.name}. "
                    "Create it first, or choose another path."
                )


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary file that replaces `path` only if the block succeeds.

    A symbolic link is followed. Devices and pipes cannot be replaced, so they are written directly.
    """
    check_output(path)
    with explained(path), open_stream(path) if is_stream(path) else _replacement(path) as file:
        yield file


@contextmanager
def growing_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a table that cannot be made again, such as a live recording. Failure keeps its rows.

    While an older file is in the way, the rows grow in NAME.partial.csv beside it.
    """
    check_output(path)
    if is_stream(path):
        with atomic_write(path) as file:
            yield file
        return
    growing = target = Path(os.path.realpath(path))
    with explained(path):
        old_mode = writable_mode(target)
    while growing.exists():
        growing = growing.with_stem(f"{growing.stem}.partial")
    try:
        with explained(path):
            with _new_file(growing, old_mode) as file:
                yield file
            growing.replace(target)
    except BaseException as error:
        if _keep_whole_rows(growing) and isinstance(error, TfbankError):
            raise TfbankError(f"{error} The rows so far are kept in {growing}.") from error
        raise


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as file:
        # Text may quote a file name that was never valid Unicode.
        file.write(text.encode("utf-8", "backslashreplace"))


@contextmanager
def explained(path: PathLike) -> Iterator[None]:
    """Turn an error of the system into one that names the file and the remedy."""
    try:
        yield
    except OSError as error:
        if isinstance(error, BrokenPipeError) and is_reserved(path):
            raise  # a command's reader, such as `head`, has seen enough
        remedy = _REMEDIES.get(error.errno or 0, "Choose another path.")
        raise TfbankError(
            f"Cannot write {shown(path)}: {error.strerror or error}. {remedy}"
        ) from error


def shown(path: PathLike) -> str:
    """A file in a draft folder goes by the name that it will have."""
    return _DRAFT_FOLDER.sub("", os.fspath(path))


def draft_name() -> str:
    return f".tfbank-{os.urandom(16).hex()}.tmp"


def writable_mode(path: Path) -> int | None:
    """The permissions of an existing file, which renaming over it would otherwise ignore."""
    try:
        mode = stat.S_IMODE(path.stat().st_mode)
    except FileNotFoundError:
        return None
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only")
    return mode


def _identity(path: PathLike) -> tuple[int, int]:
    """The same for every name and link of one file."""
    status = Path(path).stat()
    return status.st_dev, status.st_ino


@contextmanager
def _replacement(path: PathLike) -> Iterator[BinaryIO]:
    target = Path(os.path.realpath(path))
    draft = target.with_name(draft_name())
    try:
        with _new_file(draft, writable_mode(target)) as file:
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _new_file(path: Path, mode: int | None) -> Iterator[BinaryIO]:
    with path.open("xb") as file:
        if mode is not None:
            path.chmod(mode)
        # The caller gets its own handle, as wrappers such as TextIOWrapper close theirs.
        with os.fdopen(file.fileno(), "wb", closefd=False) as handle:
            yield handle
        os.fsync(file.fileno())


def _keep_whole_rows(table: Path) -> bool:
    """Cut off a row that was written in part. A table with only its header is removed."""
    with suppress(OSError):
        with table.open("r+b") as file:
            header_bytes = len(file.readline())
            start = file.seek(max(table.stat().st_size - _LONGEST_ROW_BYTES, 0))
            size = file.truncate(start + file.read().rfind(b"\n") + 1)
        if size <= header_bytes:
            table.unlink()
    return table.exists()
