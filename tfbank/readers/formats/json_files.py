"""JSON, as one value in any spacing or a value on each line, as a tree."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from tfbank.errors import TfbankError
from tfbank.readers.contents import Channel, check_channel_count
from tfbank.readers.names import is_signal
from tfbank.readers.tables.decoding import text_stream
from tfbank.readers.tables.trees import SHORTEST_RECORD
from tfbank.recording import check_size

MAX_CHARACTERS = 250_000_000  # parsing takes about ten times as many bytes

_START = re.compile(r'\s*(?:\{\s*"|\[\s*(?:[\[{]|-?[\d.e+-]+\s*,))')
_SPACE = re.compile(r"[\s,]*")
_LONGEST_TUPLE = 16  # a longer list in a row is a run of samples
_NUMBERS = {int, float, type(None)}


def is_json(start: str) -> bool:
    """Whether a text begins like JSON, and is not a table below a line of it."""
    if not _START.match(start):
        return False
    with suppress(ValueError, RecursionError):
        rest = start.lstrip()[json.JSONDecoder().raw_decode(start.lstrip())[1] :]
        return rest.lstrip(", \t\n")[:1] in "[{"
    return True


@contextmanager
def open_json(path: Path) -> Iterator[tuple[str, Any]]:
    with text_stream(path) as stream:
        text = stream.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise TfbankError(
            f"It exceeds the limit of {MAX_CHARACTERS:,} characters for JSON. Save it as CSV."
        )
    values = list(_values(text))
    yield "JSON", _tree(values[0] if len(values) == 1 else values)


def _values(text: str) -> Iterator[Any]:
    decoder, end, count = json.JSONDecoder(), 0, 0
    while (start := next(_SPACE.finditer(text, end)).end()) < len(text):
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            if count > 1 and "\n" not in text[start:]:
                return  # a log that was stopped in its last line
            raise TfbankError(
                f"Line {error.lineno}, column {error.colno} is not JSON ({error.msg}). "
                "Export it again."
            ) from None
        count += 1
        yield value


def _tree(value: Any) -> Any:
    if isinstance(value, dict):
        # pandas writes a column as {"0": 1.9, "1": 2.0, ...}.
        if len(value) > _LONGEST_TUPLE and list(value) == list(map(str, range(len(value)))):
            return _tree(list(value.values()))
        return {name: _tree(item) for name, item in value.items()}
    if not isinstance(value, list) or not value:
        return None if isinstance(value, list | bool) else value
    check_size(len(value))
    kinds = set(map(type, value))
    if kinds <= _NUMBERS:
        return np.array(value, dtype=float)
    if kinds <= {*_NUMBERS, str}:
        return ["" if item is None else str(item) for item in value]
    if kinds <= {list, type(None)} and len({len(row) for row in value if row is not None}) == 1:
        blank = [None] * len(next(row for row in value if row is not None))
        with suppress(ValueError, TypeError):
            return np.array([blank if row is None else row for row in value], dtype=float)
    if (
        kinds == {dict}
        and any(map(_is_packet, value))
        and all(_is_packet(v) or _is_row(v) for v in value)
    ):
        return _tree([row for packet in value for row in _rows_of(packet)])
    if kinds <= {dict, type(None)} and all(map(_is_row, value)):
        fields = dict.fromkeys(name for row in value for name in row or ())
        check_channel_count(len(fields))
        return {name: _tree([(row or {}).get(name) for row in value]) for name in fields}
    return None if kinds <= {bool, type(None)} else [_tree(item) for item in value]


def _is_packet(value: dict[str, Any]) -> bool:
    """Whether an object holds a run of PPG samples that is too short for a record."""
    return _LONGEST_TUPLE < _packet_length(value) < SHORTEST_RECORD


def _packet_length(packet: dict[str, Any]) -> int:
    runs = (v for name, v in packet.items() if isinstance(v, list) and is_signal(Channel(name)))
    return len(next(runs, ()))


def _rows_of(packet: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A row for each sample. All share the packet's time; lists of another length are left out."""
    length = _packet_length(packet)
    shared = {name: v for name, v in packet.items() if not isinstance(v, list | dict)}
    runs = {name: v for name, v in packet.items() if isinstance(v, list) and len(v) == length}
    return (shared | {name: v[index] for name, v in runs.items()} for index in range(length))


def _is_row(value: Any) -> bool:
    """Whether an object holds one sample of each channel."""
    if isinstance(value, dict):
        return all(map(_is_row, value.values()))
    return not isinstance(value, list) or (
        len(value) <= _LONGEST_TUPLE and all(map(_is_row, value))
    )
