"""WFDB records: single or multi-segment, multi-frequency, FLAC."""

from collections.abc import Sequence
from pathlib import Path

from tfbank.readers.contents import Channel, Contents, Signal
from tfbank.readers.options import ReadOptions


def open_wfdb(path: Path, options: ReadOptions) -> Contents:
    import wfdb

    base = str(path.with_suffix(""))
    header = wfdb.rdheader(base, rd_segments=True)

    def load(indices: Sequence[int]) -> list[Signal]:
        record = wfdb.rdrecord(base, channels=list(indices), smooth_frames=False)
        return [
            Signal(values, float(record.fs * per_frame))
            for values, per_frame in zip(record.e_p_signal, record.samps_per_frame, strict=True)
        ]

    return Contents("WFDB", [Channel(name.strip(", ")) for name in header.sig_name], load)


def companions(path: Path) -> list[Path]:
    lines = [line.split() for line in path.read_text("latin-1").splitlines()]
    lines = [line for line in lines if line and not line[0].startswith("#")]
    if "/" not in lines[0][0]:
        return list(dict.fromkeys(path.parent / line[0] for line in lines[1:] if line[0] != "~"))
    headers = [path.parent / f"{line[0]}.hea" for line in lines[1:] if line[0] != "~"]
    return [file for header in headers for file in (header, *companions(header))]
