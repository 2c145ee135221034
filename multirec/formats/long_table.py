"""One table that holds many stocks, and the keys that choose among them."""

import difflib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from multirec.errors import InputError
from multirec.formats import ices_graphs
from multirec.formats.tables import (
    Row,
    Table,
    find_table,
    frame_table,
    heading,
    is_missing,
    is_number,
)
from multirec.formats.traits import Traits, trait_name
from multirec.spec.base import MAX_AGE, MAX_STOCKS

_Text = Annotated[str, Field(min_length=1)]
_RULES = {
    "sigma_r": (lambda value: 0 < value < np.inf, "a number above 0"),
    "recruit_age": (
        lambda value: 0 <= value <= MAX_AGE and value % 1 == 0,
        f"a whole number from 0 to {MAX_AGE}",
    ),
}


def in_order(years: tuple[int, int]) -> tuple[int, int]:
    if years[0] >= years[1]:
        raise ValueError(f"{years[0]} is not before {years[1]}. Give [first, last].")
    return years


def _is_real(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


class LongTableKeys(BaseModel):
    """How to read a long table, and which of its stocks."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    columns: dict[str, str] | None = None
    curve: str | None = None
    # Each of these two is a number, the name of a column, or numbers by stock
    sigma_r: Any = None
    recruit_age: Any = None
    only: Annotated[list[_Text], Field(min_length=1)] | None = None
    exclude: list[_Text] = []
    where: dict[str, Any] = {}
    years: Annotated[tuple[int, int], AfterValidator(in_order)] | None = None
    min_years: Annotated[int, Field(ge=1, strict=True)] | None = None
    focal: list[_Text] = []
    group_by: _Text | None = None

    @field_validator("only", "exclude", "focal", mode="before")
    @classmethod
    def _one_or_more(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @field_validator("sigma_r", "recruit_age")
    @classmethod
    def _number_or_column(cls, given: Any, info: ValidationInfo) -> Any:
        holds, wanted = _RULES[str(info.field_name)]
        if given is not None and not isinstance(given, str):
            for value in given.values() if isinstance(given, Mapping) else [given]:
                if not _is_real(value) or not holds(value):
                    raise ValueError(
                        f"{value!r} is not allowed. Give {wanted}, or the name of a column."
                    )
        return given

    @field_validator("where")
    @classmethod
    def _conditions(cls, where: dict[str, Any]) -> dict[str, Any]:
        for column, wanted in where.items():
            if isinstance(wanted, Mapping):
                sound = set(wanted) <= {"min", "max"} and all(map(_is_real, wanted.values()))
            else:
                sound = all(isinstance(v, str | bool) or _is_real(v) for v in _listed(wanted))
            if not sound:
                raise ValueError(
                    f"{column} is {wanted!r}. Give a value, a list of values, or numbers for min "
                    "and max."
                )
        return where


class UnusableError(InputError):
    """Why a stock cannot be used. Stocks with the same reason are named together."""


@dataclass(frozen=True)
class StockRows:
    """One stock's rows. `about` is its row in the table by stock."""

    name: str
    table: Table
    about: Mapping[str, float | str]
    asked: bool  # by its own name, so that it may not be left out
    focal: bool
    group: str | None = None

    def value(self, column: str) -> float | None:
        """The one number that a column of either table has for this stock."""
        if (own := heading(column)) not in self.table.header:
            value = self.about.get(trait_name(column))
            if isinstance(value, str):
                raise InputError(f'stock "{self.name}": its {column} is "{value}". Give a number.')
            return value
        values = self.table.numbers(own, missing=True)
        if not len(given := values[~np.isnan(values)]):
            return None
        cure = f'Stock "{self.name}" has {given[0]:g} above. Give it one value in every year.'
        self.table.require(own, np.isnan(values) | (values == given[0]), cure)
        return float(given[0])

    def label(self, column: str) -> str | None:
        """The one text that a column of either table has for this stock."""
        if (own := heading(column)) not in self.table.header:
            value = self.about.get(trait_name(column))
            return f"{value:g}" if isinstance(value, float) else value
        given = (text.replace(ices_graphs.IN_DOUBT, "") for text in self.table.texts(own))
        texts = ["" if is_missing(text) else _plain(text) for text in given]
        first = next(filter(None, texts), None)
        cure = f'Stock "{self.name}" has "{first}" above. Give it one value in every year.'
        self.table.require(own, [text in ("", first) for text in texts], cure)
        return first

    def setting(self, key: str, given: Any, column: str | None) -> float | None:
        """Its sigma_r or recruit_age: as `given`, or else from `column`, if there is one."""
        if isinstance(given, Mapping):
            given = next((v for name, v in given.items() if _matches(self.name, name)), None)
        source = column if given is None else given
        if not isinstance(source, str):
            return source
        value, (holds, wanted) = self.value(source), _RULES[key]
        if value is None:
            raise UnusableError(f"no {key} (give it by stock)")
        if not holds(value):
            raise UnusableError(f"a {key} of {value:g}, which is not {wanted} (give it by stock)")
        return value


class LongTable:
    """The rows of a file or a DataFrame by stock. `needed` are its columns, besides the stock's.

    With `ices`, a download of ICES's Stock Assessment Graphs is accepted in place of those.
    """

    def __init__(
        self,
        source: Path | pd.DataFrame,
        stock: str,
        needed: Sequence[str],
        about: Traits | None,
        ices: bool,
    ) -> None:
        self.about, self.notes = about, list[str]()
        self.table = table = self._read(source, [stock, *needed], ices)
        self.ices = ices and ices_graphs.is_download(table.header)
        if not len(table):
            raise InputError.at(
                table.path,
                next(iter(self.notes), "there are no rows under the header. Add the stocks."),
            )
        if self.ices and stock not in table.header:
            stock, names = ices_graphs.stock_names(table)
        else:
            names = table.texts(stock)
        table.require(stock, list(map(bool, names)), "Name the stock in every row.")
        spellings: dict[str, str] = {}
        alike = [spellings.setdefault(_plain(name), name) == name for name in names]
        table.require(stock, alike, "A row above has it in other letter case. Spell it one way.")
        self._rows: dict[str, list[Row]] = {}
        for name, row in zip(names, table.rows, strict=True):
            self._rows.setdefault(name, []).append(row)

    def _read(self, source: Path | pd.DataFrame, needed: list[str], ices: bool) -> Table:
        def is_header(header: list[str]) -> bool:
            return set(needed) <= set(header) or (ices and ices_graphs.is_download(header))

        def mend(header: list[str], rows: list[Row]) -> list[Row]:
            if ices and ices_graphs.is_download(header):
                rows, self.notes = ices_graphs.mended(header, rows)
            return rows

        wanted = f"a header with the columns {', '.join(needed)} (or as named in columns)"
        if isinstance(source, Path):
            return find_table(source, is_header, wanted, mend=mend)
        named = [level for level in source.index.names if level and level not in source.columns]
        table = frame_table(source.reset_index(named) if named else source, "the table", index=[])
        if not is_header(table.header):
            raise InputError.at(table.path, f"{wanted} is needed. Add or rename them.")
        return replace(table, rows=mend(table.header, table.rows))

    @property
    def columns(self) -> list[str]:
        """Of both tables."""
        about = [*self.about.numbers, *self.about.labels] if self.about else []
        return [*filter(None, self.table.header), *about]

    def require_column(self, key: str, column: str) -> None:
        if not {heading(column), trait_name(column)} & set(self.columns):
            cure = _hint(
                heading(column), self.columns, "Add it, or give a stock_table that has it."
            )
            raise InputError.at(self.table.path, f'{key} names no column "{column}". {cure}')

    def choose(self, keys: LongTableKeys) -> tuple[list[StockRows], dict[str, str]]:
        """The stocks that `keys` choose, and why others could not be told to be among them."""
        chosen = self._named("only", keys.only or ["*"]) - self._named("exclude", keys.exclude)
        focal = self._named("focal", keys.focal)
        for key in _RULES:
            if isinstance(given := getattr(keys, key), Mapping):
                self._named(key, given)
            elif isinstance(given, str):
                self.require_column(key, given)
        if keys.group_by:
            self.require_column("group_by", keys.group_by)
        rows = {name: own for name, own in self._rows.items() if name in chosen}
        unknown: dict[str, str] = {}
        for column, wanted in keys.where.items():
            kept = self._where(column, wanted, rows)
            if self.about and heading(column) not in self.table.header:
                lacking = (n for n in rows if trait_name(column) not in self.about.known(n))
                unknown |= dict.fromkeys(lacking, f"no {column} in the table by stock")
            elif self.ices:
                at = self.table.header.index(heading(column))
                for name in (name for name in rows if name not in kept):
                    if any(cells[at] == ices_graphs.IN_DOUBT for _, cells in rows[name]):
                        unknown[name] = f"a stray comma leaves its {column} in doubt"
            rows = kept
        asked = {_plain(name) for name in (*(keys.only or ()), *keys.focal)}
        for name in (name for name in self._rows if _plain(name) in asked and name not in rows):
            problem = f'stock "{name}" is asked for, but only, exclude or where leaves it out.'
            raise InputError.at(self.table.path, f"{problem} Change one of them.")
        if not 0 < len(rows) <= MAX_STOCKS:
            problem = f"{len(rows)} stocks are chosen, and a region takes 1 to {MAX_STOCKS}."
            raise InputError.at(self.table.path, f"{problem} Check only, exclude and where.")
        parts = []
        for name, own in rows.items():
            about = self.about.known(name) if self.about else {}
            part = StockRows(
                name, self.table.part(own), about, _plain(name) in asked, name in focal
            )
            parts.append(replace(part, group=part.label(keys.group_by)) if keys.group_by else part)
        return parts, unknown

    def _named(self, key: str, patterns: Iterable[str]) -> set[str]:
        found = set()
        for pattern in patterns:
            if not (names := {name for name in self._rows if _matches(name, pattern)}):
                cure = _hint(pattern, self._rows, "Correct it, or remove it.")
                cure = " Also, ".join([cure, *self.notes])
                raise InputError.at(self.table.path, f'{key} names no stock "{pattern}". {cure}')
            found |= names
        return found

    def _where(self, column: str, wanted: Any, rows: dict[str, list[Row]]) -> dict[str, list[Row]]:
        """A column of the long table chooses rows, and one of the table by stock whole stocks."""
        self.require_column("where", column)
        cells: dict[int, Any] = {}  # by line
        if (own := heading(column)) in self.table.header:
            numeric = isinstance(wanted, Mapping) or all(map(_is_real, _listed(wanted)))
            for row, text in enumerate(self.table.texts(own)):
                cell = self.table.number(row, own, text) if numeric and is_number(text) else text
                cells[self.table.rows[row][0]] = cell
        else:
            assert self.about
            for name, lines in self._rows.items():
                value = self.about.known(name).get(trait_name(column), "")
                cells |= {line: value for line, _ in lines}
        values, passing = set(cells.values()), set()
        for one in _listed(wanted):
            if not (found := {value for value in values if _meets(value, one)}):
                shown = sorted(v if isinstance(v, str) else f"{v:g}" for v in values if v != "")
                more = " and others" if len(shown) > 12 else ""
                problem = f"no stock has {column} = {one!r}. It has {', '.join(shown[:12])}{more}."
                raise InputError.at(self.table.path, f"{problem} Correct where.")
            passing |= found
        kept = {name: [r for r in own if cells[r[0]] in passing] for name, own in rows.items()}
        return {name: own for name, own in kept.items() if own}


def _listed(wanted: Any) -> list[Any]:
    return list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]


def _meets(value: float | str, wanted: Any) -> bool:
    if isinstance(wanted, Mapping):
        low, high = wanted.get("min", -np.inf), wanted.get("max", np.inf)
        return not isinstance(value, str) and low <= value <= high
    if _is_real(wanted) and not isinstance(value, str):
        return bool(value == wanted)
    text = value if isinstance(value, str) else f"{value:.15g}"
    return bool(text) and _matches(text, str(wanted))


def _plain(text: str) -> str:
    return " ".join(text.casefold().split())


def _matches(text: str, pattern: str) -> bool:
    """In any letter case, with * for any run of characters and ? for one."""
    return fnmatchcase(_plain(text), _plain(pattern).replace("[", "[[]"))


def _hint(given: str, known: Collection[str], otherwise: str) -> str:
    close = difflib.get_close_matches(given, known, n=1, cutoff=0.75)
    return f'Did you mean "{close[0]}"?' if close else otherwise
