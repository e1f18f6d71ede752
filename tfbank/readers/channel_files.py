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
    for file in files:
        if (parts := _split(file)) is not None:
            alike[file.parent, parts[0], parts[2]].append(file)
    groups: dict[Path, Group] = {}
    for (folder, prefix, number), members in alike.items():
        labels = [label_of(file) for file in members]
        ppg = names.candidates(labels, "ppg")
        ppg = ppg or [i for i, c in enumerate(labels) if re.fullmatch(_ALL_SIGNALS, c.name.lower())]
        # Files that begin with one moment, or belong to a volume clamp, are all of one recording.
        is_clamp = any(names.mentions(vocabulary.VOLUME_CLAMP, label) for label in labels)
        if ppg and prefix and (is_clamp or _MOMENT.search(prefix)):
            members += [
                file
                for file in files
                if file.parent == folder and file not in members and _belongs(file, prefix, number)
            ]
        if (
            ppg
            and len(members)
            > sum(names.kind_of(label) == "ppg" and not label.sensor for label in labels)
            and len(members) > 1
        ):
            first = members[ppg[0]]
            name = (prefix.rstrip(_SEPARATORS) + number).strip(_SEPARATORS) or folder.name
            groups |= dict.fromkeys(
                members, Group(name, (first, *(f for f in members if f != first)))
            )
    return list(
        dict.fromkeys(groups.get(file) or Group(record_name(file), (file,)) for file in files)
    )


def label_of(file: Path) -> Channel:
    """What a file's name says that it holds."""
    prefix, label, _ = _split(file) or ("", "", "")
    return _channel(prefix, label)


def _belongs(file: Path, prefix: str, number: str) -> bool:
    """Whether a file is a further channel, and not another PPG's recording, such as "..._2_ppg"."""
    name = record_name(file)
    begins = name.startswith(prefix) or name == prefix.rstrip(_SEPARATORS)
    return begins and name.endswith(number) and names.kind_of(label_of(file)) != "ppg"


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
