"""Keep two commands from writing to one folder at once."""

import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from multirec.errors import InputError

_BUSY = "another run is writing here. Wait for it, or choose another folder."


def locked(folder: Path) -> AbstractContextManager[object]:
    if not _has_locks(folder):
        return _signed(folder / ".writer")
    try:
        return FileLock(folder / ".lock", blocking=False).acquire()
    except Timeout:
        raise InputError.at(folder, _BUSY) from None


def _has_locks(folder: Path) -> bool:
    """Some network and cluster file systems have no `flock`."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def _signed(path: Path) -> Iterator[None]:
    """A file that names its writer stands in for the lock. It outlives a writer that is killed."""
    if _is_abandoned(path):
        path.unlink(missing_ok=True)
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise InputError.at(path.parent, f"{_BUSY} If it was killed, delete {path}.") from None
    try:
        path.write_text(f"{os.getpid()} {socket.gethostname()}", "utf-8")
        yield
    finally:
        path.unlink(missing_ok=True)


def _is_abandoned(path: Path) -> bool:
    """That can be known only on the writer's own machine."""
    with suppress(OSError, ValueError, OverflowError):
        process, host = path.read_text("utf-8").split(" ", 1)
        return host == socket.gethostname() and not psutil.pid_exists(int(process))
    return False
