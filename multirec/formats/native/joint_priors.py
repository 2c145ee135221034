"""The tables that a joint prior may name in place of its means and its matrix."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from multirec.errors import InputError
from multirec.formats.tables import Table, find_table
from multirec.spec.cpue import as_header

_ONE_ROW = "Keep one row for each parameter."


def with_tables(prior: dict[str, Any], find: Callable[[str], Path]) -> dict[str, Any]:
    """The prior with each file's numbers in place of its name.

    A list of `parameters` picks from the tables, which gives those parameters' marginal prior.
    """
    prior, names = dict(prior), prior.get("parameters")
    if not (names is None or (isinstance(names, list) and all(isinstance(n, str) for n in names))):
        return prior
    if isinstance(prior.get("means"), str):
        prior |= _means(find(prior["means"]), names, "correlation" in prior and "sds" not in prior)
    for key in ("covariance", "correlation"):
        if isinstance(prior.get(key), str) and prior.get("parameters"):
            prior[key] = _matrix(find(prior[key]), prior["parameters"], key)
    return prior


def _means(path: Path, names: list[str] | None, with_sds: bool) -> dict[str, Any]:
    columns = ["parameter", "mean", *["sd"] * with_sds]
    wanted = f"a header with the columns {', '.join(columns)}"
    table = find_table(path, lambda header: set(columns) <= set(header), wanted, "means")
    names = names or table.texts("parameter")
    rows = _rows(table, "parameter", names)
    found = {"parameters": names, "means": table.numbers("mean")[rows].tolist()}
    if with_sds:
        table.require("sd", table.numbers("sd") > 0, "Give an sd above 0.")
        found["sds"] = table.numbers("sd")[rows].tolist()
    return found


def _rows(table: Table, column: str, names: list[str]) -> list[int]:
    listed = [as_header(text) for text in table.texts(column)]
    if not listed:
        raise InputError.at(table.path, "there are no rows. Add one for each parameter.")
    if "" in listed:
        raise table.error(listed.index(""), column, "there is no name. Give the parameter's.")
    table.require(column, [listed.index(name) == i for i, name in enumerate(listed)], _ONE_ROW)
    for name in (name for name in names if as_header(name) not in listed):
        raise InputError.at(table.path, f'there is no row for "{name}". Add one.')
    return [listed.index(as_header(name)) for name in names]


def _matrix(path: Path, names: list[str], key: str) -> list[list[float]]:
    """A square table, of which one half may be empty."""
    columns, wanted = [as_header(name) for name in names], "a header of the parameters' names"
    table = find_table(path, lambda header: bool(set(columns) & set(header[1:])), wanted, key)
    for name in (name for name in names if as_header(name) not in table.header[1:]):
        problem = f'there is no column for "{name}". Give a column of names, then one for each.'
        raise InputError.at(path, problem, line=table.header_line)
    rows = _rows(table, table.header[0], names)
    given = np.column_stack([table.numbers(column, missing=True)[rows] for column in columns])
    matrix = np.where(np.isnan(given), given.T, given)
    for i, j in np.argwhere(np.isnan(matrix)):
        raise table.error(rows[i], columns[j], "there is no value. Fill it in.")
    return matrix.tolist()
