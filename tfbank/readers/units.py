"""Units of time and pressure, and the ways people spell them."""

import re

SECONDS_PER_UNIT = {
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
}
MMHG_PER_UNIT = {
    "mmHg": 1.0,
    "kPa": 7.500616,
    "Pa": 0.007500616,
    "hPa": 0.7500616,
    "cmH2O": 0.735559,
}
_SPELLINGS = {
    "s": "s sec secs second seconds sek",
    "ms": "ms msec msecs milli millis milliseconds millisecond millisec millisecs",
    "us": "us usec \u03bcs \u03bcsec micros microseconds microsecond microsec",
    "ns": "ns nsec nanos nanoseconds nanosecond",
    "min": "min mins minute minutes",
    "h": "h hrs hour hours",
    "d": "d day days",
    "mmHg": "mmhg torr",
    "kPa": "kpa",
    "Pa": "pa",
    "hPa": "hpa mbar",
    "cmH2O": "cmh2o",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def canonical_unit(text: str) -> str | None:
    """The usual symbol of a time or pressure unit however it is spelled, else None."""
    return _UNITS.get(re.sub(r"[\W_]", "", text.casefold()))


def is_arbitrary(text: str) -> bool:
    """Whether a unit says that there is no scale, as "a.u." does."""
    return re.sub(r"[\W_]|units?$", "", text.casefold()) in ("au", "nu", "arb", "arbitrary")
