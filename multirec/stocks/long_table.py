"""Build many stocks from one long table, of deviations or of spawners and recruits."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from multirec.arrays import Mask
from multirec.errors import InputError
from multirec.formats import ices_graphs
from multirec.formats.long_table import LongTable, LongTableKeys, StockRows, UnusableError
from multirec.formats.summary_tables import summary_arguments
from multirec.formats.tables import Table, heading, is_missing
from multirec.formats.traits import Traits
from multirec.stock_recruit.curves import curve_named
from multirec.stock_recruit.series import COLUMNS, column_names, read_series
from multirec.stocks.stock_recruit import StockRecruitStock
from multirec.stocks.summary import SummaryStock

Stock = SummaryStock | StockRecruitStock

_SUMMARY_COLUMNS = ("year", "deviation", "se", "bias_adjustment")
_MIN_YEARS = {"summary": 3, "stock_recruit": 10}
_NEARLY_EXACT = 0.1  # the se of a deviation that has none, as a share of sigma_r
_MOST_ERRORS = 20


def table_stocks(
    source: Path | pd.DataFrame,
    kind: str,
    keys: LongTableKeys,
    about: Traits | None,
    index_years: tuple[int, int] | None = None,
    overlap: int = 0,
) -> tuple[list[tuple[Stock, StockRows]], list[str]]:
    """The stocks that `keys` choose, and warnings. Each must have `overlap` of `index_years`."""
    reader = (_Summaries if kind == "summary" else _Series)(source, keys, about)
    long, path = reader.long, reader.long.table.path
    parts, left_out = long.choose(keys)
    stocks, errors = [], []
    for part in parts:
        try:
            stock = reader.stock(part)
            if index_years and _within(stock.deviations.years, index_years).sum() < overlap:
                raise UnusableError(f"fewer than {overlap} year classes in the years of the index")
            stocks.append((stock, part))
        except InputError as error:
            # A fault in the user's own table is theirs to correct, but not one in a download
            if not part.asked and (long.ices or isinstance(error, UnusableError)):
                left_out[part.name] = str(error).removeprefix(f"{path}, ").rstrip(".")
            elif isinstance(error, UnusableError):
                problem = f'stock "{part.name}" cannot be used: {error}. Correct that, or drop it.'
                errors.append(InputError.at(path, problem))
            else:
                errors.append(error)
    if errors:
        raise InputError.joined(list({str(e): e for e in errors}.values())[:_MOST_ERRORS])
    if not stocks:
        problem = f"none of its stocks can be used. {_reasons(left_out)}"
        raise InputError.at(path, " Also, ".join([problem, *long.notes]))
    notes = long.notes
    if left_out:
        count = f"{len(left_out)} of {len(left_out) + len(stocks)} stocks"
        notes = [*notes, f"{count} are left out. {_reasons(left_out)}"]
    return stocks, [f"In {path.name}, {note}" for note in notes]


def _reasons(left_out: Mapping[str, str]) -> str:
    names = defaultdict(list)
    for name, reason in sorted(left_out.items()):
        names[reason].append(name)
    return " ".join(f"{why[0].upper()}{why[1:]}: {', '.join(who)}." for why, who in names.items())


class _Reader:
    long: LongTable

    def __init__(self, keys: LongTableKeys, kind: str) -> None:
        self.keys, self.min_years = keys, keys.min_years or _MIN_YEARS[kind]
        self.given = {key: heading(name) for key, name in (keys.columns or {}).items()}
        self.stock_column = self.given.pop("stock", "stock")

    def _setting(self, part: StockRows, key: str, column: str | None) -> float | None:
        usual = column if column in self.long.columns else None
        return part.setting(key, getattr(self.keys, key), usual)

    def _age(self, part: StockRows, column: str | None, needed: bool = False) -> int:
        age = self._setting(part, "recruit_age", column)
        if age is None and (needed or self.keys.recruit_age is not None):
            raise UnusableError("no recruit_age (give it by stock)")
        return int(age or 0)

    def _require_enough(self, count: int) -> None:
        if count < self.min_years:
            raise UnusableError(f"fewer than {self.min_years} year classes (min_years)")


class _Summaries(_Reader):
    def __init__(self, source: Path | pd.DataFrame, keys: LongTableKeys, about: Traits | None):
        super().__init__(keys, "summary")
        if keys.curve is not None:
            raise InputError('"curve" does not apply to summary. Remove it.')
        for key in sorted(set(self.given) - set(_SUMMARY_COLUMNS)):
            known = ", ".join(["stock", *_SUMMARY_COLUMNS])
            raise InputError(f'columns has no key "{key}". Choose from {known}.')
        names = {"year": "year", "deviation": "deviation"} | self.given
        if len(set(names.values())) < len(names):
            raise InputError("columns gives one column for two things. Correct it.")
        self.long = long = LongTable(source, self.stock_column, [*names.values()], about, False)
        unasked = set(_SUMMARY_COLUMNS) & set(long.table.header) - set(names.values())
        self.names = {key: key for key in unasked} | names
        if keys.sigma_r is None and "sigma_r" not in long.columns:
            problem = "deviations need their sigma_r. Add that column, or give sigma_r."
            raise InputError.at(long.table.path, problem)
        if keys.recruit_age is None and "recruit_age" in long.columns:
            long.notes.append(
                "the years are taken as birth years. If they are years of recruitment, give "
                'recruit_age = "recruit_age". If not, give recruit_age = 0.'
            )

    def stock(self, part: StockRows) -> Stock:
        table, names, warnings = part.table, self.names, []
        age = self._age(part, None)
        born = table.integers(names["year"]) - age
        kept = ~np.isnan(table.numbers(names["deviation"], missing=True))
        kept &= _within(born, self.keys.years)
        lacking = np.ones(len(table), dtype=bool)
        if "se" in names:
            lacking = np.isnan(table.numbers(names["se"], missing=True))
        exact = lacking[kept].all()
        if not exact and (lacking & kept).any():
            years = _years(born[lacking & kept])
            warnings.append(f"these year classes lack an error, and are left out: {years}.")
            kept &= ~lacking
        self._require_enough(kept.sum())
        sigma_r = self._setting(part, "sigma_r", "sigma_r")
        if sigma_r is None:
            raise UnusableError("no sigma_r (give it by stock)")
        roles = {name: key for key, name in names.items() if key != "se" or not exact}
        header = [roles.get(name, "") for name in table.header]
        arguments = summary_arguments(table.part(list(compress(table.rows, kept)), header))
        arguments["years"] = arguments["years"] - age
        if exact:
            arguments["se"] = np.full(kept.sum(), _NEARLY_EXACT * sigma_r)
            warnings.append(
                f"its deviations have no se, and are taken as nearly exact, with {_NEARLY_EXACT:g} "
                "of sigma_r. If they have errors, add the column se or name it in columns."
            )
        return SummaryStock(part.name, sigma_r=sigma_r, warnings=warnings, **arguments)


class _Series(_Reader):
    def __init__(self, source: Path | pd.DataFrame, keys: LongTableKeys, about: Traits | None):
        super().__init__(keys, "stock_recruit")
        self.curve = curve_named("ricker" if keys.curve is None else keys.curve).name
        needed = list(column_names(self.given).values())
        self.long = LongTable(source, self.stock_column, needed, about, True)
        for key, name in self.given.items():
            if name not in self.long.table.header:
                problem = f'columns gives "{name}" for {key}, and it is not there. Correct it.'
                raise InputError.at(self.long.table.path, problem)

    def stock(self, part: StockRows) -> Stock:
        ices, table, warnings, z = self.long.ices, part.table, list[str](), None
        names = column_names(self.given)
        if ices:
            table, warnings = ices_graphs.one_assessment(table)
            names = self._ices_columns(table)
        for key in ("recruits", "spawners"):
            if np.isnan(table.numbers(names[key], missing=True)).all():
                raise UnusableError(f"no {key}")
        part = replace(part, table=table)
        age = self._age(part, ices_graphs.AGE if ices else "recruit_age", needed=ices)
        if ices:
            table = _emptied(table, names["recruits"], ices_graphs.assumed(table))
            if ices_graphs.limits(table):
                z, doubts = ices_graphs.limit_width(table)
                warnings += doubts
            by_stock = isinstance(self.keys.recruit_age, Mapping)
            warnings += ices_graphs.cautions(table, age, by_stock)
        years = table.integers(names["year"])
        for key, lag in (("spawners", 0), ("recruits", age)):
            unwanted = ~_within(years - lag, self.keys.years)
            zero = (table.numbers(names[key], missing=True) == 0) & ~unwanted
            if zero.any():
                warnings.append(f"its {key} are 0 in {_years(years[zero])}, and are left out.")
            table = _emptied(table, names[key], zero | unwanted)
        table = _without_empty_errors(table, names)
        names = {key: name for key, name in names.items() if name in table.header}
        data, doubts = read_series(table, names, age, z)
        classes = data.year_classes()
        self._require_enough(np.isfinite(classes.recruits_log_se + classes.spawners_log_se).sum())
        options: dict[str, Any] = {
            "curve": self.curve,
            "sigma_r": self._setting(part, "sigma_r", "sigma_r"),
            "warnings": warnings + ([] if ices else doubts),
        }
        try:
            return StockRecruitStock(part.name, **asdict(data), **options)
        except InputError as error:
            reason = str(error).removeprefix(f'stock "{part.name}": ').partition(". ")[0]
            raise UnusableError(reason) from None

    def _ices_columns(self, table: Table) -> dict[str, str]:
        """ICES's own, but for a quantity that `columns` takes from elsewhere."""
        replaced = {key.partition("_")[0] for key in self.given}
        limits = ices_graphs.limits(table).items()
        usual = {key: name for key, name in limits if key.partition("_")[0] not in replaced}
        return column_names(ices_graphs.COLUMNS | usual | self.given)


def _without_empty_errors(table: Table, names: Mapping[str, str]) -> Table:
    """Stocks of one table may give their errors in different columns, or give none."""
    errors = {names.get(key, key) for key in COLUMNS[3:]} & set(table.header)
    empty = {name for name in errors if all(map(is_missing, table.texts(name)))}
    return table.part(table.rows, ["" if name in empty else name for name in table.header])


def _within(years: np.ndarray, span: tuple[int, int] | None) -> Mask:
    return (years >= span[0]) & (years <= span[1]) if span else np.ones(len(years), dtype=bool)


def _emptied(table: Table, column: str, where: Mask) -> Table:
    at = table.header.index(column)
    rows = [
        (line, [*cells[:at], "", *cells[at + 1 :]] if empty else cells)
        for (line, cells), empty in zip(table.rows, where, strict=True)
    ]
    return table.part(rows)


def _years(years: Iterable[int]) -> str:
    return ", ".join(map(str, sorted(years)))
