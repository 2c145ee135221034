"""Growth, weight, mortality, spawning output and movement, put together.

An epoch is a set of years with the same size and spawning output at age. Most stocks have one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology import growth as growing
from multirec.model.biology import transitions
from multirec.model.biology.lengths import lengths_at_age
from multirec.model.biology.morphs import by_group, kinds
from multirec.model.biology.mortality import MortalityPlan, Sizes, natural_mortality, plan_mortality
from multirec.model.biology.reproduction import ReproductionPlan, spawning_output
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, distinct, floats, integers, take
from multirec.spec import Specification
from multirec.spec.inheritance import SEXES, female_value, getter, inherited

_WEIGHT = ("scale", "exponent")
_REPRODUCTION = [
    ("maturity", "midpoint"),
    ("maturity", "slope"),
    ("fecundity", "a"),
    ("fecundity", "b"),
]
_FIRST_ENTERING = 0.2


class BiologyPlan(Plan):
    """`subseasons` are those of the year with an age-length key. `spawning` indexes into them, and
    so do `starts` and `middles`, by season. `epoch` goes by year, and `sex_of` by group.

    `weight` is (scale or exponent, epoch, group, 1), and `weight_by_season` the same by season.
    `spawns` (group, age) is 0 for fish that are born after spawning, and otherwise 1.
    """

    subseasons: tuple[int, ...]
    starts: tuple[int, ...]
    middles: tuple[int, ...]
    spawning: int
    spawning_season: int
    sex_of: tuple[int, ...]
    platoons: int
    epoch: Data
    epochs: int
    midpoints: Data
    growth: growing.GrowthPlan | None
    platoon_ratio: Lookup | None
    mortality: MortalityPlan
    weight: Lookup
    weight_by_season: Lookup | None
    reproduction: ReproductionPlan | None
    male_share: Data | None
    movement: transitions.MovementPlan | None
    sex_change: transitions.SexChangePlan | None
    empirical_weight: Data | None
    empirical_output: Data | None
    empirical_mortality: Data | None
    before_spawning: Data | None
    spawns: Data

    @property
    def n_seasons(self) -> int:
        return len(self.starts)

    @property
    def n_groups(self) -> int:
        return len(self.sex_of)

    @property
    def mixes(self) -> bool:
        """Whether the plus group's length depends on the numbers in it."""
        return bool(self.growth and self.growth.cohorts and self.growth.cohorts.mixes)


class Biology(NamedTuple):
    """The stock's biology at given parameters."""

    length: Array  # (epoch, time, group, age): the mean
    key: Array  # (epoch, time, group, age, bin)
    weight_at_length: Array  # (epoch * seasons + season, group, bin)
    weight: Array  # (step, group, age), at the start of the season
    output: Array  # (year, group, age): the spawning output of one fish
    mortality: Array  # (step, group, age), per calendar year
    before_spawning: Array | None = None  # (year, M or F, age): replaces the time of spawning
    next_output: Array | None = None  # (group, age): of the year after the last, if growth varies
    movement: Array | None = None  # (step, from area, to area, group, age)
    sex_change: Array | None = None  # (step, group, age): the share that joins the other sex
    sd: Array | None = None  # (epoch, time, group, age): of length, as the key has it


def midpoints(edges: list[float]) -> Data:
    if not edges:
        return np.ones(1)
    widths = np.diff(edges)
    return floats(edges) + np.append(widths, widths[-1]) / 2


def empirical(spec: Specification, quantity: str, fleet: str | None = None) -> Data:
    """Values from the table at age, with axes (step, group, age)."""
    values = empirical_by_year(spec, quantity, fleet)[:-1]
    return values.reshape(-1, *values.shape[2:])


def empirical_by_year(spec: Specification, quantity: str, fleet: str | None = None) -> Data:
    """Axes (year, season, group, age), up to the year after the last.

    Within a year, a row for one season, pattern or settlement prevails over a row for all.
    """
    rows = [row for row in spec.data.at_age if row.quantity == quantity]
    rows.sort(key=lambda row: (row.year, sum(map(bool, (row.season, row.pattern, row.settlement)))))
    if not any(row.fleet == fleet and row.sex == "female" for row in rows):
        fleet = None
    females = [group for group in spec.groups if group.sex == 0]
    shape = spec.n_steps // spec.n_seasons + 1, spec.n_seasons, len(females), spec.max_age + 1
    halves = [np.zeros(shape)]
    for sex in SEXES[: spec.sexes]:
        halves.append(half := halves[-1].copy())
        for row in (row for row in rows if (row.fleet, row.sex) == (fleet, sex)):
            own = [row.holds_for(group) for group in females]
            seasons = slice(row.season - 1, row.season) if row.season else slice(None)
            half[max(row.year - spec.years[0], 0) :, seasons, own] = row.values
    return np.concatenate(halves[1:], axis=2)


def has_empirical(spec: Specification, quantity: str, fleet: str | None = None) -> bool:
    return any(r.quantity == quantity and r.fleet in (fleet, None) for r in spec.data.at_age)


def key_subseasons(spec: Specification, months: Iterable[float | None]) -> list[int]:
    """Those that need a key: of these months, of spawning, and each season's first and middle."""
    calendar, seasons = spec.calendar, range(spec.n_seasons)
    sampled = {calendar.moment(month).subseason for month in {spec.spawning_month, *months}}
    return sorted(
        {*sampled, *(s * spec.subseasons for s in seasons), *map(calendar.middle, seasons)}
    )


def plan_biology(
    spec: Specification, table: ParameterTable, months: Iterable[float | None]
) -> BiologyPlan:
    calendar, groups, seasons = spec.calendar, spec.groups, range(spec.n_seasons)
    starts, middles = [s * spec.subseasons for s in seasons], [*map(calendar.middle, seasons)]
    used = key_subseasons(spec, months)
    growth = spec.growth and growing.plan_growth(spec, spec.growth, table, used)
    epoch, weight, reproduction = _plan_epochs(spec, table, bool(growth and growth.cohorts))
    females, change = sum(group.sex == 0 for group in groups), spec.sex_change
    output = shares = None
    if spec.data.at_age:
        output = empirical_by_year(spec, "spawning_output")[:-1, spec.spawning.season, :females]
    if has_empirical(spec, "m_before_spawning"):
        shares = np.stack([empirical(spec, f"{rate}_before_spawning")[:, 0] for rate in "mf"], 1)
    spawns = np.ones((len(groups), spec.max_age + 1))
    if spec.mature_at_birth and not spec.like_stock_synthesis:
        spawns[:, 0] = [spec.settlement_times[group.settlement].lag > 0 for group in groups]
    return BiologyPlan(
        subseasons=tuple(used),
        starts=tuple(map(used.index, starts)),
        middles=tuple(map(used.index, middles)),
        spawning=used.index(spec.spawning.subseason),
        spawning_season=spec.spawning.season,
        sex_of=tuple(group.sex for group in groups),
        platoons=spec.n_platoons,
        epoch=epoch,
        epochs=weight.slots.shape[1],
        midpoints=midpoints(spec.population_bins if spec.growth else []),
        growth=growth or None,
        platoon_ratio=table.lookup(table.slot(spec.platoons.sd_ratio)) if spec.platoons else None,
        mortality=plan_mortality(spec, table),
        weight=weight,
        weight_by_season=_plan_weight_by_season(spec, table),
        reproduction=reproduction,
        male_share=floats(change.male_share) if change and change.male_share else None,
        movement=transitions.plan_movement(spec, spec.movement, table) if spec.movement else None,
        sex_change=transitions.plan_sex_change(spec, change, table) if change else None,
        empirical_weight=empirical(spec, "weight") if spec.data.at_age else None,
        empirical_output=output,
        empirical_mortality=empirical(spec, "natural_mortality")
        if has_empirical(spec, "natural_mortality")
        else None,
        before_spawning=shares,
        spawns=spawns,
    )


def _plan_epochs(
    spec: Specification, table: ParameterTable, yearly: bool
) -> tuple[Data, Lookup, ReproductionPlan | None]:
    """Each year's epoch, and the parameters of weight and of reproduction by epoch."""
    own, maturity = kinds(spec.groups), None if spec.data.at_age else spec.maturity
    patterns = [kind.pattern for kind in own if kind.sex == 0]
    scalars = [inherited(getter(spec, "weight", name), kind) for name in _WEIGHT for kind in own]
    scalars += [
        female_value(spec, key, name, pattern) if maturity or key == "fecundity" else None
        for key, name in _REPRODUCTION
        for pattern in patterns
    ]
    slots = integers([table.by_year(scalar) for scalar in scalars]).T
    slots, epoch = (slots, np.arange(len(slots))) if yearly else distinct(slots)

    def lookup(columns: Data, count: int) -> Lookup:
        return table.lookup(columns.reshape(len(slots), count, -1, 1).swapaxes(0, 1))

    weight, others = np.split(slots, [len(_WEIGHT) * len(own)], axis=1)
    reproduction = maturity and ReproductionPlan(
        maturity.form,
        spec.fecundity.form,
        maturity.first_age,
        lookup(others, len(_REPRODUCTION)),
        floats([female_value(spec, "maturity", "values", pattern) or [] for pattern in patterns]),
    )
    return epoch, lookup(weight, len(_WEIGHT)), reproduction or None


def _plan_weight_by_season(spec: Specification, table: ParameterTable) -> Lookup | None:
    given = [
        [getattr(spec.seasonal_effects, f"{SEXES[g.sex]}_weight_{name}", []) for g in spec.groups]
        for name in _WEIGHT
    ]
    if not any(map(any, given)):
        return None
    none = [None] * spec.n_seasons
    slots = [[[*map(table.slot, effects or none)] for effects in row] for row in given]
    return table.lookup(integers(slots).swapaxes(1, 2)[..., None])


def weight_at(values: Array, plan: BiologyPlan, lengths: Data) -> Array:
    """Axes (epoch * seasons + season, group, length). docs/model.md, Eq. 9."""
    parameters = plan.weight(values)
    if plan.weight_by_season:
        parameters = parameters[:, :, None] * jnp.exp(plan.weight_by_season(values))[:, None]
        parameters = parameters.reshape(2, -1, plan.n_groups, 1)
    elif plan.n_seasons > 1:
        parameters = jnp.repeat(parameters, plan.n_seasons, axis=1)
    scale, exponent = parameters
    return scale * lengths**exponent


def first_entering(plan: BiologyPlan) -> Array:
    """A guess at `entering_share`, for a first pass."""
    return jnp.full((len(plan.epoch), plan.n_groups // plan.platoons), _FIRST_ENTERING)


def entering_share(numbers: Array, plan: BiologyPlan) -> Array:
    """(year, morph): the share of next year's plus group that is new to it.

    It is that in the first area's middle platoon, from `numbers` (step, area, group, age). With
    several seasons, it is taken a year before the start of the year's last.
    """
    seasons, platoons = plan.n_seasons, plan.platoons
    oldest = numbers[seasons - 1 :: seasons, 0, platoons // 2 :: platoons, -2:] + 1e-9
    if seasons > 1:
        oldest = jnp.concatenate([oldest[:1], oldest[:-1]])
    return oldest[..., 0] / oldest.sum(axis=-1)


def biology(values: Array, plan: BiologyPlan, entering: Array | None = None) -> Biology:
    """`entering` is needed where the plan `mixes`."""
    ages, seasons, females = plan.spawns.shape[1], plan.n_seasons, plan.sex_of.count(0)
    shape = plan.epochs, len(plan.subseasons), plan.n_groups, ages
    length, key = jnp.zeros(shape), jnp.ones((*shape, 1))
    sd = sizes = next_key = None
    if plan.growth:
        length, sd, sizes = _sizes(values, plan, plan.growth, entering)
        key = growing.age_length_key(length, sd, plan.growth)
        if plan.growth.cohorts:
            length, sd, key, next_key = length[:-1], sd[:-1], key[:-1], key[1:]
        length, sd = jnp.broadcast_to(length, shape), jnp.broadcast_to(sd, shape)
        key = jnp.broadcast_to(key, (*shape, key.shape[-1]))
    at_length = weight_at(values, plan, plan.midpoints)
    weight, output, next_output = plan.empirical_weight, plan.empirical_output, None
    if reproduction := plan.reproduction:
        by_season = at_length.reshape(plan.epochs, seasons, plan.n_groups, -1)

        def by_epoch(key: Array) -> tuple[Array, Array]:
            """Weight (epoch, season, group, age), and the females' spawning output."""
            starts = key[:, :1] if seasons == 1 else key[:, np.array(plan.starts)]
            spawners = key[:, plan.spawning, :females], plan.midpoints
            own = by_season[:, plan.spawning_season, :females]
            weight = jnp.sum(starts * by_season[..., None, :], axis=-1)
            return weight, spawning_output(values, reproduction, *spawners, own)

        weight, output = (take(each, plan.epoch) for each in by_epoch(key))
        if next_key is not None:
            next_weight, next_output = (each[-1] for each in by_epoch(next_key))
            next_output = _with_males(next_output, next_weight[plan.spawning_season], plan)
    weight = jnp.asarray(weight).reshape(-1, plan.n_groups, ages)
    output = _with_males(jnp.asarray(output), weight[plan.spawning_season :: seasons], plan)
    mortality = by_group(natural_mortality(values, plan.mortality, sizes), plan.platoons)
    mortality = _by_step(mortality, plan)
    if plan.empirical_mortality is not None:
        mortality *= plan.empirical_mortality
    movement = change = None
    if plan.movement:
        movement = _by_step(transitions.movement(values, plan.movement), plan)
    if plan.sex_change:
        change = _by_step(transitions.sex_change(values, plan.sex_change), plan)
    return Biology(
        length=length,
        key=key,
        weight_at_length=at_length,
        weight=weight,
        output=output * plan.spawns,
        mortality=mortality,
        before_spawning=plan.before_spawning,
        next_output=next_output,
        movement=movement,
        sex_change=change,
        sd=sd,
    )


def _sizes(
    values: Array, plan: BiologyPlan, growth: growing.GrowthPlan, entering: Array | None
) -> tuple[Array, Array, Sizes | None]:
    """The mean and sd of length by group, and what mortality takes from growth."""
    curve, sizes = growing.growth_curve(values, growth), None
    length, sd = lengths_at_age(values, curve, growth, entering)
    if plan.mortality.form in ("lorenzen", "lorenzen_mean", "maturity"):
        by_age = growing.k_by_age(values, growth)
        k = curve.k if by_age is None else curve.k * by_age[..., -1:]
        sizes = Sizes(length[:, np.array(plan.middles)], curve.asymptote, k)
    if plan.platoon_ratio:
        length, sd = growing.in_platoons(length, sd, plan.platoon_ratio(values), plan.platoons)
    return length, sd, sizes


def _with_males(output: Array, weight: Array, plan: BiologyPlan) -> Array:
    """The females' spawning output, then a share of the males' `weight`, or else 0."""
    females = output.shape[-2]
    if females == plan.n_groups:
        return output
    if plan.male_share is None:
        return jnp.concatenate([output, jnp.zeros_like(output)], axis=-2)
    return jnp.concatenate([output, plan.male_share * weight[..., females:, :]], axis=-2)


def _by_step(array: Array, plan: BiologyPlan) -> Array:
    """Join the axes (year, season), either of which may have one entry for all."""
    rest = array.shape[2:]
    return jnp.broadcast_to(array, (len(plan.epoch), plan.n_seasons, *rest)).reshape(-1, *rest)
