"""Observed and expected values, with Pearson and one-step-ahead residuals."""

import numpy as np
import pandas as pd

from multirec.arrays import Vector
from multirec.diagnostics.composition_residuals import composition_tables
from multirec.diagnostics.findings import Tables, stacked
from multirec.model.observations.base import DataRows
from multirec.spec import Specification
from multirec.spec.tables import DATA_TYPES
from multirec.spec.weights import holds_data, is_used
from multirec.stocks.age_structured import AgeStructuredStock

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
    shared, parts = None if seed is None else np.random.default_rng(seed), []
    for table in sorted(predictions, key=lambda table: (table != "catch", table)):
        # A table of records has random numbers of its own
        rng = np.random.default_rng(seed or 0) if DATA_TYPES[table].by_year else shared
        data = DataRows(table, getattr(spec.data, table), spec)
        with np.errstate(all="ignore"):
            cells = stock.model.observations[table].residuals(predictions[table], data, rng)
        if cells.empty:
            continue
        by_row = _labels(data)
        if "bin" in cells:
            parts.append(composition_tables(data, by_row, cells))
        else:
            cells = cells.loc[[holds_data(data.rows[i]) for i in cells["row"]]]
            by_row = by_row.assign(group="", age=np.nan).drop(columns=[*cells], errors="ignore")
            parts.append({"fits": cells.join(by_row, on="row").astype({"age": float})[_COLUMNS]})
    return stacked(parts)


def _labels(data: DataRows) -> pd.DataFrame:
    return pd.DataFrame({"data": data.table, "year": data.column("year")}).assign(
        fleet=[getattr(row, "fleet", "") for row in data.rows],
        month=[getattr(row, "month", None) or np.nan for row in data.rows],
        used=[is_used(data.spec, data.table, row) for row in data.rows],
    )
