"""MATLAB files: up to version 7 through SciPy, and version 7.3 through h5py."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tfbank.errors import TfbankError
from tfbank.readers.contents import MAX_CHANNELS, Contents
from tfbank.readers.formats.libraries import library, without_warnings
from tfbank.readers.formats.matlab_check import check_tags
from tfbank.readers.options import ReadOptions
from tfbank.readers.tables.variables import Variables

_HDF5_MAGIC = b"\x89HDF"
_MAX_DEPTH = 8


@contextmanager
def open_matlab(path: Path, options: ReadOptions) -> Iterator[Contents]:
    with path.open("rb") as file:
        start = file.read(516)
    if _HDF5_MAGIC in (start[:4], start[512:]):
        with library("h5py", extra="mat") as h5py, h5py.File(path, "r") as root:
            yield _contents("MATLAB 7.3", dict(_walk_hdf5(h5py, root, "")), options)
    else:
        yield _contents("MATLAB", dict(_walk(_load(path), "")), options)


def _contents(description: str, found: dict[str, Any], options: ReadOptions) -> Contents:
    if {"data", "datastart", "dataend"} <= found.keys():
        raise TfbankError(
            "It is LabChart's MATLAB export, which joins all channels. Export it as LabChart text."
        )
    variables = Variables(texts={n: v for n, v in found.items() if isinstance(v, list)})
    for name, value in found.items():
        if name not in variables.texts and value.dtype.kind in "iuf":
            variables.add(name, value.shape, partial(found.get, name))
    return variables.contents(description, options)


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with path.open("rb") as file, without_warnings():
        check_tags(file)
        file.seek(0)
        content = loadmat(file, simplify_cells=True)
    return {name: value for name, value in content.items() if not name.startswith("__")}


def _walk(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Every array and list of texts within structs and cells, by dotted name."""
    if isinstance(value, dict):
        for field, item in value.items():
            yield from _walk(item, f"{name}.{field}".lstrip("."))
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        items = list(value.ravel() if isinstance(value, np.ndarray) else value)
        if all(isinstance(item, str) for item in items):
            yield name, [item.strip() for item in items]
        else:
            for index, item in enumerate(items):
                yield from _walk(item, f"{name}:{index}")
    elif (array := np.asarray(value)).dtype.kind == "U":
        yield name, [text.strip() for text in array.ravel().tolist()]
    else:
        yield name, array


def _walk_hdf5(h5py: Any, node: Any, name: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """As `_walk`, with datasets left on disk."""
    if depth > _MAX_DEPTH or node.attrs.get("MATLAB_empty"):
        return
    if isinstance(node, h5py.Group):
        for field in node:
            # Other kinds of link may lead to other files.
            if isinstance(node.get(field, getlink=True), h5py.HardLink) and field[0] != "#":
                yield from _walk_hdf5(h5py, node[field], f"{name}.{field}".lstrip("."), depth + 1)
    elif node.external or node.is_virtual:
        return
    elif node.attrs.get("MATLAB_class") in (b"char", "char"):
        if node.size <= 100 * MAX_CHANNELS:
            yield name, ["".join(map(chr, text)).strip() for text in np.atleast_2d(node[()].T)]
    elif h5py.check_ref_dtype(node.dtype):
        targets = [node.file[ref] for ref in node[()].ravel()] if node.size <= MAX_CHANNELS else []
        items = [
            item
            for index, target in enumerate(targets)
            for item in _walk_hdf5(h5py, target, f"{name}:{index}", depth + 1)
        ]
        if all(isinstance(value, list) for _, value in items):
            yield name, [text for _, texts in items for text in texts]
        else:
            yield from items
    else:
        yield name, node
