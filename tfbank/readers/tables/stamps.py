"""Dates and times of day in text, as seconds."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](?:\d\d?|[a-z]{3,9})[-/. ]\d{2,4}"
    r"|[a-z]{3,9}[ ]\d\d?,?[ ]\d{4}"
)
_CLOCK = re.compile(
    rf"""['\[ ]*
    (?:(?:(?P<date>{_DATE})|(?P<days>\d+)\ days?)(?:T|,?\ +))?
    (?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>[0-6]\d(?:[.,]\d+|:\d{{3}})?)
    \ ?(?P<half>[ap]m)?
    \ ?(?P<zone>Z|UTC|(?-i:[A-Z]{{2,3}}[TZK])|[a-z]+/[a-z_/]+)?
    \ ?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?(?:\ ?[(\[]?[a-z_/ ]+\)?)?)?
    (?:\ (?P<last_date>\d\d/\d\d/\d{{4}}))?['\] ]*""",
    re.IGNORECASE | re.VERBOSE,
)
_SECONDS_FIELD = re.compile(r"(.*:)([0-5]\d\.\d+)(.*)")
_EPOCH = datetime(1970, 1, 1)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_ZONES = (  # with their hours east of Greenwich
    "Z 0 UTC 0 GMT 0 WET 0 WEST 1 BST 1 CET 1 MEZ 1 CEST 2 MESZ 2 EET 2 EEST 3 MSK 3 JST 9 KST 9 "
    "ACST 9.5 ACDT 10.5 AEST 10 AEDT 11 NZST 12 NZDT 13 ADT -3 AST -4 EDT -4 EST -5 CDT -5 CST -6 "
    "MDT -6 MST -7 PDT -7 PST -8 AKDT -8 AKST -9"
)
_HOURS_EAST = {name: float(hours) for name, hours in re.findall(r"(\S+) (\S+)", _ZONES)}


def is_clock(cell: str) -> bool:
    return ":" in cell and _CLOCK.fullmatch(cell.strip()) is not None


def is_date(cell: str) -> bool:
    return re.fullmatch(_DATE, cell, re.IGNORECASE) is not None and bool(_readings(cell))


def may_be_hours(cell: str) -> bool:
    """Whether a stamp such as 08:30, which `Clock` takes for minutes, could also be an hour."""
    return re.fullmatch(r"(?:[01]?\d|2[0-3]):[0-5]\d", cell) is not None


class Clock:
    """Reads one column's stamps in their order. A faulty one raises ValueError with the reason.

    They count from 1970 if the first date is certain, and otherwise from the midnight before it.
    """

    def __init__(self) -> None:
        self._day, self._zone = 0, ""
        self._readings: dict[str, int] = {}
        self._cached = lru_cache(maxsize=1)(self._seconds)

    def __call__(self, cell: str) -> float:
        # Thousands of rows share all but their seconds, so the rest is parsed once.
        if parts := _SECONDS_FIELD.fullmatch(cell):
            return self._cached(f"{parts[1]}00.0{parts[3]}") + float(parts[2])
        return self._cached(cell)

    @property
    def possible_days(self) -> list[int]:
        """The days since 1970 that the last date may be; none if there was no date."""
        return list(dict.fromkeys(self._readings.values()))

    def _seconds(self, cell: str) -> float:
        clock = _CLOCK.fullmatch(cell.strip() if ":" in cell else f"{cell} 0:00")
        if clock is None:
            raise ValueError("is not a clock time like those above it")
        written = clock["date"] or clock["last_date"]
        days = self._day_of(written) if written else int(clock["days"] or 0)
        hours, minutes = int(clock["hours"] or 0), int(clock["minutes"])
        seconds = float(re.sub("[,:]", ".", clock["seconds"]))
        is_time_of_day = written or clock["half"] or clock["zone"]
        if is_time_of_day and not clock["hours"] and clock["seconds"].isdecimal():
            hours, minutes, seconds = minutes, int(seconds), 0.0
        if clock["half"]:
            hours = hours % 12 + (12 if clock["half"].lower() == "pm" else 0)
        minutes += (days * 24 + hours) * 60
        return (minutes - self._minutes_east(clock, minutes)) * 60 + seconds

    def _day_of(self, written: str) -> int:
        """Where the order of day and month is open, the shorter step from the last date holds."""
        readings, last = _readings(written), self._readings
        if not readings and written[:4].isdecimal():
            raise ValueError("has an impossible date")
        if shared := {order: readings[order] for order in readings.keys() & last}:
            self._day += min((day - last[order] for order, day in shared.items()), key=abs)
        elif not last and len(set(readings.values())) == 1:
            self._day = min(readings.values())
        self._readings = shared or readings
        return self._day

    def _minutes_east(self, clock: re.Match[str], minutes: int) -> float:
        if clock["sign"]:
            offset = int(clock["zone_hours"]) * 60 + int(clock["zone_minutes"] or 0)
            return offset if clock["sign"] == "+" else -offset
        zone = clock["zone"] or ""
        if "/" in zone:
            with suppress(LookupError, OSError):
                local = _EPOCH + timedelta(minutes=minutes)
                return (ZoneInfo(zone).utcoffset(local) or timedelta()) / timedelta(minutes=1)
        first = self._zone = self._zone or zone.upper()
        if zone and len(both := {first, zone.upper()}) > 1 and not both <= _HOURS_EAST.keys():
            raise ValueError(f"is in another zone than {first}, and lacks an offset like +01:00")
        return 60 * _HOURS_EAST.get(zone.upper(), 0)


@lru_cache(maxsize=16)
def _readings(written: str) -> dict[str, int]:
    """The days since 1970 for each order of year, month and day in which this is a date."""
    readings = {}
    for order in ("ymd",) if written[:4].isdecimal() else ("dmy", "mdy", "ymd"):
        fields = dict(zip(order, re.findall(r"[^\W_]+", written.lower()), strict=True))
        with suppress(ValueError):
            year = int(fields["y"]) + (2000 if len(fields["y"]) == 2 else 0)
            month = _MONTHS.index(m[:3]) // 4 + 1 if (m := fields["m"]).isalpha() else int(m)
            if len(fields["y"]) > 1:
                readings[order] = (date(year, month, int(fields["d"])) - _EPOCH.date()).days
    return readings
