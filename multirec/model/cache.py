"""Compiled code on disk, between runs.

JAX's own cache is one for the whole process, and so is the user's. It also never repairs an entry.
"""

import hashlib
import os
import platform
import time
import uuid
import zlib
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Lowered

from multirec.errors import InputError

_MEGABYTES = 1000
_SECONDS_WORTH_KEEPING = 0.3
# Entries, unfinished entries, and those that JAX wrote for multirec 0.1. No other file is touched.
_OURS = ("*.multirec", "*.multirec-partial", "jit_flat-*-cache")


def compile_or_load(lowered: Lowered, options: Mapping[str, Any]) -> Compiled:
    """Lower with `keep_unused`, so that the program's text says which argument is which.

    An entry that cannot be loaded is compiled and written again. A cache that cannot be written
    costs only time.
    """
    text, constants, limit = lowered.as_text(), _constants(lowered), _limit()
    calls_python = "callback" in text  # by an address in this process
    wanted = limit and jax.config.values["jax_enable_compilation_cache"]
    if calls_python or constants is None or not wanted:
        return lowered.compile(dict(options))
    (device,) = jax.device_put(0).devices()
    target = device.id, device.device_kind, device.client.platform_version, _machine()
    key = repr((target, constants, options, os.environ.get("XLA_FLAGS"))) + text
    path = _folder() / f"{hashlib.sha256(key.encode()).hexdigest()}.multirec"
    with suppress(Exception):
        code = zlib.decompress(path.read_bytes())  # checks the length and a checksum
        loaded = deserialize_and_load(
            code, lowered.in_tree, lowered.out_tree, device.client, [device]
        )
        with suppress(OSError):
            os.utime(path)
        return loaded
    start = time.monotonic()
    compiled = lowered.compile(dict(options))
    if time.monotonic() - start >= _SECONDS_WORTH_KEEPING or os.path.lexists(path):
        with suppress(Exception):  # not every device's code can be serialised
            _keep(path, zlib.compress(serialize(compiled)[0], 1), limit)
    return compiled


def _constants(lowered: Lowered) -> list[str] | None:
    """Digests of the large constants, which later versions of JAX keep outside the text.

    None if this version does not tell, since two programs could then be taken for one.
    """
    unknown = () if jax.__version_info__ < (0, 8) else None
    found = getattr(getattr(lowered, "_lowering", None), "const_args", unknown)
    if found is None:
        return None
    return [hashlib.sha256(np.asarray(each).tobytes()).hexdigest() for each in found]


def _folder() -> Path:
    given = os.environ.get("MULTIREC_CACHE")
    return Path(given or platformdirs.user_cache_dir("multirec", appauthor=False)).expanduser()


def _limit() -> int:
    given = os.environ.get("MULTIREC_CACHE_MB", "").strip() or str(_MEGABYTES)
    if not given.isdecimal():
        problem = f'"{given}" is not a whole number. Give megabytes, or 0 for no cache.'
        raise InputError.at("MULTIREC_CACHE_MB", problem)
    return int(given) * 10**6


@cache
def _machine() -> tuple[object, ...]:
    """Code is for one kind of processor, and the nodes of a cluster may share a home folder."""
    features: object = np.show_config(mode="dicts").get("SIMD Extensions")
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        features = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = jax.__version__, jaxlib.__version__, platform.python_version()
    return *versions, platform.system(), platform.machine(), features


def _keep(path: Path, content: bytes, limit: int) -> None:
    """Several workers may write one entry at once, so each has a partial file of its own."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _trim(path.parent, limit - len(content))
    partial = path.with_name(f"{uuid.uuid4().hex}.multirec-partial")
    try:
        if len(content) <= limit:
            partial.write_bytes(content)
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _trim(folder: Path, room: int) -> None:
    """The longest unused go first."""
    entries = []
    for path in (path for pattern in _OURS for path in folder.glob(pattern)):
        with suppress(OSError):
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            with suppress(OSError):
                path.unlink()
