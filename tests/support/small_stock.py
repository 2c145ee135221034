"""A small hand-written stock, for tests that need no reference data."""

from copy import deepcopy
from typing import Any

from multirec.spec import Specification


def estimated(value: float, lower: float, upper: float, phase: int = 1) -> dict[str, Any]:
    return {"value": value, "lower": lower, "upper": upper, "phase": phase}


def small_stock(**changes: Any) -> Specification:
    """Twenty years of one fishery and one survey. `changes` replace top-level fields."""
    years = range(2001, 2021)
    selectivity = {"inflection": estimated(35, 15, 60, 2), "width": estimated(8, 1, 30, 2)}
    content = {
        "years": (2001, 2020),
        "max_age": 15,
        "length_bins": list(range(10, 80, 5)),
        "natural_mortality": {"female": 0.2},
        "growth": {
            "age_young": 1,
            "female": {
                "length_young": 20,
                "length_old": 60,
                "k": 0.25,
                "spread_young": 0.1,
                "spread_old": 0.08,
            },
        },
        "weight": {"female": {"scale": 1e-5, "exponent": 3}},
        "maturity": {"midpoint": 40, "slope": -0.3},
        "recruitment": {
            "log_r0": estimated(8, 5, 12),
            "steepness": 0.7,
            "deviations": {"main": {"years": (2001, 2018), "phase": 2}},
        },
        "fleets": [
            {
                "name": "trawl",
                "length_selectivity": {"form": "logistic", "parameters": selectivity},
            },
            {"name": "survey", "kind": "survey"},
        ],
        "data": {
            "length_bins": [20, 30, 40, 50, 60],
            "age_bins": [1, 2, 3, 5, 8],
            "catch": [{"year": y, "fleet": "trawl", "catch": 300 + 30 * (y - 2001)} for y in years],
            "indices": [
                {"year": y, "month": 7, "fleet": "survey", "value": 0.97 ** (y - 2001), "se": 0.2}
                for y in years
            ],
            "lengths": [
                {"year": y, "fleet": "trawl", "sample_size": 50, "values": [2, 15, 35, 40, 8]}
                for y in years[::2]
            ],
            "ages": [
                {"year": y, "fleet": "survey", "sample_size": 40, "values": [33, 13, 20, 17, 17]}
                for y in years[::3]
            ],
        },
    }
    return Specification.model_validate(content | changes)


def edited(content: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A copy with the values at paths such as "fleets.0.index.power" replaced."""
    content = deepcopy(content)
    for path, value in changes.items():
        *tables, key = (int(part) if part.isdigit() else part for part in path.split("."))
        node: Any = content
        for table in tables:
            node = node[table] if isinstance(table, int) else node.setdefault(table, {})
        node[key] = deepcopy(value)
    return content
