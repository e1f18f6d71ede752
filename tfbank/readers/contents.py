"""What every format reduces to: a list of channels, and a way to load some of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from tfbank.arrays import Floats
from tfbank.errors import Note, TfbankError
from tfbank.recording import MAX_SAMPLES

MAX_CHANNELS = 4096
DATED_S = 1e8  # a clock beyond this counts from 1970
LAST_DATE_S = 2.5e11  # near the year 9999


@dataclass(frozen=True)
class Channel:
    """A channel as the file labels it. `sensor` is what it measures, if that is said apart."""

    name: str
    unit: str = ""
    sensor: str = ""


@dataclass(frozen=True)
class Signal:
    """One channel's evenly spaced samples, the first at `start_s` on the file's clock.

    `follows_given_rate` means that `fs` came from the user's option, which must not apply twice.
    `clock_fs` is the rate by time stamps that contradict `fs`, and did not set it.
    """

    values: Floats
    fs: float
    notes: tuple[str, ...] = ()
    start_s: float = 0.0
    follows_given_rate: bool = False
    clock_fs: float | None = None


@dataclass(frozen=True)
class Contents:
    """An opened file. `load` reads the channels with the given indices, and no others.

    `signals` are the indices of the channels that could be signals, in a format that also holds
    times and other things.
    """

    format: str
    channels: Sequence[Channel]
    load: Callable[[Sequence[int]], Sequence[Signal]]
    signals: Sequence[int] | None = None
    notes: tuple[str, ...] = ()


def check_channel_count(count: int) -> None:
    if count > MAX_CHANNELS:
        raise TfbankError(
            f"It has more than {MAX_CHANNELS:,} channels. Save the PPG and pressure on their own."
        )


def check_span(samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise TfbankError(
            f"With its gaps it spans {samples:,} samples, over the limit of {MAX_SAMPLES:,}. "
            "Split the file at its longest gap."
        )


def warning(text: str) -> str:
    """A note that is also issued as a TfbankWarning."""
    return Note(f"Warning: {text}", "warning", text)


def start_note(start_s: float) -> str:
    """The time of the first sample, by which cuff readings are placed."""
    when = f"{start_s:.10g} s"
    if DATED_S < start_s < LAST_DATE_S:
        when = f"{datetime(1970, 1, 1) + timedelta(seconds=start_s):%Y-%m-%d %H:%M:%S}"
    return Note(f"Start: {when}, by the file's clock", "start", repr(float(start_s)))


def rate_note(fs: float, origin: str, guessed_unit: str = "") -> str:
    """Where a rate came from, with the unit of time if that was a guess."""
    return Note(f"Rate: {fs:.10g} Hz, {origin}", "rate", guessed_unit)
