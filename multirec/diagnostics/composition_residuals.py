"""Tables of the residuals of length and age compositions, by bin and for each sample's mean."""

import numpy as np
import pandas as pd

from multirec.diagnostics.findings import Tables
from multirec.spec import Specification
from multirec.spec.tables import ROW_CLASSES

_LABELS = ["data", "fleet", "year", "month", "part", "sex", "length", "used", "row", "sample_size"]


def composition_tables(
    spec: Specification, table: str, labels: pd.DataFrame, cells: pd.DataFrame
) -> Tables:
    """`labels` go by row, and `cells` are the residuals by bin that the table's class gives."""
    rows, edges = getattr(spec.data, table), np.array(spec.data.bins(table))
    lengths = np.array([_conditional_on(spec, row) for row in rows])
    labels = labels.assign(
        data=np.where(np.isnan(lengths), table, "conditional_ages").tolist(),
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
    if getattr(ROW_CLASSES[table], "axis", None) == "length" and len(edges) > 1:
        centres += np.append(np.diff(edges), edges[-1] - edges[-2]) / 2
    means = _means(_moments(cells, centres[number]))
    return {"composition_fits": by_bin, "composition_means": means}


def _conditional_on(spec: Specification, row: object) -> float:
    """The first length of the fish that were aged, or NaN if they were of all lengths."""
    bins = spec.population_bins or [np.nan]
    low = getattr(row, "length_from", None) or bins[0]
    high = getattr(row, "length_to", None) or bins[-1]
    return low if low > bins[0] or high < bins[-1] else np.nan


def _moments(cells: pd.DataFrame, centres: np.ndarray) -> pd.DataFrame:
    """By sample: the mean length or age, its variance in one fish, and the implied sample size."""
    _, first, sample = np.unique(cells["row"], return_index=True, return_inverse=True)
    observed, expected = cells["observed"].to_numpy(), cells["expected"].to_numpy()
    mean = np.bincount(sample, expected * centres)
    misfit = np.bincount(sample, (observed - expected) ** 2) + 1e-300
    return cells.iloc[first][[*_LABELS, "effective"]].assign(
        observed=np.bincount(sample, observed * centres),
        expected=mean,
        variance=np.bincount(sample, expected * (centres - mean[sample]) ** 2),
        implied=np.bincount(sample, expected * (1 - expected)) / misfit,
    )


def _means(rows: pd.DataFrame) -> pd.DataFrame:
    """Francis's (2011) residuals. A year's ages at length count as one sample (Punt 2017)."""
    conditional, size = rows["data"] == "conditional_ages", rows["sample_size"]
    sums = rows.assign(
        sex=rows["sex"].where(~conditional, "both"),
        row=rows["row"].where(~conditional, 0),
        observed=size * rows["observed"],
        expected=size * rows["expected"],
        variance=size**2 * rows["variance"] / rows["effective"],
        implied=1 / rows["implied"],
        rows=1,
    )
    keys = ["data", "fleet", "year", "month", "part", "sex", "used", "row"]
    sums = sums.groupby(keys, dropna=False, sort=False).sum(numeric_only=True).reset_index()
    size = sums["sample_size"]
    means = sums[[*keys[:-1], "rows", "sample_size"]].assign(
        implied_sample_size=sums["rows"] ** 2 / sums["implied"],
        observed=sums["observed"] / size,
        expected=sums["expected"] / size,
        sd=np.sqrt(sums["variance"]) / size,
    )
    return means.assign(residual=(means["observed"] - means["expected"]) / means["sd"])
