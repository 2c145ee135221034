"""Read a stock file and its tables into a specification."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from pydantic import TypeAdapter, ValidationError, model_validator

from multirec.errors import InputError
from multirec.formats.native.binned import Bins, binned_rows
from multirec.formats.native.cells import Sheet, open_table
from multirec.formats.native.document import Document
from multirec.formats.native.joint_priors import with_tables
from multirec.formats.native.problems import Problems
from multirec.formats.native.records import cpue_rows
from multirec.formats.native.schema import TABLES, Layout, Steps
from multirec.formats.text import find_file
from multirec.formats.toml import Location, resolve
from multirec.spec import Specification, checks, plausibility
from multirec.spec.base import MAX_AGE, Rising

STOCK_FILE = "stock.toml"
_BINS = TypeAdapter(Rising)
_IN_A_ROW = re.compile(r"(\w+), row (\d+): (.*)", re.DOTALL)
# The column and the cure that go with the specification's own checks of a row.
_ROW_CHECKS = {
    "no fleet is named": ("fleet", "Use the name of one of the [[fleets]], in the same case."),
    "no fishery is named": ("fleet", "Use the name of one of the [[fleets]] that is no survey."),
    "outside the model's years": ("year", "Delete the row, or widen years."),
    "Correct the year": ("year", ""),
    "already has a catch": ("year", ""),
    "no ageing error is named": ("ageing_error", "Add it to the table of ageing errors."),
    "there is no season": ("season", ""),
    "is not in season": ("season", ""),
    "so no month": ("month", ""),
    "it has males": ("sex", 'Make it "combined", or set sexes to 2.'),
    "must be positive": ("value", "Correct it, or set fit to false."),
    "discards nothing": ("fleet", "Give the fleet a retention table."),
    "no release has the group": ("group", ""),
    "has a row already": ("group", ""),
    "is before the release": ("year", ""),
    "the sexes grow differently": ("sex", ""),
    "years_at_liberty": ("years_at_liberty", ""),
    "in whole fish": ("catch", ""),
    "length_from and length_to": ("length_from", ""),
}


class _Draft(Specification):
    """A specification whose parts are valid, before they are checked against one another."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self


@dataclass(frozen=True)
class _Rows:
    """The rows of a table that could be read, and their lines."""

    path: Path
    rows: list[Any]
    lines: list[int]


def read_config(path: Path | str) -> Specification:
    """Read a stock file, or the folder that holds `stock.toml`. One error lists every problem."""
    path, problems = Path(path), Problems()
    if path.is_dir():
        path = find_file(path, STOCK_FILE) or path / STOCK_FILE
    document = Document(path, problems)
    content = dict(document.content)
    if not isinstance(content.setdefault("data", {}), dict):
        document.refuse(("data",), "this is a table of bins and file names. Start it with [data].")
        problems.report()
    data = content["data"] = dict(content["data"])
    _expand_bins(document, content, ("length_bins",))
    _expand_bins(document, data, ("data", "length_bins"))
    _expand_bins(document, data, ("data", "age_bins"))
    if isinstance(methods := data.get("size_methods"), dict):
        data["size_methods"] = methods = dict(methods)
        for name in (name for name, method in methods.items() if isinstance(method, dict)):
            methods[name] = dict(methods[name])
            _expand_bins(document, methods[name], ("data", "size_methods", name, "bins"))
    # A fault in the bins, or in a table that others refer to, would set off false alarms.
    sound = not problems.count

    tables = {}
    for key in [key for key in TABLES if key in data]:
        before = problems.count
        try:
            tables[key] = found = _read_table(document, content, key, data.pop(key))
        except InputError as error:
            problems.include(error)
        else:
            if key == "ageing_errors":
                content[key] = _ageing_errors(document, found, problems.count == before)
            else:
                data[key] = found.rows
        if key in ("at_age", "covariates", "ageing_errors", "tag_releases", "cpue"):
            sound &= problems.count == before

    if isinstance(content.get("joint_priors"), list):
        content["joint_priors"] = _joint_priors(document, content["joint_priors"])
    draft = document.validated(_Draft, content)
    if draft and sound:
        for problem in dict.fromkeys(list(checks.problems(draft)) or plausibility.mistakes(draft)):
            _place_check(document, tables, problem)
    problems.report()
    assert draft is not None
    return Specification.model_validate(dict(draft))


def _joint_priors(document: Document, priors: list[Any]) -> list[Any]:
    """The priors with their tables read in. If one cannot be read, there are none."""
    find = partial(_find, document.path)
    try:
        return [with_tables(each, find) if isinstance(each, dict) else each for each in priors]
    except InputError as error:
        document.problems.include(error)
        return []


def _expand_bins(document: Document, table: dict[str, Any], at: Location) -> None:
    key = str(at[-1])
    if isinstance(table.get(key), dict):
        steps = document.validated(Steps, table[key], at)
        table[key] = steps.edges if steps else []


def _read_table(document: Document, content: dict[str, Any], key: str, name: Any) -> _Rows:
    layout, problems = TABLES[key], document.problems
    if not isinstance(name, str) or not name.strip() or "\0" in name:
        document.refuse(("data", key), f'give the name of a file, such as "{key}.csv".')
        return _Rows(document.path, [], [])
    path = _find(document.path, name)
    sheet = Sheet(open_table(path, key, layout), layout, _names(content), problems)
    found: Any = []
    if key == "cpue":
        found = cpue_rows(sheet, content.get("fleets"))
    elif not layout.axis:
        rows = range(len(sheet.table) if sheet.check_header() else 0)
        found = ((row, sheet.fields(row)) for row in rows)
    elif bins := _bins(content, layout):
        found = binned_rows(sheet, layout.bins_key, bins)
    else:
        document.refuse(("data", key), f"this table needs a valid {layout.bins_key}. Give it.")
    result = _Rows(path, [], [])
    for row, fields in found:
        if fields is not None and (built := sheet.build(row, fields)):
            result.rows.append(built)
            result.lines.append(sheet.line(row))
    seasonal = isinstance(seasons := content.get("seasons"), list) and len(seasons) > 1
    if (
        seasonal
        and "season" not in sheet.table.header
        and any(map(layout.needs_season, result.rows))
    ):
        month = ", or give every row a month" * ("month" in layout.columns)
        sheet.refuse(None, "season", f"the model has several seasons. Add this column{month}.")
    return result


def _find(file: Path, name: str) -> Path:
    """The path of a table, whatever the letter case of its name."""
    try:
        path = resolve(file, name)
        return path if path.exists() else find_file(path.parent, path.name) or path
    except (OSError, RuntimeError):  # too long a name, or the home folder of an unknown user
        raise InputError.at(file, f'"{name[:80]}" is not a usable path. Correct it.') from None


def _names(content: dict[str, Any]) -> Collection[str]:
    fleets = content.get("fleets")
    tables = [f for f in fleets if isinstance(f, dict)] if isinstance(fleets, list) else []
    return {str(fleet.get("name")) for fleet in tables}


def _bins(content: dict[str, Any], layout: Layout) -> Bins:
    """Empty if the stock file's are not valid."""
    given: Any = content.get("max_age")
    if layout.bins_key == "max_age":
        return {None: list(range(int(given) + 1))} if given in range(MAX_AGE + 1) else {}
    try:
        if layout.axis == "pattern":
            return {None: list(range(1, len(content.get("growth_patterns", [])) + 2))}
        if layout.axis == "size":
            methods = content["data"]["size_methods"].items()
            return {name: _BINS.validate_python(method["bins"]) for name, method in methods}
        bins = _BINS.validate_python(content["data"].get(f"{layout.axis}_bins"))
    except (ValidationError, AttributeError, KeyError, TypeError):
        return {}
    return {None: bins} if bins else {}


def _ageing_errors(document: Document, table: _Rows, complete: bool) -> dict[str, Any]:
    """Gather the rows by name. Without a `complete` table, gaps are not worth a message."""
    if "ageing_errors" in document.content:
        problem = "data.ageing_errors names a table of them too. Keep one of the two."
        document.refuse(("ageing_errors",), problem)
    by_name: dict[str, dict[int, Any]] = {}
    starts: dict[str, int] = {}
    for row, line in zip(table.rows, table.lines, strict=True):
        starts.setdefault(row.name, line)
        if by_name.setdefault(row.name, {}).setdefault(row.age, row) is not row:
            problem = f'"{row.name}" has a row for this age already. Keep one.'
            document.problems.cell(table.path, line, "age", problem)
    errors = {}
    for name, rows in by_name.items() if complete else ():
        if lacking := sorted(set(range(max(rows))) - set(rows)):
            problem = f'"{name}" has no row for age {lacking[0]}. Give every age from 0.'
            document.problems.cell(table.path, starts[name], "age", problem)
        means = [rows[age].mean for age in sorted(rows)]
        if 0 < means.count(None) < len(means):
            problem = f'"{name}" has a mean at some ages only. Give it at all ages or at none.'
            document.problems.cell(table.path, starts[name], "mean", problem)
        sds = [rows[age].sd for age in sorted(rows)]
        errors[name] = {"mean": None if None in means else means, "sd": sds}
    return errors


def _place_check(document: Document, tables: dict[str, _Rows], problem: str) -> None:
    """Give one of the specification's own problems its file and line."""
    if (match := _IN_A_ROW.fullmatch(problem)) and match[1] in tables:
        table, cause = tables[match[1]], match[3]
        column, cure = next((v for k, v in _ROW_CHECKS.items() if k in cause), (None, ""))
        line = table.lines[int(match[2]) - 1]
        document.problems.cell(table.path, line, column, f"{cause} {cure}".strip())
        return
    subject = problem.partition(": ")[0]
    key = "ageing_errors" if subject.startswith("ageing error") else subject
    if key in tables:
        document.problems.add(tables[key].path, problem.removeprefix(f"{key}: "))
        return
    fleets = {
        f'fleet "{fleet["name"]}"': ("fleets", i)
        for i, fleet in enumerate(document.content["fleets"])
    }
    first, *rest = key.split(".")
    owner = fleets.get(f'fleet "{first}"') or ("recruitment", first)
    within = (first,) if first in document.content else owner
    location = fleets.get(subject) or (*within, *rest)
    document.problems.add(document.path, problem, document.line(location))
