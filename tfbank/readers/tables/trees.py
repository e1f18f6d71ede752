"""Nested data, as MATLAB, HDF5 and JSON hold it, and the records within it.

A tree is a mapping or a sequence of trees, a text, a number, or something shaped like an array.
Any of them may stay on disk until it is asked for.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from typing import Any, TypeAlias

import numpy as np

from tfbank.errors import TfbankError
from tfbank.readers import names
from tfbank.readers.contents import MAX_CHANNELS, Channel
from tfbank.readers.tables.variables import Variables
from tfbank.recording import check_size

Route: TypeAlias = tuple[str | int, ...]  # the keys that lead to a node

_MAX_DEPTH = 8
_MAX_NODES = 25 * MAX_CHANNELS
SHORTEST_RECORD = 100  # samples
_ITEMS_TO_TRY = 8
_NEXT_SAMPLE = (-0.5, 1.5)  # steps after a segment's last time, which the next may repeat
_SUBJECT = r"(?:subj|subject|patient|participant)(?:id|name|code)?|pid"
# The UCI cuff-less set, and its copy on Kaggle, name their rows only in their descriptions.
_UCI_CELL, _UCI_ROWS = r"Part_\d+|p", ["PPG", "ABP", "ECG"]


@dataclass(frozen=True)
class Items(Sequence[Any]):
    """A sequence whose items are read when they are asked for."""

    length: int
    read: Callable[[int], Any]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: Any) -> Any:
        return self.read(range(self.length)[index])


@dataclass(frozen=True)
class Link:
    """A leaf that stands for data elsewhere, perhaps in another file."""

    shape: tuple[int, ...] = ()


@dataclass(frozen=True)
class Part:
    """One record of a file: a range of items, which are segments if there are several."""

    items: range
    subject: str


@dataclass(frozen=True)
class Records:
    """The records at `route`. `in_order` means segments of one subject on one clock."""

    route: Route
    parts: tuple[Part, ...]
    in_order: bool


def variables_of(tree: Any) -> Variables:
    found = {_dotted(route): leaf for route, leaf in _leaves(tree)}
    if {"data", "datastart", "dataend"} <= found.keys():
        raise TfbankError(
            "It is LabChart's MATLAB export, which joins all channels. Export it as LabChart text."
        )
    variables = Variables()
    for name, leaf in found.items():
        if isinstance(leaf, list):
            variables.add_texts(name, leaf)
    for name, leaf in found.items():
        if isinstance(leaf, Link):
            variables.unread[name] = "is a link"
        elif not isinstance(leaf, list):
            variables.add_array(name, leaf.shape, leaf.dtype, partial(found.get, name))
    return variables


def find_records(tree: Any, default_subject: str) -> Records | None:
    """The records of a tree that holds a sequence of them, else None."""
    sequences = (r for r, node in _nodes(tree, into_sequences=False) if _holds_records(node))
    route = next(sequences, None)
    if route is None or _has_ppg(_replaced(tree, route, {})):
        return None
    items = _at(tree, route)
    first = next(filter(_is_record, items))
    subject, time = _route_to(first, _is_subject), _route_to(first, _is_time)
    subjects, spans = [], []
    for item in items if subject or time else [None] * len(items):
        subjects.append(_text(_at(item, subject)) if subject else "")
        spans.append(_span(_at(item, time) if time else None))
    steps = [(b[0] - a[1]) / a[2] for a, b in pairwise(spans)]
    runs_on = [
        _NEXT_SAMPLE[0] < step < _NEXT_SAMPLE[1] and one == other
        for step, (one, other) in zip(steps, pairwise(subjects), strict=True)
    ]
    starts = [index for index, joins in enumerate([False, *runs_on]) if not joins]
    in_order = len(set(subjects)) == 1 and all(step > _NEXT_SAMPLE[0] for step in steps)
    default = default_subject if in_order or len(starts) < len(items) else ""
    ranges = (range(*ends) for ends in pairwise([*starts, len(items)]))
    return Records(route, tuple(Part(r, subjects[r.start] or default) for r in ranges), in_order)


def record_of(tree: Any, route: Route, wanted: range) -> Any:
    """The tree with these items, joined, in place of the sequence of records."""
    items = _at(tree, route)
    record = items[wanted.start]
    if len(wanted) > 1:
        record = _joined(Items(len(wanted), lambda index: items[wanted[index]]))
    elif re.fullmatch(_UCI_CELL, _dotted(route)):
        leaves = [leaf for _, leaf in _leaves(record)]
        if len(leaves) == 1 and len(_UCI_ROWS) in np.shape(leaves[0]):
            record = {"data": leaves[0], "labels": _UCI_ROWS}
    return _replaced(tree, route, record)


def _nodes(tree: Any, *, into_sequences: bool = True) -> Iterator[tuple[Route, Any]]:
    """Everything but the containers that are entered. References may form loops."""
    waiting: list[tuple[Route, Any]] = [((), tree)]
    for _ in range(_MAX_NODES):
        if not waiting:
            return
        route, node = waiting.pop()
        if len(route) > _MAX_DEPTH:
            continue
        if isinstance(node, Mapping):
            waiting += reversed([((*route, key), child) for key, child in node.items()])
        elif not (into_sequences and _is_sequence(node)) or all(isinstance(i, str) for i in node):
            yield route, node
        elif len(node) <= MAX_CHANNELS:
            waiting += reversed([((*route, index), child) for index, child in enumerate(node)])
    raise TfbankError("It holds too many variables. Save the PPG and pressure on their own.")


def _leaves(tree: Any) -> Iterator[tuple[Route, Any]]:
    """Each array and each list of texts."""
    for route, node in _nodes(tree):
        if isinstance(node, str):
            yield route, [node.strip()]
        elif _is_sequence(node):
            yield route, [text.strip() for text in node]
        elif node is not None:
            yield route, node if hasattr(node, "shape") else np.asarray(node)


def _is_sequence(node: Any) -> bool:
    return isinstance(node, Sequence) and not isinstance(node, str | bytes)


def _dotted(route: Route) -> str:
    parts = (f":{key}" if isinstance(key, int) else f".{key}" for key in route if key != "")
    return "".join(parts).removeprefix(".")


def _at(node: Any, route: Route) -> Any:
    try:
        for key in route:
            node = node[key]
    except (LookupError, TypeError):
        return None
    return node


def _replaced(tree: Any, route: Route, node: Any) -> Any:
    return {**tree, route[0]: _replaced(tree[route[0]], route[1:], node)} if route else node


def _holds_records(node: Any) -> bool:
    found = filter(_is_record, islice(node, _ITEMS_TO_TRY) if _is_sequence(node) else ())
    return len(list(islice(found, 2))) == 2


def _is_record(item: Any) -> bool:
    """Whether an item is a matrix of channels, or has a PPG."""
    shape = [size for size in getattr(item, "shape", ()) if size > 1]
    return (len(shape) == 2 and max(shape) >= SHORTEST_RECORD) or _has_ppg(item)


def _has_ppg(tree: Any) -> bool:
    return any(
        max(getattr(leaf, "shape", ()), default=0) >= SHORTEST_RECORD
        and names.kind_of(Channel(_dotted(route))) == "ppg"
        for route, leaf in _leaves(tree)
    )


def _route_to(item: Any, fits: Callable[[str, Any], bool]) -> Route | None:
    return next((route for route, leaf in _leaves(item) if fits(_dotted(route), leaf)), None)


def _is_subject(name: str, leaf: Any) -> bool:
    key = "".join(names.words(name.rpartition(".")[2]))
    return re.fullmatch(_SUBJECT, key) is not None and math.prod(np.shape(leaf)) == 1


def _is_time(name: str, leaf: Any) -> bool:
    if max(getattr(leaf, "shape", ()), default=0) < SHORTEST_RECORD:
        return False
    return names.may_be_time(names.split_unit(name)) and _span(leaf)[2] > 0


def _text(value: Any) -> str:
    with suppress(IndexError):
        first = "" if value is None else np.ravel(value)[0]
        return str(first).strip() if isinstance(first, str) else f"{first:.15g}".replace("nan", "")
    return ""


def _span(times: Any) -> tuple[float, float, float]:
    """The first and last time and the mean step, or NaN for each if time does not advance."""
    check_size(math.prod(np.shape(times)))
    values = np.ravel([] if times is None else times)
    if len(values) < 2 or values.dtype.kind not in "iuf" or not values[-1] > values[0]:
        return math.nan, math.nan, math.nan
    return float(values[0]), float(values[-1]), float(values[-1] - values[0]) / (len(values) - 1)


def _joined(segments: Sequence[Any]) -> dict[str, Any]:
    """The first segment's fields, with those that run along its time continued by the others."""
    time = _route_to(segments[0], _is_time) or ()
    lengths = [math.prod(_at(segment, time).shape) for segment in segments]
    check_size(sum(lengths))
    return {
        _dotted(route): _Joined(segments, route, leaf, lengths)
        if lengths[0] in getattr(leaf, "shape", ())
        else leaf
        for route, leaf in _leaves(segments[0])
    }


class _Joined:
    """One field of all segments, indexed like an array along which they follow each other."""

    def __init__(
        self, segments: Sequence[Any], route: Route, first: Any, lengths: list[int]
    ) -> None:
        self._segments, self._route, self._lengths = segments, route, lengths
        self.dtype = first.dtype
        self.shape = tuple(sum(lengths) if size == lengths[0] else size for size in first.shape)

    def __getitem__(self, place: tuple[int | slice, ...]) -> Any:
        stop = next(part.stop for part in place if isinstance(part, slice))
        pieces = []
        for index, length in enumerate(
            self._lengths[: np.searchsorted(np.cumsum(self._lengths), stop) + 1]
        ):
            field = _at(self._segments[index], self._route)
            is_whole = length in getattr(field, "shape", ())
            pieces.append(field[place] if is_whole else np.full(min(length, stop), np.nan))
        return np.concatenate(pieces)[:stop]
