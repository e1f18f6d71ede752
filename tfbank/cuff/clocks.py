"""From the times in a cuff table to seconds from a recording's first sample.

A table seldom says which clock it keeps. Each possible meaning of its times is tried, and the one
that puts the readings at the recording is taken.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tfbank.arrays import Floats
from tfbank.cuff.calibration import NEAR_S, seconds_outside
from tfbank.errors import TfbankError, about, warn
from tfbank.readers.contents import DATED_S
from tfbank.readers.tables.stamps import Clock, may_be_hours
from tfbank.recording import PulseChannel

DAY_S = 86400.0
INFLATION_S = 30.0  # a reading takes this long, so clocks that differ by less are as good as one
BESIDE_S = 300.0  # readings are often taken just before and after a recording


class Span(NamedTuple):
    """Where a recording lies, in seconds.

    Attributes:
        start_s: Its file's first sample on the file's own clock; 0 without one.
        cut_s: Its own first sample, from that of the file.
        duration_s: Its length.
    """

    start_s: float
    cut_s: float
    duration_s: float


def span_of(ppg: PulseChannel, cut_s: float = 0.0) -> Span:
    starts_s = [float(note.value) for note in about("start", ppg.notes)]
    return Span(starts_s[0] if starts_s else 0.0, cut_s, len(ppg.values) / ppg.fs)


def placed_seconds(times_s: Floats, span: Span | None) -> Floats:
    """Numbers count from the file's first sample, unless its own clock suits them better."""
    if span is None:
        return times_s
    meanings = {"from the first sample": times_s}
    if abs(span.start_s) > INFLATION_S:
        meanings[f"on the file's clock, which starts at {span.start_s:.10g} s"] = (
            times_s - span.start_s
        )
    if times_s.min() > DATED_S > span.start_s:  # seconds since 1970
        return _on_wall_clock([times_s], span)
    return _likeliest(meanings, span)


def placed_stamps(stamps: Mapping[int, str], span: Span | None) -> Floats:
    """Clock times, with or without dates, by the number of their line."""
    texts = list(stamps.values())
    short = all(map(may_be_hours, texts))  # such as 08:30, which a stopwatch also writes
    times_s, first_days = _parsed({n: f"{t}:00" if short else t for n, t in stamps.items()})
    if not first_days:
        times_s = np.unwrap(times_s, period=DAY_S) if np.ptp(times_s) < DAY_S else times_s
    elif times_s[0] < DATED_S:  # 03/04/2025 is either of two days
        return _on_wall_clock([times_s + day * DAY_S for day in first_days], span)
    if (span is None or not span.start_s) and not first_days:
        elapsed = {"as hours and minutes": times_s}
        elapsed |= {"as minutes and seconds": times_s / 60} if short else {}
        if span is None and not short and times_s.min() < NEAR_S:
            return times_s
        if span is not None and (times_s.min() < NEAR_S or len(times_s) > 1):
            found = _likeliest(elapsed, span)
            if seconds_outside(found, span.duration_s).min() < BESIDE_S:
                return found
    return _on_wall_clock([times_s], span)


def _parsed(stamps: Mapping[int, str]) -> tuple[Floats, list[int]]:
    """The seconds that `Clock` gives, and the days since 1970 that the first date may be."""
    clock, times_s, first_days = Clock(), [], None
    for line, stamp in stamps.items():
        try:
            times_s.append(clock(stamp))
        except ValueError as reason:
            raise TfbankError(
                f"On line {line}, the time {stamp[:40]!r} {reason}. Write it like the others."
            ) from None
        first_days = clock.possible_days if first_days is None else first_days
    return np.array(times_s), first_days or []


def _on_wall_clock(possible_s: Sequence[Floats], span: Span | None) -> Floats:
    """Times of day, or seconds since 1970. Where either side lacks a date, any day may be meant."""
    times_s = possible_s[0]
    if span is None or not span.start_s:
        if len(times_s) > 1:
            raise TfbankError(
                "Its times are clock times, but the recording has no clock. "
                "Give them in seconds from the first sample of the PPG."
            )
        warn(
            "The cuff reading has a clock time, but the recording has no clock. "
            "It is taken to be from the first sample."
        )
        return np.zeros(1) - (span.cut_s if span else 0.0)
    if min(times_s.min(), span.start_s) > DATED_S:
        shifted = [each - span.start_s for each in possible_s]
    else:
        middle_s = span.start_s + span.cut_s + span.duration_s / 2
        days = np.unique(np.rint((times_s - middle_s) / DAY_S))
        reach = int(span.duration_s // DAY_S)
        days = np.unique(days[:, None] + np.arange(reach + 1))
        shifted = [times_s - day * DAY_S - span.start_s for day in days]
    named = {f"with the first at {each[0] - span.cut_s:,.0f} s": each for each in shifted}
    return _likeliest(named, span)


def _likeliest(meanings: Mapping[str, Floats], span: Span) -> Floats:
    """The meaning that puts most readings at the recording; among equals, the first."""
    placed = {name: times_s - span.cut_s for name, times_s in meanings.items()}
    # A part is placed as its whole file would be, as far as that is known.
    outside = {n: seconds_outside(t, span.cut_s + span.duration_s) for n, t in meanings.items()}
    inside = [name for name in meanings if outside[name].min() == 0]
    if not inside:
        return placed[min(meanings, key=lambda name: outside[name].min())]
    taken = max(inside, key=lambda name: np.count_nonzero(outside[name] < BESIDE_S))
    if rivals := [name for name in inside if np.abs(placed[name] - placed[taken]).max() > 0]:
        warn(
            f"The cuff's times were read {taken}, but also fit {rivals[0]}. If that is meant, "
            "give them with their dates, or in seconds from the first sample of the PPG."
        )
    return placed[taken]
