"""What every format reduces to: a list of channels, and a way to load some of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from tfbank.arrays import Floats


@dataclass(frozen=True)
class Channel:
    """A channel as the file labels it. Either field may be empty."""

    name: str
    unit: str = ""


@dataclass(frozen=True)
class Signal:
    """One channel's evenly spaced samples. All signals of one file start at the same instant."""

    values: Floats
    fs: float
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Contents:
    """An opened file. `load` reads the channels with the given indices, and no others.

    `lone_signal` is the index of the only channel with samples, if its name says nothing.
    """

    format: str
    channels: Sequence[Channel]
    load: Callable[[Sequence[int]], Sequence[Signal]]
    lone_signal: int | None = None
