"""Writing files and folders so that a failure never costs the old ones.

Standard output, pipes and devices cannot be replaced, so they are written to directly.
"""

import errno
import os
import re
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from io import RawIOBase
from pathlib import Path
from typing import BinaryIO, TextIO, TypeAlias

from tfbank.errors import TfbankError

PathLike: TypeAlias = str | os.PathLike[str]
STANDARD_OUTPUT = "/dev/stdout"  # understood here on every system
_reserved_output: list[TextIO] = []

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
    # Under PYTHONUNBUFFERED that stream is raw, and may write part of the data without an error.
    if is_reserved(path) and not isinstance(_reserved_output[0].buffer, RawIOBase):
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


@contextmanager
def replace_files(folder: PathLike, outdated: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Give an empty draft folder, whose files all move into `folder` if the block succeeds.

    After a failure `folder` is as it was. Other files in it are left alone.

    Args:
        folder: Where the files belong. It is created if need be, and so are subfolders.
        outdated: Paths within it that must go, even if the draft has no file of that name.
    """
    with draft_folder(folder) as draft:
        yield draft
        names = [path.relative_to(draft) for path in sorted(draft.rglob("*")) if path.is_file()]
        move_files(draft, folder, [*names, *outdated])


@contextmanager
def draft_folder(folder: PathLike) -> Iterator[Path]:
    """A hidden folder inside this one, which is removed with whatever is left in it."""
    draft = make_folder(folder).absolute() / draft_name()
    try:
        with explained(folder):
            draft.mkdir()
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def move_files(draft: Path, folder: PathLike, names: Iterable[PathLike]) -> None:
    """Make these files of `folder` what they are in `draft`, present or absent: all, or none."""
    targets = {draft / name: Path(os.path.realpath(Path(folder, name))) for name in names}
    set_aside = []
    with ExitStack() as undo:
        # The old files all leave first, so that not even a power cut mixes them with new ones.
        for new, target in targets.items():
            if target.exists():
                check_output(target)
                set_aside.append(aside := target.with_name(draft_name()))
                with explained(target):
                    writable_mode(target)
                    if new.exists():
                        shutil.copymode(target, new)
                    undo.callback(_put_back, aside, target)
                    target.replace(aside)
        for new, target in targets.items():
            if new.exists():
                make_folder(target.parent)
                with explained(target):
                    undo.callback(target.unlink, missing_ok=True)
                    shutil.move(new, target)  # a link may lead to another disk
        undo.pop_all()
    for aside in set_aside:
        aside.unlink()


def make_folder(folder: PathLike) -> Path:
    """Create a folder and its parents, unless it exists."""
    if is_standard_output(folder):
        raise TfbankError("Several files cannot go to standard output. Give a folder with -o.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TfbankError(
            f"Cannot create the folder {shown(folder)}: {error.strerror}. Choose another."
        ) from None
    return Path(folder)


def _put_back(aside: Path, target: Path) -> None:
    with suppress(FileNotFoundError):
        aside.replace(target)
