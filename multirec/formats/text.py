"""Find files and turn their bytes into text. Every reader starts here."""

import codecs
import gzip
import os
import unicodedata
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from multirec.errors import InputError

MAX_BYTES = 100 * 2**20
MAX_OUTPUT_BYTES = 2**30  # covar.sso has a line for every pair of estimates
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NOT_TEXT = {
    b"PK\x03\x04": "this is a workbook or a zip file. Name a workbook .xlsx, or save it as CSV.",
    b"\xd0\xcf\x11\xe0": "this is an older Excel or Word file. Save it as .xlsx or as plain text.",
    b"{\\rtf": "this is rich text. Save it as plain text.",
}


def located(path: Path) -> Path:
    """The path as it is spelled on disk, whatever its letter case and separators.

    A path that leads nowhere comes back as far as it could be followed.
    """
    with suppress(OSError, ValueError):
        if path.exists():
            return path
    path = Path(str(path).replace("\\", "/"))
    found = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        try:
            others = [] if (found / part).exists() else list(found.iterdir())
        except (OSError, ValueError):
            others = []
        found = _named(others, part) or found / part
    return found


def find_file(folder: Path, name: str) -> Path | None:
    """Find `name` or `name.gz` in a folder, in any letter case."""
    place = located(folder)
    try:
        files = [path for path in place.iterdir() if path.is_file()]
    except (OSError, ValueError) as error:
        raise InputError.at(folder, f"{_reason(error)}. Check the folder's path.") from None
    return _named(files, name) or _named(files, f"{name}.gz")


def _named(paths: Iterable[Path], name: str) -> Path | None:
    def plain(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    matches = sorted(path for path in paths if plain(path.name) == plain(name))
    matches = [path for path in matches if path.name == name] or matches
    if len(matches) > 1:
        names = " and ".join(path.name for path in matches)
        raise InputError.at(matches[0].parent, f"{names} could each be {name}. Keep one of them.")
    return matches[0] if matches else None


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """Read a plain or gzipped text file. Every line ending comes back as a newline."""
    text = read_decoded(path, limit)[0].rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_decoded(path: Path, limit: int = MAX_BYTES) -> tuple[str, str]:
    """A file's text with its own line endings and no byte-order mark, and its encoding."""
    data = read_bytes(path, limit)
    for problem in (problem for mark, problem in _NOT_TEXT.items() if data.startswith(mark)):
        raise InputError.at(path, problem)
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\ufeff", ""), encoding  # joined files have a mark each
    raise InputError.at(path, "this is not a text file. Save it as plain text in UTF-8.")


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [encoding]
    # Without its mark, UTF-16 shows in the zero half of each Latin letter
    even, odd = (data[start:400:2].count(0) > len(data[:400]) / 4 for start in (0, 1))
    if even != odd:
        return ["utf-16-be" if even else "utf-16-le"]
    return ["utf-8", "cp1252", "latin-1"]


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """Read a plain or gzipped file. Its size is known to be within `limit` before it is kept."""
    found = located(path)
    try:
        if found.exists() and not found.is_file():
            kind = "a folder" if found.is_dir() else "a device or a pipe"
            raise InputError.at(path, f"this is {kind}. Give the path of a file.")
        with found.open("rb") as file:
            zipped, size = file.read(2) == b"\x1f\x8b", os.fstat(file.fileno()).st_size
            file.seek(0)
            content = gzip.GzipFile(fileobj=file) if zipped else file
            if zipped and size <= limit:
                size = content.seek(limit + 1)
                content.seek(0)
            if size <= limit:
                return content.read(size + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError.at(path, "there is no such file. Check its name and folder.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        problem = "the gzip data are cut short or damaged. Copy the file again from its source."
        raise InputError.at(path, problem) from None
    except (OSError, ValueError) as error:
        problem = f"{_reason(error)}. Give the path of a file that you can read."
        raise InputError.at(path, problem) from None
    verb = "unpacks to" if zipped else "holds"
    problem = (
        f"it {verb} more than the limit of {limit >> 20} MiB. Check that it is the right file."
    )
    raise InputError.at(path, problem)


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or "this is not a usable path"
