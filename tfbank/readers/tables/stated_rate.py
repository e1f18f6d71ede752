"""Rates that a file states in words, such as "Sampling rate: 125 Hz" or a variable `fs`."""

import re
from collections.abc import Collection, Iterable, Mapping
from enum import IntEnum, auto

from tfbank.readers import names, vocabulary
from tfbank.readers.contents import Channel
from tfbank.readers.units import SECONDS_PER_UNIT, canonical_unit

RATE_NAME = r"(?:fs|sfreq|srate|fsample|sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?))"

_VALUE = r"(?P<value>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)(?![.,]?\d)"
_LINK = r"(?:[ _]?[(\[]?(?P<before>[a-z]{1,4})[)\]]?)?[\s:=\"']+"
_RATE = re.compile(rf"\b{RATE_NAME}{_LINK}{_VALUE}\s*(?P<after>k?hz)?", re.IGNORECASE)
_INTERVALS = (
    re.compile(rf"(?:^|\bsampl(?:e|ing)[ _]?)interval{_LINK}{_VALUE}\s*(?P<after>\w*)", re.I),
    re.compile(rf"^(?P<before>){_VALUE} ?(?P<after>\w+)/sample", re.IGNORECASE),
)
_RATE_WORDS = re.compile(rf"\b(?:{RATE_NAME}|sr|s rate|s freq)(?:hz)?\b")
_MAYBE_RATE = r"(?:rate|freq|frequency|sf)?(?: ?hz)?"
_SETTINGS = (
    r"hz|in|nominal|params?|parameters?|settings?|options?|config\w*|cfg|info|meta|data|metadata"
    r"|header|hdr|acquisition|acq|recording|device|fix|attrs|attributes|properties|signals?"
)


class _Claim(IntEnum):
    """Why a number may be a channel's rate, from the best reason down."""

    BY_NAME = auto()
    BY_KIND = auto()
    ABOVE = auto()
    SETTING = auto()
    DOUBTFUL = auto()


def stated_rate(lines: Iterable[str]) -> float | None:
    """The rate in Hz that these lines state, or None if they state none or several."""
    rates = set()
    for line in lines:
        for match in _RATE.finditer(line):
            unit = (match["after"] or match["before"] or "hz").lower()
            rates.add(_value(match) * (1000 if unit == "khz" else 1))
        for match in filter(None, (pattern.search(line) for pattern in _INTERVALS)):
            unit = canonical_unit(match["after"] or match["before"] or "") or ""
            if unit in SECONDS_PER_UNIT and _value(match):
                rates.add(round(1 / (_value(match) * SECONDS_PER_UNIT[unit]), 9))
    rates.discard(0)
    return rates.pop() if len(rates) == 1 else None


def without_rate(title: str) -> str:
    """A title less any rate that it states, and the brackets around that."""
    if (rest := _INTERVALS[0].sub("", _RATE.sub("", title))) == title:
        return title
    return re.sub(r"[(\[][\s,;]*[)\]]|[\s,;@]+(?=[)\]]|$)", "", rest).strip()


def named_rate(
    numbers: Mapping[str, float], channel: Channel, path: str, signal_scopes: Collection[str]
) -> tuple[str | None, bool]:
    """Which of these numbers, by dotted name, is a channel's rate, and whether that is sure.

    A rate named after the channel comes first, then the nearest above it, then the only one
    among settings. One that is named after another signal is never taken.
    """
    ranked: dict[tuple[_Claim, int], list[str]] = {}
    for name in (name for name, value in numbers.items() if value > 0):
        scope = name.rpartition(".")[0]
        shared = sum(f"{path}.".startswith(name[: dot.end()]) for dot in re.finditer(r"\.", name))
        is_above = shared == name.count(".")
        rest = " ".join(names.split_words(".".join(name.split(".")[shared:])))
        claim = _claim(rest, channel, is_above)
        if claim is _Claim.BY_NAME or (claim and (is_above or scope not in signal_scopes)):
            ranked.setdefault((claim, -shared), []).append(name)
    if not ranked or len({numbers[name] for name in ranked[min(ranked)]}) > 1:
        return None, False
    return ranked[min(ranked)][0], min(ranked)[0] is not _Claim.DOUBTFUL


def _claim(words: str, channel: Channel, is_above: bool) -> _Claim | None:
    """Judge a number by those words of its name that the channel's path does not share."""
    words, is_rate = _RATE_WORDS.subn(" ", words, count=1)
    if not is_rate:
        return _Claim.DOUBTFUL if is_above and re.fullmatch(_MAYBE_RATE, words) else None
    owner = Channel("_".join(word for word in words.split() if not re.fullmatch(_SETTINGS, word)))
    if not owner.name:
        return _Claim.ABOVE if is_above else _Claim.SETTING
    if names.stem(owner) == names.stem(channel):
        return _Claim.BY_NAME
    if kind := names.kind_of(owner):  # a number, as in fs_ppg2, makes it one channel's alone
        is_ours = kind == names.kind_of(channel) and not re.search(r"\d", owner.name)
        return _Claim.BY_KIND if is_ours else None
    return None if is_above or names.mentions(vocabulary.OTHER_SIGNALS, owner) else _Claim.DOUBTFUL


def _value(match: re.Match[str]) -> float:
    return float(re.sub(r"(?<=^[12]),(?=\d{3}$)", "", match["value"]).replace(",", "."))
