"""Trace a function of the model once for each shape of stock, and keep it between runs."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any, Literal

import jax
import numpy as np

from multirec.model import cache
from multirec.model.plans import Plan
from multirec.model.precision import float64
from multirec.model.tape.graph import Graph, as_one_kernel, finished, flattened
from multirec.model.tape.replay import Tape

Compiling = Literal["nothing", "loops", "all"]
# A call that computes more numbers than this is so much quicker compiled that it repays the wait
_MOST_ON_TAPE = 25_000_000


class Programs:
    """Calls functions of some arrays and one plan, and returns NumPy arrays of float64.

    Compiling a whole model takes longer than fitting it, and only its loops gain much by that. So
    the rest is played from a `Tape`. A function that is called only a few times need not have even
    its loops compiled.
    """

    def __init__(self, plan: Plan, compiling: Compiling = "loops") -> None:
        self._compiling = compiling
        leaves, self._tree = jax.tree.flatten(plan)
        self._leaves = [np.asarray(leaf) for leaf in leaves]
        self._tapes: dict[tuple, tuple[Tape, Any]] = {}

    def __call__(self, function: Callable, *arrays: np.ndarray) -> Any:
        with float64():
            if (key := (function, _shapes(arrays))) not in self._tapes:
                graph, results = _graph(*key, self._tree, _shapes(self._leaves), self._compiling)
                self._tapes[key] = Tape(graph, self._leaves), results
            tape, results = self._tapes[key]
            return jax.tree.unflatten(results, tape(*arrays))


def _shapes(arrays: Any) -> tuple:
    return tuple((array.shape, array.dtype) for array in arrays)


@lru_cache(maxsize=256)
def _graph(function: Callable, *shapes: Any) -> tuple[Graph, Any]:
    """Only the package's own top-level functions are stored, as their names say what they do."""
    name = f"{function.__module__}.{getattr(function, '__qualname__', '.')}"
    home, _, last = name.rpartition(".")
    version = cache.code_version()
    if not (version and name.startswith("multirec.") and home == function.__module__ and last):
        return _traced(function, *shapes)
    key = cache.key_of(version, name, shapes)
    if stored := cache.load(key):
        with suppress(Exception):
            return pickle.loads(stored)
    traced = _traced(function, *shapes)
    with suppress(pickle.PicklingError, TypeError, AttributeError):
        cache.keep(key, pickle.dumps(traced))
    return traced


def _traced(
    function: Callable, arrays: tuple, tree: Any, leaves: tuple, compiling: Compiling
) -> tuple[Graph, Any]:
    def flat(*given: Any) -> Any:
        return function(*given[: len(arrays)], jax.tree.unflatten(tree, given[len(arrays) :]))

    examples = [jax.ShapeDtypeStruct(*each) for each in (*arrays, *leaves)]
    jaxpr, results = jax.make_jaxpr(flat, return_shape=True)(*examples)
    graph = None if compiling == "all" else flattened(jaxpr)
    if graph is None or (compiling == "loops" and graph.work(len(arrays)) > _MOST_ON_TAPE):
        return as_one_kernel(jaxpr), jax.tree.structure(results)
    return finished(graph, compile_loops=compiling == "loops"), jax.tree.structure(results)
