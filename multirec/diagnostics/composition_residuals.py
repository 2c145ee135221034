"""Residuals of length and age compositions, by bin and for each sample's mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from multirec.arrays import Vector
from multirec.diagnostics.record_residuals import quantile
from multirec.diagnostics.sources import is_used, rows_of
from multirec.frames import Tables
from multirec.model.compiled import Prediction
from multirec.spec import Specification


def composition_tables(
    spec: Specification,
    table: str,
    prediction: Prediction,
    values: Mapping[str, float],
    rng: np.random.Generator | None,
) -> Tables:
    """Shares are those that the likelihood sees, after pooling and the added constant."""
    assert prediction.fitted and prediction.observed and prediction.sample_size is not None
    edges = np.array(spec.data.length_bins if table == "lengths" else spec.data.age_bins)
    centres = edges.astype(float)
    if table == "lengths" and len(edges) > 1:
        centres += np.append(np.diff(edges), edges[-1] - edges[-2]) / 2
    samples, cells = [], []
    for i, row in rows_of(spec, table):
        size, kept = float(prediction.sample_size[i]), np.flatnonzero(prediction.fitted[i] > 0)
        if not (size > 0 and sum(row.values) > 0 and len(kept) > 1):
            continue
        observed, expected = prediction.observed[i][kept], prediction.fitted[i][kept]
        expected, at = expected / expected.sum(), centres[kept % len(edges)]
        theta = _concentration(spec, getattr(spec.fleet(row.fleet), table), size, values)
        effective = size if np.isinf(theta) else size * (1 + theta) / (size + theta)
        samples.append(
            _labels(spec, table, row)
            | {
                "row": i + 1,
                "sample_size": size,
                "effective": effective,
                "observed": observed @ at,
                "expected": expected @ at,
                "variance": expected @ (at - expected @ at) ** 2,
                "implied": expected
                @ (1 - expected)
                / (np.sum((observed - expected) ** 2) + 1e-300),
            }
        )
        pearson = (observed - expected) / np.sqrt(expected * (1 - expected) / effective + 1e-300)
        counts, own = whole_fish(observed, size, rng) if rng else observed, np.ones(len(kept))
        left = [np.cumsum(each[::-1])[::-1] for each in (counts, expected)]
        columns = kept, observed, expected, pearson, counts, *left
        cells.append(np.stack([*columns, theta * own, (len(samples) - 1) * own]))
    if not samples:
        return {}
    rows = pd.DataFrame(samples)
    place, observed, expected, pearson, counts, fish, share, theta, sample = np.hstack(cells)
    labels = [
        c for c in rows if c not in ("effective", "observed", "expected", "variance", "implied")
    ]
    by_bin = rows.loc[sample.astype(int), labels].reset_index(drop=True)
    halves = np.where(place < len(edges), "female", "male")
    by_bin = by_bin.assign(
        sex=by_bin["sex"].where(by_bin["sex"] != "both", halves),
        bin=edges[place.astype(int) % len(edges)],
        observed=observed,
        expected=expected,
        pearson=pearson,
    )
    if rng:
        by_bin["osa"] = one_step_ahead(counts, fish, expected, share, theta, rng)
    return {"composition_fits": by_bin, "composition_means": _means(rows)}


def whole_fish(shares: Vector, size: float, rng: np.random.Generator) -> Vector:
    """Round a sample to whole fish, at random and without bias. Whole counts stay as they are."""
    total = max(round(size), 1)
    return np.diff(np.floor(np.cumsum(shares) / shares.sum() * total + rng.uniform()), prepend=0.0)


def one_step_ahead(
    counts: Vector,
    fish: Vector,
    expected: Vector,
    share: Vector,
    theta: Vector,
    rng: np.random.Generator,
) -> Vector:
    """Randomised quantile residuals of each bin given those before it (Trijoulet et al. 2023).

    `fish` and `share` are what is left for this bin and the later ones. A bin is then binomial,
    or beta-binomial under a Dirichlet concentration `theta`. The last bin is fixed by the others,
    as is any bin for which no fish are left, and these have no residual.
    """
    rest, residuals = share - expected, np.full(len(counts), np.nan)
    for mixed in (False, True):
        own = (np.isfinite(theta) == mixed) & (rest > 0) & (fish > 0)
        if mixed:
            law = stats.betabinom(fish[own], (theta * expected)[own], theta[own] * rest[own])
        else:
            law = stats.binom(fish[own], (expected / share)[own])
        below = law.cdf(counts[own] - 1) + rng.uniform(size=own.sum()) * law.pmf(counts[own])
        residuals[own] = quantile(below)
    return residuals


def _concentration(
    spec: Specification, options: Any, size: float, values: Mapping[str, float]
) -> float:
    if not (name := options.overdispersion):
        return np.inf
    theta = np.exp(values.get(f"overdispersion.{name}", spec.overdispersion[name].value))
    return float(theta * (size if options.likelihood == "dirichlet" else 1.0))


def _labels(spec: Specification, table: str, row: Any) -> dict[str, Any]:
    bins = spec.population_bins or [np.nan]
    low, high = getattr(row, "length_from", None), getattr(row, "length_to", None)
    conditional = (low or bins[0]) > bins[0] or (high or bins[-1]) < bins[-1]
    return {
        "data": "conditional_ages" if conditional else table,
        "fleet": row.fleet,
        "year": row.year,
        "month": row.month or np.nan,
        "part": row.part,
        "sex": row.sex,
        "length": (low or bins[0]) if conditional else np.nan,
        "used": is_used(spec, table, row),
    }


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
