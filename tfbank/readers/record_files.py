"""Which files make up a record, and which records a folder holds.

Some devices write a file for each channel. Those are grouped by their names.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tfbank.errors import TfbankError, warn
from tfbank.readers import names, vocabulary
from tfbank.readers.contents import Channel
from tfbank.readers.formats import OPENERS, guarded, open_file
from tfbank.readers.formats.lab_exports import sidecar_of
from tfbank.readers.formats.wfdb_records import beside, companions, sound_header
from tfbank.readers.names import is_signal
from tfbank.readers.read_options import ReadOptions
from tfbank.readers.tables.decoding import decode, text_stream
from tfbank.recording import LOWEST_HZ

_NOT_A_RECORD = re.compile(
    r"[.~].*|subjects\.csv|(?:readme|licen[cs]e|sha\d+sums|md5sums|records|notes)(?:-.*)?\.txt",
    re.IGNORECASE,
)
_JSON_SEARCHED, _JSON_HEAD = 1 << 26, 1000  # characters
_FEWEST_SAMPLES = 200
_COPY_SUFFIXES = (".parquet", ".h5", ".hdf5", ".json", ".jsonl")

_MOMENT = re.compile(r"\d{4}-?\d\d-?\d\d[ _T-]?\d\d[.:_-]?\d\d[.:_-]?\d\d")
_SEPARATORS = " _.-"
_NUMBERED = re.compile(r"(.*?[^\W\d_])([ _.-]\d+)?")
_ALL_SIGNALS = "signals?|data"  # as in bidmc_01_Signals.csv, which has others beside it
_DETAILS = (
    rf"{vocabulary.OTHER_SIGNALS}|info|tags|markers?|numerics|breaths|fix|param|labels|meta"
    "|reference"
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


def originals_in(folders: Iterable[Path]) -> list[Path]:
    """The folders' records, less those that repeat a neighbour's name and kinds of signal."""
    records = [file for folder in folders for file in records_in(folder)]
    originals: dict[Path, Path] = {}
    copies = set()
    for file in sorted(records, key=lambda file: _unzipped(file).suffix.lower() in _COPY_SUFFIXES):
        original = originals.setdefault(file.parent / record_name(file), file)
        may_be_copy = original != file and _unzipped(file).suffix.lower() in _COPY_SUFFIXES
        if may_be_copy and _kinds_in(file) <= _kinds_in(original):
            copies.add(file)
    if copies:
        warn(
            f"{len(copies):,} files such as {min(copies).name} were passed over as copies of "
            "records with the same name. To read them, name them."
        )
    return [file for file in records if file not in copies]


def _kinds_in(file: Path) -> set[names.Kind | None]:
    with suppress(TfbankError), guarded(file), open_file(file, ReadOptions()) as contents:
        return set(map(names.kind_of, contents.channels)) & {"ppg", "pressure"}
    return set()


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


@dataclass(frozen=True)
class Group:
    """One record's name and files, of which the first has the PPG."""

    name: str
    files: tuple[Path, ...]


def grouped(files: Sequence[Path]) -> list[Group]:
    """The records among these files, in their order. Most are a file on their own."""
    alike: dict[tuple[Path, str, str], list[Path]] = defaultdict(list)
    in_folder: dict[Path, list[Path]] = defaultdict(list)
    for file in files:
        in_folder[file.parent].append(file)
        if (parts := _split(file)) is not None:
            alike[file.parent, parts[0], parts[2]].append(file)
    groups: dict[Path, Group] = {}
    for (folder, prefix, number), named in alike.items():
        if members := _members(named, prefix, number, in_folder[folder]):
            name = (prefix.rstrip(_SEPARATORS) + number).strip(_SEPARATORS) or folder.name
            groups |= dict.fromkeys(members, Group(name, members))
    singles = (groups.get(file) or Group(record_name(file), (file,)) for file in files)
    return list(dict.fromkeys(singles))


def _members(
    named: list[Path], prefix: str, number: str, neighbours: list[Path]
) -> tuple[Path, ...]:
    """The files of one record, from those whose names differ only in their channel; or none."""
    labels = {file: label_of(file) for file in named}
    whole = [f for f in named if re.fullmatch(_ALL_SIGNALS, labels[f].name, re.IGNORECASE)]
    ppg = [file for file in named if names.kind_of(labels[file]) == "ppg"]
    if not ppg:
        details = [file for file in named if file not in whole and not names.kind_of(labels[file])]
        return (*whole, *details) if prefix and len(whole) == 1 and details else ()
    others = [file for file in named if file not in whole and file not in ppg]
    # Files that begin with one moment, or are a volume clamp's or an EmotiBit's, are one record.
    is_clamp = any(names.mentions(vocabulary.VOLUME_CLAMP, label) for label in labels.values())
    if prefix and (is_clamp or _MOMENT.search(prefix) or labels[ppg[0]].sensor):
        others = [file for file in neighbours if _belongs(file, prefix, number)]
    best = ppg[names.candidates([labels[file] for file in ppg], "ppg")[0]]
    is_one_record = others or (len(ppg) > 1 and labels[best].sensor)
    return tuple(dict.fromkeys([best, *ppg, *others])) if is_one_record else ()


def label_of(file: Path) -> Channel:
    """What a file's name says that it holds."""
    prefix, label, _ = _split(file) or ("", "", "")
    return _channel(file, prefix, label)


def _belongs(file: Path, prefix: str, number: str) -> bool:
    """Whether a file is a further channel, and not another record's, such as "..._2_abp"."""
    name, parts = record_name(file), _split(file)
    begins = name.startswith(prefix) or name == prefix.rstrip(_SEPARATORS)
    kind = names.kind_of(label_of(file))
    is_others = kind == "ppg" or (kind and parts and parts[0] != prefix)
    return begins and name.endswith(number) and not is_others


def _split(file: Path) -> tuple[str, str, str] | None:
    """A name's prefix, the channel that follows it, and any number at its end."""
    if file.suffix.lower() == ".hea":
        return None
    numbered = _NUMBERED.fullmatch(name := record_name(file))
    name, number = numbered.groups("") if numbered else (name, "")
    starts = [0, *(mark.end() for mark in re.finditer(f"[{_SEPARATORS}]+", name))]
    # "SpO2 Wave" and "ECG II" are one channel; otherwise the shortest ending is taken.
    for start in (*starts[-2:-1], *reversed(starts)):
        prefix, label = name[:start], name[start:]
        first_word = "".join(names.words(label)[:1])
        if start == starts[-1] or re.fullmatch("spo2|e[ck]g|hr|ppg|pleth|abp|art", first_word):
            is_detail = re.fullmatch(f"{_DETAILS}|{_ALL_SIGNALS}", label, re.IGNORECASE)
            if is_detail or first_word == "hr" or names.kind_of(_channel(file, prefix, label)):
                return prefix, label, number
    return None


def _channel(file: Path, prefix: str, label: str) -> Channel:
    """PI and PR also stand for perfusion index and pulse rate, so a tag needs a second sign."""
    sensor = vocabulary.EMOTIBIT_TAGS.get(label, "")
    if sensor and not _MOMENT.search(prefix):
        with suppress(OSError, ValueError, EOFError), text_stream(file) as stream:
            return Channel(label, sensor=sensor if "TypeTag" in stream.read(_JSON_HEAD) else "")
        return Channel(label)
    return Channel(label, sensor=sensor)
