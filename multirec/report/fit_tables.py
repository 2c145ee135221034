"""The tables behind a model's own figures. They need the model, so a run keeps them."""

from collections.abc import Iterator, Mapping
from itertools import groupby

import numpy as np
import pandas as pd

from multirec.arrays import Vector
from multirec.diagnostics.residuals import observation_tables
from multirec.model.compiled import Model
from multirec.model.fleets.selectivity import PARTS
from multirec.model.plans import Data
from multirec.model.population.dynamics import Population
from multirec.report.population_tables import population_tables
from multirec.spec import named_parameters
from multirec.spec.tables import DATA_TYPES
from multirec.stocks.age_structured import AgeStructuredStock

_POOLED_BY = ["data", "fleet", "part", "sex", "used", "year", "bin", "method", "unit"]
_NEAR = 0.01  # a share of the distance between the bounds


def fit_tables(stock: AgeStructuredStock, x: Vector) -> dict[str, pd.DataFrame]:
    """At parameters `x`. docs/outputs.md and docs/report.md give the columns."""
    model, found = stock.model, observation_tables(stock, x, seed=None)
    evaluation = model.evaluation(x)
    tables = dict(population_tables(model.spec, model.plan, evaluation.population))
    tables["selectivity"] = pd.concat(_selectivity(model, evaluation.population), ignore_index=True)
    tables["parameter_table"] = _parameters(model, evaluation.values, x)
    tables["likelihood_by_fleet"] = _by_fleet(model, evaluation.by_row)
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
    sums = sums[[*_POOLED_BY[:-2], "observed", "expected", "pearson", *_POOLED_BY[-2:]]]
    return sums.round({"observed": 6, "expected": 6, "pearson": 3})


def _parameters(model: Model, values: Data, x: Vector) -> pd.DataFrame:
    """The specification's own come first, as they do in `values`."""
    scalars, rows = dict(named_parameters(model.spec)), []
    free = {name: place for place, name in enumerate(model.names)}
    for slot, name in enumerate(scalars | free):
        prior = scalars[name].prior if name in scalars else None
        if (k := free.get(name)) is None:
            given = scalars[name]
            value, start, phase, bounds = values[slot], given.value, 0, (given.lower, given.upper)
            status = "fixed" if value == start else "derived"
        else:
            value, start, phase = x[k], model.start[k], model.phases[k]
            low, high = bounds = model.lower[k], model.upper[k]
            gap = min(value - low, high - value)
            near = np.isfinite(high - low) and gap < _NEAR * (high - low)
            status = "on a bound" if gap <= 0 else "near a bound" if near else "estimated"
        about = (prior.form, prior.mean, prior.sd) if prior else ("", None, None)
        yearly = name not in scalars and k is not None and model.roles[k].year is not None
        rows.append((name, status, value, start, phase, *bounds, *about, yearly))
    numbers = dict.fromkeys(["lower", "upper", "prior_mean", "prior_sd"], float)
    names = "parameter status value start phase lower upper prior prior_mean prior_sd yearly"
    return pd.DataFrame(rows, columns=names.split()).astype(numbers)


def _by_fleet(model: Model, by_row: Mapping[str, Data]) -> pd.DataFrame:
    """The terms of the catches go by step and fleet, and the others by the rows of their table."""
    tables = {term: table for table, entry in DATA_TYPES.items() for term in entry.terms}
    sums = dict[tuple[str, str], float]()
    for term, values in by_row.items():
        if values.ndim == 2:
            fleets, values = list(model.plan.population.fishing.fleets), values.sum(axis=0)
        else:
            fleets = [getattr(row, "fleet", "") for row in getattr(model.spec.data, tables[term])]
        for fleet, value in zip(fleets, values.tolist(), strict=False):
            sums[term, fleet] = sums.get((term, fleet), 0.0) + value
    order = {fleet.name: place for place, fleet in enumerate(model.spec.fleets)}
    rows = [(*source, value) for source, value in sums.items() if value]
    rows.sort(key=lambda row: order.get(row[1], len(order)))
    kinds = {"component": str, "fleet": str, "value": float}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def _selectivity(model: Model, population: Population) -> Iterator[pd.DataFrame]:
    """A curve that selects every fish is left out, unless the fleet has no other."""
    spec = model.spec
    for place, fleet in enumerate(spec.fleets):
        tables: list[pd.DataFrame] = []
        for by in ("length", "age") if spec.growth else ("age",):
            plan = getattr(model.plan.population, f"by_{by}")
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
