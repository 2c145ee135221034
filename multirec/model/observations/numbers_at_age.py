"""Catches and survey indices at age, with lognormal errors."""

from itertools import pairwise

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.fleets.fishing import FishingPlan
from multirec.model.observations.likelihoods import Errors, Fit, at_least
from multirec.model.observations.sampling import Key, SamplePlan, Samples, sample_key
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers, take
from multirec.model.population.dynamics import Population
from multirec.spec import NumbersAtAgeRow, Specification

# Keeps the logarithm finite where nothing is caught.
_LEAST = 1e-30


class NumbersAtAgePlan(Plan):
    """Arrays are by row. `ages` (row, age) marks the ages that it counts.

    `cell` is a catch's place in the flattened F, and one beyond the last for a survey. `previous`
    is the sample's fitted row of the next younger age, `gap` ages away, or 0 ages if there is none.
    """

    sample: Data
    ages: Data
    cell: Data
    log_q: Lookup
    observed: Data
    sd: Lookup
    least_sd: Data
    correlation: Lookup | None
    previous: Data
    gap: Data
    errors: Errors


def younger_rows(rows: list[NumbersAtAgeRow]) -> list[int]:
    """For each row, the fitted row of the next younger age in its sample, or else itself."""
    previous = list(range(len(rows)))
    samples: dict[Key, list[int]] = {}
    for i in sorted((i for i in previous if rows[i].fit), key=lambda i: rows[i].age):
        samples.setdefault(sample_key(rows[i]), []).append(i)
    for younger, older in (pair for sample in samples.values() for pair in pairwise(sample)):
        previous[older] = younger
    return previous


def plan_numbers_at_age(
    spec: Specification,
    rows: list[NumbersAtAgeRow],
    parameters: ParameterTable,
    fishing: FishingPlan,
    numbers: dict[Key, int],
) -> NumbersAtAgePlan:
    fleets, table = {fleet.name: fleet for fleet in spec.fleets}, []
    log_q = {
        n: parameters.by_year(f.index.q if f.kind == "survey" else None) for n, f in fleets.items()
    }
    cells = np.arange(fishing.catch.size).reshape(fishing.catch.shape)
    for row in rows:
        options, year = fleets[row.fleet].numbers_at_age, row.year - spec.years[0]
        assert options
        column, group = fishing.column(row.fleet), sum(age <= row.age for age in options.ages[1:])
        table.append(
            (
                cells.size if column is None else cells[year, column],
                log_q[row.fleet][year],
                parameters.slot(options.sd[group]),
                parameters.slot(options.correlation),
            )
        )
    cell, q, sd, correlation = integers(table).T
    first, last = integers([(row.age, row.last_age or row.age) for row in rows]).T
    ages, previous = np.arange(spec.max_age + 1), integers(younger_rows(rows))
    return NumbersAtAgePlan(
        integers([numbers[sample_key(row)] for row in rows]),
        floats((first[:, None] <= ages) & (ages <= last[:, None])),
        cell,
        parameters.lookup(q),
        np.log(at_least([row.value for row in rows], 1.0)),
        parameters.lookup(sd),
        floats([getattr(fleets[row.fleet].numbers_at_age, "least_sd", 0) for row in rows]),
        parameters.lookup(correlation) if (correlation != parameters.slot(None)).any() else None,
        previous,
        first - first[previous],
        Errors.of(
            [],
            [row.fit * fleets[row.fleet].weights.numbers_at_age for row in rows],
            floats(True),
            [getattr(fleets[row.fleet].numbers_at_age, "robust", None) for row in rows],
        ),
    )


def fit_numbers_at_age(
    values: Array, plan: NumbersAtAgePlan, stock: Population, seen: Samples, taken: SamplePlan
) -> Fit:
    at_age = jnp.sum(seen.fish * taken.key(seen.selected, seen.keys.swapaxes(-1, -2)), axis=1)
    fish = jnp.sum(take(at_age, plan.sample) * plan.ages, axis=1)
    share = take(jnp.append(stock.f.ravel(), 1.0), plan.cell) * jnp.exp(plan.log_q(values))
    expected, sd = share * fish, plan.sd(values)
    residual, spread = plan.observed - jnp.log(expected + _LEAST), sd
    if plan.correlation:
        rho = _power(plan.correlation(values), plan.gap)
        residual -= rho * sd * take(residual / sd, plan.previous)
        spread = sd * jnp.sqrt(1 - rho**2)
    floor = 0.5 * jnp.sum(plan.errors.weight * (plan.least_sd / spread) ** 2)
    return Fit(expected, sd, plan.errors.likelihood(residual, spread) + floor)


def _power(rho: Array, gap: Array) -> Array:
    """rho^gap, but 0 where there is no gap. Its derivatives stay finite at rho = 0."""
    rho = jnp.where(rho == 0, rho + 1e-100, rho)
    return jnp.where(gap > 0, rho ** jnp.maximum(gap, 1), 0.0)
