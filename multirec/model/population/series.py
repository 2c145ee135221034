"""The yearly quantities that a fit reports."""

import jax.numpy as jnp
from jax import Array

from multirec.arrays import Matrix
from multirec.model.plans import Plan
from multirec.model.population.dynamics import Population
from multirec.spec import Specification

SERIES = ("ssb", "recruits", "depletion", "f")


class SeriesPlan(Plan):
    f: str
    f_ages: tuple[int, int]
    summary_age: int


def plan_series(spec: Specification) -> SeriesPlan:
    reporting, middle = spec.reporting, spec.max_age // 2
    return SeriesPlan(reporting.f, reporting.f_ages or (middle, middle), reporting.summary_age)


def mean_f(stock: Population, plan: SeriesPlan) -> Array:
    """Z - M over the reporting ages."""
    ages = slice(plan.f_ages[0], plan.f_ages[1] + 1)
    unfished = jnp.sum(stock.numbers * jnp.exp(-stock.biology.mortality[:, None]), axis=(1, 2))
    unfished, fished = (
        unfished[:, ages],
        jnp.sum(stock.numbers * jnp.exp(-stock.z), (1, 2))[:, ages],
    )
    if plan.f == "unweighted_mean":
        return jnp.log(unfished / fished).mean(axis=1)
    return jnp.log(unfished.sum(axis=1) / fished.sum(axis=1))


def annual_f(stock: Population, plan: SeriesPlan) -> Array:
    if plan.f == "apical":
        return stock.f.sum(axis=1)
    if plan.f.endswith("mean"):
        return mean_f(stock, plan)
    by_weight = plan.f == "exploitation"
    present = stock.numbers * stock.biology.weight[:, None] if by_weight else stock.numbers
    killed = stock.caught("dead", by_weight).sum(axis=1)
    return killed / present[..., plan.summary_age :].sum(axis=(1, 2, 3))


def series(stock: Population, plan: SeriesPlan) -> Array:
    """Axes (SERIES, year), to the year after the last. Its recruits and F are 0, as padding."""
    ssb = jnp.append(stock.spawning_output.sum(axis=1), stock.next_spawning_output)
    recruits, f = (jnp.pad(a, (0, 1)) for a in (stock.arrivals, annual_f(stock, plan)))
    return jnp.stack([ssb, recruits, ssb / stock.unfished_output, f])


def status_year(spec: Specification) -> int:
    """The year after the last catch, for which assessors quote a stock's status.

    An ICES model whose last year has a survey, and no catch yet, already ends in that year.
    """
    last, free = spec.years[1], {fleet.name for fleet in spec.fleets if fleet.log_f}
    caught = {row.year for row in spec.data.catch}
    caught |= {row.year for row in spec.data.numbers_at_age if row.fleet in free}
    return last if free and last not in caught else last + 1


def by_name(stacked: Matrix, spec: Specification, to_status_year: bool) -> dict[str, Matrix]:
    """Split an array with the axes of `series`, and any further ones. Each starts in the first
    year, and spawning output and depletion can go on to the status year."""
    first, last = spec.years
    ends = dict.fromkeys(("ssb", "depletion"), status_year(spec) if to_status_year else last)
    return {
        name: values[: ends.get(name, last) + 1 - first].copy()
        for name, values in zip(SERIES, stacked, strict=True)
    }
