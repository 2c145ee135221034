"""JAX's operations in NumPy.

A rule gets the recorder, the shape and type of its result, its inputs, and its options by name.
An operation with no rule, or with an option that its rule does not know, is compiled instead.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import special

from multirec.model.tape import indexing
from multirec.model.tape.recorder import Recorder, Shape, repeated, unrepeated, view

Kind = tuple[Shape, Any]

# Options that are hints to the compiler, or that the result's shape and type already tell
_HINTS = {
    "broadcast_sizes", "dtype", "index_dtype", "indices_are_sorted", "new_dtype", "new_sizes",
    "out_dtype", "out_sharding", "precision", "preferred_element_type", "shape", "sharding",
    "unique_indices", "update_consts", "update_jaxpr", "weak_type",
}  # fmt: skip
_OF_ELEMENTS = {
    "abs": np.abs, "add": np.add, "add_any": np.add, "and": np.bitwise_and, "atan": np.arctan,
    "ceil": np.ceil, "cos": np.cos, "digamma": special.digamma, "eq": np.equal,
    "erf": special.erf, "erfc": special.erfc, "exp": np.exp, "expm1": np.expm1, "floor": np.floor,
    "ge": np.greater_equal, "gt": np.greater, "is_finite": np.isfinite, "le": np.less_equal,
    "lgamma": special.gammaln, "log": np.log, "log1p": np.log1p, "logistic": special.expit,
    "lt": np.less, "max": np.maximum, "min": np.minimum, "mul": np.multiply, "ne": np.not_equal,
    "neg": np.negative, "not": np.invert, "or": np.bitwise_or, "pow": np.power, "rem": np.fmod,
    "sign": np.sign, "sin": np.sin, "sqrt": np.sqrt, "square": np.square, "sub": np.subtract,
    "tanh": np.tanh,
}  # fmt: skip
_NEUTRAL = {np.add: 0, np.multiply: 1}


def _of_elements(function: Any, tape: Recorder, kind: Kind, *inputs: ndarray) -> ndarray:
    if function in _NEUTRAL:
        for one, other in (inputs, inputs[::-1]):
            if not tape.varies(one) and (unrepeated(one) == _NEUTRAL[function]).all():
                return repeated(other, kind[0])
    return tape.each(function, kind[1], *inputs)


def _divide(tape: Recorder, kind: Kind, above: ndarray, below: ndarray) -> ndarray:
    """Whole numbers are rounded towards 0."""
    if kind[1].kind == "f":
        return tape.each(np.divide, kind[1], above, below)
    return tape.call(lambda a, b: (a - np.fmod(a, b)) // b, *kind, above, below)


def _whole_power(tape: Recorder, kind: Kind, array: ndarray, *, y: int) -> ndarray:
    """By multiplying, which is many times quicker than `np.power`."""
    result = array if y else np.ones(*kind)
    for bit in f"{abs(y):b}"[1:]:
        result = tape.each(np.square, kind[1], result)
        result = tape.each(np.multiply, kind[1], result, array) if bit == "1" else result
    return tape.each(np.reciprocal, kind[1], result) if y < 0 else result


def _convert(tape: Recorder, kind: Kind, array: ndarray) -> ndarray:
    if array.dtype == kind[1]:
        return array
    return tape.each(lambda given, out: out.__setitem__(..., given), kind[1], array)


def _select(tape: Recorder, kind: Kind, which: ndarray, *cases: ndarray) -> ndarray:
    which = unrepeated(which)
    if not tape.varies(which) and which.size and which.min() == which.max():
        return cases[int(which.min())]
    if which.dtype != bool:
        return tape.call(lambda i, *each: np.choose(i, each, mode="clip"), *kind, which, *cases)
    out = tape.result(*kind, which, *cases)
    tape.write(out, cases[0])
    tape.do(out, np.copyto, out, cases[1], where=which)
    return out


def _broadcast(tape: Recorder, kind: Kind, array: ndarray, *, broadcast_dimensions: Any) -> ndarray:
    new = [axis for axis in range(len(kind[0])) if axis not in broadcast_dimensions]
    return repeated(np.expand_dims(array, new), kind[0])


def _reshape(tape: Recorder, kind: Kind, array: ndarray, *, dimensions: Any) -> ndarray:
    return tape.reshaped(array if dimensions is None else array.transpose(dimensions), kind[0])


def _slice(
    tape: Recorder,
    kind: Kind,
    array: ndarray,
    *,
    start_indices: Any,
    limit_indices: Any,
    strides: Any,
) -> ndarray:
    return view(array, map(slice, start_indices, limit_indices, strides or [1] * array.ndim))


def _split(tape: Recorder, kind: Kind, array: ndarray, *, sizes: Any, axis: int) -> list[ndarray]:
    return np.split(array, np.cumsum(sizes)[:-1], axis)


def _unstack(tape: Recorder, kind: Kind, array: ndarray, *, axis: int) -> list[ndarray]:
    return [np.moveaxis(array, axis, 0)[i, ...] for i in range(array.shape[axis])]


def _concatenate(tape: Recorder, kind: Kind, *parts: ndarray, dimension: int) -> ndarray:
    out = tape.result(*kind, *parts)
    tape.do(out, np.concatenate, parts, dimension, out)
    return out


def _stack(tape: Recorder, kind: Kind, *parts: ndarray, axis: int) -> ndarray:
    return _concatenate(tape, kind, *(np.expand_dims(p, axis) for p in parts), dimension=axis)


def _iota(tape: Recorder, kind: Kind, *, dimension: int) -> ndarray:
    return repeated(np.indices(*kind, sparse=True)[dimension], kind[0])


def _reduce(function: Any, tape: Recorder, kind: Kind, array: ndarray, *, axes: Any) -> ndarray:
    if array.size == prod(kind[0]):
        return tape.reshaped(array, kind[0])
    out = tape.result(*kind, array)
    tape.do(out, function.reduce, array, tuple(axes), None, out)
    return out


def _sum(tape: Recorder, kind: Kind, array: ndarray, *, axes: Any) -> ndarray:
    """Over neighbouring axes it is a product with ones, which is several times quicker."""
    axes = sorted(axis for axis in axes if array.shape[axis] != 1)
    count = prod(array.shape[axis] for axis in axes)
    together = axes and count and count == prod(array.shape[axes[0] : axes[-1] + 1])
    if not (together and array.flags.c_contiguous and array.size and kind[1].kind == "f"):
        kept = tuple(n for axis, n in enumerate(array.shape) if axis not in axes)
        return tape.reshaped(_reduce(np.add, tape, (kept, kind[1]), array, axes=axes), kind[0])
    out, ones = tape.result(*kind, array), np.ones(count, kind[1])
    array = array.reshape(prod(array.shape[: axes[0]]), count, -1)
    if array.shape[2] == 1:
        tape.do(out, array[..., 0].dot, ones, out.reshape(-1))
    else:
        tape.do(out, np.matmul, ones, array, out.reshape(len(array), -1))
    return out


def _place_of(function: Any, tape: Recorder, kind: Kind, array: ndarray, *, axes: Any) -> ndarray:
    return tape.call(partial(function, axis=axes[0]), *kind, array)


def _cumulative(
    function: Any, tape: Recorder, kind: Kind, array: ndarray, *, axis: int, reverse: bool
) -> ndarray:
    out, flipped = tape.result(*kind, array), (axis,) * reverse
    tape.do(out, function.accumulate, np.flip(array, flipped), axis, None, np.flip(out, flipped))
    return out


def _matrices(tape: Recorder, array: ndarray, *groups: Sequence[int]) -> ndarray:
    """Axes (batch, row, column) from three groups of axes, laid out as BLAS needs them."""
    shape = tuple(prod(array.shape[axis] for axis in group) for group in groups)
    array = tape.reshaped(array.transpose([axis for group in groups for axis in group]), shape)
    rows, columns = array.strides[1:]
    fits = min(rows, columns) == array.itemsize and rows != columns
    return array if fits else tape.contiguous(array)


def _dot(tape: Recorder, kind: Kind, *pair: ndarray, dimension_numbers: Any) -> ndarray:
    (summed, batch), pair = dimension_numbers, tuple(_convert(tape, kind, each) for each in pair)
    own = [[a for a in range(pair[i].ndim) if a not in (*summed[i], *batch[i])] for i in (0, 1)]
    left = _matrices(tape, pair[0], batch[0], own[0], summed[0])
    right = _matrices(tape, pair[1], batch[1], summed[1], own[1])
    out = tape.result((*left.shape[:2], right.shape[2]), kind[1], left, right)
    tape.do(out, np.multiply if left.shape[2] == 1 else np.matmul, left, right, out)
    return out.reshape(kind[0])


RULES: dict[str, Callable[..., Any]] = {
    **{name: partial(_of_elements, function) for name, function in _OF_ELEMENTS.items()},
    "argmax": partial(_place_of, np.argmax),
    "argmin": partial(_place_of, np.argmin),
    "broadcast_in_dim": _broadcast,
    "concatenate": _concatenate,
    "convert_element_type": _convert,
    "cumprod": partial(_cumulative, np.multiply),
    "cumsum": partial(_cumulative, np.add),
    "div": _divide,
    "dot_general": _dot,
    "dynamic_slice": indexing.dynamic_slice,
    "dynamic_update_slice": indexing.dynamic_update_slice,
    "gather": indexing.gather,
    "integer_pow": _whole_power,
    "iota": _iota,
    "pad": indexing.pad,
    "reduce_and": partial(_reduce, np.logical_and),
    "reduce_max": partial(_reduce, np.maximum),
    "reduce_min": partial(_reduce, np.minimum),
    "reduce_or": partial(_reduce, np.logical_or),
    "reduce_prod": partial(_reduce, np.multiply),
    "reduce_sum": _sum,
    "reshape": _reshape,
    "rev": lambda tape, kind, array, *, dimensions: np.flip(array, dimensions),
    "scatter": indexing.scatter,
    "scatter-add": indexing.scatter_add,
    "select_n": _select,
    "slice": _slice,
    "split": _split,
    "squeeze": lambda tape, kind, array, *, dimensions: array.squeeze(tuple(dimensions)),
    "stack": _stack,
    "transpose": lambda tape, kind, array, *, permutation: array.transpose(permutation),
    "unstack": _unstack,
}


def options_for(name: str, given: Mapping[str, Any]) -> dict[str, Any] | None:
    """Those of an operation's options that its rule takes. None if no rule can honour them all."""
    if name not in RULES:
        return None
    taken = _option_names(name)
    meant = {key for key, value in given.items() if value is not None} - _HINTS
    return {key: given[key] for key in taken} if meant <= taken <= set(given) else None


@cache
def _option_names(name: str) -> set[str]:
    parameters = inspect.signature(RULES[name]).parameters.values()
    return {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
