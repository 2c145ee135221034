"""One table's header and cells, checked and turned into values."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from multirec.errors import InputError
from multirec.formats.native.problems import Problems
from multirec.formats.native.schema import Column, Layout, unquoted
from multirec.formats.tables import Table, find_table, is_missing
from multirec.formats.toml import problem_of
from multirec.spec import CatchRow
from multirec.spec.base import Part

NUMBER = Column(float, required=True, nullable=False, options=())
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0"), False
)


@dataclass(frozen=True)
class Sheet:
    """A table that is being read. Whatever is wrong with it goes to `problems`.

    `names` are those that the stock file defines, which a cell may hold even if they spell NA.
    """

    table: Table
    layout: Layout
    names: Collection[str]
    problems: Problems

    def line(self, row: int) -> int:
        return self.table.rows[row][0]

    def refuse(self, row: int | None, column: str | None, problem: str) -> None:
        """Note a problem in a row, or in the header."""
        line = self.table.header_line if row is None else self.line(row)
        self.problems.cell(self.table.path, line, column, problem)

    def check_header(self, required: Sequence[str] = (), optional: Sequence[str] = ()) -> bool:
        """Whether the columns are the layout's, with these further ones."""
        before, header, columns = self.problems.count, self.table.header, self.layout.columns
        known = [*columns, *required, *optional]
        for position, name in enumerate(header):
            if name and name not in known:
                close = get_close_matches(name, [k for k in known if k not in header], n=1)
                listed = ", ".join([*columns, *required])
                cure = f'Did you mean "{close[0]}"?' if close else f"Remove it, or use: {listed}."
                self.refuse(None, name, f"unknown column. {cure}")
            elif not name:
                cells = [cells[position] for _, cells in self.table.rows]
                # R and pandas write row numbers in a first column with no name.
                numbered = position == 0 and all(cell.isdecimal() for cell in cells)
                if any(cells) and not (numbered and len(set(cells)) == len(cells)):
                    self.refuse(None, None, f"column {position + 1} has no name. Give it one.")
        for name in [*(n for n, column in columns.items() if column.required), *required]:
            if name not in header:
                self.refuse(None, name, "this column is missing. Add it.")
        return self.problems.count == before

    def cells(self, row: int) -> dict[str, str]:
        return dict(zip(self.table.header, self.table.rows[row][1], strict=True))

    def fields(self, row: int) -> dict[str, Any] | None:
        """The row's values in the layout's columns, or None if one cannot be read."""
        before, cells = self.problems.count, self.cells(row)
        found = {
            name: self.value(row, name, cells[name], column)
            for name, column in self.layout.columns.items()
            if name in cells
        }
        complete = self.problems.count == before
        return {name: v for name, v in found.items() if v is not None} if complete else None

    def value(self, row: int, name: str, text: str, column: Column) -> Any:
        """A cell's value. It is None if the cell is empty or cannot be read."""
        if column.kind is str and text and (text in self.names or not is_missing(text)):
            return unquoted(text)
        if is_missing(text):
            if not column.nullable:
                cure = _CATCH if (self.layout.row, name) == (CatchRow, "catch") else _FILL
                self.refuse(row, name, f"there is no value. {cure}")
            return None
        if column.kind in (bool, Literal):
            options = _TRUTH if column.kind is bool else {word: word for word in column.options}
            word = text.lower().replace(" ", "_")
            if word not in options:
                words = ", ".join(column.options or ("true", "false"))
                self.refuse(row, name, f'"{text}" is not an option. Use one of {words}.')
            return options.get(word)
        try:
            number = self.table.number(row, name, text)
        except InputError as error:
            self.problems.include(error)
            return None
        if column.kind is int and (number % 1 or abs(number) > 9999):
            self.refuse(row, name, f"{text} is not allowed. Give a whole number up to 9999.")
            return None
        return column.kind(number)

    def build(self, row: int, fields: dict[str, Any]) -> Part | None:
        """The row of the specification, or None if it is refused."""
        try:
            return self.layout.row.model_validate(fields)
        except ValidationError as error:
            for item in error.errors():
                problem = problem_of(self.layout.row, item)
                if item["type"] == "greater_than_equal" and item["input"] < 0:
                    problem = negative(item["input"])
                self.refuse(row, str(item["loc"][0]) if item["loc"] else None, problem)
            return None


_FILL = "Fill it in, or delete the row."
# A year without a catch row has no fishing, so an unknown catch must not pass as an empty one.
_CATCH = "Write 0 if nothing was caught. If the catch is unknown, give an estimate."


def negative(number: float) -> str:
    return f"{number:g} is negative. Correct it: minus signs are not used as flags or for NA."


def open_table(path: Path, key: str, layout: Layout) -> Table:
    """Find the table's header by two of its columns, so that a missing one can be named."""
    required = [name for name, column in layout.columns.items() if column.required]
    wanted = f"a header with the columns {', '.join(required)}"
    try:
        table = find_table(path, lambda header: set(required) <= set(header), wanted, key)
    except InputError as error:
        try:
            table = find_table(path, lambda h: len(set(h) & set(layout.columns)) > 1, wanted, key)
        except InputError:
            raise error from None
    if not len(table):
        problem = f"there are no rows under the header. Add some, or remove data.{key}."
        raise InputError.at(path, problem, line=table.header_line)
    return table
