"""Rules for operations that take or put elements by their indices.

Indices are nearly always constants, so the place of each element is worked out once.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np

from multirec.model.tape.recorder import Recorder, Shape, repeated, view


class _Windows(NamedTuple):
    """Each index vector starts a window in an array. The windows together make a second array."""

    sizes: Sequence[int]  # of a window, on each axis of the first array
    started: Sequence[int]  # the first array's axes that an index vector gives
    dropped: Sequence[int]  # its axes that the second lacks
    within: Sequence[int]  # the second array's axes that run within a window
    paired: Sequence[tuple[int, int]]  # axes of the first array and the indices that go together
    clipped: bool  # whether a window is moved to fit, or else left out

    def places(self, shape: Shape, indices: np.ndarray) -> np.ndarray:
        """The flat place in the first array of each element of the second. Past the end if none."""
        strides = np.array([prod(shape[axis + 1 :]) for axis in range(len(shape))], dtype=int)
        last = np.array([shape[axis] - self.sizes[axis] for axis in self.started], dtype=int)
        starts = np.clip(indices.astype(int), 0, last)
        first = starts @ strides[list(self.started)]
        for axis, other in self.paired:
            first = first + strides[axis] * np.indices(first.shape, sparse=True)[other]
        gone = {*self.dropped, *(axis for axis, _ in self.paired)}
        offsets = np.zeros((), dtype=int)
        for axis in (axis for axis in range(len(shape)) if axis not in gone):
            offsets = np.add.outer(offsets, strides[axis] * np.arange(self.sizes[axis]))
        places = np.asarray(np.add.outer(first, offsets))
        if not self.clipped:
            places[(starts != indices).any(axis=-1)] = prod(shape)
        return np.moveaxis(places, range(np.ndim(first), places.ndim), self.within)

    def are_rows(self, shape: Shape, rank: int) -> bool:
        """Whether this is `array[indices]`, where the second array has `rank` axes."""
        return (
            self.clipped
            and (tuple(self.started), tuple(self.dropped), self.paired) == ((0,), (0,), [])
            and tuple(self.sizes[1:]) == shape[1:]
            and tuple(self.within) == tuple(range(rank - len(shape) + 1, rank))
        )


def _places(
    tape: Recorder, windows: _Windows, shape: Shape, indices: np.ndarray, second: Shape
) -> np.ndarray:
    return tape.call(partial(windows.places, shape), second, int, indices)


def gather(
    tape: Recorder,
    kind: tuple[Shape, Any],
    array: np.ndarray,
    indices: np.ndarray,
    *,
    dimension_numbers: Any,
    slice_sizes: Shape,
    mode: Any,
    fill_value: Any,
) -> np.ndarray:
    axes = dimension_numbers
    windows = _Windows(
        slice_sizes,
        axes.start_index_map,
        axes.collapsed_slice_dims,
        axes.offset_dims,
        list(zip(axes.operand_batching_dims, axes.start_indices_batching_dims, strict=True)),
        mode.name != "FILL_OR_DROP",
    )
    array, out = tape.contiguous(array), tape.result(*kind, array, indices)
    if windows.are_rows(array.shape, out.ndim):
        tape.do(out, array.take, indices[..., 0], 0, out, "clip")
        return out
    places = _places(tape, windows, array.shape, indices, out.shape)
    tape.do(out, array.take, places, None, out, "clip")
    if not windows.clipped:
        outside = tape.each(np.equal, bool, places, np.array(array.size))
        if tape.varies(outside) or outside.any():
            tape.do(out, np.copyto, out, np.array(fill_value, out.dtype), where=outside)
    return out


def _scatter(
    put: Callable[[np.ndarray, np.ndarray, np.ndarray], Any],
    tape: Recorder,
    kind: tuple[Shape, Any],
    array: np.ndarray,
    indices: np.ndarray,
    updates: np.ndarray,
    *,
    dimension_numbers: Any,
    mode: Any,
) -> np.ndarray:
    axes = dimension_numbers
    single = {*axes.inserted_window_dims, *axes.operand_batching_dims}
    lengths = (updates.shape[axis] for axis in axes.update_window_dims)
    windows = _Windows(
        [1 if axis in single else next(lengths) for axis in range(array.ndim)],
        axes.scatter_dims_to_operand_dims,
        axes.inserted_window_dims,
        axes.update_window_dims,
        list(zip(axes.operand_batching_dims, axes.scatter_indices_batching_dims, strict=True)),
        mode.name == "CLIP",
    )
    places = _places(tape, windows, array.shape, indices, updates.shape)
    flat = tape.result((array.size + 1,), kind[1], array, indices, updates)  # one for those dropped
    out = flat[:-1].reshape(array.shape)
    tape.write(out, array)
    tape.do(flat, put, flat, places.reshape(-1), tape.contiguous(updates).reshape(-1))
    return out


scatter = partial(_scatter, np.ndarray.__setitem__)
scatter_add = partial(_scatter, np.add.at)


def _window(shape: Shape, sizes: Shape, starts: Sequence[np.ndarray]) -> list[slice]:
    fitting = (
        min(max(int(s), 0), n - size) for s, n, size in zip(starts, shape, sizes, strict=True)
    )
    return [slice(s, s + size) for s, size in zip(fitting, sizes, strict=True)]


def dynamic_slice(
    tape: Recorder, kind: tuple[Shape, Any], *inputs: np.ndarray, slice_sizes: Shape
) -> np.ndarray:
    def cut(array: np.ndarray, *starts: np.ndarray) -> np.ndarray:
        return view(array, _window(array.shape, slice_sizes, starts))

    return tape.call(cut, *kind, *inputs) if tape.varies(*inputs[1:]) else cut(*inputs)


def dynamic_update_slice(
    tape: Recorder, kind: tuple[Shape, Any], array: np.ndarray, new: np.ndarray, *starts: np.ndarray
) -> np.ndarray:
    out = tape.result(*kind, array, new, *starts)
    tape.write(out, array)
    tape.do(out, lambda: np.copyto(view(out, _window(out.shape, new.shape, starts)), new))
    return out


def pad(
    tape: Recorder,
    kind: tuple[Shape, Any],
    array: np.ndarray,
    value: np.ndarray,
    *,
    padding_config: Sequence[tuple[int, int, int]],
) -> np.ndarray:
    """Each axis gets padding before, after and between its elements. Negative padding cuts."""
    shape, places, kept = [], [], []
    for n, (before, after, between) in zip(array.shape, padding_config, strict=True):
        start = max(before, 0)
        end = start + max(n + (n - 1) * between, 0)
        shape.append(end + max(after, 0))
        places.append(slice(start, end, between + 1))
        kept.append(slice(start - before, end + after))
    if tape.varies(array) and not tape.varies(value):
        out = tape.empty(tuple(shape), kind[1], own=True)
        out[...] = value
    else:
        out = tape.result(tuple(shape), kind[1], array, value)
        tape.write(out, repeated(value, out.shape))
    tape.write(view(out, places), array)
    return view(out, kept)
