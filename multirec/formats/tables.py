"""Delimited tables and workbooks, as people and spreadsheets save them."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from multirec.arrays import Integers, Vector
from multirec.errors import InputError
from multirec.formats.text import read_text
from multirec.formats.workbook import MAX_CELLS, read_sheets
from multirec.years import stray_years

MAX_COLUMNS = 10_000
_MISSING = {"", "na", "n/a", "#n/a", "n.a.", "<na>", "nan", "null", "none", "-", ".", "--"}
_MISSING |= {"\N{EN DASH}", "\N{EM DASH}"}
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_PLAIN_NUMBER = re.compile(r"-?\d{1,20}(\.\d+)?([eE][+-]?\d\d?)?", re.ASCII)
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r"#(?!N/A$|\S+[!?]$|#+$)")  # not a spreadsheet's #N/A or #REF!
_TITLE_LINES = 200

Row = tuple[int, list[str]]
Mend = Callable[[list[str], list[Row]], list[Row]]  # repairs the rows under a header


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or holds one of the usual spellings of NA."""
    return text.lower() in _MISSING


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.replace("\N{MINUS SIGN}", "-")))


def heading(name: object) -> str:
    """A column's name as tables compare it: in lower case, with underscores for spaces."""
    return "_".join(str(name).lower().split())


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

    def part(self, rows: list[Row], header: list[str] | None = None) -> "Table":
        """Some rows, perhaps under other headings, read with the decimal mark of the whole file."""
        part = Table(self.path, header or self.header, rows, self.delimiter, self.header_line)
        vars(part)["_decimal_mark"] = self._decimal_mark
        return part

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

    def years(self, column: str) -> Integers:
        years = self.integers(column)
        strays, cure = stray_years(years)
        self.require(column, ~strays, cure)
        return years

    def require(self, column: str, holds: Sequence[bool] | np.ndarray, cure: str) -> None:
        """Refuse the first row for which `holds` is false."""
        for row in np.flatnonzero(~np.asarray(holds, dtype=bool)):
            text = self.texts(column)[row] or "an empty cell"
            raise self.error(int(row), column, f"{text} is not allowed. {cure}")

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


def frame_table(frame: pd.DataFrame, label: str, index: Sequence[str]) -> Table:
    """A DataFrame, to be read as a file is. Its index is a column if it has one of these names."""
    frame = frame.reset_index() if heading(frame.index.name) in index else frame
    cells = [
        ["" if pd.isna(cell) else str(cell).strip() for cell in row]
        for row in frame.to_numpy(dtype=object)
    ]
    return _squared(Path(label), 0, list(map(heading, frame)), list(enumerate(cells, 1)), ",")


def find_table(
    path: Path,
    is_header: Callable[[list[str]], bool],
    wanted: str,
    sheet: str | None = None,
    mend: Mend | None = None,
) -> Table:
    """Read the table under the first row that `is_header` accepts. Titles above it are skipped.

    In a workbook it is on the sheet named `sheet`, or else on the only sheet with such a header.
    """
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return _from_workbook(path, is_header, wanted, sheet, mend)
    text = read_text(path)
    for delimiter in ",;\t| ":
        table = _under_header(path, _split(path, text, delimiter), is_header, delimiter, mend)
        if table is not None:
            return table
    first = text.strip().partition("\n")[0][:80]
    problem = f'{wanted} is needed, and the file starts "{first}". Add the header or correct it.'
    raise InputError.at(path, problem, line=1)


def _from_workbook(
    path: Path,
    is_header: Callable[[list[str]], bool],
    wanted: str,
    sheet: str | None,
    mend: Mend | None,
) -> Table:
    found = {
        name: table
        for name, rows in read_sheets(path, sheet).items()
        if (table := _under_header(path, _trimmed(rows), is_header, ",", mend)) is not None
    }
    if len(found) > 1:
        cure = f'Name the right one "{sheet}".' if sheet else "Keep one of them."
        raise InputError.at(path, f"the sheets {', '.join(found)} could each be the table. {cure}")
    if not found:
        raise InputError.at(path, f"{wanted} is needed. Add the header or correct it.")
    return next(iter(found.values()))


def _under_header(
    path: Path,
    rows: Iterator[Row],
    is_header: Callable[[list[str]], bool],
    delimiter: str,
    mend: Mend | None,
) -> Table | None:
    for line, cells in islice(rows, _TITLE_LINES):
        header = [re.sub(r"\s+", "_", cell.lower()) for cell in cells[: MAX_COLUMNS + 1]]
        if not is_header(header):
            continue
        if len(header) > MAX_COLUMNS:
            problem = f"the limit is {MAX_COLUMNS:,} columns. Look for missing line breaks."
            raise InputError.at(path, problem, line=line)
        most = MAX_CELLS // len(header)
        body = list(islice((row for row in rows if not _COMMENT.match(row[1][0])), most + 1))
        if len(body) > most:
            raise _too_large(path)
        return _squared(path, line, header, mend(header, body) if mend else body, delimiter)
    return None


def _too_large(path: Path) -> InputError:
    problem = f"the limit is {MAX_CELLS:,} cells in a table. Check that it is the right file."
    return InputError.at(path, problem)


def _split(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    """Spaces may be mixed with tabs. Empty cells at the ends of lines count for nothing."""
    text = text.replace("\t", " ") if delimiter == " " else text
    lines = [line.rstrip(delimiter) for line in text.split("\n", MAX_CELLS)]
    if len(lines) + sum(line.count(delimiter) for line in lines) > MAX_CELLS:
        raise _too_large(path)
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            yield from _trimmed([(start, [cell.strip() for cell in cells])])
            start = reader.line_num + 1
    except csv.Error:
        problem = "a cell is far too long. Look for a quotation mark that is never closed."
        raise InputError.at(path, problem, line=start) from None


def _trimmed(rows: Iterable[Row]) -> Iterator[Row]:
    for line, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _squared(path: Path, line: int, header: list[str], rows: list[Row], delimiter: str) -> Table:
    for name, count in Counter(header).items():
        if name and count > 1:
            raise InputError.at(path, f'the column "{name}" is there twice. Keep one.', line=line)
    numbered = (len(c) == len(header) + 1 and c[0] == str(i) for i, (_, c) in enumerate(rows, 1))
    # R's write.table gives row numbers no heading. Between commas, they could be decimal commas.
    if len(rows) > 1 and delimiter != "," and all(numbered):
        rows = [(number, cells[1:]) for number, cells in rows]
    for number, cells in rows:
        _require_closed_quotes(path, number, cells, delimiter, len(header))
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


def _require_closed_quotes(
    path: Path, line: int, cells: list[str], delimiter: str, columns: int
) -> None:
    """A stray quotation mark in a column of notes would swallow the rows below it, unseen."""
    for cell in (cell for cell in cells if "\n" in cell):
        for text in cell.split("\n")[1:]:
            parts = text.split(delimiter)
            numbers = sum(bool(_NUMBER.fullmatch(part.strip())) for part in parts)
            if numbers > 1 or (numbers and len(parts) >= columns):
                problem = "a quotation mark takes the rows below into one cell. Close or remove it."
                raise InputError.at(path, problem, line=line)
