"""Tables of environmental series, yearly or monthly, and the checks that a covariate must pass."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from multirec.arrays import Integers, Vector
from multirec.errors import InputError
from multirec.formats.tables import Table, find_table, frame_table, heading, is_missing
from multirec.formats.toml import resolve

FEWEST_YEARS = 5
_YEAR = ("year", "yr", "years")
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_LONE_SE = ("se", "se_log")
_FILL_VALUES = (9.99, 9.9, 99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 99999)
_SAME = 0.9999

Source: TypeAlias = Path | str | pd.DataFrame


@dataclass(frozen=True)
class Covariate:
    """The years that have a value, rising. `se` is 0 where the value is exact."""

    name: str
    years: Integers
    values: Vector
    se: Vector

    def lagged(self, lag: int) -> Self:
        """The value of year t - `lag` then stands at year t."""
        return replace(self, years=self.years + lag)

    def within(self, years: Any) -> Self:
        kept = np.isin(self.years, years)
        return replace(self, years=self.years[kept], values=self.values[kept], se=self.se[kept])

    def at(self, years: Any) -> Vector:
        """NaN in a year with no value."""
        return pd.Series(self.values, self.years).reindex(years).to_numpy()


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
        name = self.name or (f"{first.name}_lag_{self.lag}" if self.lag else first.name)
        return replace(first, name=name).lagged(self.lag)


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
        values = np.column_stack([values_in(table, column) for column in across]).ravel()
        times = (12 * years[:, None] + np.arange(12)).ravel()
        return [_season(table, name, times, values, np.zeros(len(values)), months)]

    monthly = "month" in table.header
    if months is not None and not monthly:
        raise InputError.at(table.path, "it is not monthly, so it has no season. Remove months.")
    times = 12 * years + _months(table) - 1 if monthly else years
    _require_once(table, "month" if monthly else year, times)
    found = []
    for name, error_column in _chosen(table, {year, "month"}, columns, se).items():
        values, errors = values_in(table, name), np.zeros(len(table))
        if error_column:
            errors = table.numbers(error_column, missing=True)
            cure = "Give each value a standard error of 0 or more."
            table.require(error_column, np.isnan(values) | (errors >= 0), cure)
        if monthly:
            found.append(_season(table, name, times, values, errors, months))
        else:
            order = np.argsort(years)[~np.isnan(values[np.argsort(years)])]
            found.append(Covariate(name, years[order], values[order], errors[order]))
    return found


def require_usable(
    covariates: Sequence[Covariate], years: Any, what: str, together: bool = True
) -> None:
    """Refuse a covariate that misses the `years` of `what`, is constant, or duplicates another.

    Those that enter one model `together` must not add up to one another either.
    """
    years = np.asarray(years)
    span = f"{years.min()}-{years.max()}"
    for covariate in covariates:
        own = covariate.within(years)
        if len(own.years) < FEWEST_YEARS:
            has = f"{covariate.years[0]}-{covariate.years[-1]}" if len(covariate.years) else "none"
            raise InputError(
                f'covariate "{own.name}": its years ({has}, after any lag) overlap those of {what} '
                f"({span}) in {len(own.years)}, and {FEWEST_YEARS} are needed. Check its years and "
                "its lag, or leave it out."
            )
        if np.ptp(own.values) <= 1e-12 * abs(own.values).max():
            raise InputError(
                f'covariate "{own.name}" is constant over {span}, so it can explain nothing. '
                "Leave it out, by naming the columns that you want."
            )
    table = pd.DataFrame(np.column_stack([c.at(years) for c in covariates] or [years]))
    correlations = table.corr(min_periods=FEWEST_YEARS).abs().to_numpy()
    for (i, one), (j, other) in combinations(enumerate(covariates), 2):
        if correlations[i, j] > _SAME or (together and one.name == other.name):
            raise InputError(
                f'covariate "{other.name}" duplicates "{one.name}" over {span}, so their effects '
                "cannot be told apart. Leave one out, or give different ones different names."
            )
    whole = table.dropna()
    if together and len(covariates) > 2 and len(whole) > len(covariates) + 1:
        sizes, mixes = np.linalg.eigh(whole.corr().fillna(0).to_numpy())
        if sizes[0] < 1 - _SAME:
            names = [c.name for c, w in zip(covariates, mixes[:, 0], strict=True) if abs(w) > 0.01]
            raise InputError(
                f"covariates {', '.join(names)}: one duplicates a sum of the others over {span}. "
                "Leave one out."
            )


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


def values_in(table: Table, column: str) -> Vector:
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
    if len(text) > 2 and (found := [n for n in _MONTHS if n.startswith(text)]):
        return _MONTHS.index(found[0]) + 1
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
    kept = ~np.isnan(means)
    return Covariate(name, years[kept], means[kept], np.sqrt(variances[kept]))
