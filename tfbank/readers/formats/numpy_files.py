"""NumPy .npy and .npz files. Pickled objects are never loaded."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from tfbank.errors import TfbankError
from tfbank.readers.contents import MAX_CHANNELS, Contents
from tfbank.readers.read_options import ReadOptions
from tfbank.readers.tables.variables import Variables, check_elements


@contextmanager
def open_numpy(path: Path, options: ReadOptions) -> Iterator[Contents]:
    if path.suffix.lower() == ".npy":
        yield _contents({"": lambda: path.open("rb")}, options)
        return
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        yield _contents({name[:-4]: partial(archive.open, name) for name in members}, options)


def _contents(arrays: dict[str, Callable[[], IO[bytes]]], options: ReadOptions) -> Contents:
    headers = {name: _header(opener) for name, opener in arrays.items()}
    variables = Variables()
    for name, (shape, dtype) in headers.items():
        if dtype.kind in "US" and math.prod(shape) * dtype.itemsize <= 400 * MAX_CHANNELS:
            variables.add_texts(name, _load(arrays[name]).astype(str).ravel().tolist())
    for name, (shape, dtype) in headers.items():
        if dtype.hasobject:
            variables.unread[name] = "is pickled"
        elif name not in variables.texts:
            variables.add_array(name, shape, dtype, cache(partial(_load, arrays[name])))
    if not variables.vectors and any(dtype.hasobject for _, dtype in headers.values()):
        raise TfbankError(
            "It holds pickled objects, which could run code and are never loaded. "
            "Save plain arrays, as in numpy.savez(path, ppg=ppg, abp=abp, fs=fs)."
        )
    return variables.contents("NumPy", options)


def _header(opener: Callable[[], IO[bytes]]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with opener() as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read(file)
    check_elements((*shape, len(dtype.names)) if dtype.names else shape)
    return shape, dtype


def _load(opener: Callable[[], IO[bytes]]) -> NDArray[Any]:
    with opener() as file:
        return npy.read_array(file, allow_pickle=False)
