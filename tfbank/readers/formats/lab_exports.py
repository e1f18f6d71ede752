"""What laboratory programs and devices write above or beside their text exports."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from tfbank.errors import TfbankError
from tfbank.readers.contents import Channel
from tfbank.readers.names import split_unit
from tfbank.readers.read_options import MissingOptionError, ReadOptions, flag
from tfbank.readers.tables import cells
from tfbank.readers.tables.decoding import text_stream
from tfbank.readers.tables.layout import Layout, Row, find_layout
from tfbank.readers.tables.stated_rate import stated_rate
from tfbank.readers.vocabulary import EMOTIBIT_TAGS

_MAX_SIDECAR = 1 << 20
_BLOCK_START = "Interval="
_EMPATICA = re.compile(r"(?:1\d{9}\.0+|\d{4}-\d\d-\d\d [\d:]{8}) \d\d?\.0+")  # start, then rate


def is_labchart(lines: Sequence[str]) -> bool:
    return lines[0].startswith(_BLOCK_START)


def labchart_block(path: Path, options: ReadOptions) -> tuple[int, int | None]:
    """The first line of the chosen block and of the next. Blocks were recorded apart."""
    with text_stream(path) as stream:
        starts = [index for index, line in enumerate(stream) if line.startswith(_BLOCK_START)]
    choice = "0" if len(starts) == 1 and options.sheet is None else str(options.sheet)
    if not choice.isdecimal() or int(choice) >= len(starts):
        raise MissingOptionError(
            f"It holds {len(starts)} separately recorded LabChart blocks. "
            f"Choose one with {flag('sheet')}, from 0 to {len(starts) - 1}.",
            "sheet",
            trial=0,
        )
    return starts[int(choice)], [*starts[1:], None][int(choice)]


def layout(head: Sequence[Row]) -> Layout | None:
    """The layout of such an export, or None for any other table."""
    if len(head) < 4 or not all(head[:3]):
        return None
    if head[0][0].startswith(_BLOCK_START):
        return _labchart_layout(head)
    if all(len(row) == 1 for row in head[:4]) and _EMPATICA.fullmatch(f"{head[0][0]} {head[1][0]}"):
        start_s = (cells.clock_parser() if ":" in head[0][0] else float)(head[0][0])
        return replace(
            _below(head, 2, [Channel("")], time_unit="s"),
            fs=float(head[1][0]),
            start_s=start_s,
        )
    count = re.fullmatch(r"(\d+) channels?", head[2][0])
    if count and head[1][0].endswith("/sample"):
        return _acqknowledge_layout(head, int(count[1]))
    return None


def sidecar_of(path: Path) -> Path | None:
    """The JSON file that names the columns of a BIDS table."""
    name = re.fullmatch(r"(.*_physio)\.tsv(?:\.gz)?", path.name)
    return path.with_name(f"{name[1]}.json") if name else None


def with_names(layout: Layout, above: Sequence[str], path: Path) -> Layout:
    """The layout with what its titles leave out: a description in JSON, or EmotiBit's tags."""
    if any(column.name == "TypeTag" for column in layout.columns):
        tagged = (replace(c, sensor=EMOTIBIT_TAGS.get(c.name, "")) for c in layout.columns)
        return replace(layout, columns=tuple(tagged))
    texts = [line.lstrip("#%/ ") for line in above]
    if (sidecar := sidecar_of(path)) and sidecar.is_file():
        with text_stream(sidecar) as stream:
            texts.append(stream.read(_MAX_SIDECAR))
    for text in texts:
        with suppress(ValueError, TypeError):
            described = _described(json.loads(text)) if text.lstrip().startswith("{") else []
            if len(described) >= layout.filled:
                return replace(
                    layout, columns=tuple(described), fs=layout.fs or stated_rate([text])
                )
    return layout


def _described(details: object) -> list[Channel]:
    """The columns of each device in turn. Its sensors are the last of its columns."""
    if not isinstance(details, dict):
        return []
    lists = {key.lower().rstrip("s"): v for key, v in details.items() if isinstance(v, list)}
    titles = lists.get("column") or lists.get("label") or lists.get("channel")
    if not titles:
        return [channel for inner in details.values() for channel in _described(inner)]
    sensors = [*[""] * len(titles), *lists.get("sensor", ())][-len(titles) :]
    return [
        replace(split_unit(str(t)), sensor=str(s)) for t, s in zip(titles, sensors, strict=True)
    ]


def _labchart_layout(head: Sequence[Row]) -> Layout:
    start = next((i for i, row in enumerate(head) if not (row and row[0].endswith("="))), 0)
    settings = {row[0]: row[1:] for row in head[:start]}
    titles, units = settings.get("ChannelTitle=", ()), settings.get("UnitName=", ())
    # Without a unit of its own, a channel is in the unit of its range, such as "10.000 V".
    ranges = [text.partition(" ")[2] for text in settings.get("Range=", ())]
    channels = [
        Channel(title, "".join(units[i : i + 1]).strip("*") or "".join(ranges[i : i + 1]))
        for i, title in enumerate(titles)
    ]
    return _below(head, start, channels, time_unit="s")


def _acqknowledge_layout(head: Sequence[Row], count: int) -> Layout:
    start = 3 + 2 * count  # each channel has a line for its name and one for its unit
    lines = [" ".join(row).strip() for row in head[3:start]]
    channels = [Channel(name, unit) for name, unit in zip(lines[::2], lines[1::2], strict=True)]
    time_unit = head[start][0]
    if any(re.fullmatch(r"CH\d+", cell) for cell in head[start]):
        start += 1
        if len({cell.removesuffix(" samples") for cell in head[start] if cell}) == 1:
            start += 1  # the number of samples in each channel
    return _below(head, start, channels, time_unit)


def _below(head: Sequence[Row], start: int, channels: list[Channel], time_unit: str) -> Layout:
    """The layout of the rows from `start`. Any columns before the channels are date and time."""
    found = find_layout(head[start:])
    leading = found.filled - len(channels)
    if not channels or not 0 <= leading <= 2:
        raise TfbankError(
            f"Its header names {len(channels)} channels, but its rows have {found.filled} values. "
            "Export it again with channel titles."
        )
    before = [Channel("Date"), Channel("Time", time_unit)][2 - leading :]
    fs = stated_rate(" ".join(row) for row in head[:start])
    return replace(found, start=start + found.start, columns=(*before, *channels), fs=fs)
