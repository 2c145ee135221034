"""Indices of abundance."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.life_history import empirical
from multirec.model.observations.likelihoods import Errors, Fit, at_least
from multirec.model.observations.periods import Periods
from multirec.model.observations.sampling import Key, SamplePlan, Samples, merged, sample_key
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers, take
from multirec.model.population.dynamics import Population, PopulationPlan
from multirec.spec import IndexRow, Specification

_REWEIGHTINGS = 30


class IndexPlan(Plan):
    """Arrays are by row, except `q_slots`, `derived_row` and `correction`, which are by fleet.

    `kind` indexes `quantities`. `q` has the terms that add up to q on its first axis.
    """

    quantities: tuple[str, ...]
    kind: Data
    sample: Data
    year: Data
    column: Data
    fleet: Data
    weight_at_age: Data | None
    observed: Data
    se: Data
    logged: Data
    mean_corrected: Data
    q: Lookup
    offset_and_power: Lookup | None
    extra_sd: Lookup
    floating: Data | None
    robust_floating: Data | None
    sets_q: Data
    correction: Data
    q_slots: Data
    derived_row: Data
    periods: Periods | None
    errors: Errors


def plan_indices(
    spec: Specification,
    rows: list[IndexRow],
    table: ParameterTable,
    stock: PopulationPlan,
    numbers: dict[Key, int],
) -> IndexPlan:
    names = list(dict.fromkeys(row.fleet for row in rows))
    by_name = {name: spec.fleet(name) for name in names}
    fleets = [by_name[row.fleet] for row in rows]
    indices, year = (
        [fleet.index for fleet in fleets],
        integers([r.year - spec.years[0] for r in rows]),
    )
    quantities = tuple(dict.fromkeys(index.quantity for index in indices))
    terms = {}
    for name, fleet in by_name.items():
        index, terms[name] = fleet.index, list[Data]()
        while index.mirror:
            terms[name].append(table.by_year(index.mirror_offset))
            index = spec.fleet(index.mirror).index
        terms[name].append(table.by_year(None if index.floats else index.q))
    q = np.full((max(map(len, terms.values())), len(rows)), table.slot(None))
    for i, row in enumerate(rows):
        q[: len(terms[row.fleet]), i] = [slots[year[i]] for slots in terms[row.fleet]]
    shapes = [[table.slot(index.offset), table.slot(index.power)] for index in indices]
    columns = [stock.fishing.column(row.fleet) for row in rows]
    weights = {n: empirical(spec, "fleet_weight", n) for n in names} if spec.data.at_age else None
    logged, fit = np.array([i.error != "normal" for i in indices]), floats([r.fit for r in rows])
    observed = floats([row.value for row in rows])
    floating = np.array([index.floats for index in indices])
    robust_floating = floating & [index.robust is not None for index in indices]
    derived = [f for f in by_name.values() if f.index.q and (f.index.floats or f.index.mirror)]
    return IndexPlan(
        quantities,
        integers([quantities.index(index.quantity) for index in indices]),
        integers([numbers[sample_key(row)] for row in rows]),
        year,
        integers([len(stock.fishing.in_area) if at is None else at for at in columns]),
        integers([names.index(row.fleet) for row in rows]),
        floats([weights[r.fleet][y] for r, y in zip(rows, year, strict=True)]) if weights else None,
        np.where(logged, np.log(at_least(observed, 1.0)), observed),
        at_least(
            [row.se + fleet.adjustments.index_sd for row, fleet in zip(rows, fleets, strict=True)]
        ),
        logged,
        floats([index.error == "lognormal_mean" for index in indices]),
        table.lookup(q),
        table.lookup(integers(shapes).T) if any(i.offset or i.power for i in indices) else None,
        table.lookup([table.slot(index.extra_sd) for index in indices]),
        floating if floating.any() else None,
        robust_floating if robust_floating.any() else None,
        fit,
        floats([by_name[name].index.floating_bias_correction for name in names]),
        integers([table.slot(fleet.index.q) for fleet in derived]),
        integers([[row.fleet for row in rows].index(fleet.name) for fleet in derived]),
        Periods.of(rows),
        Errors.of(
            [index.degrees_of_freedom for index in indices],
            fit * [fleet.weights.indices for fleet in fleets],
            spec.log_sd_terms,
            [index.robust for index in indices],
        ),
    )


def abundance(
    name: str, sample: Data, weight_at_age: Data | None, seen: Samples, taken: SamplePlan
) -> Array:
    """The "biomass" or the "numbers" in each of some samples."""
    if name == "biomass" and weight_at_age is not None:
        at_age = seen.fish * taken.key(seen.selected, seen.keys.swapaxes(-1, -2))
        return jnp.sum(take(at_age, sample) * weight_at_age, axis=(1, 2))
    each = seen.at_length * seen.weight if name == "biomass" else seen.at_length
    return take(each.sum(axis=(1, 2)), sample)


def _quantity(
    name: str, plan: IndexPlan, stock: Population, seen: Samples, taken: SamplePlan
) -> Array:
    if name in ("biomass", "numbers"):
        return abundance(name, plan.sample, plan.weight_at_age, seen, taken)
    if name == "f":
        return jnp.pad(stock.f, ((0, 0), (0, 1)))[plan.year, plan.column]
    spawners = take(merged(stock.spawning_output), take(taken.cell, plan.sample))
    deviation = take(stock.deviations[-len(stock.recruits) :], plan.year)
    return {
        "spawning_output": spawners,
        "depletion": (spawners + 1e-6) / (stock.unfished_output + 1e-6),
        "recruits": take(stock.recruits, plan.year),
        "recruitment_deviation": deviation,
        "exp_recruitment_deviation": jnp.exp(deviation),
        "spawning_output_times_deviation": take(stock.spawning_output.sum(axis=1), plan.year)
        * jnp.exp(deviation),
    }[name]


def _floating_q(plan: IndexPlan, ratio: Array, sd: Array) -> Array:
    """The weighted mean of each fleet's log ratios, by row.

    Under a robust likelihood the rows are reweighted until q is at its optimum. The first steps
    have Cauchy's weights, which lead to the bulk of the data from any distance.
    """
    shift = ratio / sd**2 + 0.5 * take(plan.correction, plan.fleet)

    def mean(weight: Array) -> Array:
        terms = jnp.stack([shift, 1 / sd**2], axis=1) * weight[:, None]
        sums = jax.ops.segment_sum(terms, plan.fleet, len(plan.correction))
        return take(sums[:, 0] / jnp.where(sums[:, 1] > 0, sums[:, 1], 1.0), plan.fleet)

    if (robust := plan.robust_floating) is None:
        return mean(plan.sets_q)

    def reweight(q: Array, early: Data) -> tuple[Array, None]:
        squared = ((ratio - q) / sd + plan.mean_corrected * sd / 2) ** 2
        own = 2 * jax.grad(lambda each: plan.errors.kernel(each, sd).sum())(squared) + 1e-12
        weight = jnp.where(early, 1 / (1 + squared), own)
        return mean(plan.sets_q * jnp.where(robust, weight, 1.0)), None

    early = np.arange(_REWEIGHTINGS) < _REWEIGHTINGS // 3
    return jax.lax.scan(reweight, mean(plan.sets_q), early)[0]


def fit_indices(
    values: Array, plan: IndexPlan, stock: Population, seen: Samples, taken: SamplePlan
) -> tuple[Fit, Array]:
    """The fit, and `values` with each floating or mirrored q filled in for its prior."""
    quantity = jnp.zeros(len(plan.kind))
    for i, name in enumerate(plan.quantities):
        quantity = jnp.where(plan.kind == i, _quantity(name, plan, stock, seen, taken), quantity)
    if plan.offset_and_power:
        offset, power = plan.offset_and_power(values)
        quantity += offset
        quantity *= jnp.where(quantity > 0, quantity, 1.0) ** power
    sd, q = plan.se + plan.extra_sd(values), plan.q(values).sum(axis=0)
    floor = 1e-6 if plan.floating is None else jnp.where(plan.floating, 1e-100, 1e-6)
    logs = jnp.log(jnp.where(plan.logged, quantity + floor, 1.0))
    if plan.floating is not None:
        q = jnp.where(plan.floating, _floating_q(plan, plan.observed - logs, sd), q)
    centre = jnp.where(plan.logged, logs + q, quantity * q)
    centre = plan.periods(centre) if plan.periods else centre
    likelihood = plan.errors.likelihood(
        plan.observed - centre + plan.mean_corrected * sd**2 / 2, sd
    )
    expected = jnp.where(plan.logged, jnp.exp(jnp.where(plan.logged, centre, 0.0)), centre)
    return Fit(expected, sd, likelihood), values.at[plan.q_slots].set(take(q, plan.derived_row))
