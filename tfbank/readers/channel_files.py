"""Records that a device writes as a file for each channel, told by the files' names."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tfbank.readers import names, vocabulary
from tfbank.readers.contents import Channel
from tfbank.readers.files import record_name

_MOMENT = re.compile(r"\d{4}-?\d\d-?\d\d[ _T-]?\d\d[.:_-]?\d\d[.:_-]?\d\d")
_SEPARATORS = " _.-"
_NUMBERED = re.compile(r"(.*?[^\W\d_])([ _.-]\d+)?")
_ALL_SIGNALS = "signals?|data"  # as in bidmc_01_Signals.csv, which has others beside it
_DETAILS = (
    rf"{vocabulary.OTHER_SIGNALS}|info|tags|markers?|numerics|breaths|fix|param|labels|meta"
    "|reference"
)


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
    # Files that begin with one moment, or belong to a volume clamp, are all of one recording.
    is_clamp = any(names.mentions(vocabulary.VOLUME_CLAMP, label) for label in labels.values())
    if prefix and (is_clamp or _MOMENT.search(prefix)):
        others = [file for file in neighbours if _belongs(file, prefix, number)]
    best = ppg[names.candidates([labels[file] for file in ppg], "ppg")[0]]
    is_one_record = others or (len(ppg) > 1 and labels[best].sensor)
    return tuple(dict.fromkeys([best, *ppg, *others])) if is_one_record else ()


def label_of(file: Path) -> Channel:
    """What a file's name says that it holds."""
    prefix, label, _ = _split(file) or ("", "", "")
    return _channel(prefix, label)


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
            if is_detail or first_word == "hr" or names.kind_of(_channel(prefix, label)):
                return prefix, label, number
    return None


def _channel(prefix: str, label: str) -> Channel:
    sensor = vocabulary.EMOTIBIT_TAGS.get(label, "") if _MOMENT.search(prefix) else ""
    return Channel(label, sensor=sensor)
