"""Find files and turn their bytes into text. Every reader starts here."""

import codecs
import gzip
import zlib
from pathlib import Path

from multirec.errors import InputError

MAX_BYTES = 2**30
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def find_file(folder: Path, name: str) -> Path | None:
    """Find `name` or `name.gz` in a folder, in any letter case."""
    try:
        files = sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise InputError.at(folder, f"{error.strerror}. Check the folder's path.") from None
    for wanted in (name, f"{name}.gz"):
        matches = [path for path in files if path.name == wanted] or [
            path for path in files if path.name.lower() == wanted.lower()
        ]
        if len(matches) > 1:
            names = " and ".join(path.name for path in matches)
            raise InputError.at(folder, f"{names} could each be {name}. Keep one of them.")
        if matches:
            return matches[0]
    return None


def read_text(path: Path) -> str:
    """Read a plain or gzipped text file. Every line ending comes back as a newline."""
    text = _decode(path, read_bytes(path)).rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path) -> bytes:
    """Read a plain or gzipped file, up to `MAX_BYTES`."""
    try:
        with path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            data = (gzip.GzipFile(fileobj=file) if zipped else file).read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError.at(path, "there is no such file. Check its name and folder.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        problem = "the gzip data are cut short or damaged. Copy the file again from its source."
        raise InputError.at(path, problem) from None
    except OSError as error:
        problem = f"{error.strerror}. Give the path of a file that you can read."
        raise InputError.at(path, problem) from None
    if len(data) > MAX_BYTES:
        raise InputError.at(path, "it holds more than 1 GiB. Check that it is the right file.")
    return data


def _decode(path: Path, data: bytes) -> str:
    marked = [encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)]
    for encoding in marked[:1] or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise InputError.at(path, "this is not a text file. Save it as plain text in UTF-8.")
