"""Observed and expected values, with Pearson and one-step-ahead residuals."""

import numpy as np
import pandas as pd

from multirec.arrays import Vector
from multirec.frames import Tables, stacked
from multirec.model.observations.base import DataRows
from multirec.spec import Specification
from multirec.spec.tables import DATA_TYPES
from multirec.spec.weights import holds_data, is_used
from multirec.stocks.age_structured import AgeStructuredStock

_COLUMNS = ["data", "fleet", "year", "month", "group", "age", "used", "observed", "expected", "sd"]
_COLUMNS += ["log_scale", "pearson", "osa", "season"]
_LABELS = ["data", "fleet", "year", "month", "part", "sex", "length", "used", "row", "sample_size"]
_MORE_LABELS = ["season", "method", "unit"]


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
            parts.append(_composition_tables(data, by_row, cells))
        else:
            cells = cells.loc[[holds_data(data.rows[i]) for i in cells["row"]]]
            by_row = by_row.assign(group="", age=np.nan).drop(columns=[*cells], errors="ignore")
            parts.append({"fits": cells.join(by_row, on="row").astype({"age": float})[_COLUMNS]})
    return stacked(parts)


def _month(spec: Specification, row: object) -> float:
    """A row of a whole season has the month of its middle, unless the year is one season."""
    if (month := getattr(row, "month", None)) or spec.n_seasons == 1:
        return month or np.nan
    season, _, time = spec.moment(row)
    return 1 + 12 * (spec.calendar.starts[season] + time)


def _labels(data: DataRows) -> pd.DataFrame:
    return pd.DataFrame({"data": data.table, "year": data.column("year")}).assign(
        fleet=[getattr(row, "fleet", "") for row in data.rows],
        month=[_month(data.spec, row) for row in data.rows],
        season=[data.spec.moment(row).season + 1 for row in data.rows],
        used=[is_used(data.spec, data.table, row) for row in data.rows],
    )


def _composition_tables(data: DataRows, labels: pd.DataFrame, cells: pd.DataFrame) -> Tables:
    """`labels` go by row, and `cells` are the residuals by bin that the table's class gives."""
    rows, tables = data.rows, data.spec.data
    lengths = np.array([_conditional_on(data.spec, row) for row in rows])
    labels = labels.assign(
        data=np.where(np.isnan(lengths), data.table, "conditional_ages").tolist(),
        part=[row.part for row in rows],
        sex=[row.sex for row in rows],
        length=lengths,
        method=(methods := [getattr(row, "method", "") for row in rows]),
        unit=[tables.size_methods[name].unit if name else "" for name in methods],
    )
    row, counts = cells["row"].to_numpy(), data.bin_counts
    cells = cells.join(labels, on="row").assign(row=row + 1)
    male, number = np.divmod(cells["bin"].to_numpy(), counts[row])
    # The bins of each method, end to end
    bins = {
        name: np.array(tables.bins(data.table, each))
        for name, each in dict(zip(methods, rows, strict=True)).items()
    }
    starts = dict(zip(bins, np.cumsum([0, *map(len, bins.values())]), strict=False))
    number += np.array([starts[name] for name in methods])[row]
    values = [name for name in ("bin", "observed", "expected", "pearson", "osa") if name in cells]
    by_bin = cells[_LABELS + values + _MORE_LABELS].assign(
        sex=cells["sex"].where(cells["sex"] != "both", np.where(male, "male", "female")),
        bin=np.concatenate([*bins.values()])[number],
    )
    centres = np.concatenate([_centres(edges, rows[0].axis) for edges in bins.values()])
    return {"composition_fits": by_bin, "composition_means": _means(cells, centres[number])}


def _centres(edges: np.ndarray, axis: str) -> Vector:
    if axis in ("length", "size") and len(edges) > 1:
        return edges + np.append(np.diff(edges), edges[-1] - edges[-2]) / 2
    return edges.astype(float)


def _conditional_on(spec: Specification, row: object) -> float:
    """The first length of the fish that were aged, or NaN if they were of all lengths."""
    bins = spec.population_bins or [np.nan]
    low = getattr(row, "length_from", None) or bins[0]
    high = getattr(row, "length_to", None) or bins[-1]
    return low if low > bins[0] or high < bins[-1] else np.nan


def _means(cells: pd.DataFrame, centres: np.ndarray) -> pd.DataFrame:
    """Francis's (2011) residuals. A year's ages at length count as one sample (Punt 2017)."""
    _, first, sample = np.unique(cells["row"], return_index=True, return_inverse=True)
    o, p, rows = cells["observed"].to_numpy(), cells["expected"].to_numpy(), cells.iloc[first]
    conditional, size = rows["data"] == "conditional_ages", rows["sample_size"]
    mean = np.bincount(sample, p * centres)
    sums = rows.assign(
        sex=rows["sex"].where(~conditional, "both"),
        row=rows["row"].where(~conditional, 0),
        observed=size * np.bincount(sample, o * centres),
        expected=size * mean,
        variance=size**2
        * np.bincount(sample, p * (centres - mean[sample]) ** 2)
        / rows["effective"],
        misfit=(np.bincount(sample, (o - p) ** 2) + 1e-300) / np.bincount(sample, p * (1 - p)),
        rows=1,
    )
    keys = ["data", "fleet", "year", "month", "part", "sex", "used", "row"]
    sums = (
        sums.groupby(keys + _MORE_LABELS, dropna=False, sort=False)
        .sum(numeric_only=True)
        .reset_index()
    )
    size = sums["sample_size"]
    means = sums[[*keys[:-1], "rows", "sample_size"]].assign(
        implied_sample_size=sums["rows"] ** 2 / sums["misfit"],
        observed=sums["observed"] / size,
        expected=sums["expected"] / size,
        sd=np.sqrt(sums["variance"]) / size,
    )
    return means.assign(residual=(means["observed"] - means["expected"]) / means["sd"]).join(
        sums[_MORE_LABELS]
    )
