"""Observed and expected values, with Pearson and one-step-ahead residuals."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from multirec.arrays import Vector
from multirec.diagnostics.composition_residuals import composition_tables
from multirec.diagnostics.findings import Tables, stacked
from multirec.diagnostics.sources import is_used, rows_of
from multirec.model.compiled import Prediction
from multirec.model.numbers_at_age import younger_rows
from multirec.model.spec import Specification
from multirec.stocks.age_structured import AgeStructuredStock

Cells = Iterator[dict[str, Any]]


def observation_tables(
    stock: AgeStructuredStock, x: Vector, seed: int | None = 0, labels: Specification | None = None
) -> Tables:
    """The tables "fits", "composition_fits" and "composition_means" at parameters `x`.

    docs/diagnostics.md gives their columns. One that would have no rows is left out. With no
    `seed`, compositions get no one-step-ahead residuals, which are random. `labels` is the
    same model with other rows switched off, and says which count as used.
    """
    spec, predictions = labels or stock.spec, stock.model.predictions(x)
    values = dict(zip(stock.parameters.names, x, strict=True))
    rng = None if seed is None else np.random.default_rng(seed)
    parts = []
    for table, prediction in predictions.items():
        if table in ("lengths", "ages"):
            parts.append(composition_tables(spec, table, prediction, values, rng))
        elif table in _CELLS:
            fits = _fits(spec, table, prediction)
            if table == "numbers_at_age":
                fits["osa"] = _given_younger_ages(spec, fits["pearson"].to_numpy(), values)
            parts.append({"fits": fits})
    return stacked(parts)


def has_residuals(table: str) -> bool:
    return table in ("lengths", "ages", *_CELLS)


def _fits(spec: Specification, table: str, prediction: Prediction) -> pd.DataFrame:
    """Every cell has its error's form: `logged`, `shift`, `degrees` and `truncated`."""
    assert prediction.sd is not None
    usual = {"logged": False, "shift": 0.0, "degrees": None, "truncated": False}
    cells = pd.DataFrame(
        {
            "data": table,
            "fleet": row.fleet,
            "year": row.year,
            "month": getattr(row, "month", None) or np.nan,
            "group": "",
            "age": np.nan,
            "used": is_used(spec, table, row),
        }
        | usual
        | cell
        for i, row in rows_of(spec, table)
        for cell in _CELLS[table](spec, row, prediction.expected[i], prediction.sd[i])
    )
    if cells.empty:
        return cells
    observed, expected, sd = (cells[c].to_numpy(float) for c in ("observed", "expected", "sd"))
    degrees = cells["degrees"].to_numpy(float)
    with np.errstate(all="ignore"):
        gap = np.where(cells["logged"], np.log(observed / expected), observed - expected)
        z = np.where(np.isfinite(gap), gap + cells["shift"], np.nan) / sd
        normal = np.where(
            degrees > 0, np.sign(z) * -special.ndtri(special.stdtr(degrees, -abs(z))), z
        )
        if (cut := cells["truncated"].to_numpy(bool)).any():
            share = stats.truncnorm.cdf(z, -expected / sd, (1 - expected) / sd)
            normal = np.where(cut, special.ndtri(np.clip(share, 1e-15, 1 - 1e-15)), normal)
    shown = ["data", "fleet", "year", "month", "group", "age", "used", "observed", "expected"]
    return cells[shown].assign(sd=sd, log_scale=cells["logged"], pearson=z, osa=normal)


def _catch(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    """A catch that F is solved from is met, and is no observation."""
    if is_used(spec, "catch", row):
        yield {"observed": row.catch, "expected": float(expected), "sd": sd, "logged": True}


def _index(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    index = spec.fleet(row.fleet).index
    yield {
        "observed": row.value,
        "expected": expected,
        "sd": sd,
        "logged": index.error != "normal",
        "shift": sd**2 / 2 * (index.error == "lognormal_mean"),
        "degrees": index.degrees_of_freedom,
    }


def _discard(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    options = spec.fleet(row.fleet).discards
    if expected > 0:  # in a year without catch the row tells a fit nothing
        yield {
            "observed": row.value,
            "expected": expected,
            "sd": sd,
            "logged": options.error == "lognormal",
            "degrees": options.degrees_of_freedom,
            "truncated": options.error == "truncated_normal",
        }


def _mean_size(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    yield {
        "group": f"{row.quantity}, {row.part}",
        "observed": row.value,
        "expected": expected,
        "sd": sd,
        "degrees": spec.data.mean_size_degrees_of_freedom,
    }


def _size_at_age(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    ages = spec.data.age_bins
    sexes = ("female", "male") if row.sex == "both" else (row.sex,)
    for i in np.flatnonzero(np.multiply(row.values, row.counts)):
        yield {
            "group": f"{row.quantity}, {sexes[i // len(ages)]}",
            "age": ages[i % len(ages)],
            "observed": row.values[i],
            "expected": expected[i],
            "sd": sd[i],
        }


def _number_at_age(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    yield {"age": row.age, "observed": row.value, "expected": expected, "sd": sd, "logged": True}


def _given_younger_ages(spec: Specification, z: Vector, values: Mapping[str, float]) -> Vector:
    """Errors that are correlated between the ages of a sample, made independent."""
    rows, by_fleet = spec.data.numbers_at_age, {}
    for fleet in spec.fleets:
        given = fleet.numbers_at_age and fleet.numbers_at_age.correlation
        name = f"{fleet.name}.numbers_at_age.correlation"
        by_fleet[fleet.name] = values.get(name, given.value if given else 0.0)
    younger, ages = younger_rows(rows), np.array([row.age for row in rows])
    gap = ages - ages[younger]
    rho = (gap > 0) * np.array([by_fleet[row.fleet] for row in rows]) ** gap
    return (z - rho * z[younger]) / np.sqrt(1 - rho**2)


_CELLS = {
    "numbers_at_age": _number_at_age,
    "catch": _catch,
    "indices": _index,
    "discards": _discard,
    "mean_sizes": _mean_size,
    "sizes_at_age": _size_at_age,
}
