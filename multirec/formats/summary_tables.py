"""A finished assessment's deviations, and their covariance, as tables."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from multirec.arrays import Integers, Matrix
from multirec.errors import InputError
from multirec.formats.tables import Table, find_table, read_table
from multirec.spec.base import MAX_YEARS
from multirec.spec.dating import Dating

_YEAR_COLUMN = re.compile(r"x?(\d{1,4})(\.0+)?")  # R writes the column 1978 as X1978


def read_summary(path: Path, covariance: Path | None) -> dict[str, Any]:
    """Read the arguments of a `SummaryStock`."""
    table = read_table(path, ["year", "deviation"] + ([] if covariance else ["se"]))
    return summary_arguments(table, covariance)


def summary_arguments(table: Table, covariance: Path | None = None) -> dict[str, Any]:
    path = table.path
    if not len(table):
        raise InputError.at(path, "there are no rows under the header. Add one for each year.")
    years = _distinct_years(table, "year")
    arguments: dict[str, Any] = {"years": years, "deviations": table.numbers("deviation")}
    if "se" in table.header:
        arguments["se"] = table.numbers("se")
        table.require("se", arguments["se"] > 0, "A standard error must be above 0.")
    if "bias_adjustment" in table.header:
        arguments["bias_adjustment"] = fraction = table.numbers("bias_adjustment")
        table.require("bias_adjustment", (fraction >= 0) & (fraction <= 1), "Give 0 to 1.")
    if covariance:
        arguments["covariance"] = _read_covariance(covariance, years, path.name)
    return arguments


def by_calendar_year(
    path: Path, arguments: dict[str, Any], dating: Dating, among_recruits: Matrix | None = None
) -> dict[str, Any]:
    """The arguments of a model's own years, for the calendar's.

    A calendar year has the mean of its deviations, the sum of its recruits, and the first of its
    other series. `among_recruits` is the covariance of the recruits.
    """
    years, totals = dating.totals(arguments["years"])
    if not len(years):
        problem = f"no calendar year has all of its {dating.per_year} deviations."
        raise InputError.at(path, f"{problem} Check the calendar.")
    mean, covariance = totals / dating.per_year, arguments.get("covariance")
    dated = arguments | {"years": years, "sigma_r": arguments["sigma_r"] / dating.per_year**0.5}
    for key in ("deviations", "bias_adjustment"):
        dated[key] = None if arguments.get(key) is None else mean @ arguments[key]
    if covariance is None:
        dated["se"] = np.sqrt(mean**2 @ arguments["se"] ** 2)
    else:
        dated |= {"covariance": mean @ covariance @ mean.T, "se": None}
    series: dict[str, dict[str, Any]] = {}
    for name, own in arguments.get("series", {}).items():
        summed = name == "recruits" and dating.per_year > 1
        years, weights = (dating.totals if summed else dating.starts)(own["years"])
        if not len(years):
            continue
        se = np.full(len(years), np.nan) if summed else own["se"][weights.argmax(axis=1)]
        if summed and among_recruits is not None:
            se = np.sqrt(np.maximum(np.vecdot(weights @ among_recruits, weights), 0))
        series[name] = {"years": years, "values": weights @ own["values"], "se": se}
        if "covariance" in own:
            series[name]["covariance"] = weights @ own["covariance"] @ mean.T
    return dated | {"series": series}


def _distinct_years(table: Table, column: str) -> Integers:
    years = table.integers(column)
    if len(years) and np.ptp(years) >= MAX_YEARS:
        apart = abs(years - np.median(years))
        cure = f"The limit is a span of {MAX_YEARS} years. Check the year."
        table.require(column, apart < apart.max(), cure)
    years = table.years(column)
    first = np.isin(np.arange(len(years)), np.unique(years, return_index=True)[1])
    table.require(column, first, "That year has a row already. Keep one row a year.")
    return years


def _read_covariance(path: Path, years: Integers, summary_name: str) -> Matrix:
    def is_header(cells: list[str]) -> bool:
        return len(cells) > 1 and all(_YEAR_COLUMN.fullmatch(cell) for cell in cells[1:])

    table = find_table(path, is_header, "a header of one label and then the years")
    rows = {year: row for row, year in enumerate(_distinct_years(table, table.header[0]))}
    columns = {int(_YEAR_COLUMN.sub(r"\1", name)): name for name in table.header[1:]}
    for year in years:
        if year not in rows or year not in columns:
            raise InputError.at(
                path,
                f"{summary_name} has {year}, but this table does not. Give every year both a row "
                "and a column.",
                place="header" if year in rows else "first column",
            )
    order = [rows[year] for year in years]
    return np.column_stack([table.numbers(columns[year])[order] for year in years])
