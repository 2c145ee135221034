"""Compile a function of the model once for each shape of stock, and keep it between runs."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.stages import Compiled

from multirec.model.cache import compile_or_load
from multirec.model.plans import Plan
from multirec.model.precision import float64

_LEVEL = "xla_backend_optimization_level"
# These halve the time to compile a model, and it runs no slower.
_COMPILER_OPTIONS = {_LEVEL: 1, "xla_cpu_use_fusion_emitters": False}


class Programs:
    """Calls functions of some arrays and one plan, and returns JAX arrays of float64.

    The plan is flattened once. For a small stock, doing that at each call costs more than the call.
    Code that is not `optimised` compiles in a third of the time, which suits a few small calls.
    """

    @float64()
    def __init__(self, plan: Plan, optimised: bool = True) -> None:
        self._optimised = optimised
        leaves, self._tree = jax.tree.flatten(plan)
        self._leaves = jax.device_put(leaves)
        self._programs: dict[Callable, Callable] = {}

    def __call__(self, function: Callable, *arrays: np.ndarray) -> Any:
        with float64():
            return self.compiled(function, *arrays)(arrays, self._leaves)

    def compiled(self, function: Callable, *arrays: np.ndarray) -> Callable:
        if function not in self._programs:
            shapes = [tuple((a.shape, a.dtype) for a in part) for part in (arrays, self._leaves)]
            self._programs[function] = _program(function, self._tree, self._optimised, *shapes)
        return self._programs[function]


@float64()
def program(function: Callable, *examples: Any, optimised: bool = True) -> Compiled:
    """A function compiled for arguments like these. Call it within `float64`."""
    options = {name: value for name, value in _COMPILER_OPTIONS.items() if _is_known(name)}
    if not optimised and _LEVEL in options:
        options[_LEVEL] = 0
    return compile_or_load(jax.jit(function, keep_unused=True).lower(*examples), options)


@lru_cache(maxsize=256)
def _program(
    function: Callable, tree: Any, optimised: bool, arrays: tuple, leaves: tuple
) -> Callable:
    def flat(arrays: tuple, leaves: list) -> Any:
        return function(*arrays, jax.tree.unflatten(tree, leaves))

    given, plan = ([jax.ShapeDtypeStruct(*each) for each in part] for part in (arrays, leaves))
    return program(flat, tuple(given), plan, optimised=optimised)


@cache
def _is_known(option: str) -> bool:
    """The compiler's options change between versions of JAX."""
    try:
        jax.jit(jnp.negative, compiler_options={option: _COMPILER_OPTIONS[option]})(1.0)
    except (RuntimeError, ValueError):
        return False
    return True
