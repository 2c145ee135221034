"""Tables of the residuals of length and age compositions, by bin and for each sample's mean."""

import numpy as np
import pandas as pd

from multirec.diagnostics.findings import Tables
from multirec.model.observations.base import DataRows
from multirec.spec import Specification

_LABELS = ["data", "fleet", "year", "month", "part", "sex", "length", "used", "row", "sample_size"]


def composition_tables(data: DataRows, labels: pd.DataFrame, cells: pd.DataFrame) -> Tables:
    """`labels` go by row, and `cells` are the residuals by bin that the table's class gives."""
    rows, edges = data.rows, np.array(data.spec.data.bins(data.table))
    lengths = np.array([_conditional_on(data.spec, row) for row in rows])
    labels = labels.assign(
        data=np.where(np.isnan(lengths), data.table, "conditional_ages").tolist(),
        part=[row.part for row in rows],
        sex=[row.sex for row in rows],
        length=lengths,
    )
    cells = cells.join(labels, on="row").assign(row=cells["row"] + 1)
    male, number = np.divmod(cells["bin"].to_numpy(), len(edges))
    values = [name for name in ("bin", "observed", "expected", "pearson", "osa") if name in cells]
    by_bin = cells[_LABELS + values].assign(
        sex=cells["sex"].where(cells["sex"] != "both", np.where(male, "male", "female")),
        bin=edges[number],
    )
    centres = edges.astype(float)
    if rows[0].axis == "length" and len(edges) > 1:
        centres += np.append(np.diff(edges), edges[-1] - edges[-2]) / 2
    return {"composition_fits": by_bin, "composition_means": _means(cells, centres[number])}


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
    sums = sums.groupby(keys, dropna=False, sort=False).sum(numeric_only=True).reset_index()
    size = sums["sample_size"]
    means = sums[[*keys[:-1], "rows", "sample_size"]].assign(
        implied_sample_size=sums["rows"] ** 2 / sums["misfit"],
        observed=sums["observed"] / size,
        expected=sums["expected"] / size,
        sd=np.sqrt(sums["variance"]) / size,
    )
    return means.assign(residual=(means["observed"] - means["expected"]) / means["sd"])
