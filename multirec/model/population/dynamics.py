"""The population, from its initial equilibrium through the years.

A step is one season of one year. Steps are numbered year * seasons + season, from 0.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.life_history import (
    Biology,
    BiologyPlan,
    biology,
    empirical_by_year,
    entering_share,
    first_entering,
    plan_biology,
)
from multirec.model.fleets import fishing
from multirec.model.fleets.catch import Fisheries, Harvest, catch, vulnerable
from multirec.model.fleets.fishing import FishingPlan, SelectivityAtAge
from multirec.model.fleets.selectivity import (
    CatchPart,
    SelectivityPlan,
    plan_selectivity,
    selectivity,
)
from multirec.model.namespace import at
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Plan
from multirec.model.population.per_recruit import per_recruit
from multirec.model.population.recruitment import (
    Births,
    RecruitmentPlan,
    plan_recruitment,
    recruitment,
)
from multirec.model.population.step import Season, spawn
from multirec.model.population.stock_recruit import StockRecruit
from multirec.model.population.year import (
    Stock,
    Timing,
    Year,
    YearOutcome,
    plan_timing,
    through_year,
)
from multirec.model.population.year_classes import (
    YearClass,
    initial_recruits,
    realised_deviations,
    unfished_curve,
    year_classes,
)
from multirec.spec import Specification

_PLUS_GROUP_PASSES = 3


class PopulationPlan(Plan):
    """`first_waiting` (year, 1, group) is the age, in the first year, of the class whose strength
    each of the recruits that are then waiting takes. It is -1 where none are."""

    timing: Timing
    biology: BiologyPlan
    by_length: SelectivityPlan
    by_age: SelectivityPlan
    recruitment: RecruitmentPlan
    fishing: FishingPlan
    first_waiting: Data
    next_output: Data | None  # (group, age), if it is given for the year after the last


class Population(NamedTuple):
    """Everything about the stock at given parameters. `FishingPlan.column` numbers the fleets."""

    biology: Biology
    years: Year  # with the year as a first axis. Its M has the predators' M2, and then areas
    by_length: Array  # (part, state, sex, bin)
    by_age: Array  # (part, state, sex, age)
    selectivity: SelectivityAtAge  # of the fishing fleets, by length and age together
    in_area: Array  # (fleet, area)
    numbers: Array  # (step, area, group, age), at the start of the season
    z: Array  # (step, area, group, age), per calendar year
    exposed: Array  # (step, area, group, age): a fleet catches F * selectivity times this
    f: Array  # (step, fleet). A predator's is its M2
    catch: Array  # (step, fleet): retained, in the fleet's units, times its multiplier
    spawning_output: Array  # (year, area)
    recruits: Array  # (year), by birth year
    arrivals: Array  # (year): recruits by the year in which they enter
    deviations: Array  # (birth year), from max_age years before the model
    environment: Array  # (birth year), likewise: what a driver adds to log recruitment
    curve: StockRecruit  # by year
    unfished_curve: StockRecruit  # before any of its parameters varies
    unfished_output: Array
    initial_output: Array  # (area): the spawning output of the initial equilibrium
    initial_recruits: Array  # those born in the year before the first
    initial_catch: Array  # (season, fleet), or (fleet) if there is one season
    crash: Array
    after: Stock  # by year: at the start of the next one
    next_spawning_output: Array  # in the year after the last, under the last year's mortality

    @property
    def end(self) -> Stock:
        """The stock at the start of the year after the last."""
        return at(self.after, -1)

    def caught(self, part: CatchPart, in_weight: Data) -> Array:
        """A part of the catch, with axes (step, fleet). docs/model.md, Eq. 29."""
        return self.f * vulnerable(self.exposed, self.selectivity.of(part, in_weight), self.in_area)


class _Equilibrium(NamedTuple):
    """The stock before the first year, for one recruit."""

    numbers: Array  # (area, group, age), at the start of the year
    output: Array  # (area)
    catch: Array  # (season, fleet)


def plan_population(
    spec: Specification, table: ParameterTable, months: set[float | None]
) -> PopulationPlan:
    life, timing = plan_biology(spec, table, months), plan_timing(spec)
    by_length = plan_selectivity(spec, "length", table)
    by_age = plan_selectivity(spec, "age", table)
    return PopulationPlan(
        timing=timing,
        biology=life,
        by_length=by_length,
        by_age=by_age,
        recruitment=plan_recruitment(spec, table),
        fishing=fishing.plan_fishing(spec, table, life, by_length, by_age),
        first_waiting=_first_waiting(spec, timing),
        next_output=_next_output(spec),
    )


def _first_waiting(spec: Specification, timing: Timing) -> Data:
    """In Stock Synthesis only those of the first season take their deviation, and those that would
    settle after the first year are lost."""
    years = np.arange(timing.years_waiting)[:, None, None]
    ages, waits = np.maximum(timing.ages - years, 0), years < np.maximum(timing.lags, 1)
    if spec.like_stock_synthesis:
        ages, waits = (
            ages * np.equal(timing.seasons, 0),
            waits & ((years == 0) | (not spec.settlements)),
        )
    return np.where(waits, ages, -1)


def _next_output(spec: Specification) -> Data | None:
    after = spec.years[1] + 1
    if not any((row.quantity, row.year) == ("spawning_output", after) for row in spec.data.at_age):
        return None
    output, weight = (
        empirical_by_year(spec, quantity)[-1, spec.spawning.season]
        for quantity in ("spawning_output", "weight")
    )
    male = np.array([[group.sex == 1] for group in spec.groups])
    return np.where(male, weight * (spec.sex_change.male_share if spec.sex_change else 0), output)


def population(values: Array, plan: PopulationPlan) -> Population:
    """Run the model. The plus group's length can depend on its numbers, so it may take passes."""
    life = plan.biology
    if not life.mixes:
        return _population(values, plan, None)

    def refine(entering: Array, _: None) -> tuple[Array, None]:
        return entering_share(_population(values, plan, entering).numbers, life), None

    passes = jax.lax.scan(jax.checkpoint(refine), first_entering(life), length=_PLUS_GROUP_PASSES)
    return _population(values, plan, passes[0])


def _population(values: Array, plan: PopulationPlan, entering: Array | None) -> Population:
    timing, own, life = plan.timing, plan.recruitment, biology(values, plan.biology, entering)
    by_length = selectivity(values, plan.by_length, life)
    by_age = selectivity(values, plan.by_age)
    middles = plan.biology.middles
    at_age = fishing.selectivity_at_age(plan.fishing.at_age, life, middles, by_length, by_age)
    fleets = fishing.fisheries(values, plan.fishing, at_age)
    births, m, eating = recruitment(values, own), life.mortality, None
    if plan.fishing.predation:
        eating, eaten = fishing.predation(values, plan.fishing, at_age)
        m = m[:, None] + eaten
    m, movement, sex_change, seasonal = jax.tree.map(
        lambda by_step: by_step.reshape(-1, timing.n_seasons, *by_step.shape[1:]),
        (m, life.movement, life.sex_change, fleets),
    )
    output = life.output * births.spawning_share[:, None, None]
    years = Year(m, output, births.shares, movement, sex_change, life.before_spawning)

    first = at(years, 0)
    unfished = initial = _equilibrium(first, plan)
    if plan.fishing.initial_f:
        initial = _equilibrium(first, plan, at(seasonal, 0), plan.fishing.initial_f(values))
    spr, later = unfished.output.sum(), None
    if own.spr_years is not None:
        later = jax.vmap(lambda year: _equilibrium(year, plan).output.sum())(
            at(years, own.spr_years)
        )
    recruits, unfished_output = initial_recruits(values, own, spr, initial.output.sum())
    early, classes = year_classes(values, own, births, recruits, spr, later)
    waiting = jnp.append(early, 0.0)[plan.first_waiting]
    start = Stock(initial.numbers * early, waiting * first.entering(timing, steady=True))
    end, (after, outcome) = _through_years(plan, start, years, seasonal, classes)

    numbers, harvest = jax.tree.map(
        lambda by_season: by_season.reshape(-1, *by_season.shape[2:]), outcome[:2]
    )
    caught = catch(numbers, harvest, fleets.retained, plan.fishing.in_area)
    last = _year_after(plan, at(years, -1), life, births)
    return Population(
        biology=life,
        years=years,
        by_length=by_length,
        by_age=by_age,
        selectivity=at_age,
        in_area=plan.fishing.in_area,
        numbers=numbers,
        z=harvest.mortality.z,
        exposed=numbers * harvest.mortality.exposure,
        f=harvest.f if eating is None else harvest.f + eating,
        catch=fleets.multiplier * caught,
        spawning_output=outcome.spawning_output,
        recruits=outcome.born,
        arrivals=_arrivals(timing, waiting, births.shares, outcome.born),
        deviations=realised_deviations(own, births, classes, outcome.spawning_output, outcome.born),
        environment=births.environment,
        curve=classes.curve,
        unfished_curve=unfished_curve(values, own, spr),
        unfished_output=unfished_output,
        initial_output=recruits * initial.output,
        initial_recruits=early[1],
        initial_catch=recruits * (initial.catch if timing.n_seasons > 1 else initial.catch[0]),
        crash=harvest.crash.sum(),
        after=after,
        next_spawning_output=_spawning_output(end, last, timing, at(outcome.harvest, -1)),
    )


def _equilibrium(
    year: Year, plan: PopulationPlan, fleets: Fisheries | None = None, f: Array | None = None
) -> _Equilibrium:
    """A year's biology and selectivity, under F by season or none. docs/model.md, Eq. 34."""
    timing, z = plan.timing, year.m
    if fleets and f is not None:
        m = year.m if year.m.ndim == 4 else year.m[:, None]
        durations = np.reshape(timing.durations, (-1, 1, 1, 1))
        harvest = fishing.steady_harvest(m, f, fleets.dead, plan.fishing, durations)
        z = harvest.mortality.z
    numbers, own = per_recruit(year, timing, z).numbers, timing.spawning_season
    caught = jnp.zeros((timing.n_seasons, len(plan.fishing.in_area)))
    if fleets:
        caught = catch(numbers, harvest, fleets.retained, plan.fishing.in_area)
    output = spawn(numbers[own], Season(year.m[own], year.spawning(timing)), z[own])
    return _Equilibrium(numbers[0], output, caught)


def _through_years(
    plan: PopulationPlan, start: Stock, years: Year, fleets: Fisheries, classes: YearClass
) -> tuple[Stock, tuple[Stock, YearOutcome]]:
    """Carry on the stock, and the mean recruitment that late years may take."""

    def fish(numbers: Array, season: Season, fleets: Fisheries) -> Harvest:
        return fishing.fish(numbers, season.m, fleets, plan.fishing, season.duration)

    def one_year(
        state: tuple[Stock, Array], now: tuple[Year, Fisheries, YearClass]
    ) -> tuple[tuple[Stock, Array], tuple[Stock, YearOutcome]]:
        (stock, mean), (year, fleets, born) = state, now
        stock, outcome = through_year(
            stock,
            year,
            plan.timing,
            fish=fish,
            recruit=lambda output: born.recruits(plan.recruitment, output, mean),
            fleets=fleets,
        )
        if born.in_mean is not None:
            mean += born.in_mean * outcome.born
        return (stock, mean), (stock, outcome)

    recomputed = jax.checkpoint(one_year, prevent_cse=False)  # quicker than storing its results
    (end, _), outcomes = jax.lax.scan(recomputed, (start, jnp.zeros(())), (years, fleets, classes))
    return end, outcomes


def _arrivals(timing: Timing, waiting: Array, shares: Array, born: Array) -> Array:
    """Each group's share of a class enters its lag after birth. `waiting` is by year and group."""
    if not any(timing.lags):
        return born
    arrivals, settling = jnp.zeros_like(born), born[:, None] * shares.sum(axis=1)
    before = waiting[:, 0] * shares[0].sum(axis=0)
    for lag in sorted(set(timing.lags)):
        entering = jnp.concatenate([before[:lag], settling])[: len(born)]
        arrivals += entering @ (1.0 * np.equal(timing.lags, lag))
    return arrivals


def _year_after(plan: PopulationPlan, last: Year, life: Biology, births: Births) -> Year:
    """The last year's biology, with the next one's spawning output where that is known."""
    for output in (life.next_output, plan.next_output):
        if output is not None:
            last = last._replace(output=output * births.spawning_share[-1])
    return last


def _spawning_output(stock: Stock, year: Year, timing: Timing, harvest: Harvest) -> Array:
    """That of a year whose mortality is given, by season."""
    _, outcome = through_year(
        stock, year, timing, fish=lambda *given: given[-1], recruit=jnp.zeros_like, fleets=harvest
    )
    return outcome.spawning_output.sum()
