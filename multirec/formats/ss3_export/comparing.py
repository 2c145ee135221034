"""Whether two specifications are one model: the same objective, from whatever starting values."""

import math
from collections.abc import Iterator
from typing import Any

from multirec.spec import Specification
from multirec.spec.base import span

Path = tuple[str, ...]
# These change what is reported, add a constant, or add a penalty too faint to matter.
_IDLE = {"benchmarks", "reporting", "counted_years", "soft_bounds", "like_stock_synthesis"}
_IDLE |= {"calendar"}
_MOST_NAMED = 6


def differences(one: Specification, other: Specification) -> list[Path]:
    return list(_differences(_content(one), _content(other), ()))


def named(paths: list[Path]) -> str:
    names = list(dict.fromkeys(".".join(path[: 2 if path[0] == "data" else 5]) for path in paths))
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _content(spec: Specification) -> dict[str, Any]:
    content = spec.model_dump(mode="json")
    content["fleets"] = {fleet["name"]: fleet for fleet in content["fleets"]}
    for fleet in spec.fleets:
        if fleet.index and fleet.index.q and (fleet.index.floats or fleet.index.mirror):
            del content["fleets"][fleet.name]["index"]["q"]["value"]
    # Spawning output after the last year bears on no fit, and a stored model may lack it
    content["data"]["at_age"] = [r for r in content["data"]["at_age"] if r["year"] <= spec.years[1]]
    for row in content["data"]["catch"]:
        if row["f_method"] != "fixed":
            del row["f"]
    for table in (table for table in content["data"].values() if isinstance(table, list)):
        periods: dict[str, int] = {}  # their names come from their places in the file
        for row in (row for row in table if isinstance(row, dict) and row.get("period")):
            row["period"] = periods.setdefault(row["period"], len(periods))
    recruitment, late_weight = content["recruitment"], content["weights"].pop("late_recruitment")
    if not spec.recruitment.sigma_r.phase:
        recruitment["sigma_r"] = {"value": spec.recruitment.sigma_r.value}
    if deviations := spec.recruitment.deviations:
        # Each year that has a deviation: whether it is estimated, or else its value, and its bias
        years = {
            str(year): [bool(period.phase), 0.0 if period.phase else value, share]
            for period in deviations.periods
            for year, value, share in zip(
                span(period.years),
                period.values or [0.0] * len(span(period.years)),
                deviations.bias_adjustment(period),
                strict=True,
            )
            if period.phase or value or share
        }
        late = deviations.late
        recruitment["deviations"] = {
            "years": list(map(list, years.items())),
            "main": [list(deviations.main.years), deviations.sum_to_zero],
            "from_unfished": [deviations.from_unfished, deviations.sum_penalty],
            "bounds": list(deviations.bounds),
            "late_weight": late_weight if late and late.phase else None,
        }
    return content


def _differences(one: Any, other: Any, path: Path) -> Iterator[Path]:
    if isinstance(one, dict) and isinstance(other, dict):
        estimated = bool(one.get("phase")), bool(other.get("phase"))
        if estimated[0] != estimated[1]:
            yield (*path, "phase")
        passed = _IDLE | {"phase"} | ({"value", "values"} if any(estimated) else set())
        for key in (key for key in one | other if key not in passed):
            yield from _differences(one.get(key), other.get(key), (*path, key))
    elif isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        for pair in zip(one, other, strict=True) if one != other else ():
            yield from _differences(pair[0], pair[1], path)
    elif isinstance(one, float) and isinstance(other, float):
        if not math.isclose(one, other, rel_tol=1e-7, abs_tol=1e-7):
            yield path
    elif one != other:
        yield path
