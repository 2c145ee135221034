"""Nested mappings, lists, arrays, text and numbers, to and from HDF5. Nothing is pickled.

Mappings and lists are groups, arrays are datasets, and numbers and text are attributes. A None is
left out. Keys never become paths as they are: they are percent-encoded.
"""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote

import h5py
import numpy as np
from pydantic import BaseModel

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
    tree = {name: _decoded(np.asarray(value)).item() for name, value in group.attrs.items()}
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} points outside the file")
        item = group[name]
        if isinstance(item, h5py.Group):
            tree[name] = read_tree(item)
        elif item.external or item.is_virtual:
            raise ValueError(f"{name} points outside the file")
        else:
            tree[name] = _decoded(item[()])
    if _LIST in tree:
        return [tree[str(i)] for i in range(tree[_LIST])]
    return {"" if name == "%" else unquote(name): value for name, value in tree.items()}


def _encoded(text: np.ndarray) -> np.ndarray:
    """Fixed-length UTF-8. HDF5 has no checksum on the heap that holds variable-length text."""
    encoded = np.strings.encode(text, "utf-8")
    return encoded.astype(h5py.string_dtype("utf-8", max(encoded.itemsize, 1)))


def _decoded(array: np.ndarray) -> np.ndarray:
    return np.strings.decode(array, "utf-8") if array.dtype.kind == "S" else array
