"""Which reader opens which file, and the guard that turns any failure into our own error."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import numpy as np

from tfbank.errors import TfbankError
from tfbank.readers.contents import Contents
from tfbank.readers.formats.acq import open_acq
from tfbank.readers.formats.edf import open_edf
from tfbank.readers.formats.matlab import open_matlab
from tfbank.readers.formats.numpy_files import open_numpy
from tfbank.readers.formats.text import open_text
from tfbank.readers.formats.vital import open_vital
from tfbank.readers.formats.wfdb_records import open_wfdb
from tfbank.readers.formats.workbook import open_workbook
from tfbank.readers.options import ReadOptions

OPENERS: dict[str, Callable[[Path, ReadOptions], AbstractContextManager[Contents]]] = {
    ".acq": open_acq,
    ".bdf": open_edf,
    ".csv": open_text,
    ".edf": open_edf,
    ".hea": open_wfdb,
    ".mat": open_matlab,
    ".npy": open_numpy,
    ".npz": open_numpy,
    ".tsv": open_text,
    ".txt": open_text,
    ".vital": open_vital,
    ".xlsm": open_workbook,
    ".xlsx": open_workbook,
}


@contextmanager
def opened(path: Path, options: ReadOptions) -> Iterator[Contents]:
    """Open a file, as text if its suffix is unknown. Any failure names the file."""
    opener = OPENERS.get(path.suffix.lower(), open_text)
    try:
        if path.stat().st_size == 0:
            raise TfbankError("The file is empty. Export or copy it again.")
        with np.errstate(all="ignore"), opener(path, options) as contents:
            yield contents
    except TfbankError as error:
        raise TfbankError(f"{path.name}: {error}") from None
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
