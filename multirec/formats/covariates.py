"""Tables of environmental series, yearly or monthly."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from multirec.arrays import Integers, Vector
from multirec.errors import InputError
from multirec.formats.tables import Table, find_table, frame_table, heading, is_missing
from multirec.formats.toml import resolve
from multirec.spec.covariates import Covariate, lag_name

_YEAR = ("year", "yr", "years")
_MONTHS = "january february march april may june july august september october november december"
_LONE_SE = ("se", "se_log")
_FILL_VALUES = (9.99, 9.9, 99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 99999)

Source: TypeAlias = Path | str | pd.DataFrame


class CovariateSource(BaseModel):
    """Where a region file or an argument finds one covariate. In Python `file` may be a frame."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)

    file: Any
    column: str | None = None
    name: Annotated[str, Field(min_length=1)] | None = None
    se: str | None = None
    months: list[int] | None = None
    lag: Annotated[int, Field(ge=-100, le=100, strict=True)] = 0

    def read(self, beside: Path | None = None) -> Covariate:
        """A path is relative to the file `beside`."""
        source = self.file
        if not isinstance(source, Path | str | pd.DataFrame):
            raise InputError(f"covariates: file is {source!r}. Give the path of a table.")
        if beside and isinstance(source, str):
            source = resolve(beside, source)
        columns = None if self.column is None else [self.column]
        first, *others = read_covariates(source, columns, se=self.se, months=self.months)
        if others:
            names = ", ".join(covariate.name for covariate in (first, *others))
            raise InputError.at(_label(source), f"it holds {names}. Choose one with column.")
        return first.lagged(self.lag).named(self.name or lag_name(first.name, self.lag))

    def read_column(self, table: Table, year: str, offered: Sequence[str]) -> Covariate:
        """From a table of other things, such as spawners and recruits."""
        if (column := heading(self.column or "")) not in offered:
            problem = f'"{column}" cannot be a covariate. Choose from {", ".join(offered)}.'
            raise InputError.at(table.path, problem, line=table.header_line)
        name, values = self.name or lag_name(column, self.lag), _values(table, column)
        return Covariate.of(name, table.integers(year) + self.lag, values)


def read_covariates(
    source: Source,
    columns: Sequence[str] | None = None,
    *,
    se: str | None = None,
    months: Sequence[int] | None = None,
) -> list[Covariate]:
    """Read the `columns`, or all. Monthly values are averaged over the season `months`.

    A season that crosses the new year, such as 12, 1, 2, belongs to the year in which it ends.
    """
    table = _table(source)
    year = next(name for name in _YEAR if name in table.header)
    years, across = table.years(year), _month_columns(table)
    if across:
        name = heading(columns[0]) if columns else heading(table.path.stem)
        if se or len(columns or ()) > 1:
            raise InputError.at(table.path, "a column for each month holds one series, with no se.")
        _require_once(table, year, years)
        values = np.column_stack([_values(table, column) for column in across]).ravel()
        times = (12 * years[:, None] + np.arange(12)).ravel()
        return [_season(table, name, times, values, np.zeros(len(values)), months)]

    monthly = "month" in table.header
    if months is not None and not monthly:
        raise InputError.at(table.path, "it is not monthly, so it has no season. Remove months.")
    times = 12 * years + _months(table) - 1 if monthly else years
    _require_once(table, "month" if monthly else year, times)
    found = []
    for name, error_column in _chosen(table, {year, "month"}, columns, se).items():
        values, errors = _values(table, name), np.zeros(len(table))
        if error_column:
            errors = table.numbers(error_column, missing=True)
            cure = "Give each value a standard error of 0 or more."
            table.require(error_column, np.isnan(values) | (errors >= 0), cure)
        if monthly:
            found.append(_season(table, name, times, values, errors, months))
        else:
            found.append(Covariate.of(name, years, values, errors))
    return found


def _label(source: Source) -> Path:
    return Path("covariates" if isinstance(source, pd.DataFrame) else source)


def _table(source: Source) -> Table:
    def is_header(header: list[str]) -> bool:
        return len(header) > 1 and any(name in header for name in _YEAR)

    wanted = "a header with the column year, and a column for each covariate,"
    if not isinstance(source, pd.DataFrame):
        return find_table(Path(source), is_header, wanted)
    table = frame_table(source, str(_label(source)), index=_YEAR)
    if not is_header(table.header):
        raise InputError.at(table.path, f"{wanted} is needed, each once. Rename the columns.")
    return table


def _chosen(
    table: Table, times: set[str], columns: Sequence[str] | None, se: str | None
) -> dict[str, str | None]:
    """Each covariate's column, with the column of its standard errors."""
    offered = [name for name in table.header if name and name not in times]
    asked = [heading(name) for name in (*(columns or ()), *([se] if se else ()))]
    for name in (name for name in asked if name not in offered):
        problem = f'there is no column "{name}". Choose from {", ".join(offered)}.'
        raise InputError.at(table.path, problem, line=table.header_line)
    errors = {n: e for n in offered for e in (f"se_{n}", f"{n}_se") if e in offered}
    lone = heading(se) if se else next((name for name in _LONE_SE if name in offered), None)
    names = [heading(c) for c in columns or ()]
    names = names or [
        name
        for name in offered
        if name not in (*errors.values(), lone) and not _is_text(table, name)
    ]
    if not names:
        raise InputError.at(table.path, "it holds no covariate. Add a column of values.")
    if lone and len(names) > 1:
        raise InputError.at(
            table.path,
            f'"{lone}" could be the standard error of any of {", ".join(names)}. Choose one '
            'column, or name it after its covariate, as in "sst_se".',
            line=table.header_line,
        )
    return {name: lone if se else errors.get(name, lone) for name in names}


def _is_text(table: Table, column: str) -> bool:
    """Remarks, or a station's name."""
    cells = [cell for cell in table.texts(column) if not is_missing(cell)]
    return bool(cells) and all(cell[0].isalpha() for cell in cells)


def _values(table: Table, column: str) -> Vector:
    """Climate files mark gaps with values such as -99.99, which must not pass for data."""
    values = table.numbers(column, missing=True)
    marks = np.isin(abs(values), _FILL_VALUES)
    rest = values[~marks & ~np.isnan(values)]
    if len(rest):
        far = abs(values - np.median(rest)) > 1.25 * np.ptp(rest)
        cure = "It looks like a mark for a missing value. Leave the cell empty."
        table.require(column, ~(marks & far), cure)
    return values


def _month_number(text: str) -> int:
    """0 for what is no month."""
    text = text.lower()
    if len(text) > 2 and any(found := [n.startswith(text) for n in _MONTHS.split()]):
        return found.index(True) + 1
    return {f"{n:{form}}": n for n in range(1, 13) for form in ("d", "02d", ".1f")}.get(text, 0)


def _month_columns(table: Table) -> list[str]:
    found = {_month_number(name): name for name in table.header}
    return [found[month] for month in range(1, 13)] if set(range(1, 13)) <= set(found) else []


def _months(table: Table) -> Integers:
    months = np.array([_month_number(text) for text in table.texts("month")], dtype=np.int64)
    table.require("month", months > 0, "Give a month from 1 to 12, or its English name.")
    return months


def _require_once(table: Table, column: str, times: Integers) -> None:
    cure = "An earlier row has the same date. Keep one, or average them."
    table.require(column, ~pd.Series(times).duplicated().to_numpy(), cure)


def _season(
    table: Table,
    name: str,
    times: Integers,
    values: Vector,
    se: Vector,
    months: Sequence[int] | None,
) -> Covariate:
    """`times` count months from year 0. A season that lacks a month has no value."""
    season = np.array(range(1, 13) if months is None else months, dtype=np.int64)
    turns = np.diff(season) <= 0
    steps = season - 12 * (turns.sum() - np.append(0, np.cumsum(turns)))[: len(season)]
    if not len(season) or season.min() < 1 or season.max() > 12 or np.ptp(steps) > 11:
        raise InputError.at(
            table.path,
            f"months {season.tolist()} are no season. Give months from 1 to 12, in the order in "
            "which they come, over at most a year, as in [12, 1, 2].",
        )
    years = np.unique(times // 12)
    wanted = (12 * years[:, None] + steps - 1).ravel()
    means, variances = (
        pd.Series(each, times).reindex(wanted).to_numpy().reshape(-1, len(season)).mean(axis=1)
        for each in (values, se**2 / len(season))
    )
    return Covariate.of(name, years, means, np.sqrt(variances))
