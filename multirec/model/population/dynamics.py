"""The population, from its initial equilibrium through the years. A year is one season."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.life_history import Biology, BiologyPlan, biology, elapsed, plan_biology
from multirec.model.fleets import fishing
from multirec.model.fleets.catch import Fisheries, Harvest, baranov, catch, vulnerable
from multirec.model.fleets.fishing import FishingPlan, SelectivityAtAge
from multirec.model.fleets.selectivity import (
    CatchPart,
    SelectivityPlan,
    plan_selectivity,
    selectivity,
)
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Plan, floats
from multirec.model.population.recruitment import (
    Births,
    RecruitmentPlan,
    plan_recruitment,
    recruitment,
)
from multirec.model.population.step import (
    Season,
    SeasonOutcome,
    Settlement,
    Spawning,
    numbers_per_recruit,
    settle,
    spawn,
    step,
)
from multirec.model.population.stock_recruit import StockRecruit, equilibrium_recruitment, recruit
from multirec.spec import Specification

_PLUS_GROUP_PASSES = 3


class PopulationPlan(Plan):
    spawning_time: float
    biology: BiologyPlan
    by_length: SelectivityPlan
    by_age: SelectivityPlan
    recruitment: RecruitmentPlan
    fishing: FishingPlan
    next_output: Data | None  # per female at age, if it is given for the year after the last


class Population(NamedTuple):
    """Everything about the stock at given parameters. `FishingPlan.column` numbers the fleets."""

    biology: Biology
    by_length: Array  # (part, state, sex, bin)
    by_age: Array  # (part, state, sex, age)
    selectivity: SelectivityAtAge  # of the fishing fleets, by length and age together
    in_area: Array  # (fleet, area)
    numbers: Array  # (year, area, group, age), at the start of the year
    z: Array  # (year, area, group, age)
    exposed: Array  # (year, area, group, age): a fleet catches F * selectivity times this
    f: Array  # (year, fleet)
    catch: Array  # (year, fleet): retained, in the fleet's units, times its multiplier
    spawning_output: Array  # (year, area)
    recruits: Array  # (year), by birth year
    arrivals: Array  # (year): recruits by the year in which they enter
    deviations: Array  # (birth year), from max_age years before the model
    environment: Array  # (birth year), likewise: what a driver adds to log recruitment
    unfished_output: Array
    initial_catch: Array  # (fleet)
    crash: Array
    next_spawning_output: Array  # in the year after the last, under the last year's mortality

    def caught(self, part: CatchPart, in_weight: Data) -> Array:
        """A part of the catch, with axes (year, fleet). docs/model.md, Eq. 29."""
        return self.f * vulnerable(self.exposed, self.selectivity.of(part, in_weight), self.in_area)


class YearlyBiology(NamedTuple):
    """What makes a season, with the year as a first axis. It can be averaged over years."""

    m: Array  # (group, age)
    output: Array  # (group, age): the spawning output of one fish
    before_spawning: Array | None  # (M or F, age): replaces the time of spawning
    shares: Array  # (area, group): of the recruits, as they are at the start of their year

    def season(self, plan: PopulationPlan) -> Season:
        before: Data = (plan.spawning_time,) * 2 if plan.spawning_time else None
        if self.before_spawning is not None:
            before = tuple(self.before_spawning)
        settlement = Settlement(plan.recruitment.age, self.shares)
        return Season(self.m, Spawning(self.output, before), settlement)


class _Equilibrium(NamedTuple):
    """The stock before the first year."""

    numbers: Array  # (area, group, age), for one recruit
    recruits: Array
    catch: Array  # (fleet)
    unfished_spr: Array


class _YearClass(NamedTuple):
    """A year's recruits are the curve's times `multiplier`. In late years `added` recruits, and
    `of_mean` times the mean recruitment, can take its place. `in_mean` is the year's weight there.
    """

    curve: StockRecruit
    multiplier: Array
    added: Array | None = None
    of_mean: Array | None = None
    in_mean: Array | None = None


def plan_population(
    spec: Specification, table: ParameterTable, months: set[float | None]
) -> PopulationPlan:
    life = plan_biology(spec, table, months)
    by_length = plan_selectivity(spec, "length", table)
    by_age = plan_selectivity(spec, "age", table)
    after = ("spawning_output", spec.years[1] + 1)
    given = (floats(row.values) for row in spec.data.at_age if (row.quantity, row.year) == after)
    return PopulationPlan(
        spawning_time=elapsed(spec.spawning_month),
        biology=life,
        by_length=by_length,
        by_age=by_age,
        recruitment=plan_recruitment(spec, table),
        fishing=fishing.plan_fishing(spec, table, life, by_length, by_age),
        next_output=next(given, None),
    )


def population(values: Array, plan: PopulationPlan) -> Population:
    """Run the model. The plus group's length can depend on its numbers, so it may take passes."""
    growth = plan.biology.growth
    entering = jnp.full((len(plan.biology.epoch), len(plan.biology.mortality.own)), 0.2)

    def refine(entering: Array, _: None) -> tuple[Array, None]:
        oldest = _population(values, plan, entering).numbers[:, 0, :, -2:] + 1e-9
        return oldest[..., 0] / oldest.sum(axis=-1), None

    if growth and growth.cohorts and growth.cohorts.mixes:
        entering = jax.lax.scan(jax.checkpoint(refine), entering, length=_PLUS_GROUP_PASSES)[0]
    return _population(values, plan, entering)


def _population(values: Array, plan: PopulationPlan, entering: Array) -> Population:
    life = biology(values, plan.biology, entering)
    by_length, by_age = selectivity(values, plan.by_length), selectivity(values, plan.by_age)
    at_age = fishing.selectivity_at_age(
        plan.fishing.at_age, life, plan.biology.mid_year, by_length, by_age
    )
    fleets = fishing.fisheries(values, plan.fishing, at_age)
    births = recruitment(values, plan.recruitment, life.mortality.shape[1])
    yearly = yearly_biology(life, births, plan)

    initial = _initial_equilibrium(values, plan, _in_year(yearly, 0), _in_year(fleets, 0))
    early, classes = _year_classes(values, plan.recruitment, births, initial)
    age, lag = plan.recruitment.age, plan.recruitment.lag
    start = initial.numbers * early, early[age + 1 - lag : age + 1][::-1]
    (survivors, waiting), years = _through_years(plan, start, yearly, fleets, classes)

    mortality, last = years.harvest.mortality, _in_year(yearly, -1)
    for output in (life.next_output, plan.next_output):
        if output is not None:
            last = last._replace(output=_by_group(output * births.spawning_share[-1], last.m))
    if lag:
        survivors = settle(survivors, waiting[0], Settlement(age, last.shares))
    return Population(
        biology=life,
        by_length=by_length,
        by_age=by_age,
        selectivity=at_age,
        in_area=plan.fishing.in_area,
        numbers=years.numbers,
        z=mortality.z,
        exposed=years.numbers * mortality.exposure,
        f=years.harvest.f,
        catch=fleets.multiplier
        * catch(years.numbers, years.harvest, fleets.retained, plan.fishing.in_area),
        spawning_output=years.spawning_output,
        recruits=years.born,
        arrivals=years.settled,
        deviations=births.deviations,
        environment=births.environment,
        unfished_output=jnp.exp(plan.recruitment.unfished(values)) * initial.unfished_spr,
        initial_catch=initial.catch,
        crash=years.harvest.crash.sum(),
        next_spawning_output=spawn(survivors, last.season(plan), mortality.z[-1]).sum(),
    )


def _in_year(arrays: Data, year: int) -> Data:
    return jax.tree.map(lambda array: array[year], arrays)


def _by_group(per_female: Array, m: Array) -> Array:
    """Females are the first group, and only they spawn."""
    return per_female[..., None, :] * (np.arange(m.shape[-2]) == 0)[:, None]


def yearly_biology(life: Biology, births: Births, plan: PopulationPlan) -> YearlyBiology:
    """Recruits are counted at settlement, so the start of their year holds those that die before.

    docs/model.md, Eq. 21.
    """
    m, early = life.mortality, life.before_spawning
    return YearlyBiology(
        m=m,
        output=_by_group(life.output * births.spawning_share[:, None], m),
        before_spawning=None if early is None else early.swapaxes(0, 1),
        shares=births.shares
        * jnp.exp(m[:, None, :, plan.recruitment.age] * plan.recruitment.delay),
    )


def _initial_equilibrium(
    values: Array, plan: PopulationPlan, first: YearlyBiology, fleets: Fisheries
) -> _Equilibrium:
    """The first year's biology and selectivity, under the initial F. docs/model.md, Eq. 34."""
    season, own = first.season(plan), plan.recruitment
    settlement = Settlement(own.age, first.shares)
    numbers = numbers_per_recruit(first.m, settlement)
    unfished_spr = spr = spawn(numbers, season, first.m).sum()
    caught = jnp.zeros(len(fleets.catch))
    if plan.fishing.initial_f:
        f = plan.fishing.initial_f(values)
        z = fishing.equilibrium_z(first.m, f, fleets.dead, plan.fishing)
        numbers = numbers_per_recruit(z, settlement)
        spr = spawn(numbers, season, z).sum()
        harvest = Harvest(f, baranov(first.m, z - first.m))
        caught = catch(numbers, harvest, fleets.retained, plan.fishing.in_area)
    log_r0, steepness, shape, regime = own.yearly(values)[:, 0]
    recruits = jnp.exp(log_r0)
    if own.initial_on_curve:
        curve = StockRecruit(jnp.exp(own.unfished(values)), steepness, shape, unfished_spr)
        recruits = curve.r0 * equilibrium_recruitment(own.form, spr, curve)
    if own.has_initial_regime:
        recruits *= jnp.exp(regime)
    return _Equilibrium(numbers, recruits, recruits * caught, unfished_spr)


def _year_classes(
    values: Array, plan: RecruitmentPlan, births: Births, initial: _Equilibrium
) -> tuple[Array, _YearClass]:
    """The recruits that each age had in the first year, and the classes of the model's years.

    A class's strength is exp(deviation + environment - bias adjustment). docs/model.md, Eq. 20.
    """
    logs = births.deviations + births.environment if plan.driven else births.deviations
    strength, max_age = jnp.exp(logs - births.bias), initial.numbers.shape[-1] - 1
    early = initial.recruits * jnp.append(1.0, strength[:max_age][::-1])
    log_r0, steepness, shape, regime = plan.yearly(values)[:, 1:]
    spr = jnp.broadcast_to(initial.unfished_spr, log_r0.shape)
    curve = StockRecruit(jnp.exp(log_r0), steepness, shape, spr)
    multiplier = jnp.exp(regime) * strength[max_age:]
    if plan.bases is None:
        return early, _YearClass(curve, multiplier)
    on_curve, on_unfished, on_mean = plan.bases.T
    return early, _YearClass(
        curve,
        multiplier * on_curve,
        added=curve.r0 * strength[max_age:] * on_unfished,
        of_mean=jnp.exp(logs[max_age:]) * on_mean,
        in_mean=plan.mean_weights,
    )


def _through_years(
    plan: PopulationPlan,
    start: tuple[Array, Array],
    yearly: YearlyBiology,
    fleets: Fisheries,
    classes: _YearClass,
) -> tuple[tuple[Array, Array], SeasonOutcome]:
    """Carry on the numbers, and the recruits that are waiting to settle, oldest first."""
    form, lag = plan.recruitment.form, plan.recruitment.lag
    if lag:  # recruits are shared out as in the year before they enter
        yearly = yearly._replace(shares=jnp.concatenate([yearly.shares[:1], yearly.shares[:-1]]))

    def year(
        state: tuple, now: tuple[YearlyBiology, Fisheries, _YearClass]
    ) -> tuple[tuple, SeasonOutcome]:
        (numbers, waiting, mean), (life, fleets, born) = state, now

        def recruits(spawning_output: Array) -> Array:
            on_curve = recruit(form, spawning_output, born.curve, born.multiplier)
            if born.added is None or form == "survival":
                return on_curve
            return on_curve + born.added + born.of_mean * mean

        def fish(numbers: Array, season: Season) -> Harvest:
            return fishing.fish(numbers, season.m, fleets, plan.fishing, season.duration)

        settling = waiting[0] if lag else None
        numbers, outcome = step(
            numbers, life.season(plan), fish=fish, recruit=recruits, settling=settling
        )
        if born.in_mean is not None:
            mean += born.in_mean * outcome.born
        return (numbers, jnp.append(waiting, outcome.born)[1:], mean), outcome

    end, outcomes = jax.lax.scan(year, (*start, jnp.zeros(())), (yearly, fleets, classes))
    return end[:2], outcomes
