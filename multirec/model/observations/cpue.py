"""Raw records of catch and effort, standardised inside the model (Maunder and Punt 2013, 4.5)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.life_history import empirical
from multirec.model.observations.indices import abundance
from multirec.model.observations.likelihoods import Errors, given_or_estimated, negative_binomial
from multirec.model.observations.sampling import Key, SamplePlan, Samples, sample_key
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers, take
from multirec.spec import Fleet, Specification
from multirec.spec.cpue import CpueRow, covariate_values, level_numbers, levels_of

# The bound of an effect on the log scale. For a continuous one it is for each sd of its column.
_BOUND = 10.0


class Records(Plan):
    """One fleet's records. A time is a distinct year and month, and has one sample of the stock.

    `typical` averages over the fitted records. With `relative`, q applies to abundance over its
    geometric mean, so that it needs no starting value and is not correlated with the stock's size.
    `spread` is the sd or the dispersion, and `encounter` is None without zeros.
    """

    quantity: str
    counts: bool
    relative: bool
    sample: Data  # (time)
    weight_at_age: Data | None  # (time, sex, age)
    time: Data
    catch: Data
    log_effort: Data
    typical: Data
    q: Lookup
    levels: Lookup  # (effect, record)
    slopes: Lookup  # (effect)
    covariates: Data  # (effect, record)
    spread: Lookup
    encounter: Lookup | None
    weight: Data
    errors: Errors


class CpuePlan(Plan):
    """`order` is each row's place when the fleets' records are put end to end."""

    fleets: list[Records]
    order: Data


class CpueFit(NamedTuple):
    """By record: the catch's mean and sd, the sd of its log or its dispersion, and, under the
    lognormal error, the chance that it is above 0."""

    expected: Array
    sd: Array
    spread: Array
    encounter: Array
    likelihood: Array


def plan_cpue(
    spec: Specification, rows: list[CpueRow], table: ParameterTable, numbers: dict[Key, int]
) -> CpuePlan | None:
    """Call this with or without rows, so that every plan of a stock has the same parameters."""
    fleets, places = [], list[int]()
    for fleet in (fleet for fleet in spec.fleets if fleet.cpue):
        own = [i for i, row in enumerate(rows) if row.fleet == fleet.name]
        if records := _plan_fleet(spec, fleet, [rows[i] for i in own], table, numbers):
            fleets.append(records)
            places += own
    return CpuePlan(fleets, np.argsort(places)) if fleets else None


def _plan_fleet(
    spec: Specification,
    fleet: Fleet,
    rows: list[CpueRow],
    table: ParameterTable,
    numbers: dict[Key, int],
) -> Records | None:
    options, name = fleet.cpue, f"{fleet.name}.cpue"
    every = [row for row in spec.data.cpue if row.fleet == fleet.name]
    if not (options and every):
        return None
    basis = [row for row in every if row.fit] or every
    catch, effort = floats([(row.catch, row.effort) for row in basis]).T
    q = table.by_year(options.q)
    if not options.q:
        start = np.log((catch.sum() or 1.0) / effort.sum())
        q = np.repeat(table.add([f"{name}.log_rate"], start, phase=1), len(q))
    levels, slopes, covariates = [], [], []
    for effect in options.categorical:
        known = levels_of(basis, effect)
        names = [f"{name}.{effect}.{level}" for level in known[1:]]
        slots = np.append(table.slot(None), table.add(names, 0.0, (-_BOUND, _BOUND), 1))
        levels.append(slots[level_numbers(rows, effect, known)])
    for effect in options.continuous:
        values = covariate_values(basis, effect)
        bound = _BOUND / (values.std() or 1.0)
        slopes.append(table.add([f"{name}.{effect}.slope"], 0.0, (-bound, bound), 1)[0])
        covariates.append(covariate_values(rows, effect) - values.mean())
    key, bounds = ("dispersion", (0.0, 100.0)) if options.counts else ("sd", (0.001, 10.0))
    spread = given_or_estimated(table, getattr(options, key), f"{name}.{key}", 1.0, bounds)
    encounter = None
    if not options.counts and not catch.all():
        names = [f"{name}.encounter_logit", f"{name}.encounter_slope"]
        encounter = table.add(names, [1.0, 0.0], (-_BOUND, _BOUND), 1)
    if not rows:
        return None

    samples = [numbers[sample_key(row)] for row in rows]
    sample, first, time = np.unique(samples, return_index=True, return_inverse=True)
    year = integers([row.year - spec.years[0] for row in rows])
    catch, effort, fit = floats([(row.catch, row.effort, row.fit) for row in rows]).T
    weight = fit * fleet.weights.cpue
    return Records(
        options.quantity or ("numbers" if options.counts else "biomass"),
        options.counts,
        not options.q,
        sample,
        empirical(spec, "fleet_weight", fleet.name)[year[first]] if spec.data.at_age else None,
        time,
        catch,
        np.log(effort),
        fit / fit.sum() if fit.any() else np.full(len(rows), 1 / len(rows)),
        table.lookup(q[year]),
        table.lookup(integers(levels).reshape(-1, len(rows))),
        table.lookup(slopes),
        floats(covariates).reshape(-1, len(rows)),
        table.lookup(spread),
        None if encounter is None else table.lookup(encounter),
        weight,
        Errors.of([], weight * (catch > 0), 1.0, [options.robust]),
    )


def fit_cpue(values: Array, plan: CpuePlan, seen: Samples, taken: SamplePlan) -> CpueFit:
    *columns, likelihoods = zip(*(_fit(values, f, seen, taken) for f in plan.fleets), strict=True)
    by_row = (take(jnp.concatenate(column), plan.order) for column in columns)
    return CpueFit._make([*by_row, sum(likelihoods)])


def _fit(values: Array, plan: Records, seen: Samples, taken: SamplePlan) -> CpueFit:
    available = abundance(plan.quantity, plan.sample, plan.weight_at_age, seen, taken)
    log_mean = take(jnp.log(available + 1e-100), plan.time)
    if plan.relative:
        log_mean -= plan.typical @ log_mean
    log_mean += plan.q(values) + plan.log_effort + plan.levels(values).sum(axis=0)
    log_mean += plan.slopes(values) @ plan.covariates
    mean, spread = jnp.exp(log_mean), jnp.full(len(log_mean), plan.spread(values))
    if plan.counts:
        likelihood = plan.weight @ negative_binomial(plan.catch, mean, spread)
        sd = jnp.sqrt(mean + spread * mean**2)
        return CpueFit(mean, sd, spread, jnp.ones_like(mean), likelihood)

    caught, log_chance, zeros = plan.catch > 0, jnp.zeros_like(mean), jnp.zeros(())
    if plan.encounter:
        intercept, slope = plan.encounter(values)
        logit = intercept + slope * (log_mean - plan.typical @ log_mean)
        log_chance = jax.nn.log_sigmoid(logit)
        zeros = -plan.weight @ jnp.where(caught, log_chance, log_chance - logit)
    # Positive catches have the mean `mean` / chance, so that all catches have the mean `mean`.
    residual = jnp.log(jnp.where(caught, plan.catch, 1.0)) - (log_mean - log_chance - spread**2 / 2)
    sd = mean * jnp.sqrt(jnp.expm1(spread**2 - log_chance))
    likelihood = zeros + plan.errors.likelihood(residual, spread)
    return CpueFit(mean, sd, spread, jnp.exp(log_chance), likelihood)
