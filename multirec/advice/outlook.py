"""What projections take from the assessment's own population, at given parameters."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from multirec.advice.averaging import Averaging
from multirec.advice.conditions import KILLED, Schedule
from multirec.model.fleets.catch import fishing_mortality
from multirec.model.objective import ModelPlan, all_values
from multirec.model.plans import Data, Plan
from multirec.model.population.dynamics import Population, population
from multirec.model.population.recruitment import recruitment
from multirec.model.population.series import annual_f
from multirec.model.population.step import Settlement, numbers_per_recruit


class OutlookPlan(Plan):
    """`origin` picks the year after which the projection starts. `driver` is recruitment's."""

    model: ModelPlan
    origin: Data
    future: Averaging
    benchmark: Averaging
    recent_years: Data
    mean_years: Data
    driver: int | None


class History(NamedTuple):
    """Arrays have the model's years, which for recruits and their deviations are birth years."""

    survivors: Data  # (class), at the start of the year after the origin, without its recruits
    ssb: Data
    recruits: Data
    dead_catch: Data
    f: Data
    unfished: Data
    mean_recruits: Data
    deviations: Data
    bias: Data
    sigma: Data
    autocorrelation: Data
    regime: Data
    alpha: Data
    effects: list[Data]  # the parameters of each effect in recruitment's driver


class Outlook(NamedTuple):
    future: Schedule
    benchmark: Schedule
    history: History


def outlook(x: Array, plan: OutlookPlan) -> tuple[Outlook, Array]:
    """The outlook, and the same as one vector, which is quicker to fetch."""
    values = all_values(x, plan.model)
    stock = population(values, plan.model.population)
    found = Outlook(
        _schedule(values, stock, plan, plan.future),
        _schedule(values, stock, plan, plan.benchmark),
        _history(values, stock, plan),
    )
    return found, ravel_pytree(found)[0]


def _mean(weights: Array, yearly: Array) -> Array:
    return jnp.tensordot(weights, yearly, axes=1)


def _schedule(values: Array, stock: Population, plan: OutlookPlan, years: Averaging) -> Schedule:
    model, life, shape = plan.model.population, stock.biology, stock.numbers.shape[1:]
    births = recruitment(values, model.recruitment, shape[1])
    m, age = _mean(years.biology, life.mortality), model.recruitment.age
    output = _mean(years.biology, life.output * births.spawning_share[:, None])
    output = output * (np.arange(shape[1]) == 0)[:, None]
    early = jnp.full((2, shape[2]), model.spawning_time)
    if life.before_spawning is not None:
        early = _mean(years.biology, life.before_spawning.swapaxes(0, 1))
    entry = _mean(years.distribution, births.shares) * jnp.exp(m[:, age] * model.recruitment.delay)

    log_r0, steepness, power, _ = model.recruitment.yearly(values)[:, 1:] @ years.curve
    spr = stock.unfished_output / jnp.exp(model.recruitment.unfished(values))
    if years.rescale_curve:
        spr = jnp.sum(
            numbers_per_recruit(m, Settlement(age, entry)) * jnp.exp(-early[0] * m) * output
        )
    scaled, fixed, held = _fleets(stock, plan, years)

    def flat(array: Array) -> Array:
        return jnp.broadcast_to(array, shape).ravel()

    return Schedule(
        flat(m),
        flat(_mean(years.biology, life.weight)),
        flat(output),
        jnp.stack([flat(early[0]), flat(early[1])]),
        entry.ravel(),
        scaled,
        fixed,
        held,
        _recent(stock, plan, scaled[KILLED], fixed[KILLED]),
        jnp.exp(log_r0),
        steepness,
        power,
        spr,
    )


def _fleets(stock: Population, plan: OutlookPlan, years: Averaging) -> tuple[Array, ...]:
    """A schedule's `scaled`, `fixed` and `held`."""
    gears = stock.selectivity.curves[np.array([2, 1])]
    taken = jnp.einsum("fc,kucga->kufga", years.selectivity_gears, gears)
    numbers, weights = taken[:, 0], taken[:, 1]
    if years.biology_gears is not None:
        then = jnp.einsum("fc,kucga->kufga", years.biology_gears, gears)
        caught = then[:, 0] > 1e-100
        each = then[:, 1] / jnp.where(caught, then[:, 0], 1.0)
        weights = jnp.where(caught, numbers * each, weights)
    optimised = years.in_yield[:, None, None] * weights[int(years.yield_is_retained)]
    by_fleet = jnp.stack([numbers[0], *weights, optimised])
    shares = years.scales * (years.allocation + _mean(years.allocation_years, stock.f))
    held = years.held_f + jnp.sum(years.held_years * stock.f, axis=0)
    scaled, fixed = (
        fishing_mortality(f, by_fleet, stock.in_area) for f in (shares / shares.sum(), held)
    )
    return scaled.reshape(4, -1), fixed.reshape(4, -1), held.sum()


def _recent(stock: Population, plan: OutlookPlan, scaled: Array, fixed: Array) -> Array:
    """The intensity that gives the recent mean F, over the reported ages or else over biomass."""
    excess = stock.z - stock.biology.mortality[:, None]
    f = -jnp.expm1(-excess) if plan.model.population.fishing.pope else excess
    series, ages = plan.model.series, np.arange(f.shape[-1])
    weights = (stock.numbers * stock.biology.weight[:, None])[plan.origin]
    if series.f.endswith("mean"):
        weights = jnp.ones_like(weights) * ((ages >= series.f_ages[0]) & (ages <= series.f_ages[1]))
    wanted = weights.ravel() @ (_mean(plan.recent_years, f).ravel() - fixed)
    return jnp.maximum(wanted, 0) / jnp.maximum(weights.ravel() @ scaled, 1e-300)


def _history(values: Array, stock: Population, plan: OutlookPlan) -> History:
    own = plan.model.population.recruitment
    left = stock.numbers[plan.origin] * jnp.exp(-stock.z[plan.origin])
    older = jnp.roll(left, 1, axis=-1).at[..., 0].set(0).at[..., -1].add(left[..., -1])
    births, years = recruitment(values, own, left.shape[1]), slice(-len(stock.recruits), None)
    alpha, effects = jnp.zeros(()), []
    if own.driven and plan.driver is not None:
        alpha = births.environment[own.driven.first] - own.driven.logs(values)[0]
        effects = [e.parameters(values) for e in plan.model.drivers[plan.driver].effects]
    return History(
        older.ravel(),
        stock.spawning_output.sum(axis=1),
        stock.recruits,
        stock.caught("dead", True).sum(axis=1),
        annual_f(stock, plan.model.series),
        stock.unfished_output,
        plan.mean_years @ stock.recruits,
        births.deviations[years],
        births.bias[years],
        own.sigma(values),
        own.autocorrelation(values),
        own.yearly(values)[3, plan.origin + 1],
        alpha,
        effects,
    )
