"""Standard output, pipes and devices, which are written to directly and never replaced."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import BinaryIO, TextIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]
STANDARD_OUTPUT = "/dev/stdout"  # understood here on every system
_reserved_output: list[TextIO] = []


def is_standard_output(path: PathLike) -> bool:
    """Whether this is a name of standard output, or of the pipe or file that it goes to."""
    if _descriptor(Path(path)) == 1:
        return True
    try:
        ours = os.fstat(1)
        return not stat.S_ISCHR(ours.st_mode) and os.path.samestat(ours, Path(path).stat())
    except (OSError, ValueError):
        return False


@contextmanager
def reserve_standard_output() -> Iterator[None]:
    """Keep standard output for the file that is written to it: `print` goes to standard error."""
    _reserved_output.append(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _reserved_output.pop()


def is_reserved(path: PathLike) -> bool:
    """Whether this is standard output, inside `reserve_standard_output`."""
    return bool(_reserved_output) and is_standard_output(path)


def is_stream(path: PathLike) -> bool:
    """Whether it is a device, a pipe or an inherited descriptor."""
    file = Path(path)
    inherited = _descriptor(file) is not None or is_standard_output(file)
    return inherited or (file.exists() and not file.is_file())


@contextmanager
def open_stream(path: PathLike) -> Iterator[BinaryIO]:
    if is_reserved(path):
        yield _reserved_output[0].buffer
        _reserved_output[0].flush()
        return
    sys.stdout.flush()
    descriptor = 1 if is_standard_output(path) else _descriptor(Path(path))
    # Opening a descriptor again by name would truncate a file that the shell is appending to.
    with (
        Path(path).open("wb") if descriptor is None else os.fdopen(os.dup(descriptor), "wb") as file
    ):
        yield file


def _descriptor(path: Path) -> int | None:
    if path.parent.as_posix() in ("/dev/fd", "/proc/self/fd") and path.name.isdecimal():
        return int(path.name)
    return {STANDARD_OUTPUT: 1, "/dev/stderr": 2}.get(path.as_posix())
