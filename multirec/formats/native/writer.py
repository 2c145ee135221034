"""Write a specification as a stock file and its tables."""

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from multirec.atomic import write_together
from multirec.errors import InputError
from multirec.formats.native.binned import Label, label_text
from multirec.formats.native.reader import STOCK_FILE
from multirec.formats.native.schema import (
    LISTS,
    MAPPINGS,
    TABLES,
    AgeingErrorRow,
    Layout,
    quoted,
    shortest,
)
from multirec.formats.native.toml_text import toml_text
from multirec.spec import Specification

_UNITS = "Lengths are in cm, weights in kg, numbers in thousands and biomass in tonnes."
_PHASES = "A parameter with a phase is estimated. One without, or a bare number, is fixed."

Line = dict[str, Any]


def write_config(
    spec: Specification, folder: Path | str, *, overwrite: bool = False, comment: str = ""
) -> Path:
    """Write `stock.toml`, headed by `comment`, and its tables. Return the path of `stock.toml`.

    If one of the files exists, nothing is written unless `overwrite` is set.
    """
    write_files(Path(folder), config_files(spec, comment), overwrite)
    return Path(folder) / STOCK_FILE


def config_files(spec: Specification, comment: str = "") -> dict[str, str]:
    """The text of each file. The files' names are fixed: none comes from the specification."""
    tables = {key: _lines(spec, key, layout) for key, layout in TABLES.items()}
    names = {key: f"{key}.csv" for key, lines in tables.items() if lines}
    heading = "".join(
        f"# {''.join(filter(str.isprintable, line))}".rstrip() + "\n"
        for line in [*comment.splitlines(), _UNITS, _PHASES]
    )
    files = {name: _csv(tables[key]) for key, name in names.items()}
    return files | {STOCK_FILE: f"{heading}\n{toml_text(spec, names)}"}


def write_files(folder: Path, files: Mapping[str, str | bytes], overwrite: bool = False) -> None:
    """Write all the files, by their paths within a folder, or none."""
    paths = {folder / name: content for name, content in files.items()}
    taken = [path for path in paths if os.path.lexists(path)]
    if taken and not overwrite:
        problem = "this exists already, so nothing was written. Choose an empty folder."
        raise InputError.at(taken[-1], problem)
    write_together(paths)


def _rows(spec: Specification, key: str) -> list[Any]:
    if key != "ageing_errors":
        return getattr(spec.data, key)
    return [
        AgeingErrorRow(age=age, name=name, mean=error.mean[age] if error.mean else None, sd=sd)
        for name, error in spec.ageing_errors.items()
        for age, sd in enumerate(error.sd)
    ]


def _lines(spec: Specification, key: str, layout: Layout) -> list[Line]:
    """A table's lines. A column that has its default in every row is left out."""
    rows, fields = _rows(spec, key), layout.row.model_fields
    columns = [
        name
        for name in layout.columns
        if any(getattr(row, name) != fields[name].default for row in rows)
        or (name == "season" and spec.n_seasons > 1 and any(map(layout.needs_season, rows)))
    ]
    lines = [{name: getattr(row, name) for name in columns} for row in rows]
    if key == "cpue":
        effects = [{k: v for m in MAPPINGS for k, v in getattr(row, m).items()} for row in rows]
        empty = dict.fromkeys(name for each in effects for name in each)
        return [line | empty | each for line, each in zip(lines, effects, strict=True)]
    if not layout.axis:
        return lines
    ages = range(spec.max_age + 1) if layout.bins_key == "max_age" else None
    labels = [_labels(row.sex, ages or spec.data.bins(key, row)) for row in rows]
    if len(layout.lists) > 1:
        return [
            {"sample": number}
            | line
            | {layout.axis: label_text(label)}
            | {LISTS[name]: getattr(row, name)[i] for name in layout.lists}
            for number, (line, row) in enumerate(zip(lines, rows, strict=True), start=1)
            for i, label in enumerate(labels[number - 1])
        ]
    every = sorted({label for own in labels for label in own})
    names = {label: label_text(label) for label in every}
    return [
        line
        | dict.fromkeys(names.values())
        | {names[label]: v for label, v in zip(own, row.values, strict=True)}
        for line, row, own in zip(lines, rows, labels, strict=True)
    ]


def _labels(sex: str, bins: Iterable[float]) -> list[Label]:
    return [(strip, edge) for strip in (("f", "m") if sex == "both" else ("",)) for edge in bins]


def _csv(lines: list[Line]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(lines[0])
    writer.writerows([_cell(value) for value in line.values()] for line in lines)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, str):
        if any(character < " " for character in value):
            raise InputError(f"the name {value!r} holds a control character. Rename it.")
        return quoted(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(shortest(value))
