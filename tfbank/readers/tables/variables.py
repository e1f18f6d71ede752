"""Named arrays of any length, as MATLAB and NumPy files hold them, as channels with a rate."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers import names
from tfbank.readers.contents import Channel, Contents, Signal, check_channel_count, warning
from tfbank.readers.read_options import ReadOptions, flag
from tfbank.readers.tables import cells
from tfbank.readers.tables.layout import check_not_long_form
from tfbank.readers.tables.stated_rate import named_rate
from tfbank.readers.tables.table import Columns, Table, first_values
from tfbank.readers.units import SECONDS_PER_UNIT, canonical_unit
from tfbank.recording import MAX_SAMPLES, check_size

MAX_ELEMENTS = 4 * MAX_SAMPLES  # of an array that can only be loaded whole

_LABELS = r"(?:(?:channel|chan|ch|signal|sig|column)?(?:labels?|names?)|channels|columns)"
_LONGEST_LABELS = 16  # a longer list of numbers in quotes is a signal
_PREVIEW = 200


@dataclass(frozen=True)
class Vector:
    """One channel. `read(count)` gives its first samples; `path` is its array's dotted name."""

    channel: Channel
    length: int
    read: Callable[[int], Floats]
    path: str = ""
    stamp: str = ""  # one of its cells, if they are clock times

    @property
    def scope(self) -> str:
        """The struct that it is in."""
        return self.path.rpartition(".")[0]


@dataclass
class Variables:
    """What a file holds, by dotted name. Add its texts first, since they label its matrices."""

    vectors: list[Vector] = field(default_factory=list)
    scalars: dict[str, float] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)  # with the reason
    words: dict[str, tuple[int, list[str]]] = field(default_factory=dict)  # length, first cells

    def add_texts(self, name: str, texts: list[str]) -> None:
        """Add texts. Those that spell numbers or clock times are also added as such."""
        self.texts[name] = texts
        if len(texts) == 1:
            with suppress(TfbankError):
                self.scalars[name] = cells.numbers([re.sub(r"(?i)\s*hz$", "", texts[0])], "")[0]
        self.add_array(name, (len(texts),), np.dtype(str), cache(lambda: np.array(texts, object)))

    def add_array(
        self, name: str, shape: Sequence[int], dtype: np.dtype[Any], data: Callable[[], Any]
    ) -> None:
        """Add an array if it holds numbers or dates, spelled or not, or fields of those."""
        if dtype.kind in "iuf":
            self.add(name, shape, data)
        elif dtype.kind in "mM":
            self.add(name, shape, lambda: (data() - np.nanmin(data())) / np.timedelta64(1, "s"))
        elif dtype.kind in "SUO" and max(shape, default=0) > _LONGEST_LABELS:
            head = [text for text in texts_of(data()[:_PREVIEW]) if not cells.is_missing(text)]
            if 2 * sum(map(cells.is_value, head)) >= len(head):
                self.add(name, shape, data, stamp=cells.first_stamp(head))
            else:
                self.words[name] = shape[0], head
        # Fields of text come last, so that they move no index of the numbers.
        for key in sorted(dtype.names or (), key=lambda key: dtype[key].kind not in "iuf"):
            check_elements(shape)
            part, title = dtype[key], f"{name}.{key}".lstrip(".")
            self.add_array(title, (*shape, *part.shape), part.base, partial(_field, data, key))

    def add(
        self, name: str, shape: Sequence[int], data: Callable[[], Any], *, stamp: str = ""
    ) -> None:
        """Add an array. `data()` gives it, or something that is indexed like it."""
        axes = [axis for axis, size in enumerate(shape) if size != 1]
        if not axes:
            self.scalars[name] = float(np.ravel(data())[0])
        if len(axes) > 2:
            self.unread[name] = "has more than two dimensions"
        if 0 in shape or len(axes) not in (1, 2):
            return
        along = max(axes, key=lambda axis: shape[axis])
        count = math.prod(shape) // shape[along]
        check_channel_count(len(self.vectors) + count)
        scope = name.rpartition(".")[0]
        labels, units, sensors = (
            self._texts([name, scope], pattern, count)
            for pattern in (_LABELS, "units?", "sensors?")
        )

        def read(channel: int, length: int) -> Floats:
            place: list[int | slice] = [channel if size > 1 else 0 for size in shape]
            place[along] = slice(length)
            values = np.asarray(data()[tuple(place)])
            if values.dtype.kind in "SUO":
                return cells.numbers(texts_of(values), f"Row {{}} of {name!r}")
            return np.array(values, dtype=np.float64)

        for index in range(count):
            title = name if count == 1 else labels[index] or (name and f"{name}:{index}")
            channel = Channel(title, names.split_unit(title).unit or units[index])
            if names.is_anonymous(channel):  # the texts beside it may say what it is
                channel = replace(channel, sensor=sensors[index] or labels[index])
            self.vectors.append(Vector(channel, shape[along], partial(read, index), name, stamp))

    def contents(self, description: str, options: ReadOptions) -> Contents:
        taken = {names.kind_of(vector.channel) for vector in self.vectors}
        unread = [
            f"{name!r} was not read, since it {reason}"
            for name, reason in self.unread.items()
            if names.kind_of(Channel(name)) not in {*taken, None}
        ]
        if not self.vectors:
            problem = "; ".join(["It holds no vector or matrix of real numbers", *unread[:1]])
            raise TfbankError(f"{problem}. Save each as one.")

        def load(indices: Sequence[int]) -> list[Signal]:
            signals = [self._table(index).load([index], options)[0] for index in indices]
            self._check_lengths(indices, signals)
            return signals

        longest = max(range(len(self.vectors)), key=lambda index: self.vectors[index].length)
        check_size(self.vectors[longest].length)
        for name, (length, head) in self.words.items():
            check_not_long_form(repr(name), head if length == self.vectors[longest].length else [])
        table = self._table(longest)
        signals = table.signal_columns()
        signals += [
            i
            for i, v in enumerate(self.vectors)
            if v.scope != self.vectors[longest].scope and i not in signals
        ]
        return Contents(description, table.channels(), load, signals, tuple(map(warning, unread)))

    def _table(self, index: int) -> Table:
        """All channels, of which only those that could share this one's clock have samples."""
        own = self.vectors[index]
        previews = []
        for vector in self.vectors:
            shares = vector.length == own.length and vector.scope in _outwards(own.scope)
            previews.append(first_values(partial(vector.read, _PREVIEW)) if shares else np.empty(0))

        def read(indices: Sequence[int]) -> Columns:
            if any(self.vectors[i].length != own.length for i in indices):
                raise TfbankError("The time and the signal differ in length. Save one for each.")
            return Columns({i: self.vectors[i].read(own.length) for i in indices})

        clocks = {i: vector.stamp for i, vector in enumerate(self.vectors) if vector.stamp}
        table = Table([vector.channel for vector in self.vectors], previews, read, clocks)
        name, is_sure = named_rate(
            self.scalars, own.channel, own.path, {v.scope for v in self.vectors}
        )
        if name is None:
            return replace(table, fs=self._interval_rate(own))
        if is_sure:
            return replace(table, fs=self.scalars[name], fs_origin=f"stated in the file as {name}")
        doubt = f"its rate was taken from {name}; if that is wrong, give {flag('fs')}"
        return (
            table
            if table.time_columns()
            else replace(table, fs=self.scalars[name], fs_origin=f"from {name}", fs_doubt=doubt)
        )

    def _interval_rate(self, vector: Vector) -> float | None:
        """The rate from AcqKnowledge's sample interval."""
        for scope in _outwards(vector.scope):
            unit = canonical_unit(self._texts([scope], "isiunits", 1)[0]) or ""
            for name in _matching(self.scalars, scope, "isi"):
                if unit in SECONDS_PER_UNIT and self.scalars[name] > 0:
                    return round(1 / (self.scalars[name] * SECONDS_PER_UNIT[unit]), 9)
        return None

    def _texts(self, scopes: Sequence[str], pattern: str, count: int) -> list[str]:
        found = (
            self.texts[name] for scope in scopes for name in _matching(self.texts, scope, pattern)
        )
        return next((texts for texts in found if len(texts) == count), [""] * count)

    def _check_lengths(self, indices: Sequence[int], signals: Sequence[Signal]) -> None:
        first, *others = (self.vectors[index] for index in indices)
        for other, signal in zip(others, signals[1:], strict=True):
            shorter, longer = sorted((first.length, other.length))
            if signal.fs == signals[0].fs and shorter < 0.99 * longer:
                raise TfbankError(
                    f"{first.channel.name!r} has {first.length:,} samples and "
                    f"{other.channel.name!r} {other.length:,}, so they may differ in rate. "
                    "Save them at one length, or with rates named fs_ppg and fs_abp."
                )


def check_elements(shape: Sequence[int]) -> None:
    """Refuse an array that is too large to load whole."""
    check_size(max(shape, default=0))
    if math.prod(shape) > MAX_ELEMENTS:
        raise TfbankError(
            f"An array of shape {tuple(shape)} exceeds the limit of {MAX_ELEMENTS:,} values. "
            "Save the PPG and pressure on their own."
        )


def _field(data: Callable[[], Any], name: str) -> Any:
    return data()[name]


def texts_of(values: Any) -> list[str]:
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else v for v in np.ravel(values))
    return [str(text).strip() for text in texts]


def _outwards(scope: str) -> list[str]:
    return [scope, *_outwards(scope.rpartition(".")[0])] if scope else [""]


def _matching(variables: Iterable[str], scope: str, pattern: str) -> list[str]:
    parts = ((name, *name.rpartition(".")[::2]) for name in variables)
    return [
        name
        for name, parent, leaf in parts
        if parent == scope and re.fullmatch(pattern, "".join(names.words(leaf)))
    ]
