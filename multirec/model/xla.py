"""Compile a function to machine code with XLA, JAX's compiler, or load it from the cache."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any
from weakref import WeakValueDictionary

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Lowered

from multirec.model.cache import keep, key_of, load
from multirec.model.precision import float64
from multirec.parallel.settings import is_own_process

# The first two halve the time to compile, and the code runs no slower
_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}
_loaded: WeakValueDictionary[str, Compiled] = WeakValueDictionary()

if is_own_process():  # handing a short call to another thread takes as long as the call
    jax.config.update("jax_cpu_enable_async_dispatch", False)


class Kernel:
    """A compiled function from arrays to a list of arrays. Call it within `float64`.

    Its pickle only names an entry of the cache, and cannot be loaded once that has gone.
    """

    def __init__(self, function: Callable[..., list], examples: Sequence[Any]) -> None:
        self._run, self._key = _compiled(function, *examples)

    def __call__(self, *arrays: Any) -> list:
        return self._run(*arrays)

    def __getstate__(self) -> tuple:
        return self._key, self._run.in_tree, self._run.out_tree

    def __setstate__(self, state: tuple) -> None:
        self._run, self._key = _from_cache(*state), state[0]


def program(function: Callable, *examples: Any) -> Compiled:
    """A function compiled for arguments like these. Call it within `float64`."""
    return _compiled(function, *examples)[0]


@float64()
def _compiled(function: Callable, *examples: Any) -> tuple[Compiled, str | None]:
    """With `keep_unused`, the program's text says which argument is which."""
    lowered = jax.jit(function, keep_unused=True).lower(*examples)
    options = {name: value for name, value in _OPTIONS.items() if _is_known(name)}
    text, constants = lowered.as_text(), _constants(lowered)
    if "callback" in text or constants is None:  # a callback is an address in this process
        return lowered.compile(options), None
    key = key_of(constants, options, text, lowered.in_tree, lowered.out_tree)
    with suppress(Exception):
        return _from_cache(key, lowered.in_tree, lowered.out_tree), key
    compiled = _loaded[key] = lowered.compile(options)
    with suppress(Exception):  # not every device's code can be serialised
        keep(key, serialize(compiled)[0])
    return compiled, key


def _from_cache(key: str | None, in_tree: Any, out_tree: Any) -> Compiled:
    if key and (known := _loaded.get(key)):
        return known
    if not (key and (code := load(key))):
        raise LookupError("The cache does not have this program.")
    (device,) = jax.device_put(0).devices()
    known = _loaded[key] = deserialize_and_load(code, in_tree, out_tree, device.client, [device])
    return known


def _constants(lowered: Lowered) -> list[str] | None:
    """Digests of the large constants, which later versions of JAX keep outside the text.

    None if this version does not tell, since two programs could then be taken for one.
    """
    unknown = () if jax.__version_info__ < (0, 8) else None
    found = getattr(getattr(lowered, "_lowering", None), "const_args", unknown)
    if found is None:
        return None
    return [hashlib.sha256(np.asarray(each).tobytes()).hexdigest() for each in found]


@cache
def _is_known(option: str) -> bool:
    """The compiler's options change between versions of JAX."""
    try:
        jax.jit(lambda: None).lower().compile({option: _OPTIONS[option]})
    except (RuntimeError, ValueError):
        return False
    return True
