"""Write files so that a crash, at any moment, leaves either the old one or the new one of each."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from multirec.errors import WriteError


def write_atomically(path: Path, content: bytes | str) -> None:
    write_together({path: content})


def write_together(files: Mapping[Path, bytes | str]) -> None:
    """Write all the files or none, with any folders that they need.

    A file that has its content already is not touched. The others are first written in full
    beside their places, and then take those places in order.
    """
    folders: list[Path] = []
    earlier: dict[Path, bytes | None] = {}
    added: list[Path] = []
    replaced: list[Path] = []
    try:
        for path, given in files.items():
            content, old = given.encode() if isinstance(given, str) else given, _content(path)
            if content == old:
                _partial(path).unlink(missing_ok=True)
                continue
            for folder in reversed([each for each in path.parents if not each.exists()]):
                folder.mkdir(exist_ok=True)
                folders.append(folder)
            earlier[path] = old
            _stage(path, content)
        for path in earlier:
            done = replaced if os.path.lexists(path) else added
            _replace(path)
            done.append(path)
    except BaseException as error:
        _remove([*map(_partial, earlier), *added], folders)
        for each in replaced:
            _restore(each, earlier[each])
        if not isinstance(error, OSError):
            raise
        raise WriteError.at(
            path,
            f"it cannot be written ({error.strerror}), and is left as it was. Free some disk "
            "space, or close any program that has it open, and run the command again.",
        ) from None


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def _content(path: Path) -> bytes | None:
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            return path.read_bytes()
    return None


def _stage(path: Path, content: bytes) -> None:
    _partial(path).unlink(missing_ok=True)
    with _partial(path).open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _replace(path: Path) -> None:
    """Windows refuses while a virus scanner or a sync tool holds either file, usually briefly."""
    for pause in (0.05, 0.2, 0.5, 1):
        with suppress(PermissionError):
            _partial(path).replace(path)
            return
        time.sleep(pause)
    _partial(path).replace(path)


def _restore(path: Path, content: bytes | None) -> None:
    if content is not None:
        with suppress(OSError):
            _stage(path, content)
            _replace(path)
        _remove([_partial(path)], [])


def _remove(files: list[Path], folders: list[Path]) -> None:
    for file in files:
        with suppress(OSError):
            file.unlink()
    for folder in reversed(folders):
        with suppress(OSError):
            folder.rmdir()
