"""The yearly quantities that a fit reports."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array

from multirec.arrays import Matrix
from multirec.model.namespace import namespace
from multirec.model.plans import Data, Plan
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


def _mean_f(plan: SeriesPlan, numbers: Data, m: Data, z: Data) -> Data:
    """Z - M over the reporting ages, as log(survivors under M / survivors under Z).

    docs/model.md, Eq. 36.
    """
    xp, ages = namespace(numbers, z), slice(plan.f_ages[0], plan.f_ages[1] + 1)
    unfished, fished = (
        xp.sum((numbers[..., ages] + 1e-100) * xp.exp(-rate[..., ages]), axis=(1, 2))
        for rate in (m, z)
    )
    if plan.f == "unweighted_mean":
        return xp.log(unfished / fished).mean(axis=1)
    return xp.log(unfished.sum(axis=1) / fished.sum(axis=1))


def annual_f(
    plan: SeriesPlan,
    *,
    numbers: Data,
    m: Data,
    z: Data,
    weight: Data,
    f: Data,
    dead: Callable[[bool], Data],
) -> Data:
    """F in the stock's own measure. The first axis is the year, or the run of a projection.

    `dead` gives the dead catch by fleet, in weight or in numbers. docs/model.md, Eq. 35 and 36.
    """
    if plan.f == "apical":
        return f.sum(axis=1)
    if plan.f.endswith("mean"):
        return _mean_f(plan, numbers, m, z)
    in_weight = plan.f == "exploitation"
    present = (numbers * weight if in_weight else numbers)[..., plan.summary_age :]
    return dead(in_weight).sum(axis=1) / (present.sum(axis=(1, 2, 3)) + 1e-300)


def mean_f(stock: Population, plan: SeriesPlan) -> Array:
    return _mean_f(plan, stock.numbers, stock.biology.mortality[:, None], stock.z)


def fitted_f(stock: Population, plan: SeriesPlan) -> Array:
    return annual_f(
        plan,
        numbers=stock.numbers,
        m=stock.biology.mortality[:, None],
        z=stock.z,
        weight=stock.biology.weight[:, None],
        f=stock.f,
        dead=partial(stock.caught, "dead"),
    )


def series(stock: Population, plan: SeriesPlan) -> Array:
    """Axes (SERIES, year), to the year after the last. Its recruits and F are 0, as padding.

    docs/model.md, Eq. 37.
    """
    ssb = jnp.append(stock.spawning_output.sum(axis=1), stock.next_spawning_output)
    recruits, f = (jnp.pad(a, (0, 1)) for a in (stock.arrivals, fitted_f(stock, plan)))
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
