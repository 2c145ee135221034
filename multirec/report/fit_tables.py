"""The tables behind a model's own figures. They need the model, so a run keeps them."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from multirec.arrays import Vector
from multirec.diagnostics.residuals import observation_tables
from multirec.model.fleets.selectivity import PARTS
from multirec.stocks.age_structured import AgeStructuredStock

_POOLED_BY = ["data", "fleet", "part", "sex", "used", "year", "bin"]


def fit_tables(stock: AgeStructuredStock, x: Vector) -> dict[str, pd.DataFrame]:
    """At parameters `x`. docs/report.md gives the columns."""
    found = observation_tables(stock, x, seed=None)
    tables = {"selectivity": pd.concat(_selectivity(stock, x), ignore_index=True)}
    if "fits" in found:
        tables["fitted_values"] = found["fits"].drop(columns="osa")
    if "composition_fits" in found:
        tables["fitted_compositions"] = by_year(found["composition_fits"])
        tables["fitted_means"] = found["composition_means"]
    return tables


def by_year(bins: pd.DataFrame) -> pd.DataFrame:
    """Add up a year's samples, such as its ages at each length, as numbers of fish."""
    size, observed, expected = bins["sample_size"], bins["observed"], bins["expected"]
    # The residual knows of any overdispersion, except where it is 0
    variance = ((observed - expected) / bins["pearson"]) ** 2
    variance = variance.where(np.isfinite(variance), expected * (1 - expected) / size)
    counts = bins[_POOLED_BY].assign(
        observed=size * observed, expected=size * expected, variance=size**2 * variance
    )
    sums = counts.groupby(_POOLED_BY, sort=False).sum().reset_index()
    sums["pearson"] = (sums["observed"] - sums["expected"]) / np.sqrt(sums.pop("variance"))
    return sums.round({"observed": 6, "expected": 6, "pearson": 3})


def _selectivity(stock: AgeStructuredStock, x: Vector) -> Iterator[pd.DataFrame]:
    """A curve that selects every fish is left out, unless the fleet has no other."""
    spec, population = stock.spec, stock.model.population(x)
    for place, fleet in enumerate(spec.fleets):
        tables: list[pd.DataFrame] = []
        for by in ("length", "age") if spec.growth else ("age",):
            plan = getattr(stock.model.plan.population, f"by_{by}")
            curves = getattr(population, f"by_{by}")[:, plan.state[:, place]]
            retains = fleet.retention is not None and fleet.retention.by == by
            if retains or (curves[PARTS.index("all")] != 1).any() or (by == "age" and not tables):
                table = pd.concat(_periods(curves, plan.size, spec.years[0], retains))
                tables.append(table.assign(fleet=fleet.name, by=by)[["fleet", "by", *table]])
        yield from tables


def _periods(curves: np.ndarray, size: Vector, start: int, retains: bool) -> Iterator[pd.DataFrame]:
    """`curves` is (part, year, sex, size). Years that have the same curves make a period."""
    for _, years in groupby(range(curves.shape[1]), key=lambda year: curves[:, year].tobytes()):
        first, *later = years
        own = curves[:, first]
        sexes = ["combined"] if (own == own[:, :1]).all() else ["female", "male"]
        selected, kept = own[PARTS.index("all"), : len(sexes)].ravel(), np.nan
        if retains:
            with np.errstate(invalid="ignore"):
                kept = own[PARTS.index("retained"), : len(sexes)].ravel() / selected
        yield pd.DataFrame(
            {
                "sex": np.repeat(sexes, len(size)),
                "first_year": start + first,
                "last_year": start + first + len(later),
                "size": np.tile(size, len(sexes)),
                "selectivity": selected.round(6),
                "retention": np.round(kept, 6),
            }
        )
