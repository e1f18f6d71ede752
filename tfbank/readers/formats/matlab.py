"""MATLAB files up to version 7, as trees. A large cell or struct array stays on disk."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tfbank.readers.formats import matlab_tags
from tfbank.readers.formats.libraries import without_warnings
from tfbank.readers.tables.trees import Items


@contextmanager
def open_matlab(path: Path) -> Iterator[tuple[str, Any]]:
    large, others = matlab_tags.survey(path)
    with path.open("rb") as file:
        tree = _load(file, others) if others or not large else {}
    lazy = {array.name: Items(len(array.bounds) - 1, partial(_item, array)) for array in large}
    yield "MATLAB", tree | lazy


def _item(array: matlab_tags.LargeArray, index: int) -> Any:
    return _load(io.BytesIO(array.file_of(index)), None)[array.name]


def _load(file: BinaryIO, wanted: list[str] | None) -> dict[str, Any]:
    from scipy.io import loadmat

    with without_warnings():
        content = loadmat(file, simplify_cells=True, variable_names=wanted or None)
    return {name: _tree(value) for name, value in content.items() if not name.startswith("__")}


def _tree(value: Any) -> Any:
    """SciPy's result with lists in place of its arrays of objects and texts."""
    if hasattr(value, "_fieldnames"):  # SciPy leaves structs in some cells as they are
        value = {name: getattr(value, name) for name in value._fieldnames}
    if isinstance(value, dict):
        return {name: _tree(item) for name, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = value.ravel(order="F").tolist()
    return [_tree(item) for item in value] if isinstance(value, list) else value
