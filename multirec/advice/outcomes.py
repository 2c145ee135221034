"""From runs to tables: percentiles, risks and years to rebuild."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.stats import poisson_binom

from multirec.advice.engine import Paths
from multirec.arrays import Integers, Matrix, Vector

PERCENTILES = (5, 25, 50, 75, 95)


def percentiles(runs: Matrix, levels: Sequence[int] = PERCENTILES) -> dict[str, Vector]:
    """Over the last axis."""
    found = np.percentile(runs, levels, axis=-1)
    return {f"q{level:02d}": values for level, values in zip(levels, found, strict=True)}


def quantities(paths: Paths, unfished: Vector) -> dict[str, Matrix]:
    return {
        "recruits": paths.recruits,
        "ssb": paths.ssb,
        "depletion": paths.ssb / unfished,
        "catch": paths.dead.sum(axis=2),
        "retained": paths.retained.sum(axis=2),
        "f": paths.f,
    }


def projection_table(
    years: Integers, runs: Mapping[str, Matrix], deterministic: Mapping[str, Matrix]
) -> pd.DataFrame:
    values = np.concatenate(list(runs.values()))
    return pd.DataFrame(
        {
            "quantity": np.repeat(list(runs), len(years)),
            "year": np.tile(years, len(runs)),
            **percentiles(values),
            "mean": values.mean(axis=1),
            "deterministic": np.concatenate([deterministic[name][:, 0] for name in runs]),
        }
    )


def fleet_table(
    years: Integers, fleets: Sequence[str], runs: Paths, deterministic: Paths
) -> pd.DataFrame:
    """Each fleet's dead catch."""
    each = (
        dict(zip(fleets, np.moveaxis(p.dead, 2, 0), strict=True)) for p in (runs, deterministic)
    )
    return projection_table(years, *each).rename(columns={"quantity": "fleet"})


def risk_table(years: Integers, paths: Paths, limit: Vector, target: Vector) -> pd.DataFrame:
    below = paths.ssb < limit
    return pd.DataFrame(
        {
            "year": years,
            "below_limit": below.mean(axis=1),
            "ever_below_limit": np.logical_or.accumulate(below).mean(axis=1),
            "above_target": (paths.ssb >= target).mean(axis=1),
            "capped": paths.capped.mean(axis=1),
        }
    )


def rebuilding_table(risk: pd.DataFrame, probability: float) -> pd.DataFrame:
    """The first year in which the stock is at or above its target with that probability."""
    year = risk["year"].where(risk["above_target"] >= probability).min()
    row = {"probability": probability, "year": year, "years": year - risk["year"].iloc[0]}
    return pd.DataFrame([row], dtype=float)


def regional_table(years: Integers, below: Matrix) -> pd.DataFrame:
    """The probability that at least k stocks are below their limits. `below` is (stock, year, run).

    Independent stocks keep their own risks, so that count is Poisson-binomial.
    """
    counts, stocks = below.sum(axis=0), np.arange(1, len(below) + 1)
    linked = (counts[:, None] >= stocks[:, None]).mean(axis=2).ravel()
    independent = poisson_binom.sf(stocks - 1, below.mean(axis=2).T[:, None]).clip(0, 1).ravel()
    return pd.DataFrame(
        {
            "year": np.repeat(years, len(stocks)),
            "at_least": np.tile(stocks, len(years)),
            "of": len(stocks),
            "linked": linked,
            "independent": independent,
        }
    )
