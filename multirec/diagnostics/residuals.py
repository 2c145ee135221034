"""Observed and expected values, with Pearson and one-step-ahead residuals."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from multirec.arrays import Vector
from multirec.diagnostics.composition_residuals import composition_tables
from multirec.diagnostics.record_residuals import cpue_fits, normalised, quantile, tag_fits
from multirec.diagnostics.sources import is_used, rows_of
from multirec.frames import Tables, stacked
from multirec.model.compiled import Prediction
from multirec.model.observations.numbers_at_age import younger_rows
from multirec.spec import Specification
from multirec.stocks.age_structured import AgeStructuredStock

Cells = Iterator[dict[str, Any]]

_COLUMNS = ["data", "fleet", "year", "month", "group", "age", "used", "observed", "expected", "sd"]
_COLUMNS += ["log_scale", "pearson", "osa"]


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
        elif table in ("cpue", "tag_releases"):
            draws = np.random.default_rng(seed or 0)
            if table == "cpue":
                fits = cpue_fits(spec, stock.model.evaluation(x).fits["cpue"], draws)
            else:
                fits = tag_fits(spec, prediction, draws)
            parts.append({"fits": fits[_COLUMNS]})
    return stacked(parts)


def has_residuals(table: str) -> bool:
    return table in ("lengths", "ages", "cpue", "tag_releases", *_CELLS)


def _fits(spec: Specification, table: str, prediction: Prediction) -> pd.DataFrame:
    """A cell may set its error's form: `log_scale`, `shift`, `degrees`, `robust`, `truncated`."""
    assert prediction.sd is not None
    usual = {"log_scale": False, "shift": 0.0, "degrees": None, "robust": None, "truncated": False}
    found = [
        {
            "data": table,
            "fleet": getattr(row, "fleet", ""),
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
    ]
    if not found:
        return pd.DataFrame(columns=_COLUMNS)
    cells = pd.DataFrame(found).astype(dict.fromkeys(("observed", "expected", "sd", "age"), float))
    observed, expected, sd = (cells[name].to_numpy() for name in ("observed", "expected", "sd"))
    with np.errstate(all="ignore"):
        gap = np.where(cells["log_scale"], np.log(observed / expected), observed - expected)
        gap = np.where(np.isfinite(gap), gap + cells["shift"], np.nan)
        osa = np.zeros(len(gap))
        for own in cells.groupby("fleet").indices.values():  # a fleet's errors have one form
            form, mean, scale = found[own[0]], expected[own], sd[own]
            osa[own] = normalised(gap[own], scale, form["degrees"], form["robust"])
            if form["truncated"]:
                osa[own] = quantile(
                    stats.truncnorm.cdf(osa[own], -mean / scale, (1 - mean) / scale)
                )
    return cells.assign(pearson=gap / sd, osa=osa)[_COLUMNS]


def _catch(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    """A catch that F is solved from is met, and is no observation."""
    if is_used(spec, "catch", row):
        yield {"observed": row.catch, "expected": float(expected), "sd": sd, "log_scale": True}


def _index(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    index = spec.fleet(row.fleet).index
    yield {
        "observed": row.value,
        "expected": expected,
        "sd": sd,
        "log_scale": index.error != "normal",
        "shift": sd**2 / 2 * (index.error == "lognormal_mean"),
        "degrees": index.degrees_of_freedom,
        "robust": index.robust,
    }


def _discard(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    options = spec.fleet(row.fleet).discards
    if expected > 0:  # in a year without catch the row tells a fit nothing
        yield {
            "observed": row.value,
            "expected": expected,
            "sd": sd,
            "log_scale": options.error == "lognormal",
            "degrees": options.degrees_of_freedom,
            "robust": options.robust,
            "truncated": options.error == "truncated_normal",
        }


def _mean_size(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    yield {
        "group": f"{row.quantity}, {row.part}",
        "observed": row.value,
        "expected": expected,
        "sd": sd,
        "degrees": spec.data.mean_size_degrees_of_freedom,
        "robust": spec.fleet(row.fleet).mean_sizes.robust,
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
            "robust": spec.fleet(row.fleet).sizes_at_age.robust,
        }


def _number_at_age(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    yield {"age": row.age, "observed": row.value, "expected": expected, "sd": sd, "log_scale": True}


def _increment(spec: Specification, row: Any, expected: Any, sd: Any) -> Cells:
    robust = spec.tag_growth and spec.tag_growth.robust
    yield {"observed": row.length_recaptured, "expected": expected, "sd": sd, "robust": robust}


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
    "tag_increments": _increment,
    "numbers_at_age": _number_at_age,
    "catch": _catch,
    "indices": _index,
    "discards": _discard,
    "mean_sizes": _mean_size,
    "sizes_at_age": _size_at_age,
}
