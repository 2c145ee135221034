"""Delimited tables and workbooks, as people and spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from multirec.arrays import Integers, Vector
from multirec.errors import InputError
from multirec.formats.text import read_text
from multirec.formats.workbook import read_sheets

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", ".", "--"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_PLAIN_NUMBER = re.compile(r"-?\d{1,20}(\.\d+)?([eE][+-]?\d\d?)?", re.ASCII)
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r"#(?!N/A$|\S+[!?]$|#+$)")  # not a spreadsheet's #N/A or #REF!
_TITLE_LINES = 20

Row = tuple[int, list[str]]


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or holds one of the usual spellings of NA."""
    return text.lower() in _MISSING


@dataclass(frozen=True)
class Table:
    """Cells of text under a header. Each row keeps its line number, for messages."""

    path: Path
    header: list[str]
    rows: list[Row]
    delimiter: str
    header_line: int = 1

    def __len__(self) -> int:
        return len(self.rows)

    def error(self, row: int, column: str, problem: str) -> InputError:
        return InputError.at(self.path, problem, line=self.rows[row][0], place=f'column "{column}"')

    def texts(self, column: str) -> list[str]:
        position = self.header.index(column)
        return [cells[position] for _, cells in self.rows]

    def numbers(self, column: str, *, missing: bool = False) -> Vector:
        """The column as numbers. With `missing`, empty cells are allowed and become NaN."""
        values, texts = np.full(len(self), np.nan), self.texts(column)
        if self.delimiter == "," and all(map(_PLAIN_NUMBER.fullmatch, texts)):
            return np.array(texts, dtype=float)
        for row, text in enumerate(texts):
            if not is_missing(text):
                values[row] = self.number(row, column, text)
            elif not missing:
                raise self.error(row, column, "there is no value. Fill it in, or delete the row.")
        return values

    def integers(self, column: str) -> Integers:
        values = self.numbers(column)
        self.require(column, (values % 1 == 0) & (abs(values) < 1e9), "Give a whole number.")
        return values.astype(np.int64)

    def require(self, column: str, holds: Sequence[bool] | np.ndarray, cure: str) -> None:
        """Refuse the first row for which `holds` is false."""
        for row in np.flatnonzero(~np.asarray(holds)):
            raise self.error(int(row), column, f"{self.texts(column)[row]} is not allowed. {cure}")

    def number(self, row: int, column: str, text: str) -> float:
        """One cell's text as a number."""
        text = text.replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text.replace(",", "."))):
            problem = f'"{text}" is not a number. Write digits, with no units or separators.'
            raise self.error(row, column, problem)
        if any(mark in text and mark != self._decimal_mark for mark in ".,"):
            problem = (
                f'"{text}" could hold a decimal mark or a thousands separator. Save the table '
                "with commas between cells, decimal points, and no thousands separators."
            )
            raise self.error(row, column, problem)
        return float(text.replace(",", "."))

    @cached_property
    def _decimal_mark(self) -> str:
        """The mark that the whole file shows to be decimal, or "" if it is in doubt."""
        cells = (cell.replace("\N{MINUS SIGN}", "-") for _, row in self.rows for cell in row)
        plain = "".join(
            cell
            for cell in cells
            if _NUMBER.fullmatch(cell) and not _MAY_BE_THOUSANDS.fullmatch(cell)
        )
        if "," in plain:
            return "" if "." in plain else ","
        return "." if "." in plain or self.delimiter != ";" else ""


def read_table(path: Path, required: Sequence[str]) -> Table:
    """Read the table whose header holds the `required` columns, in any order and letter case."""
    wanted = f"a header with the columns {', '.join(required)}"
    return find_table(path, lambda header: set(required) <= set(header), wanted)


def find_table(
    path: Path, is_header: Callable[[list[str]], bool], wanted: str, sheet: str | None = None
) -> Table:
    """Read the table under the first row that `is_header` accepts. Titles above it are skipped.

    In a workbook it is on the sheet named `sheet`, or else on the only sheet with such a header.
    """
    if path.suffix.lower() == ".xlsx":
        return _from_workbook(path, is_header, wanted, sheet)
    text = read_text(path)
    for delimiter in ",;\t| ":
        table = _under_header(path, _split(path, text, delimiter), is_header, delimiter)
        if table is not None:
            return table
    first = text.strip().partition("\n")[0][:80]
    problem = f'{wanted} is needed, and the file starts "{first}". Add the header or correct it.'
    raise InputError.at(path, problem, line=1)


def _from_workbook(
    path: Path, is_header: Callable[[list[str]], bool], wanted: str, sheet: str | None
) -> Table:
    found = {
        name: table
        for name, rows in read_sheets(path, sheet).items()
        if (table := _under_header(path, _trimmed(rows), is_header, ",")) is not None
    }
    if len(found) > 1:
        cure = f'Name the right one "{sheet}".' if sheet else "Keep one of them."
        raise InputError.at(path, f"the sheets {', '.join(found)} could each be the table. {cure}")
    if not found:
        raise InputError.at(path, f"{wanted} is needed. Add the header or correct it.")
    return next(iter(found.values()))


def _under_header(
    path: Path, rows: list[Row], is_header: Callable[[list[str]], bool], delimiter: str
) -> Table | None:
    for position, (line, cells) in enumerate(rows[:_TITLE_LINES]):
        header = [re.sub(r"\s+", "_", cell.lower()) for cell in cells]
        if is_header(header):
            body = [row for row in rows[position + 1 :] if not _COMMENT.match(row[1][0])]
            return _squared(path, line, header, body, delimiter)
    return None


def _split(path: Path, text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        problem = "a cell is far too long. Look for a quotation mark that is never closed."
        raise InputError.at(path, problem, line=reader.line_num) from None
    return _trimmed(rows)


def _trimmed(rows: list[Row]) -> list[Row]:
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    return [row for row in rows if row[1]]


def _squared(path: Path, line: int, header: list[str], rows: list[Row], delimiter: str) -> Table:
    for name in header:
        if name and header.count(name) > 1:
            raise InputError.at(path, f'the column "{name}" is there twice. Keep one.', line=line)
    for number, cells in rows:
        if len(cells) > len(header):
            problem = (
                f"this row has {len(cells)} cells and the header has {len(header)}. Name every "
                "column, and check for a decimal comma or a missing line break."
            )
            raise InputError.at(path, problem, line=number)
        if len(cells) < len(header) and delimiter == " ":
            problem = (
                f"this row has {len(cells)} cells and the header has {len(header)}. With spaces "
                "between cells, write NA in each empty one."
            )
            raise InputError.at(path, problem, line=number)
        cells += [""] * (len(header) - len(cells))
    return Table(path, header, rows, delimiter, line)
