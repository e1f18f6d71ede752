"""Which reader opens which file, and the guard that turns any failure into our own error."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TypeAlias

import numpy as np

from tfbank.errors import TfbankError
from tfbank.readers.contents import Contents
from tfbank.readers.formats.acq import open_acq
from tfbank.readers.formats.containers import open_container, subjects_in
from tfbank.readers.formats.edf import open_edf
from tfbank.readers.formats.hdf5 import is_hdf5
from tfbank.readers.formats.json_files import is_json
from tfbank.readers.formats.numpy_files import open_numpy
from tfbank.readers.formats.parquet import open_parquet
from tfbank.readers.formats.text import text_contents
from tfbank.readers.formats.vital import open_vital
from tfbank.readers.formats.wfdb_records import open_wfdb, sound_header
from tfbank.readers.formats.workbook import open_workbook
from tfbank.readers.read_options import ReadOptions, flag
from tfbank.readers.tables.decoding import text_stream

_Opener: TypeAlias = Callable[[Path, ReadOptions], AbstractContextManager[Contents]]
_START = 1 << 16


@contextmanager
def _open_text(path: Path, options: ReadOptions) -> Iterator[Contents]:
    with text_stream(path) as stream:
        start = stream.read(_START)
    with (
        open_container(path, options)
        if is_json(start)
        else nullcontext(text_contents(path, options)) as contents
    ):
        yield contents


OPENERS: dict[str, _Opener] = {
    ".acq": open_acq,
    ".bdf": open_edf,
    ".csv": _open_text,
    ".edf": open_edf,
    ".h5": open_container,
    ".hdf5": open_container,
    ".hea": open_wfdb,
    ".json": open_container,
    ".jsonl": open_container,
    ".mat": open_container,
    ".npy": open_numpy,
    ".npz": open_numpy,
    ".parquet": open_parquet,
    ".tsv": _open_text,
    ".txt": _open_text,
    ".vital": open_vital,
    ".xlsm": open_workbook,
    ".xlsx": open_workbook,
}


def is_text(path: Path) -> bool:
    return _opener(path) is _open_text


def open_file(path: Path, options: ReadOptions) -> AbstractContextManager[Contents]:
    """Open a file by its suffix; if that is unknown, as HDF5 or text. Call it within `guarded`."""
    if path.stat().st_size == 0:
        raise TfbankError("The file is empty. Export or copy it again.")
    if options.record and _opener(path) is not open_container:
        raise TfbankError(f"It holds one record. Leave out {flag('record')}.")
    return _opener(path)(path, options)


def stated_subjects(path: Path, options: ReadOptions) -> list[str]:
    """An entry for each record, empty where no subject is stated. One record may have none."""
    if header := sound_header(path):
        return [header.subject]
    return subjects_in(path, options) if OPENERS.get(path.suffix.lower()) is open_container else []


def _opener(path: Path) -> _Opener:
    return OPENERS.get(path.suffix.lower()) or (open_container if is_hdf5(path) else _open_text)


@contextmanager
def guarded(path: Path) -> Iterator[None]:
    """Turn any failure into our own error, which names the file."""
    try:
        with np.errstate(all="ignore"):
            yield
    except TfbankError as error:
        error.args = (f"{path.name}: {error}",)
        raise
    except MemoryError:
        raise TfbankError(f"{path.name}: It does not fit in memory. Split it.") from None
    except (FileNotFoundError, PermissionError) as error:
        raise TfbankError(
            f"{path.name}: {error.strerror}: {error.filename}. "
            "Check that the record is complete and that you may read it."
        ) from None
    except Exception as error:  # a damaged file makes libraries raise almost anything
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise TfbankError(
            f"{path.name}: It is damaged, or not the format that its name says ({detail}). "
            "Export or copy it again."
        ) from error
