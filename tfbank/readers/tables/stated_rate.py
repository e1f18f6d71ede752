"""Rates that a file states in words, such as "Sampling rate: 125 Hz" or a variable `fs`."""

import re
from collections.abc import Collection, Iterable, Mapping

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
_DOUBTFUL = 4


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


def named_rate(
    numbers: Mapping[str, float], channel: Channel, path: str, signal_scopes: Collection[str]
) -> tuple[str | None, bool]:
    """Which of these numbers, by dotted name, is a channel's rate, and whether that is sure.

    A rate named after the channel comes first, then the nearest above it, then the only one
    among settings. One that is named after another signal is never taken.
    """
    own, kind = names.stem(channel), names.kind_of(channel)
    ranked: dict[tuple[int, int], list[str]] = {}
    for name, value in numbers.items():
        scope = name.rpartition(".")[0]
        shared = sum(f"{path}.".startswith(name[: dot.end()]) for dot in re.finditer(r"\.", name))
        rest = " ".join(names.split_words(".".join(name.split(".")[shared:])))
        rest, is_rate = _RATE_WORDS.subn(" ", rest, count=1)
        others = [word for word in rest.split() if not re.fullmatch(_SETTINGS, word)]
        is_above = not scope or f"{path}.".startswith(f"{scope}.")
        if not value > 0:
            continue
        if not is_rate:
            rank = _DOUBTFUL if is_above and re.fullmatch(_MAYBE_RATE, rest) else None
        elif others and "".join(others) == own:
            rank = 0
        elif others and kind and names.kind_of(Channel("_".join(others))) == kind:
            rank = (
                None
                if any(c.isdigit() for c in rest) or (scope in signal_scopes and not is_above)
                else 1
            )
        elif not is_above and scope in signal_scopes:
            rank = None
        elif not others:
            rank = 2 if is_above else 3
        else:
            other = Channel("_".join(others))
            is_foreign = (
                is_above or names.kind_of(other) or names.mentions(vocabulary.OTHER_SIGNALS, other)
            )
            rank = None if is_foreign else _DOUBTFUL
        if rank is not None:
            ranked.setdefault((rank, -shared), []).append(name)
    if not ranked or len({numbers[name] for name in ranked[min(ranked)]}) > 1:
        return None, False
    return ranked[min(ranked)][0], min(ranked)[0] < _DOUBTFUL


def _value(match: re.Match[str]) -> float:
    return float(re.sub(r"(?<=^[12]),(?=\d{3}$)", "", match["value"]).replace(",", "."))
