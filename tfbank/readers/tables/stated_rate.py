"""Rates that a file states in words, such as "Sampling rate: 125 Hz" or a variable `fs`."""

import re
from collections.abc import Iterable

from tfbank.readers.units import SECONDS_PER_UNIT, canonical_unit

RATE_NAME = r"(?:fs|sfreq|srate|sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?))"

_VALUE = r"(?P<value>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)(?![.,]?\d)"
_LINK = r"(?:[ _]?[(\[]?(?P<before>[a-z]{1,4})[)\]]?)?[\s:=\"']+"
_RATE = re.compile(rf"\b{RATE_NAME}{_LINK}{_VALUE}\s*(?P<after>k?hz)?", re.IGNORECASE)
_INTERVALS = (
    re.compile(rf"(?:^|\bsampl(?:e|ing)[ _]?)interval{_LINK}{_VALUE}\s*(?P<after>\w*)", re.I),
    re.compile(rf"^(?P<before>){_VALUE} ?(?P<after>\w+)/sample", re.IGNORECASE),
)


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


def _value(match: re.Match[str]) -> float:
    return float(re.sub(r"(?<=^[12]),(?=\d{3}$)", "", match["value"]).replace(",", "."))
