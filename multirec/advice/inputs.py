"""What projections take from the assessment's own population, at given parameters."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from multirec.advice.averaging import YearWeights
from multirec.advice.conditions import Conditions, Fleets, Removals
from multirec.model.fleets.catch import fishing_mortality
from multirec.model.objective import ModelPlan, all_values
from multirec.model.plans import Data, Plan
from multirec.model.population.dynamics import Population, population, yearly_biology
from multirec.model.population.recruitment import Births, recruitment
from multirec.model.population.series import fitted_f
from multirec.model.population.step import Settlement, age, numbers_per_recruit, spawn
from multirec.model.population.stock_recruit import StockRecruit


class ProjectionPlan(Plan):
    """`origin` picks the year after which the projection starts. `driver` is recruitment's."""

    model: ModelPlan
    origin: Data
    future: YearWeights
    benchmark: YearWeights
    recent_years: Data
    mean_years: Data
    driver: int | None
    spawns_late: bool


class History(NamedTuple):
    """Arrays have the model's years, which for recruits and their deviations are birth years."""

    survivors: Data  # (area, group, age), in the year after the origin, without its recruits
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


class ProjectionInputs(NamedTuple):
    future: Conditions
    benchmark: Conditions
    history: History


def projection_inputs(x: Array, plan: ProjectionPlan) -> tuple[ProjectionInputs, Array]:
    """The inputs, and the same as one vector, which is quicker to fetch."""
    values = all_values(x, plan.model)
    stock = population(values, plan.model.population)
    births = recruitment(values, plan.model.population.recruitment, stock.numbers.shape[2])
    found = ProjectionInputs(
        future=_conditions(values, stock, births, plan, plan.future),
        benchmark=_conditions(values, stock, births, plan, plan.benchmark),
        history=_history(values, stock, births, plan),
    )
    return found, ravel_pytree(found)[0]


def _mean(weights: Array, yearly: Array) -> Array:
    return jnp.tensordot(weights, yearly, axes=1)


def _conditions(
    values: Array, stock: Population, births: Births, plan: ProjectionPlan, years: YearWeights
) -> Conditions:
    model, life, own = plan.model.population, stock.biology, plan.model.population.recruitment
    early = life.before_spawning
    mean = yearly_biology(
        own,
        m=_mean(years.biology, life.mortality),
        output=_mean(years.biology, life.output * births.spawning_share[:, None]),
        before_spawning=None if early is None else _mean(years.biology, early),
        shares=_mean(years.distribution, births.shares),
    )
    season = mean.season(model)
    assert season.spawning
    before = season.spawning.before if plan.spawns_late else None

    log_r0, steepness, shape, _ = own.yearly(values)[:, 1:] @ years.curve
    spr = stock.unfished_output / jnp.exp(own.unfished(values))
    if years.rescale_curve:
        unfished = numbers_per_recruit(mean.m, Settlement(own.age, mean.shares))
        spr = spawn(unfished, season, mean.m).sum()
    fleets = _fleets(stock, years)
    return Conditions(
        pope=model.fishing.pope,
        cap=model.fishing.cap,
        form=own.form,
        recruitment_age=own.age,
        reporting=plan.model.series,
        m=mean.m[None],
        weight=_mean(years.biology, life.weight)[None],
        output=mean.output[None],
        before_spawning=before
        and (jnp.reshape(before[0], (1, 1, -1)), jnp.reshape(before[1], (1, 1, -1))),
        shares=mean.shares,
        curve=StockRecruit(jnp.exp(log_r0), steepness, shape, spr),
        fleets=fleets,
        recent=_recent(stock, plan, fleets),
    )


def _fleets(stock: Population, years: YearWeights) -> Fleets:
    def number_and_weight(part: Data) -> tuple[Array, Array]:
        number, weight = stock.selectivity.mean(part, years.selectivity)
        if years.size is None:
            return number, weight
        then, weight_then = stock.selectivity.mean(part, years.size)
        caught = then > 1e-100
        return number, jnp.where(caught, number * weight_then / jnp.where(caught, then, 1), weight)

    (killed, dead), (_, retained) = number_and_weight("dead"), number_and_weight("retained")
    counted = years.in_yield[:, None, None] * (retained if years.yield_is_retained else dead)
    f, held = years.given_f + jnp.sum(years.f_years * stock.f, axis=0), np.array(years.held)
    return Fleets(
        area=years.area,
        areas=stock.numbers.shape[1],
        held=years.held,
        f=jnp.where(held, f, f / jnp.sum(f * ~held)),
        removals=Removals(killed, dead, retained, counted),
    )


def _recent(stock: Population, plan: ProjectionPlan, fleets: Fleets) -> Array:
    """The intensity that gives the recent mean F, over the reported ages or else over biomass."""
    excess = stock.z - stock.biology.mortality[:, None]
    f = -jnp.expm1(-excess) if plan.model.population.fishing.pope else excess
    series, ages = plan.model.series, np.arange(f.shape[-1])
    weights = stock.numbers[plan.origin] * stock.biology.weight[plan.origin]
    if series.f.endswith("mean"):
        weights = jnp.ones_like(weights) * ((ages >= series.f_ages[0]) & (ages <= series.f_ages[1]))
    held, scaled = (
        fishing_mortality(fleets.f * own, fleets.removals.killed, fleets.in_area)
        for own in (np.array(fleets.held), ~np.array(fleets.held))
    )
    wanted = jnp.sum(weights * (_mean(plan.recent_years, f) - held))
    return jnp.maximum(wanted, 0) / jnp.maximum(jnp.sum(weights * scaled), 1e-300)


def _history(values: Array, stock: Population, births: Births, plan: ProjectionPlan) -> History:
    own, years = plan.model.population.recruitment, slice(-len(stock.recruits), None)
    alpha, effects = jnp.zeros(()), []
    if own.driven and plan.driver is not None:
        alpha = births.environment[own.driven.first] - own.driven.logs(values)[0]
        effects = [e.parameters(values) for e in plan.model.drivers[plan.driver].effects]
    return History(
        survivors=age(stock.numbers[plan.origin] * jnp.exp(-stock.z[plan.origin])),
        ssb=stock.spawning_output.sum(axis=1),
        recruits=stock.recruits,
        dead_catch=stock.caught("dead", in_weight=True).sum(axis=1),
        f=fitted_f(stock, plan.model.series),
        unfished=stock.unfished_output,
        mean_recruits=plan.mean_years @ stock.recruits,
        deviations=births.deviations[years],
        bias=births.bias[years],
        sigma=own.sigma(values),
        autocorrelation=own.autocorrelation(values),
        regime=own.yearly(values)[3, plan.origin + 1],
        alpha=alpha,
        effects=effects,
    )
