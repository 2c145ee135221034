"""The population, from its initial equilibrium through the years."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.life_history import (
    Biology,
    BiologyPlan,
    biology,
    elapsed,
    plan_biology,
    spawning_survival,
)
from multirec.model.fleets import fishing
from multirec.model.fleets.selectivity import SelectivityPlan, plan_selectivity, selectivity
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Plan, floats
from multirec.model.population.recruitment import (
    CURVES,
    RecruitmentPlan,
    at_most_born,
    equilibrium_recruitment,
    plan_recruitment,
    recruitment,
)
from multirec.spec import Specification

# Spawning output is raised by this much in the curve, so that a collapsed stock still recruits.
_SPAWNING_FLOOR = 0.1
_PLUS_GROUP_PASSES = 3

# M and the shares of M and F before spawning, or nothing when spawning has a month
Timing = tuple[Array, ...]


class PopulationPlan(Plan):
    spawning_time: float
    biology: BiologyPlan
    by_length: SelectivityPlan
    by_age: SelectivityPlan
    recruitment: RecruitmentPlan
    fishing: fishing.FishingPlan
    next_output: Data | None  # per female at age, if it is given for the year after the last


class Population(NamedTuple):
    """Everything about the stock at given parameters. A fleet's place is `FishingPlan.place`."""

    biology: Biology
    by_length: Array  # (part, state, sex, bin)
    by_age: Array  # (part, state, sex, age)
    gears: Array  # (part, unit, gear, sex and age)
    numbers: Array  # (year, area, sex, age), at the start of the year
    z: Array  # (year, area, sex, age)
    exposure: Array  # (year, area, sex, age): a fleet takes F * selectivity times this
    f: Array  # (year, area, place)
    catch: Array  # (year, area, place): retained, in the fleet's units, times its multiplier
    spawning_output: Array  # (year, area)
    recruits: Array  # (year), by birth year
    arrivals: Array  # (year): recruits by the year in which they enter
    deviations: Array  # (birth year), from max_age years before the model
    environment: Array  # (birth year), likewise: what a driver adds to log recruitment
    unfished_output: Array
    initial_catch: Array  # (area, place)
    crash: Array
    next_spawning_output: Array  # in the year after the last, under the last year's mortality


def plan_population(
    spec: Specification, table: ParameterTable, months: set[float | None]
) -> PopulationPlan:
    life = plan_biology(spec, table, months)
    by_length, by_age = (
        plan_selectivity(spec, "length", table),
        plan_selectivity(spec, "age", table),
    )
    after = ("spawning_output", spec.years[1] + 1)
    given = (floats(row.values) for row in spec.data.at_age if (row.quantity, row.year) == after)
    return PopulationPlan(
        elapsed(spec.spawning_month),
        life,
        by_length,
        by_age,
        plan_recruitment(spec, table),
        fishing.plan_fishing(spec, table, life, by_length, by_age),
        next(given, None),
    )


def per_recruit(z: Array, age: int) -> Array:
    """Equilibrium numbers at age (last axis) for one fish that enters at `age`."""
    entered = np.arange(z.shape[-1]) >= age
    numbers = jnp.exp(-(z * entered) @ np.tri(z.shape[-1], k=-1).T) * entered
    return numbers.at[..., -1].divide(1 - jnp.exp(-z[..., -1]))


def population(values: Array, plan: PopulationPlan) -> Population:
    """Run the model. The plus group's length can depend on its numbers, so it may take passes."""
    growth = plan.biology.growth
    entering = jnp.full((len(plan.biology.epoch), len(plan.biology.mortality.own)), 0.2)

    def refine(entering: Array, _: None) -> tuple[Array, None]:
        oldest = _project(values, plan, entering).numbers[:, 0, :, -2:] + 1e-9
        return oldest[..., 0] / oldest.sum(axis=-1), None

    if growth and growth.cohorts and growth.cohorts.mixes:
        entering = jax.lax.scan(jax.checkpoint(refine), entering, length=_PLUS_GROUP_PASSES)[0]
    return _project(values, plan, entering)


def _project(values: Array, plan: PopulationPlan, entering: Array) -> Population:
    life = biology(values, plan.biology, entering)
    by_length, by_age = selectivity(values, plan.by_length), selectivity(values, plan.by_age)
    gears = fishing.gears(plan.fishing, life, plan.biology.mid_year, by_length, by_age)
    effort = fishing.effort(values, plan.fishing, gears)
    years, sexes, ages = life.mortality.shape
    stock, births = plan.recruitment, recruitment(values, plan.recruitment, sexes)
    shape = (births.shares.shape[1], sexes, ages)
    # Recruits are counted at settlement, so the start of their year holds those that die before it.
    shares = births.shares * jnp.exp(life.mortality[:, None, :, stock.age] * stock.delay)
    output = life.output * births.spawning_share[:, None]

    timing: Timing = ()
    if life.before_spawning is not None:
        timing = life.mortality, life.before_spawning.swapaxes(0, 1)
    first_timing = tuple(each[0] for each in timing)

    def spawning(numbers: Array, z: Array, per_female: Array, timing: Timing) -> Array:
        if timing:
            alive = numbers * spawning_survival(timing[0], z, timing[1])
        else:
            alive = numbers * jnp.exp(-z * plan.spawning_time) if plan.spawning_time else numbers
        return jnp.sum(alive[:, 0] * per_female, axis=-1)

    z = jnp.broadcast_to(life.mortality[0], shape)
    initial = shares[0, ..., None] * per_recruit(z, stock.age)
    unfished_spr = initial_spr = spawning(initial, z, output[0], first_timing).sum()
    initial_f = jnp.zeros(effort.catch.shape[1:])
    if plan.fishing.initial_f:
        initial_f = plan.fishing.initial_f(values)
        z = fishing.equilibrium_z(
            life.mortality[0].ravel(), initial_f, effort.dead[0], plan.fishing
        )
        z = z.reshape(shape)
        initial = shares[0, ..., None] * per_recruit(z, stock.age)
        initial_spr = spawning(initial, z, output[0], first_timing).sum()
    log_r0, steepness, power, regime = stock.yearly(values)
    if stock.form == "survival":
        steepness *= jnp.log(unfished_spr)
    r0, unfished = jnp.exp(log_r0), jnp.exp(stock.unfished(values))
    level = r0[0]
    if stock.initial_on_curve:
        ratio = initial_spr / unfished_spr
        level = unfished * equilibrium_recruitment(stock.form, ratio, steepness[0], power[0])
    level *= jnp.exp(regime[0]) if stock.has_initial_regime else 1.0
    exposed = (level * initial * fishing.mean_survival(z)).reshape(shape[0], -1)
    initial_catch = initial_f * fishing.available(effort.kept[0], exposed)

    logs = births.deviations + births.environment if stock.driven else births.deviations
    strength = jnp.exp(logs - births.bias)
    by_age_then = level * jnp.append(1.0, strength[: ages - 1][::-1])
    waiting = by_age_then[1 : stock.lag][::-1]
    curve, harvest = CURVES[stock.form], fishing.pope if plan.fishing.pope else fishing.baranov
    is_recruit = np.arange(ages) == stock.age

    def year(carry: tuple[Array, ...], now: dict) -> tuple[tuple[Array, ...], tuple]:
        numbers, waiting, mean = carry

        def recruit(spawners: Array) -> Array:
            born = spawners.sum() + _SPAWNING_FLOOR
            depletion = born / (now["r0"] * unfished_spr)
            expected = now["scale"] * curve(depletion, now["steepness"], now["power"])
            if stock.form == "survival":
                return at_most_born(expected, born)
            return expected if stock.bases is None else expected + now["flat"] + now["mean"] * mean

        def fished(numbers: Array) -> fishing.Harvest:
            return harvest(numbers.reshape(shape[0], -1), now["m"], now["effort"], plan.fishing)

        if not stock.lag:
            z = fished(numbers).z.reshape(shape) if timing else numbers
            spawners = spawning(numbers, z, now["output"], now["timing"])
            recruits = recruit(spawners)
            numbers = jnp.where(is_recruit, recruits * now["shares"][..., None], numbers)
        taken = fished(numbers)
        z = taken.z.reshape(shape)
        left = numbers * jnp.exp(-z)
        older = jnp.concatenate(
            [jnp.zeros((*shape[:2], 1)), left[..., :-2], left[..., -2:-1] + left[..., -1:]], axis=-1
        )
        if stock.lag:
            spawners = spawning(numbers, z, now["output"], now["timing"])
            recruits = recruit(spawners)
            queue = jnp.append(waiting, recruits)
            older = jnp.where(is_recruit, queue[0] * now["shares"][..., None], older)
            waiting = queue[1:]
        mean += 0.0 if stock.bases is None else now["mean_weight"] * recruits
        return (older, waiting, mean), (numbers, taken, spawners, recruits)

    own = strength[ages - 1 :]
    inputs = {
        "r0": r0[1:],
        "scale": r0[1:] * jnp.exp(regime[1:]) * own,
        "steepness": steepness[1:],
        "power": power[1:],
        "output": output,
        "timing": timing,
        "shares": shares,
        "m": life.mortality.reshape(years, -1),
        "effort": effort,
    }
    if stock.bases is not None:
        inputs |= {
            "scale": inputs["scale"] * stock.bases[:, 0],
            "flat": r0[1:] * own * stock.bases[:, 1],
            "mean": jnp.exp(logs[ages - 1 :]) * stock.bases[:, 2],
            "mean_weight": stock.mean_weights,
        }
    start: tuple[Array, ...] = (initial * by_age_then, waiting, jnp.zeros(()))
    (survivors, *_), (numbers, taken, spawners, recruits) = jax.lax.scan(year, start, inputs)
    outputs = (plan.next_output, life.next_output, life.output[-1])
    next_output = next(each for each in outputs if each is not None)
    next_spawners = spawning(
        survivors,
        taken.z[-1].reshape(shape),
        next_output * births.spawning_share[-1],
        tuple(each[-1] for each in timing),
    )
    before = jnp.concatenate([by_age_then[stock.age][None], waiting])[: stock.lag]
    return Population(
        life,
        by_length,
        by_age,
        gears,
        numbers,
        taken.z.reshape(numbers.shape),
        taken.exposure.reshape(numbers.shape),
        taken.f,
        effort.multiplier * taken.f * fishing.available(effort.kept, taken.exposure),
        spawners,
        recruits,
        jnp.concatenate([before, recruits])[:years],
        births.deviations,
        births.environment,
        unfished * unfished_spr,
        initial_catch,
        taken.crash.sum(),
        next_spawners.sum(),
    )
