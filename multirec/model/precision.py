"""The settings under which multirec uses JAX. They hold for one thread and one block, so the
user's own settings stay as they are."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import jax
import jax.experimental
from jax._src import config

# `enable_x64` left `experimental` in JAX 0.8
_home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
# JAX has no public way for one thread to stay out of the process's compilation cache
_cache_only_above = getattr(config, "persistent_cache_min_compile_time_secs", nullcontext)


@contextmanager
def float64() -> Iterator[None]:
    """Every use of JAX goes in such a block, or in a function with this decorator.

    Convert the results to numpy before computing with them outside it.
    """
    with _home.enable_x64(True), _cache_only_above(float("inf")):
        yield
