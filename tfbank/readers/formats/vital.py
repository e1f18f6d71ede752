"""Vital Recorder files."""

import gzip
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from tfbank.errors import TfbankError
from tfbank.readers.contents import Channel, Contents, Signal, check_span, rate_note, warning
from tfbank.readers.formats.libraries import library
from tfbank.readers.read_options import ReadOptions
from tfbank.readers.tables.clock import strays

_WAVEFORM = 1
_FLOAT_FORMATS = (1, 2)
# What fills a gap in a packed track, by its format: signed and unsigned, of 8, 16 and 32 bits.
_GAP_CODES = {3: -(2**7), 4: 2**8 - 1, 5: -(2**15), 6: 2**16 - 1, 7: -(2**31), 8: 2**32 - 1}
_BYTE_FORMATS = (3, 4)  # their codes are also ordinary values, so only a packed file means them
_MAX_JITTER_S = 0.1
_MAX_UNPACKED_BYTES = 4_000_000_000


@contextmanager
def open_vital(path: Path, options: ReadOptions) -> Iterator[Contents]:
    with library("vitaldb", extra="vital") as vitaldb:
        is_whole = _is_whole(path)
        notes = () if is_whole else (warning("the file is cut short, and was read up to there"),)

        def opened(**selection: Any) -> Any:
            # The constructor would hide a failure, and may take its argument for a case number.
            vital = vitaldb.VitalFile()
            if not vital.load_vital(str(path), **selection):
                raise ValueError("its packets cannot be read")
            return vital

        header = opened(header_only=True)
        is_packed = getattr(header, "packed", False)
        waves = {n: t for n, t in header.trks.items() if t.type == _WAVEFORM}

        def load(indices: Sequence[int]) -> list[Signal]:
            wanted = [list(waves)[index] for index in indices]
            loaded = opened(track_names=wanted).trks
            return [_signal(loaded[name], is_packed, notes) for name in wanted]

        channels = [Channel(name, track.unit) for name, track in waves.items()]
        yield Contents("Vital Recorder", channels, load)


def _is_whole(path: Path) -> bool:
    """Unpack the file once, since vitaldb checks neither its size nor that it ends properly."""
    with gzip.open(path) as file:
        if file.read(4) != b"VITA":
            raise ValueError("no Vital Recorder header")
        try:
            while file.read(1 << 22):
                if file.tell() > _MAX_UNPACKED_BYTES:
                    raise TfbankError("It unpacks to more than the limit of 4 GB. Split it.")
        except EOFError:
            return False
    return True


def _signal(track: Any, is_packed: bool, remarks: tuple[str, ...]) -> Signal:
    """Join a track's packets. vitaldb's own joining turns jitter into holes and overlaps."""
    fs = float(str(np.float32(track.srate)))  # as it was typed, before it was stored in 32 bits
    notes = [rate_note(fs, "from the header"), *remarks]
    if not track.recs:
        return Signal(np.empty(0), fs, tuple(notes))
    packets = sorted(track.recs, key=lambda packet: packet["dt"])
    ends = np.array([(p["dt"], p["dt"] + len(p["val"]) / fs) for p in packets])
    packets = list(compress(packets, ~strays(ends.ravel(), 1.0, notes)[::2]))
    starts, end = [], 0
    for packet in packets:
        stamped, length = round((packet["dt"] - packets[0]["dt"]) * fs), len(packet["val"])
        follows = abs(stamped - end) <= min(_MAX_JITTER_S * fs, length / 2)
        starts.append(end if follows else stamped)
        end = max(end, starts[-1] + length)
    check_span(end)
    values = np.full(end, np.nan)
    for start, packet in zip(starts, packets, strict=True):
        values[start : start + len(packet["val"])] = packet["val"]
    values[values > 4e9] = np.nan  # the format's mark for an invalid sample
    if track.fmt not in _FLOAT_FORMATS:
        if is_packed or track.fmt not in _BYTE_FORMATS:
            values[values == _GAP_CODES[track.fmt]] = np.nan
        values *= track.gain
        values += track.offset
    return Signal(values, fs, tuple(notes), start_s=packets[0]["dt"])
