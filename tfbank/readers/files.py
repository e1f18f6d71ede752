"""Which files make up a record, and which records a folder holds."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from tfbank.errors import TfbankError
from tfbank.readers.contents import Channel
from tfbank.readers.formats import OPENERS
from tfbank.readers.formats.lab_exports import sidecar_of
from tfbank.readers.formats.wfdb_header import beside, companions, sound_header
from tfbank.readers.names import is_signal
from tfbank.readers.tables.decoding import decode, text_stream
from tfbank.recording import LOWEST_HZ

_NOT_A_RECORD = re.compile(
    r"[.~].*|subjects\.csv|(?:readme|licen[cs]e|sha\d+sums|md5sums|records|notes)(?:-.*)?\.txt",
    re.IGNORECASE,
)
_JSON_SEARCHED, _JSON_HEAD = 1 << 26, 1000  # characters
_FEWEST_SAMPLES = 200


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
            headers = [beside(file, f"{file.stem}.hea")]
            headers += [] if headers[0].is_file() else sorted(file.parent.glob("*.[hH][eE][aA]"))
            file = next((header for header in headers if file in companions(header)), file)
        if file.is_file():
            return file
        if (header := beside(file, f"{file.name}.hea")).is_file():
            return header
        is_folder = file.is_dir()
    except (OSError, ValueError) as error:
        raise TfbankError(f"{file} cannot be opened ({error}). Check the path.") from None
    if is_folder:
        raise TfbankError(f"{file} is a folder. Name one recording in it.")
    raise TfbankError(f"{file}: There is no such file. Check the path.")


def record_name(path: Path) -> str:
    file = _unzipped(path)
    name = file.stem if file.suffix.lower() in OPENERS else file.name
    # A name in a legacy code page, as old archives leave them, arrives as stray bytes.
    return decode(os.fsencode(name)) if re.search("[\udc80-\udcff]", name) else name


def files_of(record: Path) -> list[Path]:
    sidecar = sidecar_of(record)
    return [record, *companions(record), *([sidecar] if sidecar and sidecar.is_file() else [])]


def spellings(records: Iterable[Path]) -> set[str]:
    """The names of these records' files, with and without suffix."""
    parts = (part for record in records for part in files_of(record))
    return {name for part in parts for name in (part.name, record_name(part))}


def records_in(folder: Path) -> list[Path]:
    """The records directly in a folder, in order of name."""
    return without_parts(
        file
        for file in sorted(folder.iterdir())
        if _unzipped(file).suffix.lower() in OPENERS
        and not _NOT_A_RECORD.fullmatch(file.name)
        and not file.is_dir()
        and (_unzipped(file).suffix.lower() != ".json" or _names_a_signal(file))
    )


def _names_a_signal(path: Path) -> bool:
    """Most JSON files are settings or results, such as our own banks and studies."""
    with suppress(OSError, ValueError, EOFError), text_stream(path) as stream:
        text = stream.read(_JSON_SEARCHED)
        quoted = set(re.findall(r'"([^"\\\s][^"\\\n]{0,60})"', text))
        has_samples = len(re.findall(r"[\d.]+", text[: _JSON_SEARCHED // 100])) > _FEWEST_SAMPLES
        is_ours = "tfbank" in text[:_JSON_HEAD]
        return (
            has_samples
            and not is_ours
            and any(is_signal(Channel(n)) for n in quoted if not n[0].isdigit())
        )
    return False


def _is_numerics(path: Path) -> bool:
    """Whether it holds the slow trends that MIMIC keeps beside a record, under its name and "n"."""
    name = record_name(path)
    if not name.endswith("n"):
        return False
    if (header := sound_header(path)) is not None:
        return 0 < header.fs < LOWEST_HZ and all(line.per_frame == 1 for line in header.signals)
    return path.name.endswith(".csv.gz") and path.with_name(f"{name[:-1]}.hea").is_file()


def without_parts(files: Iterable[Path]) -> list[Path]:
    """The files once each, less those that are segments, signal files or trends of others."""
    unique = list(dict.fromkeys(files))
    parts = {part for file in unique for part in files_of(file) if part != file}
    return [
        file
        for file in unique
        if file not in parts and (len(unique) == 1 or not _is_numerics(file))
    ]


def _unzipped(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path
