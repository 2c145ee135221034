"""Traced and compiled programs on disk, between runs.

JAX's own cache is one for the whole process, and so is the user's. It also never repairs an entry.
"""

import hashlib
import os
import platform
import uuid
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import jaxlib
import numpy as np
import platformdirs

from multirec.errors import InputError
from multirec.version import IMPORTED_AT

_MEGABYTES = 1000
# Entries, unfinished entries, and those that JAX wrote for multirec 0.1. No other file is touched.
_OURS = ("*.multirec", "*.multirec-partial", "jit_flat-*-cache")


def key_of(*parts: object) -> str:
    """A name for what depends on these parts, and on this kind of machine and its libraries."""
    _limit()  # a wrong setting is refused here, as loading and keeping never fail
    (device,) = jax.device_put(0).devices()
    target = device.id, device.device_kind, device.client.platform_version, _machine()
    return hashlib.sha256(repr((target, os.environ.get("XLA_FLAGS"), parts)).encode()).hexdigest()


def load(key: str) -> bytes | None:
    """None if the entry is missing or damaged."""
    path = _folder() / f"{key}.multirec"
    if _limit():
        with suppress(OSError, zlib.error):
            content = zlib.decompress(path.read_bytes())  # checks the length and a checksum
            with suppress(OSError):
                os.utime(path)
            return content
    return None


def keep(key: str, content: bytes) -> None:
    """A cache that cannot be written costs only time.

    Several workers may write one entry at once, so each has a partial file of its own.
    """
    folder, limit, content = _folder(), _limit(), zlib.compress(content, 1)
    if len(content) > limit:
        return
    partial = folder / f"{uuid.uuid4().hex}.multirec-partial"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        _trim(folder, limit - len(content))
        try:
            partial.write_bytes(content)
            partial.replace(folder / f"{key}.multirec")
        finally:
            partial.unlink(missing_ok=True)


@cache
def code_version() -> str | None:
    """A digest of the package's source. None if that may not be the code that is running."""
    with suppress(OSError, ValueError):
        files = sorted(Path(__file__).parents[1].rglob("*.py"))
        digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
        if max(file.stat().st_mtime for file in files) < IMPORTED_AT:
            return digest
    return None


def _folder() -> Path:
    given = os.environ.get("MULTIREC_CACHE")
    return Path(given or platformdirs.user_cache_dir("multirec", appauthor=False)).expanduser()


def _limit() -> int:
    given = os.environ.get("MULTIREC_CACHE_MB", "").strip() or str(_MEGABYTES)
    if not given.isdecimal():
        problem = f'"{given}" is not a whole number. Give megabytes, or 0 for no cache.'
        raise InputError.at("MULTIREC_CACHE_MB", problem)
    return int(given) * 10**6 * jax.config.values["jax_enable_compilation_cache"]


@cache
def _machine() -> tuple[object, ...]:
    """Code is for one kind of processor, and the nodes of a cluster may share a home folder."""
    features: object = np.show_config(mode="dicts").get("SIMD Extensions")
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        features = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = jax.__version__, jaxlib.__version__, np.__version__, platform.python_version()
    return *versions, platform.system(), platform.machine(), features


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
