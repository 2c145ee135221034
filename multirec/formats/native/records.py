"""The table of CPUE records, whose further columns are the effects that the fleets name."""

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from multirec.formats.native.cells import Sheet
from multirec.formats.native.schema import Column
from multirec.spec.cpue import OWN_COLUMNS, CpueOptions

_KINDS = {
    "levels": ("categorical", Column(str, required=True, nullable=False, options=())),
    "covariates": ("continuous", Column(float, required=True, nullable=False, options=())),
}


def cpue_rows(sheet: Sheet, fleets: Any) -> Iterator[tuple[int, dict[str, Any] | None]]:
    """`fleets` is as the stock file has it. If it is faulty, that is reported elsewhere."""
    try:
        options = {f["name"]: CpueOptions.model_validate(f["cpue"]) for f in fleets if "cpue" in f}
    except (ValidationError, TypeError, KeyError):
        return
    effects = [name for each in options.values() for name in each.categorical + each.continuous]
    named = {*effects, *(name for each in options.values() for name in each.unused)}
    others = [name for name in sheet.table.header if name and name not in sheet.layout.columns]
    for name in (name for name in others if name not in named):
        cure = "List it in [fleets.cpue], under categorical, continuous or unused."
        sheet.refuse(None, name, f"no fleet names this column. {cure}")
    if not sheet.check_header(list(dict.fromkeys(effects)), others):
        return
    for row in range(len(sheet.table)):
        before, fields, cells = sheet.problems.count, sheet.fields(row), sheet.cells(row)
        if fields and (own := options.get(fields["fleet"])):
            for key, (kind, column) in _KINDS.items():
                names = [name for name in getattr(own, kind) if name not in OWN_COLUMNS]
                fields[key] = {name: sheet.value(row, name, cells[name], column) for name in names}
        yield row, fields if sheet.problems.count == before else None
