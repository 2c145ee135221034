"""Equations that are written once, and run under JAX in a fit and under NumPy in a projection."""

from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from multirec.model.plans import Data

Tree = TypeVar("Tree")
_STEP = 1e-20


def namespace(*arrays: Data) -> ModuleType:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def at(arrays: Tree, index: Data) -> Tree:
    """Each array of a tree, at an index of its first axis."""
    xp = namespace(index)
    return jax.tree.map(lambda array: (array if xp is np else xp.asarray(array))[index], arrays)


def stacked(trees: list[Tree]) -> Tree:
    """Trees of one form as one tree, whose arrays have a new first axis."""

    def stack(*arrays: Data) -> Data:
        xp = namespace(*arrays)
        if len(arrays) == 1:  # a view, which saves a copy
            return xp.asarray(arrays[0])[None]
        return xp.stack(xp.broadcast_arrays(*arrays))

    return jax.tree.map(stack, *trees)


def sigmoid(x: Data) -> Data:
    """1 / (1 + exp(-x))."""
    return expit(x) if namespace(x) is np else jax.nn.sigmoid(x)


def with_slope(function: Callable[[Data], Tree], x: Data) -> tuple[Tree, Tree]:
    """The values of a function of each element of `x`, and their derivatives, exact to rounding.

    Under NumPy they come from a complex step, f(x + i h) = f(x) + i h f'(x), so nothing compiles.
    """
    if namespace(x) is jnp:
        return jax.jvp(function, (x,), (jnp.ones_like(x),))
    stepped = function(x + 1j * _STEP)
    return jax.tree.map(np.real, stepped), jax.tree.map(lambda y: y.imag / _STEP, stepped)
