"""The growth curve, the spread of length at age, and the age-length key."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.morphs import Inherited, kinds, morph_ages, morphs, renewals, scalars_in
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers, normal_shares
from multirec.spec import Growth, Specification
from multirec.spec.inheritance import CURVE, FIRST, getter, growth_chain, inherited, source
from multirec.spec.morphs import growth_varies


class Cohorts(Plan):
    """For growth that varies in time. Years that are not `changing` repeat the first year.

    The fish grow on into the year after the last, which has the last year's parameters. In
    changing years, each morph has the spread of the morph that `spread_of` names.
    """

    effect: Lookup
    birth: Data
    born_in_model: Data
    changing: Data
    guarded: Data
    mixes: bool
    spread_of: Data | None


class AgeRates(Plan):
    """k by age. `multipliers` are (multiplier, year, morph), and `applies` (multiplier, age).

    With `of_oldest`, the asymptote goes with the last age's k. The k of a morph that
    `follows_first` is an offset from the first morph's at age 0. `history` (morph, age, age)
    gives the years that the first year's fish of each age have grown at each age's k.
    """

    multipliers: Lookup
    applies: Data
    of_oldest: bool
    follows_first: Data | None
    history: Data


class Times(Plan):
    """Some times of the year. Arrays have axes (time, morph, age).

    Fish that are `curved` have grown for `elapsed` years since the start of their `season`. The
    others leave the line in that season or later, and have grown for so long since they left it.
    """

    season: Data
    ages: Data
    curved: Data
    elapsed: Data


class GrowthPlan(Plan):
    """`curve` has one year unless growth varies in time. Ages count from settlement.

    `times` are those with a key, and `ends` those of the seasons. Their years are the model's,
    each of `year_length` calendar years.
    """

    form: str
    variability: str
    plus_group: str
    plus_group_decay: float
    age_young: float
    age_old: float | None
    added_sd: float
    year_length: float
    slowed_twice: bool
    curve: Inherited
    by_age: AgeRates | None
    by_season: Lookup | None
    durations: Data
    first_ages: Data
    times: Times
    ends: Times
    edges: Data
    cohorts: Cohorts | None


class GrowthParameters(NamedTuple):
    """Each has axes (year, morph, 1). `k` is per year of the model, over all its seasons."""

    young: Array
    old: Array
    k: Array
    shape: Array
    spread_young: Array
    spread_old: Array
    asymptote: Array


def ages_since_settlement(spec: Specification, subseasons: Iterable[int]) -> Data:
    """Axes (time, group, age), at the start of each subseason. Negative before settlement."""
    return np.repeat(morph_ages(spec, subseasons), spec.n_platoons, axis=1)


def plan_growth(
    spec: Specification, growth: Growth, table: ParameterTable, subseasons: Sequence[int]
) -> GrowthPlan:
    own, calendar = kinds(morphs(spec)), spec.calendar
    chains = [[growth_chain(spec, name, kind) for kind in own] for name in CURVE]
    multipliers = [
        [[inherited(getter(spec, "growth", "k_multipliers", i), kind)] for kind in own]
        for i in range(len(growth.k_ages))
    ]
    slots, cohorts = Inherited.slots(table, chains + multipliers), None
    if growth_varies(spec):
        slots = np.concatenate([slots, slots[:, :, -1:]], axis=2)
        cohorts = _plan_cohorts(spec, growth, table, scalars_in(chains + multipliers))
    else:
        slots = slots[:, :, :1]
    times, ends = _plan_times(spec, growth, subseasons)
    first_ages = np.maximum(morph_ages(spec, [0])[0], 0)
    by_age = None
    if growth.k_ages:
        lookup = table.lookup(slots[0, len(CURVE) :])
        by_age = _plan_age_rates(spec, growth, lookup, first_ages, ends.curved[0])
    effects = spec.seasonal_effects.k if spec.seasonal_effects else []
    return GrowthPlan(
        form=growth.form,
        variability=growth.variability,
        plus_group=growth.plus_group,
        plus_group_decay=growth.plus_group_decay,
        age_young=growth.age_young,
        age_old=growth.age_old,
        added_sd=growth.added_sd,
        year_length=calendar.year_length,
        slowed_twice=spec.like_stock_synthesis and calendar.seasons_as_years,
        curve=Inherited.of(table, slots[:, : len(CURVE)]),
        by_age=by_age,
        by_season=table.lookup([*map(table.slot, effects)]) if effects else None,
        durations=floats(calendar.durations),
        first_ages=first_ages,
        times=times,
        ends=ends,
        edges=floats(spec.population_bins),
        cohorts=cohorts,
    )


def _plan_cohorts(
    spec: Specification, growth: Growth, table: ParameterTable, scalars: list
) -> Cohorts:
    effect = np.pad(table.by_year(growth.cohort_effect, 1.0), (0, 1), mode="edge")
    birth = np.arange(len(effect))[:, None] - np.arange(spec.max_age + 1)
    scalars = [*scalars, growth.cohort_effect]
    changing = np.logical_or.accumulate(np.append(renewals(table, scalars), False))
    at_once = any(table.by_year(scalar)[0] != table.slot(scalar) for scalar in scalars)
    own = kinds(morphs(spec))
    last = {kind: i for i, kind in enumerate(own)}
    shared = spec.like_stock_synthesis and len(last) < len(own)
    return Cohorts(
        effect=table.lookup(effect),
        birth=np.maximum(birth, 0),
        born_in_model=birth >= 0,
        changing=changing,
        guarded=changing | at_once,
        mixes=growth.plus_group_mixes,
        spread_of=integers([last[kind] for kind in own]) if shared else None,
    )


def _plan_times(
    spec: Specification, growth: Growth, subseasons: Sequence[int]
) -> tuple[Times, Times]:
    """The times of these subseasons, and the ends of the seasons."""
    calendar, each = spec.calendar, spec.subseasons
    seasons = np.arange(spec.n_seasons)
    season, part = np.divmod(integers(subseasons), each)
    duration = floats(calendar.durations)[:, None, None] / calendar.year_length
    starts = morph_ages(spec, seasons * each)
    ages, end_ages = np.maximum(morph_ages(spec, subseasons), 0), np.maximum(starts + duration, 0)
    elapsed = duration[season] * part[:, None, None] / each + 0 * ages
    if growth.form == "cessation":  # which grows on from the season's start, however young
        first = np.broadcast_to(np.maximum(starts[0], 0), starts.shape)
        ends = Times(seasons, first, np.ones(starts.shape, bool), duration + 0 * starts)
        return Times(season, ages, starts[season] > 0, elapsed), ends
    # A fish is on the curve once it was beyond the line in the last part of an earlier season
    beyond = np.maximum(morph_ages(spec, seasons * each + each - 1), 0) > growth.age_young
    before = np.pad(beyond[-1:, :, :-1], ((0, 0), (0, 0), (1, 0)))
    curved = np.concatenate([before, beyond[:-1]])

    def times(season: Data, ages: Data, elapsed: Data) -> Times:
        since_line = np.maximum(ages - growth.age_young, 0)
        return Times(season, ages, curved[season], np.where(curved[season], elapsed, since_line))

    return times(season, ages, elapsed), times(seasons, end_ages, duration)


def _plan_age_rates(
    spec: Specification, growth: Growth, multipliers: Lookup, first_ages: Data, curved: Data
) -> AgeRates:
    ages = np.arange(spec.max_age + 1)
    compare = {"older": np.less_equal, "younger": np.greater_equal, "alone": np.equal}
    younger = np.eye(len(ages))[np.maximum(ages - 1, 0)]
    history = (first_ages - growth.age_young)[..., None] * younger
    for age in ages[1:]:
        grown_on = history[:, age - 1] + younger[age]
        history[:, age] = np.where(curved[:, age, None], grown_on, history[:, age])
    given = getter(spec, "growth", "k")
    offset = np.array([source(given, kind) != FIRST for kind in kinds(morphs(spec))])
    follows = spec.offsets != "none" and growth.k_applies != "older" and offset.any()
    return AgeRates(
        multipliers=multipliers,
        applies=compare[growth.k_applies](integers(growth.k_ages)[:, None], ages),
        of_oldest=growth.k_applies == "older",
        follows_first=offset[:, None] if follows else None,
        history=history,
    )


def _multipliers(values: Array, rates: AgeRates) -> tuple[Array, Array]:
    """Those of k at each age (year, morph, age), and that of the k that sets the asymptote."""
    each = jnp.where(rates.applies[:, None, None], rates.multipliers(values)[..., None], 1.0)
    by_age = each.prod(axis=0)
    common = by_age[..., -1:] if rates.of_oldest else jnp.ones_like(by_age[..., :1])
    if rates.follows_first is None:
        return by_age, common
    first = jnp.where(rates.follows_first, by_age[:, :1, :1], 1.0)
    return by_age * first, common * first


def k_by_age(values: Array, plan: GrowthPlan) -> Array | None:
    """Each age's k over the curve's, with axes (year, morph, age). docs/biology.md, Eq. B2."""
    if not plan.by_age:
        return None
    by_age, common = _multipliers(values, plan.by_age)
    return by_age / common


def k_by_season(values: Array, plan: GrowthPlan) -> Array | None:
    """Each season's k over the curve's. docs/biology.md, Eq. B3."""
    if not plan.by_season:
        return None
    multipliers = jnp.exp(plan.by_season(values))
    return multipliers * plan.year_length / (multipliers @ plan.durations)


def growth_curve(values: Array, plan: GrowthPlan) -> GrowthParameters:
    """Each morph's parameters, with any offsets, and the asymptote. docs/model.md, Eq. 1 and 2."""
    young, old, k, shape, *spread = plan.curve(values)[..., None]
    if plan.by_season:
        k *= jnp.exp(plan.by_season(values)) @ plan.durations
    elif plan.year_length != 1:
        k *= plan.year_length
    if plan.by_age:
        k *= _multipliers(values, plan.by_age)[1]
    asymptote = old
    if plan.age_old is not None:
        reached = 1 - jnp.exp(-k * (plan.age_old - plan.age_young))
        low, high = _powered(young, shape, plan), _powered(old, shape, plan)
        asymptote = _powered(low + (high - low) / reached, 1 / shape, plan)
    return GrowthParameters(young, old, k, shape, spread[0], spread[1], asymptote)


def _powered(length: Array, shape: Array, plan: GrowthPlan) -> Array:
    """Richards growth is von Bertalanffy growth in length^shape."""
    return length**shape if plan.form == "richards" else length


def grown(length: Array, years: Array, curve: GrowthParameters, plan: GrowthPlan) -> Array:
    """L(t + years) = Linf + (L(t) - Linf) exp(-k years). docs/model.md, Eq. 2."""
    limit, start = _powered(curve.asymptote, curve.shape, plan), _powered(length, curve.shape, plan)
    return _powered(limit + (start - limit) * jnp.exp(-curve.k * years), 1 / curve.shape, plan)


def on_line(young: Array, ages: Array, plan: GrowthPlan) -> Array:
    """Before `age_young`, a line from the first bin's lower edge. docs/model.md, Eq. 4."""
    share = ages / plan.age_young if plan.age_young > 0 else 1.0
    return plan.edges[0] + share * (young - plan.edges[0])


def ceasing(ages: Array, curve: GrowthParameters) -> Array:
    """Linear growth that stops at the asymptote. docs/model.md, Eq. 3."""
    turn = jnp.log(jnp.expm1((curve.asymptote - curve.young) * curve.shape / curve.k))
    stopped = jax.nn.softplus(curve.shape * ages - turn) - jax.nn.softplus(-turn)
    return curve.young + curve.k * (ages - stopped / curve.shape)


def spread(mean: Array, ages: Array, curve: GrowthParameters, plan: GrowthPlan) -> Array:
    """The CV or sd of length, linear between the two reference ages. docs/model.md, Eq. 7."""
    age_old = plan.first_ages.shape[1] - 1 if plan.age_old is None else plan.age_old
    if plan.variability.endswith("by_length"):
        progress = (mean - curve.young) / (curve.old - curve.young)
    else:
        progress = (ages - plan.age_young) / (age_old - plan.age_young)
    progress = jnp.where(ages < plan.age_young, 0.0, jnp.where(ages >= age_old, 1.0, progress))
    return curve.spread_young + progress * (curve.spread_old - curve.spread_young)


def grown_from(length: Array, years: Array, curve: GrowthParameters, plan: GrowthPlan) -> Array:
    """The length that the curve has `years` after it has `length`, at one k."""
    if plan.form != "cessation":
        return grown(length, years, curve, plan)
    scale, fading = curve.k / curve.shape, -curve.shape * years
    room = jnp.logaddexp(jnp.log(-jnp.expm1(fading)), (curve.asymptote - length) / scale + fading)
    return curve.asymptote - scale * room


def at_ages(ages: Array, curve: GrowthParameters, plan: GrowthPlan) -> tuple[Array, Array]:
    """The mean and sd of length, in cm, at any ages since settlement, at one k."""
    mean = grown_from(curve.young, jnp.maximum(ages - plan.age_young, 1e-12), curve, plan)
    mean = jnp.where(ages <= plan.age_young, on_line(curve.young, ages, plan), mean)
    scale = mean if plan.variability.startswith("cv") else 1.0
    sd = plan.added_sd + spread(mean, ages, curve, plan) * scale
    return mean, mean * jnp.sqrt(jnp.expm1(sd**2)) if plan.variability == "lognormal" else sd


def in_platoons(mean: Array, sd: Array, ratio: Array, count: int) -> tuple[Array, Array]:
    """From axes (..., morph, age) to (..., group, age). docs/biology.md, Eq. B4."""
    between = sd / jnp.sqrt(1 + ratio**2)
    means = mean[..., None, :] + (np.arange(count) - count // 2)[:, None] * between[..., None, :]
    within = jnp.repeat(ratio * between, count, axis=-2)
    return means.reshape(within.shape), within


def age_length_key(mean: Array, sd: Array, plan: GrowthPlan) -> Array:
    """The share of each age in each length bin, on a new last axis. docs/model.md, Eq. 8."""
    edges = plan.edges[1:]
    if plan.variability == "lognormal":
        edges, mean = jnp.log(edges), jnp.log(mean) - 0.5 * sd**2
    sd = jnp.where(sd == 0, 1e-6, sd)  # a CV at a length of 0, which has no derivative
    return normal_shares((edges - mean[..., None]) / sd[..., None])
