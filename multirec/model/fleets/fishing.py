"""From catches to fishing mortality. Sex and age are one flat axis here, called class."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.life_history import Biology, BiologyPlan, empirical, has_empirical
from multirec.model.fleets.selectivity import DEAD, RETAINED, SelectivityPlan
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Grouped, Lookup, Plan, distinct, floats, take
from multirec.spec import Specification
from multirec.spec.base import span

NUMBERS, WEIGHT = 0, 1
_SMALLEST_F = 1e-10


class FishingPlan(Plan):
    """Arrays by fleet have axes (year, area, place), where `places` gives each fleet's place.

    A gear is a distinct combination of selectivity by length, selectivity by age and biology.
    `gear_retained` (gear, unit, class) is what is landed of each fish caught, where a table says.
    """

    pope: bool
    iterations: int
    cap: float
    places: tuple[tuple[str, int, int], ...]
    length_state: Data
    length_epoch: Grouped
    gear_length: Data
    gear_age: Data
    gear_weight: Data | None
    gear_retained: Data | None
    gear: Data
    units: Data
    catch: Data
    solved: Data
    solves: bool
    log_f: Lookup | None
    multiplier: Lookup
    precision: Data
    initial_f: Lookup | None
    initial_catch: Data
    initial_precision: Data

    def place(self, fleet: str) -> tuple[int, int] | None:
        return next(((area, place) for name, area, place in self.places if name == fleet), None)


class Effort(NamedTuple):
    """What the fleets do in each year. `dead` and `kept` have a further axis, class."""

    dead: Array
    kept: Array
    catch: Array
    solved: Array
    given_f: Array
    multiplier: Array


class Harvest(NamedTuple):
    """One year's outcome. A fleet takes F * selectivity * `exposure` fish."""

    f: Array  # (area, place)
    z: Array  # (area, class)
    exposure: Array  # (area, class)
    crash: Array


def plan_fishing(
    spec: Specification,
    table: ParameterTable,
    biology: BiologyPlan,
    by_length: SelectivityPlan,
    by_age: SelectivityPlan,
) -> FishingPlan:
    places, counts = {}, [0] * spec.areas
    for fleet in (fleet for fleet in spec.fleets if fleet.kind != "survey"):
        places[fleet.name] = (fleet.area - 1, counts[fleet.area - 1])
        counts[fleet.area - 1] += 1
    shape = (len(biology.epoch), spec.areas, max(*counts, 1))
    number, units = np.zeros(shape[1:], dtype=int), np.zeros(shape[1:], dtype=int)
    multiplier, initial_f = (
        np.full(shape, table.slot(None, 1.0)),
        np.full(shape[1:], table.slot(None)),
    )
    initial_catch, initial_precision = np.zeros((2, *shape[1:]))
    for i, fleet in enumerate(spec.fleets):
        if at := places.get(fleet.name):
            number[at], units[at] = i, fleet.catch_units == "weight"
            multiplier[:, *at] = table.by_year(fleet.catch_multiplier, 1.0)
            initial_f[at], initial_catch[at] = (
                table.slot(fleet.initial_f),
                fleet.initial_catch or 0,
            )
            fitted = bool(fleet.initial_catch) and fleet.kind == "fishery"
            initial_precision[at] = (
                fitted * fleet.weights.initial_catch / np.square(fleet.initial_catch_se)
            )

    (catch, precision), solved = np.zeros((2, *shape)), np.zeros(shape, dtype=bool)
    log_f, cap = np.full(shape, table.slot(None, -np.inf)), spec.fishing.cap
    fleets = {fleet.name: fleet for fleet in spec.fleets}
    for fleet in (fleet for fleet in spec.fleets if fleet.log_f):
        closed = [row.year for row in spec.data.catch if (row.fleet, row.catch) == (fleet.name, 0)]
        fished = ~np.isin(span(spec.years), closed)
        log_f[fished, *places[fleet.name]] = table.by_year(fleet.log_f)[fished]
    for row in (row for row in spec.data.catch if row.catch > 0):
        cell, fleet = (row.year - spec.years[0], *places[row.fleet]), fleets[row.fleet]
        method = None if fleet.log_f else row.f_method or spec.fishing.method
        catch[cell], solved[cell] = row.catch, method in ("pope", "hybrid")
        precision[cell] = (fleet.kind == "fishery") * fleet.weights.catch / row.se / row.se
        if method and not solved[cell]:
            bounds = (np.log(_SMALLEST_F), np.log(cap))
            start = np.log(np.clip(0.05 if row.f is None else row.f, _SMALLEST_F, cap))
            phase = 1 if method == "estimated" else None
            log_f[cell] = table.add([f"{row.fleet}.log_f_{row.year}"], start, bounds, phase)[0]

    epoch = np.broadcast_to(biology.epoch[:, None, None], shape)
    lengths, length = distinct(np.stack([epoch, by_length.state[:, number]], axis=-1))
    weights, weight = None, np.zeros(shape, dtype=int)
    if spec.data.at_age:
        every = floats([_per_fish(spec, fleet.name) for fleet in spec.fleets])
        flat = np.moveaxis(every[number], 2, 0).reshape(-1, 3, every[0, 0, 0].size)
        weights, weight = np.unique(flat, axis=0, return_inverse=True)
    discards = any(row.quantity.startswith("retained") for row in spec.data.at_age)
    gears, gear = distinct(np.stack([length, by_age.state[:, number], weight.reshape(shape)], -1))
    return FishingPlan(
        spec.fishing.method == "pope",
        spec.fishing.iterations,
        cap,
        tuple((name, *at) for name, at in places.items()),
        lengths[:, 1],
        Grouped.of(lengths[:, 0]),
        gears[:, 0],
        gears[:, 1],
        None if weights is None else weights[gears[:, 2], 0],
        weights[gears[:, 2], 1:] if discards and weights is not None else None,
        gear,
        units,
        catch,
        solved,
        bool(solved.any()),
        table.lookup(log_f) if (log_f != table.slot(None, -np.inf)).any() else None,
        table.lookup(multiplier),
        precision,
        table.lookup(initial_f) if any(fleet.initial_f for fleet in spec.fleets) else None,
        initial_catch,
        initial_precision,
    )


def _per_fish(spec: Specification, fleet: str) -> Data:
    """A caught fish's weight, then the number and weight landed: (year, 3, sex, age)."""
    weight = empirical(spec, "fleet_weight", fleet)
    share, landed = (
        empirical(spec, quantity, fleet) if has_empirical(spec, quantity, fleet) else default
        for quantity, default in (("retained_share", 1 + 0 * weight), ("retained_weight", weight))
    )
    return np.stack([weight, share, share * landed], axis=1)


def gears(
    plan: FishingPlan, biology: Biology, mid_year: int, by_length: Array, by_age: Array
) -> Array:
    """Numbers and weight taken per fish and unit of F, with axes (part, unit, gear, class)."""
    count = len(plan.gear_age)
    at_age = take(by_age[:3].swapaxes(0, 1), plan.gear_age).reshape(count, -1, 1, by_age[0, 0].size)
    if plan.gear_weight is not None:
        sized = jnp.stack([jnp.ones_like(plan.gear_weight), plan.gear_weight], axis=1)[:, None]
        if plan.gear_retained is not None:
            sized = jnp.concatenate([sized, plan.gear_retained[:, None], sized], axis=1)
    else:
        selected = take(by_length[:3].swapaxes(0, 1), plan.length_state)
        weight = take(biology.weight_at_length, plan.length_epoch.index)[:, None]
        both = jnp.stack([selected, selected * weight], axis=2)
        sized = plan.length_epoch(both, biology.key[:, mid_year].swapaxes(-1, -2)[:, None, None])
        sized = take(sized, plan.gear_length).reshape(count, -1, 2, at_age.shape[-1])
    taken = jnp.broadcast_to(sized * at_age, (count, 3, 2, at_age.shape[-1]))
    return taken.transpose(1, 2, 0, 3)


def effort(values: Array, plan: FishingPlan, taken: Array) -> Effort:
    kept = take(
        taken[RETAINED].reshape(-1, taken.shape[-1]), plan.units * taken.shape[2] + plan.gear
    )
    given = jnp.exp(plan.log_f(values)) if plan.log_f else jnp.zeros(plan.catch.shape)
    dead = take(taken[DEAD, NUMBERS], plan.gear)
    return Effort(dead, kept, plan.catch, plan.solved, given, plan.multiplier(values))


def mean_survival(z: Array) -> Array:
    """The mean share alive over a year."""
    z = jnp.maximum(z, 1e-8)
    return (1 - jnp.exp(-z)) / z


def total(f: Array, selectivity: Array) -> Array:
    """Sum F * selectivity over the fleets of each area."""
    return jnp.sum(f[..., None] * selectivity, axis=-2)


def available(selectivity: Array, numbers: Array) -> Array:
    return jnp.sum(selectivity * numbers[..., None, :], axis=-1)


def baranov(numbers: Array, m: Array, year: Effort, plan: FishingPlan) -> Harvest:
    """Continuous fishing. Each F that is not given is tuned until it takes its catch."""
    f = _hybrid(numbers, m, year, plan) if plan.solves else year.given_f
    z = m + total(f, year.dead)
    return Harvest(f, z, numbers * mean_survival(z), jnp.zeros(()))


def _hybrid(numbers: Array, m: Array, year: Effort, plan: FishingPlan) -> Array:
    """Start from Pope's harvest rate, then rescale (Methot and Wetzel 2013, appendix A)."""
    catch = year.catch * year.solved

    def capped(rate: Array, turn: float, cap: float) -> Array:
        return rate + (cap - rate) * jax.nn.sigmoid(30 * (rate - turn))

    def kept_per_f(fishing: Array) -> Array:
        return year.multiplier * available(year.kept, numbers * mean_survival(m + fishing))

    def tune(f: Array, _: None) -> tuple[Array, None]:
        fishing = total(f, year.dead)
        taken = jnp.sum(year.solved * f * kept_per_f(fishing), axis=-1, keepdims=True)
        scale = catch.sum(axis=-1, keepdims=True) / (taken + 1e-4)
        needed = catch / (kept_per_f(scale * fishing) + 1e-4)
        return jnp.where(year.solved, capped(needed, 0.95 * plan.cap, plan.cap), f), None

    mid_year = available(year.kept, numbers * jnp.exp(-m / 2))
    rate = capped(catch / (mid_year + 0.1 * catch + ~year.solved), 0.95, 0.95)
    start = jnp.where(year.solved, -jnp.log1p(-rate), year.given_f)
    return jax.lax.scan(tune, start, length=plan.iterations - 1)[0]


def _below(rate: Array, cap: float) -> tuple[Array, Array]:
    """Hold a rate smoothly below the cap, and give a penalty for the excess."""
    margin = 1e-6
    excess = jnp.maximum(rate - cap + margin, 0)
    return jnp.where(excess > 0, cap - margin / (1 + excess / margin), rate), 0.01 * jnp.sum(
        excess**2
    )


def pope(numbers: Array, m: Array, year: Effort, plan: FishingPlan) -> Harvest:
    """The catch is taken at mid-year, and F is a harvest rate."""
    mid_year = numbers * jnp.exp(-m / 2)
    rate, crash = _below(
        year.catch / (year.multiplier * available(year.kept, mid_year) + 1e-7), plan.cap
    )
    removed, more = _below(total(rate, year.dead) * mid_year / (mid_year + 1e-7), plan.cap)
    return Harvest(rate, m - jnp.log1p(-removed), mid_year, crash + more)


def equilibrium_z(m: Array, f: Array, dead: Array, plan: FishingPlan) -> Array:
    """Total mortality under constant F. A harvest rate near the cap is held back."""
    fishing = total(f, dead)
    if not plan.pope:
        return m + fishing
    steep = np.log(1 / plan.cap - 1) / (plan.cap - 0.2) if plan.cap > 0.2 else 0.0
    over = jax.nn.sigmoid(40 * (fishing - plan.cap))
    held = fishing * (1 - over) + over * jax.nn.sigmoid(-steep * (fishing - 0.2))
    return m - jnp.log1p(-jnp.where(fishing > 0.2, held, fishing))


def catch_likelihood(observed: Array, expected: Array, precision: Array) -> Array:
    """Lognormal, with a tenth of the observed catch added to both sides."""
    ratio = (expected + 0.1 * observed) / jnp.where(observed > 0, 1.1 * observed, 1.0)
    return 0.5 * jnp.sum(precision * jnp.log(jnp.where(observed > 0, ratio, 1.0)) ** 2)
