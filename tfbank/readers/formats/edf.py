"""EDF, EDF+ and BDF files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.readers.contents import Channel, Contents, Signal, rate_note, warning
from tfbank.readers.formats.libraries import library
from tfbank.readers.read_options import ReadOptions
from tfbank.recording import check_size


@dataclass(frozen=True)
class _Header:
    """What edfio does not tell: the size that the file claims, and where its time stamps lie."""

    sample_bytes: int
    records: int
    start_s: float
    labels: list[bytes]
    samples_per_record: list[int]


@contextmanager
def open_edf(path: Path, options: ReadOptions) -> Iterator[Contents]:
    header = _read_header(path)
    is_bdf = header.sample_bytes == 3
    if is_bdf:  # edfio loads all of its channels
        check_size(header.records * max(header.samples_per_record))
    with library("edfio", extra="edf") as edfio:
        edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")

        def load(index: int) -> Signal:
            signal, records = edf.signals[index], edf.num_data_records
            check_size(max(header.records, records) * signal.samples_per_data_record)
            if len({*signal.digital_range}) == 1 or len({*signal.physical_range}) == 1:
                raise TfbankError(f"Channel {signal.label!r} has no scale. Export it again.")
            values, fs = signal.data, float(signal.sampling_frequency)
            notes = [rate_note(fs, "from the header")]
            if header.records not in (-1, records):
                notes.append(warning(f"it holds {records} data records, not {header.records}"))
            if records and not edf.is_continuous:
                values = _spread(values.reshape(records, -1), _onsets(path, header, records) * fs)
            if len(values) > records * signal.samples_per_data_record:
                notes.append("Gaps: pauses between data records were filled with missing samples")
            return Signal(values, fs, tuple(notes), header.start_s)

        def load_all(indices: Sequence[int]) -> list[Signal]:
            return [load(index) for index in indices]

        channels = [Channel(s.label.strip(), s.physical_dimension.strip()) for s in edf.signals]
        yield Contents("BDF" if is_bdf else "EDF", channels, load_all)


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        fixed = file.read(256)
        count = int(fixed[252:256])
        fields = file.read(256 * max(count, 0))
    return _Header(
        sample_bytes=3 if fixed[0] == 255 else 2,
        records=int(fixed[236:244]),
        start_s=_start(fixed[168:184].decode("latin-1")),
        labels=[fields[16 * i :][:16].strip() for i in range(count)],
        samples_per_record=[int(fields[216 * count + 8 * i :][:8]) for i in range(count)],
    )


def _start(stamp: str) -> float:
    try:
        return datetime.strptime(stamp, "%d.%m.%y%H.%M.%S").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return 0.0


def _onsets(path: Path, header: _Header, records: int) -> Floats:
    """When each data record starts, in seconds after the first."""
    annotations = next(i for i, label in enumerate(header.labels) if label[1:] == b"DF Annotations")
    sizes = [header.sample_bytes * count for count in header.samples_per_record]
    onsets = np.empty(records)
    with path.open("rb") as file:
        for record in range(records):
            file.seek(256 * (len(sizes) + 1) + record * sum(sizes) + sum(sizes[:annotations]))
            onsets[record] = float(file.read(sizes[annotations]).partition(b"\x14")[0])
    return onsets - float(onsets[0])


def _spread(records: Floats, starts: Floats) -> Floats:
    length = records.shape[1]
    check_size(round(starts.max()) + length)
    if np.all(np.abs(np.diff(starts) - length) < 1):  # the onsets were only rounded
        return records.ravel()
    if np.any(np.diff(starts) < length - 1):
        raise TfbankError("Its data records overlap in time. Export it again.")
    values = np.full(round(starts[-1]) + length, np.nan)
    for record, start in zip(records, np.rint(starts).astype(int), strict=True):
        values[start : start + length] = record
    return values
