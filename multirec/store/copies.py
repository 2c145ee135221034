"""The folders of exported models. Only a folder that holds an earlier copy is ever written over."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from multirec.atomic import write_together
from multirec.errors import InputError
from multirec.store.folder import as_csv

TABLE_FILE = "multirec_export.csv"
_STARTER = "starter.ss"
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # reserved by Windows


def safe_name(name: str) -> str:
    """A name that is one plain part of a path on any system."""
    plain = re.sub(r"[^\w-]+", "_", name)[:60].strip("_-") or "stock"
    return f"{plain}_" if _DEVICES.fullmatch(plain) else plain


def copy_folders(parent: Path, names: Sequence[str]) -> dict[str, Path]:
    folders: dict[str, Path] = {}
    for name in names:
        plain = safe_name(name)
        while plain.casefold() in (folder.name.casefold() for folder in folders.values()):
            plain += "_"
        folders[name] = parent / plain
    return folders


def require_free(folder: Path, originals: Sequence[Path], overwrite: bool) -> None:
    if not folder.exists():
        return
    if any(original.exists() and folder.samefile(original) for original in originals):
        raise InputError.at(folder, "this is the model itself. Choose another folder for the copy.")
    is_copy = (folder / TABLE_FILE).is_file()
    if is_copy and not overwrite:
        problem = "it holds an earlier copy. Choose another folder, or add --overwrite."
        raise InputError.at(folder, problem)
    if not is_copy and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError.at(folder, "it is in use. Give a new or empty folder for the copy.")


def write_copy(folder: Path, files: Mapping[str, bytes], table: pd.DataFrame) -> None:
    """starter.ss comes last, so a new copy that was cut short cannot be run."""
    ordered = {folder / name: files[name] for name in sorted(files, key=_STARTER.__eq__)}
    write_together({folder / TABLE_FILE: as_csv(table), **ordered})
