"""Which files make up a record, and which records a folder holds."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from tfbank.errors import TfbankError
from tfbank.readers.formats import OPENERS
from tfbank.readers.formats.wfdb_records import companions

_NOT_A_RECORD = re.compile(
    r"[.~].*|subjects\.csv|(?:readme|licen[cs]e|sha\d+sums|md5sums|records|notes)(?:-.*)?\.txt",
    re.IGNORECASE,
)


def local_path(path: str | os.PathLike[str]) -> Path:
    """The absolute path. Whatever it looks like, it is never a URL or a case number."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TfbankError(f"{path!r} is not a path. Give the name of a file or folder.")
    if re.match(r"[a-z][a-z0-9+]+://", text := os.fsdecode(path), re.IGNORECASE):
        raise TfbankError(f"{text} is a URL, and tfbank reads only local files. Download it first.")
    return Path(os.path.abspath(os.path.expanduser(text)))  # noqa: PTH100, PTH111 (links are kept)


def locate(path: str | os.PathLike[str]) -> Path:
    """The file to open. A WFDB record's name or signal file leads to its header."""
    file = local_path(path)
    try:
        if file.suffix.lower() in (".dat", ".mat"):
            headers = [file.with_suffix(".hea")]
            headers += [] if headers[0].is_file() else sorted(file.parent.glob("*.hea"))
            file = next((header for header in headers if file in companions(header)), file)
        for candidate in (file, Path(f"{file}.hea")):
            if candidate.is_file():
                return candidate
        is_folder = file.is_dir()
    except (OSError, ValueError) as error:
        raise TfbankError(f"{file} cannot be opened ({error}). Check the path.") from None
    if is_folder:
        raise TfbankError(f"{file} is a folder. Name one recording in it.")
    raise TfbankError(f"{file}: There is no such file. Check the path.")


def record_name(path: Path) -> str:
    file = _unzipped(path)
    return file.stem if file.suffix.lower() in OPENERS else file.name


def files_of(record: Path) -> list[Path]:
    return [record, *companions(record)] if record.suffix == ".hea" else [record]


def records_in(folder: Path) -> list[Path]:
    """The records directly in a folder, in order of name."""
    return without_parts(
        file
        for file in sorted(folder.iterdir())
        if _unzipped(file).suffix.lower() in OPENERS
        and not _NOT_A_RECORD.fullmatch(file.name)
        and not file.is_dir()
    )


def without_parts(files: Iterable[Path]) -> list[Path]:
    """The files once each, less those that are segments or signal files of the others."""
    unique = list(dict.fromkeys(files))
    parts = {part for file in unique for part in files_of(file) if part != file}
    return [file for file in unique if file not in parts]


def _unzipped(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path
