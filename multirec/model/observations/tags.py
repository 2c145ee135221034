"""Recaptures of tagged fish, which are fished and die like the rest of their cohort.

A step is a year since release. A period is a step, but the last period takes all later steps.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.fleets.catch import baranov, pope
from multirec.model.fleets.fishing import FishingPlan
from multirec.model.observations.likelihoods import negative_binomial
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers
from multirec.model.population.dynamics import Population
from multirec.spec import Specification
from multirec.spec.tags import BY_FLEET, BY_RELEASE, TagReleaseRow

# Each fleet is expected to return this many more tags, so that no recapture is impossible.
_TRACE = 1e-6
# No loss, Poisson counts, full reporting and no decay.
_DEFAULTS = dict(zip((*BY_RELEASE, *BY_FLEET), (-np.inf, -np.inf, 1.0, np.inf, 0.0), strict=True))


class TagPlan(Plan):
    """Arrays have the release on their first axis, unless they are marked otherwise.

    `empty_periods` counts those after the last year, which expect only a trace.
    """

    pope: bool
    fleets: int
    released: Data
    sexes: Data  # (release, sex)
    area: Data
    year: Data  # (release, step)
    age: Data  # (release, step)
    watched: Data  # (release, step)
    period: Data  # (step)
    counted: Data  # (release, period)
    empty_periods: Data
    observed: Data  # (release, period, fleet)
    by_release: Lookup  # (parameter, release)
    by_fleet: Lookup  # (parameter, fleet)
    total_weight: Data
    fleet_weight: Data


class TagFit(NamedTuple):
    by_step: Array  # (release, step, fleet)
    expected: Array  # (release, period, fleet)
    overdispersion: Array  # (release)
    totals: Array
    fleets: Array


def plan_tags(
    spec: Specification, rows: list[TagReleaseRow], table: ParameterTable, fishing: FishingPlan
) -> TagPlan:
    tags, (first, last) = spec.tags, spec.years
    assert tags is not None
    start, area = integers([(row.year, row.area - 1) for row in rows]).T
    steps = np.arange(last - start.min() + 1)
    period = steps if tags.pooled_from is None else np.minimum(steps, tags.pooled_from)
    year = np.minimum(start[:, None] + steps, last) - first
    end = last if tags.last_year is None else min(tags.last_year, last)
    watched = start[:, None] + steps <= end
    counted = (watched & (steps >= tags.mixing_years))[:, : period[-1] + 1]
    periods = 0 if tags.pooled_from is None else tags.pooled_from - tags.mixing_years + 1

    observed = np.zeros((*counted.shape, len(fishing.in_area)))
    numbers = {row.group: i for i, row in enumerate(rows)}
    for each in spec.data.tag_recaptures:
        if (i := numbers.get(each.group)) is not None and each.year <= end:
            observed[i, period[each.year - start[i]], fishing.column(each.fleet)] += each.recaptured

    def slots(roles: tuple[str, ...], owner: Data) -> list[int]:
        return [table.slot(tags.parameter(role, owner), _DEFAULTS[role]) for role in roles]

    by_fleet = np.full((len(BY_FLEET), len(fishing.in_area)), table.slot(None))
    for column, name in enumerate(fishing.fleets):
        by_fleet[:, column] = slots(BY_FLEET, spec.fleet(name).tags)
    fit = floats([row.fit for row in rows])
    return TagPlan(
        fishing.pope,
        len(spec.fleets),
        floats([row.released for row in rows]),
        floats([(row.sex != "male", row.sex != "female")[: spec.sexes] for row in rows]),
        area,
        year,
        np.minimum(integers([row.age for row in rows])[:, None] + steps, spec.max_age),
        watched,
        period,
        counted,
        floats(np.maximum(periods - counted.sum(axis=1), 0)),
        observed,
        table.lookup(integers([slots(BY_RELEASE, row) for row in rows]).T),
        table.lookup(by_fleet),
        fit * [row.total_weight for row in rows] * spec.weights.tag_totals,
        fit * [row.fleet_weight for row in rows] * spec.weights.tag_fleets,
    )


def _recaptures(values: Array, plan: TagPlan, stock: Population) -> Array:
    """The tags that are caught, kept and reported, with axes (release, step, fleet)."""
    initial_loss, chronic_loss, _ = plan.by_release(values)
    year, area, age = plan.year, plan.area[:, None], plan.age
    present = (stock.numbers[year[:, 0], plan.area, :, age[:, 0]] + 1e-100) * plan.sexes
    tagged = plan.released * jax.nn.sigmoid(-initial_loss) / present.sum(axis=1)
    shedding = jax.nn.sigmoid(chronic_loss)[:, None, None]
    m = stock.biology.mortality[year, :, age] + shedding
    fished = baranov(m, stock.z[year, area, :, age] + shedding - m)
    alive = (tagged[:, None] * present)[:, None] * jnp.exp(fished.z - jnp.cumsum(fished.z, axis=1))
    exposed = alive * (pope(m, 0.0) if plan.pope else fished).exposure
    retained = stock.selectivity.of("retained")[year, :, :, age]
    kept = jnp.sum(retained * exposed[:, :, None], axis=-1) * stock.in_area.T[area]
    logit, decay = plan.by_fleet(values)
    reported = jax.nn.sigmoid(logit) * jnp.exp(decay * plan.period[:, None])
    return stock.f[year] * kept * reported


def fit_tags(values: Array, plan: TagPlan, stock: Population) -> TagFit:
    """Each period's total is negative binomial, and its split among the fleets is multinomial."""
    by_step, overdispersion = _recaptures(values, plan, stock), plan.by_release(values)[2]
    pooling = plan.period[:, None] == jnp.arange(plan.counted.shape[1])
    expected = jnp.einsum("rsf,sp->rpf", by_step * plan.watched[..., None], 1.0 * pooling)
    trace, excess = _TRACE * plan.fleets, overdispersion - 1
    total = expected.sum(axis=-1) + trace
    totals = negative_binomial(plan.observed.sum(axis=-1), total, excess[:, None] / total)
    empty = plan.empty_periods * negative_binomial(0.0, trace, excess / trace)
    fleets = -jnp.sum(plan.observed * jnp.log((expected + _TRACE) / total[..., None]), axis=-1)
    return TagFit(
        by_step,
        expected,
        overdispersion,
        plan.total_weight @ (jnp.sum(plan.counted * totals, axis=1) + empty),
        plan.fleet_weight @ jnp.sum(plan.counted * fleets, axis=1),
    )
