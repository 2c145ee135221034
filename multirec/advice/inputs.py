"""What projections take from the assessment's own population, at given parameters."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from multirec.advice.averaging import Periods, YearWeights
from multirec.advice.conditions import Conditions, Fleets, Removals
from multirec.model.biology.growth import age_length_key
from multirec.model.fleets.catch import fishing_mortality
from multirec.model.fleets.fishing import (
    AtAgePlan,
    SelectivityAtAge,
    plan_at_age,
    selectivity_at_age,
)
from multirec.model.namespace import at
from multirec.model.objective import ModelPlan, all_values
from multirec.model.plans import Data, Plan
from multirec.model.population.dynamics import Population, PopulationPlan, population
from multirec.model.population.per_recruit import per_recruit
from multirec.model.population.recruitment import Births, recruitment
from multirec.model.population.series import fitted_f
from multirec.model.population.stock_recruit import curve_of
from multirec.model.population.year import Stock, Year
from multirec.spec import Specification


class ProjectionPlan(Plan):
    """`origin` picks the year after which the projection starts. `driver` is recruitment's.

    `model` may go on beyond the `years` that were fitted, for a forecast whose periods by year are
    those of `ahead`. `by_fleet` combines one selectivity for each fleet with every year's sizes.
    """

    model: ModelPlan
    years: int
    origin: Data
    future: YearWeights
    benchmark: YearWeights
    ahead: YearWeights | None
    by_fleet: AtAgePlan
    recent_years: Data
    mean_years: Data
    driver: int | None


class History(NamedTuple):
    """Arrays have the model's years, which for recruits and their deviations are birth years."""

    survivors: Data  # (area, group, age), in the year after the origin, without its recruits
    waiting: Data  # recruits that have yet to settle then, as in `Stock`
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
    cycle: Data
    shifts: Data  # what regimes and cycles add to log recruitment in each year of a forecast
    alpha: Data
    effects: list[Data]  # the parameters of each effect in recruitment's driver

    @property
    def stock(self) -> Stock:
        return Stock(self.survivors, self.waiting)


class ProjectionInputs(NamedTuple):
    """`ahead` has the conditions of a forecast, without those that repeat the year before's."""

    future: Conditions
    benchmark: Conditions
    history: History
    ahead: tuple[Conditions, ...] = ()


def plan_by_fleet(spec: Specification, plan: PopulationPlan) -> AtAgePlan:
    own = np.broadcast_to(np.arange(len(spec.fleets)), plan.by_age.state.shape)
    by_length, by_age = (replace(each, state=own) for each in (plan.by_length, plan.by_age))
    return plan_at_age(spec, plan.biology, by_length, by_age)


def projection_inputs(x: Array, plan: ProjectionPlan) -> tuple[ProjectionInputs, Array, Array]:
    """The inputs, with the forecast's first year. Then, as that is quicker to fetch, the rest of
    them as one vector, and the conditions of each year of the forecast as a row."""
    values = all_values(x, plan.model)
    stock = population(values, plan.model.population)
    births = recruitment(values, plan.model.population.recruitment)

    def conditions(years: YearWeights, periods: Periods) -> Conditions:
        return _conditions(values, stock, plan, replace(years, periods=periods))

    found = ProjectionInputs(
        future=conditions(plan.future, plan.future.periods),
        benchmark=conditions(plan.benchmark, plan.benchmark.periods),
        history=_history(values, stock, births, plan),
    )
    flat = ravel_pytree(found)[0]
    if not (ahead := plan.ahead):
        return found, flat, jnp.zeros((0, 0))
    by_year = jax.vmap(lambda periods: conditions(ahead, periods))(ahead.periods)
    rows = [leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(by_year)]
    return found._replace(ahead=(at(by_year, 0),)), flat, jnp.hstack(rows)


def _mean(weights: Array, yearly: Array | None) -> Data:
    return None if yearly is None else jnp.tensordot(weights, yearly, axes=1)


def _by_year(by_step: Array, plan: ProjectionPlan) -> Array:
    return by_step.reshape(-1, plan.model.population.timing.n_seasons, *by_step.shape[1:])


def _conditions(
    values: Array, stock: Population, plan: ProjectionPlan, years: YearWeights
) -> Conditions:
    model, periods, yearly = plan.model.population, years.periods, stock.years
    m, changing = _mean(periods.mortality, yearly.m), _mean(periods.size, yearly.sex_change)
    before = _mean(periods.size, yearly.before_spawning)
    life = Year(
        m=m if m.ndim == 4 else m[:, None],
        output=_mean(periods.size, yearly.output)[None],
        shares=_mean(periods.distribution, yearly.shares),
        movement=_mean(periods.movement, yearly.movement),
        sex_change=None if changing is None else changing[:, None],
        before_spawning=None if before is None else before[:, None, None],
    )
    own, spr = model.recruitment, periods.curve @ stock.curve.unfished_spr
    if years.rescale_curve:
        spr = per_recruit(life, model.timing, life.m).spawning_output
    fleets = _fleets(stock, plan, years)
    f = _by_year(stock.f, plan).reshape(len(years.allocation), -1)
    return Conditions(
        pope=model.fishing.pope,
        cap=model.fishing.cap,
        form=own.form,
        timing=model.timing,
        reporting=plan.model.series,
        life=life,
        weight=_mean(periods.size, _by_year(stock.biology.weight, plan)[:, 0])[None],
        curve=curve_of(own.form, own.yearly(values)[:3, 1:] @ periods.curve, spr),
        fleets=fleets,
        recent=_recent(stock, plan, fleets),
        usual=years.allocation @ f @ ~np.array(years.held),
    )


def _selectivity(stock: Population, plan: ProjectionPlan, years: YearWeights) -> SelectivityAtAge:
    """By year of size. Selectivity by length, selectivity by age and length are averaged apart."""
    model, life, weights = plan.model.population, stock.biology, years.selectivity
    if weights is None:
        return stock.selectivity
    if (growth := model.biology.growth) and growth.cohorts and not years.one_year_of_size:
        assert life.sd is not None
        by_year = (each[model.biology.epoch] for each in (life.length, life.sd))
        length, sd = (_mean(years.periods.size, each) for each in by_year)
        life = life._replace(
            key=jnp.broadcast_to(age_length_key(length, sd, growth), life.key.shape)
        )

    def mean(curves: Array, state: Data) -> Array:
        fleets = np.arange(state.shape[1])
        uses = jnp.zeros((len(fleets), curves.shape[1])).at[fleets, state].add(weights[:, None])
        return jnp.einsum("fs,ps...->pf...", uses, curves)

    by_length = mean(stock.by_length, model.by_length.state)
    by_age = mean(stock.by_age, model.by_age.state)
    return selectivity_at_age(
        plan.by_fleet,
        life,
        model.biology.middles,
        by_length,
        by_age,
    )


def _fleets(stock: Population, plan: ProjectionPlan, years: YearWeights) -> Fleets:
    curves, curve = _selectivity(stock, plan, years)
    by_year = SelectivityAtAge(curves, curve.reshape(len(years.allocation), -1))
    killed, dead = by_year.mean("dead", years.periods.size)
    landed, retained = by_year.mean("retained", years.periods.size)
    counted = years.price[:, None, None] * (retained if years.yield_is_retained else dead)
    f = years.given_f + jnp.sum(years.f_years * stock.f.reshape(years.f_years.shape), axis=0)
    held = np.array(years.held)
    return Fleets(
        seasons=plan.model.population.timing.n_seasons,
        area=years.area,
        areas=stock.numbers.shape[1],
        held=years.held,
        in_yield=years.in_yield,
        f=jnp.where(held, f, f / jnp.sum(f * ~held)),
        cost=years.cost,
        removals=Removals(killed, landed, dead, retained, counted),
    )


def _recent(stock: Population, plan: ProjectionPlan, fleets: Fleets) -> Array:
    """The intensity that gives the recent mean F, over the reported ages or else over biomass."""
    model, m = plan.model.population, stock.years.m
    durations, series = np.reshape(model.timing.durations, (-1, 1, 1, 1)), plan.model.series
    excess = (_by_year(stock.z, plan) - (m if m.ndim == 5 else m[:, :, None])) * durations
    f = -jnp.expm1(-excess) if model.fishing.pope else excess
    ages = np.arange(f.shape[-1])
    weights = _by_year(stock.numbers * stock.biology.weight[:, None], plan)[plan.origin]
    if series.f.endswith("mean"):
        weights = jnp.ones_like(weights) * ((ages >= series.f_ages[0]) & (ages <= series.f_ages[1]))

    def at_age(own: Data) -> Array:
        parts = fleets.f * own, fleets.removals.killed
        f, killed = (each.reshape(fleets.seasons, -1, *each.shape[1:]) for each in parts)
        found = fishing_mortality(f, killed, fleets.in_area)
        return found if model.fishing.pope else found * durations

    held, scaled = at_age(np.array(fleets.held)), at_age(~np.array(fleets.held))
    wanted = jnp.sum(weights * (_mean(plan.recent_years, f) - held))
    return jnp.maximum(wanted, 0) / jnp.maximum(jnp.sum(weights * scaled), 1e-300)


def _history(values: Array, stock: Population, births: Births, plan: ProjectionPlan) -> History:
    own, fitted = plan.model.population.recruitment, slice(plan.years)
    alpha, effects, born = jnp.zeros(()), [], slice(-len(stock.recruits), None)
    if own.driven and plan.driver is not None:
        alpha = births.environment[own.driven.first] - own.driven.logs(values)[0]
        effects = [e.parameters(values) for e in plan.model.drivers[plan.driver].effects]
    regime = own.yearly(values)[3, 1:] * own.has_regime
    cycle = own.cycle.effects(values) if own.cycle else jnp.zeros_like(regime)
    dead = stock.caught("dead", in_weight=True).reshape(len(stock.recruits), -1)
    predators = np.isin(np.arange(stock.f.shape[1]), plan.model.population.fishing.predators)
    start: Stock = at(stock.after, plan.origin)
    return History(
        survivors=start.numbers,
        waiting=start.waiting,
        ssb=stock.spawning_output.sum(axis=1)[fitted],
        recruits=stock.recruits[fitted],
        dead_catch=(dead @ np.resize(~predators, dead.shape[1]))[fitted],
        f=fitted_f(stock, plan.model.series)[fitted],
        unfished=stock.unfished_output,
        mean_recruits=plan.mean_years @ stock.recruits,
        deviations=stock.deviations[born][fitted],
        bias=births.bias[born][fitted],
        sigma=own.sigma(values),
        autocorrelation=own.autocorrelation(values),
        regime=regime[plan.origin],
        cycle=cycle[fitted],
        shifts=(regime + cycle)[plan.years :],
        alpha=alpha,
        effects=effects,
    )
