"""The cells of an Excel workbook, as text. This needs the extra `excel`."""

import io
import re
import warnings
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

from multirec.errors import InputError
from multirec.formats.text import MAX_BYTES, read_bytes

MAX_CELLS = 5_000_000
_MAX_MERGED = 100_000
_RANGE = re.compile(rb"<(?:\w+:)?(?:mergeCell|hyperlink) [^<>]*?ref=.(\$?[A-Z]+\$?\d+:[\w$]+)")

Rows = list[tuple[int, list[str]]]


def read_sheets(path: Path, preferred: str | None = None) -> dict[str, Rows]:
    """The numbered rows of the sheet named `preferred`, or of every sheet if there is none."""
    values, formulas = _open(path)
    named = [s for s in values.worksheets if s.title.strip().lower().replace(" ", "_") == preferred]
    return {s.title: _rows(path, s, formulas[s.title]) for s in named or values.worksheets}


def _open(path: Path) -> tuple[Any, Any]:
    """The workbook twice: with the saved results of its formulas, and with the formulas."""
    try:
        openpyxl = import_module("openpyxl")
    except ImportError:
        problem = (
            'reading .xlsx needs the package openpyxl, which is multirec\'s extra "excel". Run '
            '"pip install openpyxl", or save the sheet as CSV.'
        )
        raise InputError.at(path, problem) from None
    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _require_small(path, archive, openpyxl.utils.range_boundaries)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            return (
                openpyxl.load_workbook(io.BytesIO(content), data_only=True),
                openpyxl.load_workbook(io.BytesIO(content)),
            )
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        problem = "this is not a readable workbook. Save it again as .xlsx, with no password."
        raise InputError.at(path, problem) from None


def _require_small(path: Path, archive: zipfile.ZipFile, corners: Any) -> None:
    """openpyxl makes an object of every cell in a merged or linked range, as it loads."""
    if sum(item.file_size for item in archive.infolist()) > MAX_BYTES:
        problem = f"it unpacks to more than the limit of {MAX_BYTES >> 20} MiB. Save it as CSV."
        raise InputError.at(path, problem)
    cells = 0
    for item in archive.infolist():
        with archive.open(item) as part:
            for found in _RANGE.findall(part.read(item.file_size)):
                left, top, right, bottom = corners(found.decode())
                cells += (abs(right - left) + 1) * (abs(bottom - top) + 1)
    if cells > _MAX_MERGED:
        problem = (
            f"more than {_MAX_MERGED:,} of its cells are merged. Unmerge whole rows and columns."
        )
        raise InputError.at(path, problem)


def _rows(path: Path, sheet: Any, formulas: Any) -> Rows:
    if sheet.max_row * sheet.max_column > MAX_CELLS:
        problem = f"it spans more than {MAX_CELLS:,} cells. Delete its unused rows and columns."
        raise InputError.at(path, problem, place=f'sheet "{sheet.title}"')
    for row in formulas.iter_rows():
        for cell in (cell for cell in row if cell.data_type == "f"):
            saved = sheet[cell.coordinate]
            if saved.value is None and saved.data_type == "n":
                problem = "the formula has no saved result. Open the file in Excel and save it."
                raise InputError.at(
                    path, problem, place=f'sheet "{sheet.title}", cell {cell.coordinate}'
                )
    cells = [[_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    for merged in sheet.merged_cells.ranges:  # a value merged down a column holds in each row
        for row in cells[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = cells[merged.min_row - 1][merged.min_col - 1]
    return list(enumerate(cells, start=1))


def _text(value: object) -> str:
    return "" if value is None else str(value).strip()
