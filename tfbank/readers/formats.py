"""Which reader opens which file, and the guard that turns any failure into our own error."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tfbank.errors import TfbankError
from tfbank.readers.contents import Contents
from tfbank.readers.options import ReadOptions
from tfbank.readers.text import open_text
from tfbank.readers.wfdb_records import open_wfdb

SUFFIXES = {".hea", ".csv"}


def locate(path: str | os.PathLike[str]) -> Path:
    file = Path(path).absolute()
    header = file.with_name(file.name + ".hea")
    return header if header.is_file() else file


def record_name(path: Path) -> str:
    return path.stem


@contextmanager
def opened(path: Path, options: ReadOptions) -> Iterator[Contents]:
    try:
        yield (open_wfdb if path.suffix == ".hea" else open_text)(path, options)
    except Exception as error:
        raise TfbankError(f"{path.name}: {error}") from error
