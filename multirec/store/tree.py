"""Nested mappings, lists, arrays, text and numbers, to and from HDF5. Nothing is pickled.

Mappings and lists are groups, arrays are datasets, and numbers and text are attributes. A None is
left out. Keys never become paths as they are: they are percent-encoded.
"""

import dataclasses
import hashlib
import math
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote

import h5py
import numpy as np
from pydantic import BaseModel

MAX_UNPACKED = 100 * 2**20
_MAX_PACKING = 10
_FILTERS = (h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32)
_LIST = "[length]"  # no encoded key has brackets


def plain(value: Any) -> Any:
    """`value` as a tree: dataclasses and models become mappings, and NumPy scalars Python's."""
    if isinstance(value, BaseModel):
        value = value.model_dump()
    elif dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, str | bool | int | float) and not isinstance(value, np.generic):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "biufU":
        raise TypeError(f"only text, numbers and arrays can be stored, not {type(value).__name__}")
    return array.item() if array.ndim == 0 else array


def digest(tree: Any) -> str:
    """A SHA-256 of the content, which does not depend on how the file lays it out."""
    content = hashlib.sha256()

    def add(value: Any) -> None:
        if isinstance(value, dict | list):
            keys = sorted(value) if isinstance(value, dict) else range(len(value))
            content.update(ascii(list(keys)).encode())
            for key in keys:
                add(value[key])
        elif isinstance(value, np.ndarray) and value.dtype.kind != "U":
            content.update(ascii(value.shape).encode() + value.astype("<f8").tobytes())
        else:
            content.update(
                ascii(value.tolist() if isinstance(value, np.ndarray) else value).encode()
            )

    add(tree)
    return content.hexdigest()


def write_tree(group: h5py.Group, tree: dict[str, Any] | list[Any]) -> None:
    if isinstance(tree, list):
        group.attrs[_LIST] = len(tree)
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        name = quote(str(key), safe="").replace(".", "%2E") or "%"
        if isinstance(value, dict | list):
            write_tree(group.create_group(name, track_order=True), value)
        elif isinstance(value, np.ndarray):
            group[name] = _encoded(value) if value.dtype.kind == "U" else value
        else:
            group.attrs[name] = _encoded(np.array(value)) if isinstance(value, str) else value


def read_tree(group: h5py.Group) -> Any:
    return _TreeReader(group.file.id.get_filesize()).tree(group)


class _TreeReader:
    """Reads only what `write_tree` writes, compressed or not, and only within the one file."""

    def __init__(self, file_size: int) -> None:
        self._room = max(MAX_UNPACKED, _MAX_PACKING * file_size)
        self._seen: set[h5py.Group] = set()

    def tree(self, group: h5py.Group) -> Any:
        if group in self._seen:
            raise ValueError("a group is in it twice")
        self._seen.add(group)
        tree = {}
        for name in group.attrs:
            self._admit(name, group.attrs.get_id(name))
            tree[name] = _decoded(np.asarray(group.attrs[name])).item()
        for name in group:
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise ValueError(f"{name} points outside the file")
            item = group[name]
            tree[name] = (
                self.tree(item) if isinstance(item, h5py.Group) else self._array(name, item)
            )
        if _LIST in tree:
            return [tree[str(i)] for i in range(tree[_LIST])]
        return {"" if name == "%" else unquote(name): value for name, value in tree.items()}

    def _array(self, name: str, item: h5py.Dataset) -> np.ndarray:
        if item.external or item.is_virtual:
            raise ValueError(f"{name} points outside the file")
        settings = item.id.get_create_plist()
        # HDF5 would load a plug-in for any other filter
        if any(settings.get_filter(i)[0] not in _FILTERS for i in range(settings.get_nfilters())):
            raise ValueError(f"{name} needs a plug-in")
        self._admit(name, item, math.prod(item.chunks or [0]))
        return _decoded(item[()])

    def _admit(self, name: str, item: Any, least: int = 0) -> None:
        if item.dtype.kind not in "biufS":
            raise ValueError(f"{name} holds neither numbers nor text")
        self._room -= max(math.prod(item.shape), least) * item.dtype.itemsize
        if self._room < 0:
            limit = f"{MAX_UNPACKED >> 20} MiB, and {_MAX_PACKING} times its own size"
            raise ValueError(f"it unpacks to more than the limit of {limit}")


def _encoded(text: np.ndarray) -> np.ndarray:
    """Fixed-length UTF-8. HDF5 has no checksum on the heap that holds variable-length text."""
    encoded = np.strings.encode(text, "utf-8")
    return encoded.astype(h5py.string_dtype("utf-8", max(encoded.itemsize, 1)))


def _decoded(array: np.ndarray) -> np.ndarray:
    return np.strings.decode(array, "utf-8") if array.dtype.kind == "S" else array
