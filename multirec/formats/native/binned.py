"""Tables whose rows hold a value for each bin, wide or long.

A bin's label is its lower edge, after "f" or "m" if it is one sex's. A wide table has the labels
as columns. A long table has them in one column, with a line for each. Where bins go by a
row's method, a wide table has those of all its methods, and a row leaves the others empty.
"""

import re
from collections.abc import Iterator
from typing import Any

from multirec.formats.native.cells import NUMBER, Sheet, negative
from multirec.formats.native.schema import LISTS, shortest
from multirec.formats.tables import is_missing
from multirec.spec import AtAgeRow

_LABEL = re.compile(
    r"(?P<prefix>f|m|female|male|x|l|length|a|age|pattern)?[_ ]?"
    r"(?P<edge>-?\d+([.,]\d+)?(e[+-]?\d+)?)",
    re.ASCII,
)
_SEXES = {"f": "f", "female": "f", "m": "m", "male": "m"}
# The labels that a row of each sex may use.
_STRIPS: dict[str, list[tuple[str, ...]]] = {
    "combined": [("",)],
    "female": [("",), ("f",)],
    "male": [("",), ("m",)],
    "both": [("f", "m")],
}
_OF_A_SAMPLE = ("sample_size", "fit")

Label = tuple[str, float]
# The bins of each method. A table without methods has its bins under None.
Bins = dict[str | None, list[float]]
Rows = Iterator[tuple[int, dict[str, Any]]]


def label_text(label: Label) -> str:
    return f"{label[0]}{shortest(label[1])}"


def binned_rows(sheet: Sheet, key: str, bins: Bins) -> Rows:
    """Each row's fields, after its first place in the table. The key `key` gave the `bins`."""
    header, layout = sheet.table.header, sheet.layout
    column = next((name for name in (layout.axis, "bin") if name in header), None)
    if column or "value" in header or len(layout.lists) > 1:
        return _long(sheet, key, bins, column or str(layout.axis))
    return _wide(sheet, key, bins)


def _label(sheet: Sheet, text: str) -> Label | None:
    match = _LABEL.fullmatch(text.lower())
    other_axis = ("l", "length") if sheet.layout.axis == "age" else ("a", "age")
    if not match or match["prefix"] in other_axis:
        return None
    return _SEXES.get(match["prefix"], ""), float(match["edge"].replace(",", "."))


def _not_a_bin(text: str, key: str) -> str:
    return f'"{text}" is not one of the bins that {key} gives. Name a bin by its lower edge.'


def _wide(sheet: Sheet, key: str, bins: Bins) -> Rows:
    before, names = sheet.problems.count, dict[Label, str]()
    labels = {name: label for name in sheet.table.header if (label := _label(sheet, name))}
    sheet.check_header(optional=[*labels, "sample"])
    for name, label in labels.items():
        if not any(label[1] in edges for edges in bins.values()):
            sheet.refuse(None, name, _not_a_bin(name, key))
        if names.setdefault(label, name) != name:
            sheet.refuse(None, name, f'"{names[label]}" is the same bin. Keep one.')
    for sex in sorted({sex for sex, _ in names}) or [""]:
        if lacking := [label_text((sex, e)) for e in bins.get(None, []) if (sex, e) not in names]:
            problem = f"{key} has bins with no column: {', '.join(lacking)}. Add the columns."
            sheet.refuse(None, None, problem)
    if sheet.problems.count > before:
        return
    for row in range(len(sheet.table)):
        before, cells, fields = sheet.problems.count, sheet.cells(row), sheet.fields(row)
        found = {
            label: [_amount(sheet, row, name, cells[name])]
            for label, name in names.items()
            if not is_missing(cells[name])
        }
        if fields is not None and sheet.problems.count == before:
            yield from _with_lists(sheet, row, fields, found, bins, complete=True)


def _long(sheet: Sheet, key: str, bins: Bins, column: str) -> Rows:
    amounts = [LISTS[name] for name in sheet.layout.lists]
    if not sheet.check_header([column, *amounts], ["sample"]):
        return
    samples: dict[tuple, tuple[int, dict[str, Any], dict[Label, list[float]]]] = {}
    defaults = {name: sheet.layout.row.model_fields[name].default for name in sheet.layout.columns}
    before = sheet.problems.count
    for row in range(len(sheet.table)):
        cells, given = sheet.cells(row), sheet.fields(row)
        values = [_amount(sheet, row, name, cells[name]) for name in amounts]
        label = _label(sheet, cells[column])
        if label is None or not any(label[1] in edges for edges in bins.values()):
            sheet.refuse(row, column, _not_a_bin(cells[column], key))
        if given is None or label is None:
            continue
        fields = defaults | given
        identity = [value for name, value in fields.items() if name not in _OF_A_SAMPLE]
        first, shared, found = samples.setdefault(
            (cells.get("sample"), *identity), (row, fields, {})
        )
        same = f"the sample that starts on line {sheet.line(first)}"
        cure = 'or tell the samples apart in a column "sample"'
        for name in (name for name in fields if fields[name] != shared[name]):
            sheet.refuse(row, name, f"{same} has {shared[name]}. Make them agree, {cure}.")
        if label in found:
            sheet.refuse(row, column, f"{same} has this bin already. Keep one line, {cure}.")
        found[label] = values
    if sheet.problems.count == before:
        for first, fields, found in samples.values():
            complete = sheet.layout.row is AtAgeRow
            yield from _with_lists(sheet, first, fields, found, bins, complete)


def _amount(sheet: Sheet, row: int, column: str, text: str) -> float:
    value = sheet.value(row, column, text, NUMBER) or 0.0
    if value < 0:
        sheet.refuse(row, column, negative(value))
    return value


def _with_lists(
    sheet: Sheet,
    row: int,
    fields: dict[str, Any],
    found: dict[Label, list[float]],
    by_method: Bins,
    complete: bool,
) -> Rows:
    """Lay out a row's values as its sex asks. Unless they must be `complete`, the rest are 0."""
    if (bins := by_method.get(method := fields.get("method"))) is None:
        sheet.refuse(
            row, "method", f'no size method is named "{method}". Add it to data.size_methods.'
        )
        return
    if stray := next((key for key, v in found.items() if any(v) and key[1] not in bins), None):
        problem = f'the method "{method}" has no bin {label_text(stray)}. Leave that one empty.'
        sheet.refuse(row, "method", problem)
        return
    sex = fields.get("sex", sheet.layout.row.model_fields["sex"].default)
    present = {strip for strip, _ in found}
    used = {strip for (strip, _), values in found.items() if any(values)}
    fitting = [strips for strips in _STRIPS[sex] if used <= set(strips)]
    if not fitting:
        nearest = max(_STRIPS[sex], key=lambda strips: len(used & set(strips)))
        stray = next(label for label, v in found.items() if any(v) and label[0] not in nearest)
        wanted = " or ".join(
            " and ".join(label_text((strip, bins[0])) for strip in strips)
            for strips in _STRIPS[sex]
        )
        problem = (
            f'the sex "{sex}" takes bins such as {wanted}, but there is a value for '
            f"{label_text(stray)}. Correct the sex, or move the value."
        )
        sheet.refuse(row, "sex", problem)
        return
    strips = max(fitting, key=lambda strips: set(strips) <= present)
    labels = [(strip, edge) for strip in strips for edge in bins]
    if complete and (lacking := [label_text(label) for label in labels if label not in found]):
        cure = "Give every age a value" if sheet.layout.row is AtAgeRow else "Write 0 for no fish"
        more = f", nor for {len(lacking) - 1} more bins" * (len(lacking) > 1)
        sheet.refuse(row, lacking[0], f"there is no value for this bin{more}. {cure}.")
        return
    lists = {
        name: [found[label][i] if label in found else 0.0 for label in labels]
        for i, name in enumerate(sheet.layout.lists)
    }
    yield row, fields | lists
