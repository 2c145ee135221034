"""The fishing fleets through the seasons: their catches, their F and what they select.

The fleet axis holds the fleets that are not surveys, in the order of the specification. A step is
one season of one year.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.life_history import Biology, BiologyPlan, empirical, has_empirical
from multirec.model.fleets import catch
from multirec.model.fleets.catch import Fisheries, Harvest
from multirec.model.fleets.selectivity import PARTS, CatchPart, SelectivityPlan
from multirec.model.grouped import Grouped
from multirec.model.namespace import namespace
from multirec.model.parameters.roles import Role
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, distinct, floats, integers, take
from multirec.spec import Fleet, Specification

_SMALLEST_F = 1e-10
_EVERY = slice(None)


class AtAgePlan(Plan):
    """How selectivity by length, selectivity by age and size at age combine.

    Each distinct combination is one curve at age, and `curve` (step, fleet) says which applies.
    """

    curve: Data
    age_state: Data  # (curve)
    length_pair: Data  # (curve): its pair of a state by length and a season of an epoch
    length_state: Data  # (pair)
    epoch: Grouped  # (pair): epoch * seasons + season
    sexes: tuple[int, ...] | None  # of the groups, unless each sex is one
    weight: Data | None  # (curve, group, age): of a caught fish, where a table gives it
    retained: Data | None  # (curve, number or weight, group, age): of a caught fish, likewise


class PredationPlan(Plan):
    """A predator's M2 is the product of two parameters. Axes (step, fleet)."""

    rate: Lookup
    seasonal: Lookup
    middle_platoon: Data | None  # (group): whose selectivity counts, if not its own


class FishingPlan(Plan):
    """Arrays have axes (step, fleet), or (fleet). With only surveys, there is one idle fleet."""

    pope: bool
    iterations: int
    cap: float
    fleets: tuple[str, ...]
    in_area: Data  # (fleet, area)
    at_age: AtAgePlan
    in_weight: Data  # whether a fleet's catch is a weight, and not a number
    catch: Data
    solved: Data  # whether F is found from the catch
    solves: bool
    log_f: Lookup | None
    multiplier: Lookup
    initial_f: Lookup | None  # (season, fleet)
    predators: tuple[int, ...]  # their numbers on the fleet axis
    predation: PredationPlan | None

    def column(self, fleet: str) -> int | None:
        """A fleet's number on the fleet axis. A survey has none."""
        return self.fleets.index(fleet) if fleet in self.fleets else None


class SelectivityAtAge(NamedTuple):
    """The number or weight of each part of the catch, for one fish and one unit of F."""

    curves: Data  # (part, number or weight, curve, group, age)
    curve: Data  # (step, fleet)

    def of(
        self, part: CatchPart, in_weight: Data = False, step: Data = _EVERY, fleet: Data = _EVERY
    ) -> Data:
        """Axes (step, fleet, group, age), or those of the indices `step` and `fleet`."""
        curves = self.curves[PARTS.index(part)]
        rows = self.curve[step, fleet] + in_weight * curves.shape[1]
        curves = curves.reshape(-1, *curves.shape[2:])
        return curves[rows] if namespace(curves) is np else take(curves, rows)

    def mean(self, part: CatchPart, weights: Array) -> Array:
        """Over the steps, with these weights. Axes (number or weight, fleet, group, age)."""
        curves, fleets = self.curves[PARTS.index(part)], np.arange(self.curve.shape[1])
        uses = (
            jnp.zeros((len(fleets), curves.shape[1])).at[fleets, self.curve].add(weights[:, None])
        )
        return jnp.einsum("fc,ucga->ufga", uses, curves)


def plan_fishing(
    spec: Specification,
    table: ParameterTable,
    biology: BiologyPlan,
    by_length: SelectivityPlan,
    by_age: SelectivityPlan,
) -> FishingPlan:
    fleets = [fleet for fleet in spec.fleets if fleet.kind != "survey"]
    shape = (spec.n_steps, max(len(fleets), 1))
    in_area, in_weight = np.zeros((shape[1], spec.areas)), np.zeros(shape[1], dtype=bool)
    multiplier = np.full(shape, table.slot(None, 1.0))
    initial_f = np.full((spec.n_seasons, shape[1]), table.slot(None))
    for i, fleet in enumerate(fleets):
        in_area[i, fleet.area - 1], in_weight[i] = 1, fleet.catch_units == "weight"
        multiplier[:, i] = np.repeat(table.by_year(fleet.catch_multiplier, 1.0), spec.n_seasons)
        initial_f[:, i] = [table.slot(fleet.initial_f_in(s)) for s in range(spec.n_seasons)]
    caught, solved, log_f = _catches(spec, fleets, table, shape)
    return FishingPlan(
        pope=spec.fishing.method == "pope",
        iterations=spec.fishing.iterations,
        cap=spec.fishing.cap,
        fleets=tuple(fleet.name for fleet in fleets),
        in_area=in_area,
        at_age=plan_at_age(spec, biology, by_length, by_age),
        in_weight=in_weight,
        catch=caught,
        solved=solved,
        solves=bool(solved.any()),
        log_f=table.lookup(log_f) if (log_f != table.slot(None, -np.inf)).any() else None,
        multiplier=table.lookup(multiplier),
        initial_f=table.lookup(initial_f) if any(f.fishes_initially for f in fleets) else None,
        predators=tuple(i for i, fleet in enumerate(fleets) if fleet.kind == "predator"),
        predation=_plan_predation(spec, fleets, table),
    )


def _plan_predation(
    spec: Specification, fleets: list[Fleet], table: ParameterTable
) -> PredationPlan | None:
    if not any(fleet.predation for fleet in fleets):
        return None
    rates = [np.repeat(table.by_year(fleet.predation), spec.n_seasons) for fleet in fleets]
    seasonal = np.full((spec.n_steps, len(fleets)), table.slot(None, 1.0))
    for i, fleet in enumerate(fleets):
        for season, multiplier in enumerate(fleet.predation_seasons):
            seasonal[season :: spec.n_seasons, i] = table.by_year(multiplier)
    groups, middle = spec.groups, None
    if spec.platoons and spec.like_stock_synthesis:
        middle = integers([groups.index(g._replace(platoon=spec.n_platoons // 2)) for g in groups])
    return PredationPlan(table.lookup(integers(rates).T), table.lookup(seasonal), middle)


def _catches(
    spec: Specification, fleets: list[Fleet], table: ParameterTable, shape: tuple[int, int]
) -> tuple[Data, Data, Data]:
    """By step and fleet: the catch, whether it sets F, and the slot of log F."""
    caught, solved = np.zeros(shape), np.zeros(shape, dtype=bool)
    log_f, cap = np.full(shape, table.slot(None, -np.inf)), spec.fishing.cap
    columns = {fleet.name: i for i, fleet in enumerate(fleets)}
    for fleet in (fleet for fleet in fleets if fleet.log_f):
        closed = [spec.step(r) for r in spec.data.catch if (r.fleet, r.catch) == (fleet.name, 0)]
        fished = ~np.isin(np.arange(spec.n_steps), closed)
        slots = np.repeat(table.by_year(fleet.log_f), spec.n_seasons)
        log_f[fished, columns[fleet.name]] = slots[fished]
    for row in (row for row in spec.data.catch if row.catch > 0):
        cell, fleet = (spec.step(row), columns[row.fleet]), fleets[columns[row.fleet]]
        method = None if fleet.log_f else row.f_method or spec.fishing.method
        caught[cell], solved[cell] = row.catch, method in ("pope", "hybrid")
        if method and not solved[cell]:
            bounds = (np.log(_SMALLEST_F), np.log(cap))
            start = np.log(np.clip(0.05 if row.f is None else row.f, _SMALLEST_F, cap))
            phase = 1 if method == "estimated" else None
            role = Role(part="log_f", fleet=row.fleet, year=row.year)
            role = role._replace(season=row.season) if spec.n_seasons > 1 else role
            name = f"{row.fleet}.log_f_{row.year}" + f"_{row.season}" * (spec.n_seasons > 1)
            log_f[cell] = table.add([name], start, bounds, phase, [role])[0]
    return caught, solved, log_f


def plan_at_age(
    spec: Specification, biology: BiologyPlan, by_length: SelectivityPlan, by_age: SelectivityPlan
) -> AtAgePlan:
    fishing = integers([i for i, fleet in enumerate(spec.fleets) if fleet.kind != "survey"] or [0])
    year, season = np.divmod(np.arange(spec.n_steps)[:, None], spec.n_seasons)
    epoch = np.repeat(biology.epoch[year] * spec.n_seasons + season, len(fishing), axis=1)
    pairs, pair = distinct(np.stack([epoch, by_length.state[year, fishing]], axis=-1))
    tables, table = None, np.zeros_like(epoch)
    if spec.data.at_age:
        given = np.stack([_per_fish(spec, spec.fleets[i].name) for i in fishing], axis=1)
        tables, table = np.unique(given.reshape(-1, *given.shape[2:]), axis=0, return_inverse=True)
    parts = [pair, by_age.state[year, fishing], table.reshape(epoch.shape)]
    curves, curve = distinct(np.stack(parts, axis=-1))
    discards = any(row.quantity.startswith("retained") for row in spec.data.at_age)
    sexes = tuple(group.sex for group in spec.groups)
    return AtAgePlan(
        curve=curve,
        age_state=curves[:, 1],
        length_pair=curves[:, 0],
        length_state=pairs[:, 1],
        epoch=Grouped.of(pairs[:, 0]),
        sexes=sexes if len(sexes) > spec.sexes else None,
        weight=None if tables is None else tables[curves[:, 2], 0],
        retained=tables[curves[:, 2], 1:] if discards and tables is not None else None,
    )


def _per_fish(spec: Specification, fleet: str) -> Data:
    """A caught fish's weight, then the number and weight landed: (step, 3, group, age)."""
    weight = empirical(spec, "fleet_weight", fleet)
    share, landed = (
        empirical(spec, quantity, fleet) if has_empirical(spec, quantity, fleet) else default
        for quantity, default in (("retained_share", 1 + 0 * weight), ("retained_weight", weight))
    )
    return floats(np.stack([weight, share, share * landed], axis=1))


def selectivity_at_age(
    plan: AtAgePlan, biology: Biology, middles: tuple[int, ...], by_length: Array, by_age: Array
) -> SelectivityAtAge:
    """s[a] = s_age[a] * sum over lengths l of key[a, l] s_length[l], and the same with weight[l].

    `middles` are the times of the keys at mid-season. docs/model.md, Eq. 16.
    """
    parts = PARTS.index("discarded")  # the parts before it are needed
    if plan.sexes:
        by_length, by_age = (curves[:, :, plan.sexes] for curves in (by_length, by_age))
    # Until the end, the axes are (curve, part, number or weight, group, age)
    at_age = take(by_age[:parts].swapaxes(0, 1), plan.age_state)[:, :, None]
    if plan.weight is not None:
        sized = jnp.stack([jnp.ones_like(plan.weight), plan.weight], axis=1)[:, None]
        if plan.retained is not None:
            sized = jnp.concatenate([sized, plan.retained[:, None], sized], axis=1)
    else:
        selected = take(by_length[:parts].swapaxes(0, 1), plan.length_state)
        weight = take(biology.weight_at_length, plan.epoch.index)[:, None]
        keys = jnp.stack([biology.key[:, time] for time in middles], axis=1)
        keys = keys.reshape(-1, 1, 1, *keys.shape[2:]).swapaxes(-1, -2)
        sized = plan.epoch(jnp.stack([selected, selected * weight], axis=2), keys)
        sized = take(sized, plan.length_pair)
    curves = jnp.broadcast_to(sized * at_age, (len(at_age), parts, 2, *at_age.shape[-2:]))
    return SelectivityAtAge(jnp.moveaxis(curves, 0, 2), plan.curve)


def fisheries(values: Array, plan: FishingPlan, selectivity: SelectivityAtAge) -> Fisheries:
    """With the step as a first axis."""
    return Fisheries(
        dead=selectivity.of("dead"),
        retained=selectivity.of("retained", plan.in_weight),
        catch=plan.catch,
        multiplier=plan.multiplier(values),
        solved=plan.solved,
        given_f=jnp.exp(plan.log_f(values)) if plan.log_f else jnp.zeros(plan.catch.shape),
    )


def predation(
    values: Array, plan: FishingPlan, selectivity: SelectivityAtAge
) -> tuple[Array, Array]:
    """The predators' M2 (step, fleet), and what it adds to M (step, area, group, age)."""
    assert plan.predation
    own, columns = plan.predation, np.array(plan.predators)
    rates, selected = own.rate(values) * own.seasonal(values), selectivity.of("all", fleet=columns)
    if own.middle_platoon is not None:
        selected = selected[:, :, own.middle_platoon]
    return rates, catch.fishing_mortality(rates[:, columns], selected, plan.in_area[columns])


def fish(
    numbers: Array, m: Array, fleets: Fisheries, plan: FishingPlan, duration: float
) -> Harvest:
    """One season's fishing, by the stock's own method. An F that is not given takes its catch."""
    if plan.pope:
        return catch.pope_harvest(numbers, m, fleets, plan.in_area, cap=plan.cap, duration=duration)
    f = fleets.given_f
    if plan.solves:
        settings = {"cap": plan.cap, "iterations": plan.iterations, "duration": duration}
        f = catch.hybrid_f(numbers, m, fleets, plan.in_area, **settings)  # type: ignore[arg-type]
    f_at_age = catch.fishing_mortality(f, fleets.dead, plan.in_area)
    return Harvest(f, catch.baranov(m, f_at_age, duration))


def steady_harvest(m: Array, f: Array, dead: Array, plan: FishingPlan, duration: Data) -> Harvest:
    """The fishing of an equilibrium under a given F. The arguments may have further first axes.

    Under Pope's method the harvest rate at each age is held below the cap, and the catch with it.
    """
    f_at_age = catch.fishing_mortality(f, dead, plan.in_area)
    if not plan.pope:
        return Harvest(f, catch.baranov(m, f_at_age, duration))
    removed = catch.held_below_cap(f_at_age, plan.cap)
    mortality = catch.pope(m, removed, duration)
    xp = namespace(removed)
    held = xp.maximum(removed, 1e-10) / xp.maximum(f_at_age, 1e-10)
    return Harvest(f, mortality._replace(exposure=mortality.exposure * held))
