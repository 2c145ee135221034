"""Write a file so that a crash, at any moment, leaves either the old one or the new one."""

import os
import time
from contextlib import suppress
from pathlib import Path

from multirec.errors import InputError


def write_atomically(path: Path, content: bytes | str) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with partial.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise InputError.at(
            path,
            f"it cannot be written ({error.strerror}), and is left as it was. Free some disk "
            "space, or close any program that has it open, and run again (a fit with --resume).",
        ) from None


def _replace(partial: Path, path: Path) -> None:
    """Windows refuses while a virus scanner or a sync tool holds either file, usually briefly."""
    for pause in (0.05, 0.2, 0.5, 1):
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(pause)
    partial.replace(path)
