"""HDF5 files, plain or from MATLAB 7.3, as trees that stay on disk."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from tfbank.readers.contents import MAX_CHANNELS
from tfbank.readers.formats.libraries import library
from tfbank.readers.tables.trees import Items, Link
from tfbank.readers.tables.variables import texts_of
from tfbank.recording import check_size

_MAGIC = b"\x89HDF"
_MATLAB_HEADER = 512
_MAX_TEXT = 100 * MAX_CHANNELS


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(_MATLAB_HEADER + len(_MAGIC))
    return _MAGIC in (start[: len(_MAGIC)], start[_MATLAB_HEADER:])


@contextmanager
def open_hdf5(path: Path) -> Iterator[tuple[str, Any]]:
    with library("h5py", extra="mat") as h5py, h5py.File(path, "r") as root:
        yield "MATLAB 7.3" if root.userblock_size else "HDF5", _tree(h5py, root)


@dataclass(frozen=True, eq=False)
class _Fields(Mapping[str, Any]):
    """A mapping whose values are read when they are asked for."""

    names: list[str]
    read: Any

    def __getitem__(self, name: str) -> Any:
        if name not in self.names:
            raise KeyError(name)
        return self.read(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def _tree(h5py: Any, node: Any) -> Any:
    attributes = node.attrs
    own = [name for name in attributes if not name.startswith(("MATLAB_", "H5PATH"))]
    if "MATLAB_empty" in attributes or isinstance(node, h5py.Datatype):
        return None
    if not isinstance(node, h5py.Group):
        data = _dataset(h5py, node)
        return {"": data, **{name: _attribute(node, name) for name in own}} if own else data
    links = {name: node.get(name, getlink=True) for name in node if name[0] != "#"}
    # Other kinds of link may lead to other files.
    fields = [name for name, link in links.items() if isinstance(link, h5py.HardLink)]
    if fields and _is_struct_array(h5py, node, node[fields[0]]):
        references = cache(lambda field: _references(node[field]))

        def item(index: int) -> _Fields:
            return _Fields(fields, lambda field: _target(h5py, node, references(field)[index]))

        return Items(node[fields[0]].size, item)

    def field(name: str) -> Any:
        if name in fields:
            return _tree(h5py, node[name])
        return Link() if name in links else _attribute(node, name)

    return _Fields(list(dict.fromkeys([*links, *own])), field)


def _is_struct_array(h5py: Any, group: Any, field: Any) -> bool:
    """MATLAB keeps each field of one as references that, unlike a cell, have no class."""
    has_references = isinstance(field, h5py.Dataset) and h5py.check_ref_dtype(field.dtype)
    is_root = group == group.file
    return (
        bool(has_references)
        and "MATLAB_class" not in field.attrs
        and not is_root
        and all(getattr(other, "shape", None) == field.shape for other in group.values())
    )


def _dataset(h5py: Any, node: Any) -> Any:
    if node.shape is None:
        return None
    if node.external or node.is_virtual:
        return Link()
    if h5py.check_ref_dtype(node.dtype):
        references = _references(node)
        return Items(len(references), lambda index: _target(h5py, node, references[index]))
    is_text = h5py.check_string_dtype(node.dtype)
    if not is_text and not (
        node.dtype.itemsize <= 2 and node.attrs.get("MATLAB_class") in (b"char", "char")
    ):
        return node
    if node.size > _MAX_TEXT:
        return node if is_text else None
    if is_text:
        return _texts(node[()])
    return _texts(["".join(map(chr, text)) for text in np.atleast_2d(node[()].T)])


def _references(node: Any) -> Any:
    check_size(node.size)
    return np.ravel(node[()])


def _target(h5py: Any, node: Any, reference: Any) -> Any:
    return _tree(h5py, node.file[reference]) if reference else None


def _attribute(node: Any, name: str) -> Any:
    try:
        value = np.asarray(node.attrs[name])
    except (OSError, TypeError):  # a type that h5py does not read
        return None
    if value.dtype.kind in "iuf":
        return value if value.size == 1 else None  # a list of numbers is no channel
    return _texts(value)


def _texts(values: Any) -> str | list[str]:
    texts = texts_of(values)
    return texts[0] if len(texts) == 1 else texts
