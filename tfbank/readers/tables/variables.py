"""Named arrays of any length, as MATLAB and NumPy files hold them, as channels with a rate."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers import names
from tfbank.readers.contents import Channel, Contents, Signal, check_channel_count
from tfbank.readers.options import ReadOptions
from tfbank.readers.tables.stated_rate import RATE_NAME
from tfbank.readers.tables.table import Columns, Table
from tfbank.readers.units import SECONDS_PER_UNIT, canonical_unit
from tfbank.recording import MAX_SAMPLES, check_size

MAX_ELEMENTS = 4 * MAX_SAMPLES  # of an array that can only be loaded whole

_LABELS = r"(?:(?:channel|chan|ch|signal|sig|column)?(?:labels?|names?)|channels|columns)"
_PREVIEW = 200


@dataclass(frozen=True)
class Vector:
    """One channel. `read(count)` gives its first samples; `scope` is the struct it is in."""

    channel: Channel
    length: int
    read: Callable[[int], NDArray[Any]]
    scope: str = ""


@dataclass
class Variables:
    """What a file holds, by dotted name. Add its texts first, since they label its matrices."""

    vectors: list[Vector] = field(default_factory=list)
    scalars: dict[str, float] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)

    def add(self, name: str, shape: Sequence[int], data: Callable[[], Any]) -> None:
        """Add a real array. `data()` gives it, or something that is indexed like it."""
        axes = [axis for axis, size in enumerate(shape) if size != 1]
        if not axes:
            self.scalars[name] = float(np.ravel(data())[0])
        if 0 in shape or len(axes) not in (1, 2):
            return
        along = max(axes, key=lambda axis: shape[axis])
        count = math.prod(shape) // shape[along]
        check_channel_count(len(self.vectors) + count)
        scope = name.rpartition(".")[0]
        labels, units = self._texts(scope, _LABELS, count), self._texts(scope, "units?", count)

        def read(channel: int, length: int) -> NDArray[Any]:
            place: list[int | slice] = [channel if size > 1 else 0 for size in shape]
            place[along] = slice(length)
            return np.asarray(data()[tuple(place)])

        for index in range(count):
            title = name if count == 1 else labels[index] or (name and f"{name}:{index}")
            channel = Channel(title, names.split_unit(title).unit or units[index])
            self.vectors.append(Vector(channel, shape[along], partial(read, index), scope))

    def contents(self, description: str, options: ReadOptions) -> Contents:
        if not self.vectors:
            raise TfbankError("It holds no vector or matrix of real numbers. Save each as one.")

        def load(indices: Sequence[int]) -> list[Signal]:
            signals = [self._table(index).load([index], options)[0] for index in indices]
            self._check_lengths(indices, signals)
            return signals

        longest = max(range(len(self.vectors)), key=lambda index: self.vectors[index].length)
        check_size(self.vectors[longest].length)
        channels = [vector.channel for vector in self.vectors]
        lone = self._table(longest).lone_signal()
        rivals = any(v.scope != self.vectors[longest].scope for v in self.vectors)
        return Contents(description, channels, load, None if rivals else lone)

    def _table(self, index: int) -> Table:
        """All channels, of which only those that could share this one's clock have samples."""
        own = self.vectors[index]
        previews = []
        for vector in self.vectors:
            shares = vector.length == own.length and vector.scope in _outwards(own.scope)
            first = _floats(vector.read(_PREVIEW)) if shares else np.empty(0)
            previews.append(first[np.isfinite(first)])

        def read(indices: Sequence[int]) -> Columns:
            if any(self.vectors[i].length != own.length for i in indices):
                raise TfbankError("The time and the signal differ in length. Save one for each.")
            return Columns({i: _floats(self.vectors[i].read(own.length)) for i in indices})

        return Table([v.channel for v in self.vectors], previews, read, fs=self._rate(own))

    def _rate(self, vector: Vector) -> float | None:
        """The rate named after this channel, else the one in its struct or the nearest above."""
        own = re.escape(names.stem(vector.channel))
        for scope in _outwards(vector.scope):
            for pattern in (f"{own}{RATE_NAME}|{RATE_NAME}{own}", RATE_NAME):
                for name in _matching(self.scalars, scope, f"(?:{pattern})(?:hz)?"):
                    return self.scalars[name]
            unit = canonical_unit(self._texts(scope, "isiunits", 1)[0]) or ""
            for name in _matching(self.scalars, scope, "isi"):  # AcqKnowledge's sample interval
                if unit in SECONDS_PER_UNIT and self.scalars[name] > 0:
                    return round(1 / (self.scalars[name] * SECONDS_PER_UNIT[unit]), 9)
        # Failing those, the only rate in a struct of settings.
        settings = {name.rpartition(".")[0] for name in self.scalars}
        settings -= {other.scope for other in self.vectors}
        rates = {self.scalars[n] for s in settings for n in _matching(self.scalars, s, RATE_NAME)}
        return rates.pop() if len(rates) == 1 else None

    def _texts(self, scope: str, pattern: str, count: int) -> list[str]:
        found = (self.texts[name] for name in _matching(self.texts, scope, pattern))
        return next((texts for texts in found if len(texts) == count), [""] * count)

    def _check_lengths(self, indices: Sequence[int], signals: Sequence[Signal]) -> None:
        lengths = [self.vectors[index].length for index in indices]
        if len({signal.fs for signal in signals}) == 1 and min(lengths) < 0.99 * max(lengths):
            raise TfbankError(
                f"The PPG has {lengths[0]:,} samples and the pressure {lengths[1]:,}, so they may "
                "differ in rate. Save them at one length, or with rates named fs_ppg and fs_abp."
            )


def check_elements(shape: Sequence[int]) -> None:
    """Refuse an array that is too large to load whole."""
    check_size(max(shape, default=0))
    if math.prod(shape) > MAX_ELEMENTS:
        raise TfbankError(
            f"An array of shape {tuple(shape)} exceeds the limit of {MAX_ELEMENTS:,} values. "
            "Save the PPG and pressure on their own."
        )


def _floats(values: NDArray[Any]) -> Floats:
    return np.array(values, dtype=np.float64)


def _outwards(scope: str) -> list[str]:
    return [scope, *_outwards(scope.rpartition(".")[0])] if scope else [""]


def _matching(variables: Iterable[str], scope: str, pattern: str) -> list[str]:
    parts = ((name, *name.rpartition(".")[::2]) for name in variables)
    return [
        name
        for name, parent, leaf in parts
        if parent == scope and re.fullmatch(pattern, "".join(names.words(leaf)))
    ]
