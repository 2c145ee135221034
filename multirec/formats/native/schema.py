"""The tables of the format, and the spellings that its reader and writer share.

A table's columns are the fields of its row in the specification, so a new field needs no edit here.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import Field, model_validator
from pydantic.fields import FieldInfo

from multirec import spec
from multirec.formats.tables import is_missing
from multirec.spec.base import MAX_BINS, Count, Part, Positive, require
from multirec.spec.tables import ROW_CLASSES, Axis

# The column of a long table that holds each list of a row.
LISTS = {"values": "value", "counts": "count"}
# The fields of a row that map further columns to their values.
MAPPINGS = ("levels", "covariates")
_FIRST = ("year", "month", "season", "fleet")

_BINS_KEYS: dict[Axis | None, str] = {"size": "data.size_methods", "pattern": "growth_patterns"}


class AgeingErrorRow(Part):
    age: Count
    name: str
    mean: float | None = None
    sd: Positive


class Steps(Part):
    """Evenly spaced bins, written { from = 10, to = 90, by = 2 }."""

    first: float = Field(alias="from")
    to: float
    by: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        steps = (self.to - self.first) / self.by
        require(0 <= steps < MAX_BINS, f"give rising bins, at most {MAX_BINS} of them.")
        whole = math.isclose(steps, round(steps), abs_tol=1e-9)
        require(whole, f"steps of {self.by:g} do not end on {self.to:g}. Change one of them.")
        return self

    @property
    def edges(self) -> list[float]:
        first, by = Decimal(repr(self.first)), Decimal(repr(self.by))
        return [float(first + i * by) for i in range(round((self.to - self.first) / self.by) + 1)]


@dataclass(frozen=True)
class Column:
    """`kind` is int, float, bool, str for a name, or Literal for one of `options`.

    A `required` column must be there. Where a column is there, only a `nullable` one may have
    empty cells: in any other, a gap is more likely an oversight than a wish for the default.
    """

    kind: Any
    required: bool
    nullable: bool
    options: tuple[str, ...]


@dataclass(frozen=True)
class Layout:
    """A table. One whose rows hold a value for each bin has an `axis`."""

    row: type[Part]

    @property
    def axis(self) -> Axis | None:
        return getattr(self.row, "axis", None)

    @cached_property
    def lists(self) -> list[str]:
        return [name for name in self.row.model_fields if name in LISTS]

    @cached_property
    def columns(self) -> dict[str, Column]:
        fields = self.row.model_fields
        names = [name for name in _FIRST if name in fields]
        names += [name for name in fields if name not in (*_FIRST, *LISTS, *MAPPINGS)]
        return {name: _column(fields[name]) for name in names}

    @property
    def bins_key(self) -> str:
        """The key of the stock file that sets the bins."""
        if self.row is spec.AtAgeRow:
            return "max_age"
        return _BINS_KEYS.get(self.axis, f"data.{self.axis}_bins")

    def needs_season(self, row: Part) -> bool:
        """Whether a row of a seasonal model would fall in the first season for want of one."""
        field = self.row.model_fields.get("season")
        return bool(field and field.default == 1) and getattr(row, "month", None) is None


def _column(field: FieldInfo) -> Column:
    annotation: Any = field.annotation
    while get_origin(annotation) not in (None, Literal):  # unwrap "| None" and constraints
        annotation = get_args(annotation)[0]
    return Column(
        get_origin(annotation) or annotation,
        field.is_required(),
        field.default is None,
        get_args(annotation),
    )


TABLES = {table: Layout(row) for table, row in ROW_CLASSES.items()}
TABLES["ageing_errors"] = Layout(AgeingErrorRow)


def shortest(number: float) -> float:
    """The same number, as an int when it is whole."""
    return int(number) if number == int(number) and abs(number) < 1e15 else number


def quoted(name: str) -> str:
    """A name in single quotes if a reader or a spreadsheet would take it for something else."""
    odd = name != name.strip() or is_missing(name) or name[0] in "=+-@#'" or "," in name
    return f"'{name}'" if odd else name


def unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == "'" else text
