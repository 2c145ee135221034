"""Record calls of NumPy on arrays that keep their place in memory.

An array varies if it lies in the recorder's memory. All others are constants, and what depends on
them alone is computed at once. A slice or a transpose is a view, and so costs nothing in a run.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from math import prod
from typing import Any

import numpy as np

Shape = tuple[int, ...]
_ALIGNMENT = 64
_NAN = 255  # in every byte, so that a value which is read before it is computed cannot pass unseen


class Recorder:
    """Memory that no value holds is used again, which keeps a run within the processor's cache."""

    def __init__(self) -> None:
        self.steps: list[Callable[[], Any]] = []
        self._blocks: dict[int, np.ndarray] = {}
        self._holds: Counter[int] = Counter()
        self._free: defaultdict[int, list[np.ndarray]] = defaultdict(list)
        self._doubtful: set[int] = set()

    def varies(self, *arrays: np.ndarray) -> bool:
        return any(id(array.base) in self._blocks for array in arrays)

    def empty(self, shape: Shape, dtype: Any, own: bool = False) -> np.ndarray:
        """Memory for a result. No other step ever writes to an array's `own` memory."""
        size = prod(shape) * np.dtype(dtype).itemsize
        free = self._free[size + _ALIGNMENT]
        block = free.pop() if free and not own else np.full(size + _ALIGNMENT, _NAN, np.uint8)
        self._blocks[id(block)] = block
        self._holds[id(block)] += own
        self._doubtful.add(id(block))
        return np.ndarray(shape, dtype, block, -block.ctypes.data % _ALIGNMENT)

    def hold(self, arrays: Iterable[np.ndarray], count: int = 1) -> None:
        """Keep these arrays' memory. A negative count lets go of it."""
        for array in filter(self.varies, arrays):
            self._holds[id(array.base)] += count
            self._doubtful.add(id(array.base))

    def tidy(self) -> None:
        """Take back the memory that nothing holds."""
        for block in (self._blocks[key] for key in self._doubtful if not self._holds[key]):
            self._free[block.size].append(block)
        self._doubtful.clear()

    def result(self, shape: Shape, dtype: Any, *inputs: np.ndarray) -> np.ndarray:
        """Memory for what is computed from `inputs`."""
        return self.empty(shape, dtype) if self.varies(*inputs) else np.empty(shape, dtype)

    def do(self, out: np.ndarray, function: Callable, /, *arguments: Any, **options: Any) -> None:
        """Call a function that writes to `out`: in each run if that varies, and otherwise now."""
        step = partial(function, *arguments, **options)
        self.steps.append(step) if self.varies(out) else step()

    def write(self, out: np.ndarray, array: np.ndarray) -> None:
        self.do(out, out.__setitem__, ..., array)

    def call(self, function: Callable, shape: Shape, dtype: Any, *inputs: np.ndarray) -> np.ndarray:
        """The result of a function that cannot write to given memory."""
        out = self.result(shape, dtype, *inputs)
        self.do(out, lambda: out.__setitem__(..., function(*inputs)))
        return out

    def each(self, function: Callable, dtype: Any, *inputs: np.ndarray) -> np.ndarray:
        """A function of single elements. It is computed once along an axis that repeats."""
        whole, inputs = np.broadcast(*inputs).shape, tuple(map(unrepeated, inputs))
        out = self.result(np.broadcast(*inputs).shape, dtype, *inputs)
        self.do(out, function, *inputs, out=out)
        return repeated(out, whole)

    def contiguous(self, array: np.ndarray) -> np.ndarray:
        if array.flags.c_contiguous:
            return array
        out = self.result(array.shape, array.dtype, array)
        self.write(out, array)
        return out

    def reshaped(self, array: np.ndarray, shape: Shape) -> np.ndarray:
        view = array.reshape(shape)
        is_copy = self.varies(array) and not self.varies(view)
        return self.contiguous(array).reshape(shape) if is_copy else view


def view(array: np.ndarray, slices: Iterable[slice]) -> np.ndarray:
    """The ellipsis keeps a single number a view, where NumPy would copy it."""
    index: Any = (*slices, ...)
    return array[index]


def repeated(array: np.ndarray, shape: Shape) -> np.ndarray:
    return array if array.shape == shape else np.broadcast_to(array, shape)


def unrepeated(array: np.ndarray) -> np.ndarray:
    """Axes that only repeat get the length 1, and a single number loses its axes."""
    if 0 in array.strides:
        array = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    return array.reshape(()) if array.size == 1 else array
