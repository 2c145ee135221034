"""Compile a function of the model once for each shape of stock, and keep it between runs."""

import os
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import platformdirs

from multirec.model.plans import Plan

# These halve the time to compile a model, and it runs no slower.
_COMPILER_OPTIONS = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}


class Programs:
    """Calls functions of some arrays and one plan, and returns JAX arrays.

    The plan is flattened once. For a small stock, doing that at each call costs more than the call.
    """

    def __init__(self, plan: Plan) -> None:
        leaves, self._tree = jax.tree.flatten(plan)
        self._leaves = jax.device_put(leaves)
        self._programs: dict[Callable, Callable] = {}

    def __call__(self, function: Callable, *arrays: np.ndarray) -> Any:
        return self.compiled(function, *arrays)(arrays, self._leaves)

    def compiled(self, function: Callable, *arrays: np.ndarray) -> Callable:
        if function not in self._programs:
            shapes = [tuple((a.shape, a.dtype) for a in part) for part in (arrays, self._leaves)]
            self._programs[function] = _program(function, self._tree, *shapes)
        return self._programs[function]


@lru_cache(maxsize=256)
def _program(function: Callable, tree: Any, arrays: tuple, leaves: tuple) -> Callable:
    _use_cache()
    options = {name: value for name, value in _COMPILER_OPTIONS.items() if _is_known(name)}

    def flat(arrays: tuple, leaves: list) -> Any:
        return function(*arrays, jax.tree.unflatten(tree, leaves))

    given, plan = ([jax.ShapeDtypeStruct(*each) for each in part] for part in (arrays, leaves))
    return jax.jit(flat, compiler_options=options).lower(tuple(given), plan).compile()


@cache
def _use_cache() -> None:
    """Keep compiled code between runs. A cache that the user has set up for JAX is left alone."""
    folder = os.environ.get("MULTIREC_CACHE")
    if folder or not jax.config.values["jax_compilation_cache_dir"]:
        folder = folder or platformdirs.user_cache_dir("multirec", appauthor=False)
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


@cache
def _is_known(option: str) -> bool:
    """The compiler's options change between versions of JAX."""
    try:
        jax.jit(jnp.negative, compiler_options={option: _COMPILER_OPTIONS[option]})(1.0)
    except (RuntimeError, ValueError):
        return False
    return True
