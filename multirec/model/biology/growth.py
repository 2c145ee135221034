"""Length at age, and the age-length key."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, normal_shares, switch, take
from multirec.spec import Growth, Specification

_CURVE = ("length_young", "length_old", "k", "shape", "spread_young", "spread_old")
_LINEAR_PLUS_DECAY = 0.2


class Cohorts(Plan):
    """For growth that varies in time. Years that are not `changing` repeat the first year.

    The fish grow on into the year after the last, which has the last year's parameters.
    """

    effect: Lookup
    birth: Data
    born_in_model: Data
    changing: Data
    guarded: Data
    mixes: bool


class GrowthPlan(Plan):
    """`curve` has axes (parameter, year, sex), with one year unless growth varies in time.

    `ages` (time, age) count from settlement, at each of `times`. `first_curved` is the age at
    which fish leave the line for the curve.
    """

    form: str
    variability: str
    plus_group: str
    plus_group_decay: float
    offsets: str
    age_young: float
    age_old: float | None
    added_sd: float
    first_curved: int
    curve: Lookup
    own: Data
    times: Data
    ages: Data
    edges: Data
    cohorts: Cohorts | None


class GrowthParameters(NamedTuple):
    """Each has axes (year, sex, 1)."""

    young: Array
    old: Array
    k: Array
    shape: Array
    spread_young: Array
    spread_old: Array
    asymptote: Array


def ages_since_settlement(spec: Specification, times: Data) -> Data:
    """Axes (time, age). Negative before settlement."""
    settlement = spec.recruitment.age + (spec.recruitment.month - 1) / 12
    return np.arange(spec.max_age + 1) + floats(times)[:, None] - settlement


def plan_growth(
    spec: Specification, growth: Growth, table: ParameterTable, times: Data
) -> GrowthPlan:
    curves = (growth.female, growth.male)[: spec.sexes]
    scalars = [[getattr(curve, name) for curve in curves] for name in _CURVE]
    slots = np.array([[table.by_year(s, 1.0) for s in row] for row in scalars]).swapaxes(1, 2)
    own = np.array([[s is not None for s in row] for row in scalars])[:, None]
    cohorts = None
    if growth.varies:
        slots = np.concatenate([slots, slots[:, -1:]], axis=1)
        effect = np.pad(table.by_year(growth.cohort_effect, 1.0), (0, 1), mode="edge")
        by_year = np.column_stack([slots.swapaxes(0, 1).reshape(len(effect), -1), effect])
        bases = [table.slot(s, 1.0) for s in (*np.ravel(scalars), growth.cohort_effect)]
        changing = np.logical_or.accumulate((by_year != by_year[0]).any(axis=1))
        birth = np.arange(len(effect))[:, None] - np.arange(spec.max_age + 1)
        guarded = changing | (by_year[0] != bases).any()
        cohorts = Cohorts(
            table.lookup(effect),
            np.maximum(birth, 0),
            birth >= 0,
            changing,
            guarded,
            growth.plus_group_mixes,
        )
    latest = np.maximum(ages_since_settlement(spec, [1 - 1 / spec.subseasons])[0], 0)
    return GrowthPlan(
        form=growth.form,
        variability=growth.variability,
        plus_group=growth.plus_group,
        plus_group_decay=growth.plus_group_decay,
        offsets=spec.offsets,
        age_young=growth.age_young,
        age_old=growth.age_old,
        added_sd=growth.added_sd,
        first_curved=int(np.sum(latest <= growth.age_young)),
        curve=table.lookup(slots if cohorts else slots[:, :1]),
        own=own,
        times=floats(times),
        ages=np.maximum(ages_since_settlement(spec, times), 0),
        edges=floats(spec.population_bins),
        cohorts=cohorts,
    )


def growth_curve(values: Array, plan: GrowthPlan) -> GrowthParameters:
    """Each sex's parameters, with any offsets, and the asymptote. docs/model.md, Eq. 1 and 2."""
    given = plan.curve(values)
    female = given[..., :1]
    is_male = np.arange(given.shape[-1]) == 1
    actual = (
        given
        if plan.offsets == "none"
        else jnp.where(is_male, female * jnp.exp(given * is_male), given)
    )
    if plan.offsets == "male_and_old":
        young_spread = jnp.where(plan.own[4], actual[4], actual[4, :, :1])
        actual = actual.at[5].set(young_spread * jnp.exp(given[5]))
    young, old, k, shape, *spread = jnp.where(plan.own, actual, actual[..., :1])[..., None]
    asymptote = old
    if plan.age_old is not None:
        grown = 1 - jnp.exp(-k * (plan.age_old - plan.age_young))
        low, high = _powered(young, shape, plan), _powered(old, shape, plan)
        asymptote = _powered(low + (high - low) / grown, 1 / shape, plan)
    return GrowthParameters(young, old, k, shape, spread[0], spread[1], asymptote)


def _powered(length: Array, shape: Array, plan: GrowthPlan) -> Array:
    """Richards growth is von Bertalanffy growth in length^shape."""
    return length**shape if plan.form == "richards" else length


def _grown(length: Array, years: Array, curve: GrowthParameters, plan: GrowthPlan) -> Array:
    """L(t + years) = Linf + (L(t) - Linf) exp(-k years). docs/model.md, Eq. 2."""
    limit, start = _powered(curve.asymptote, curve.shape, plan), _powered(length, curve.shape, plan)
    return _powered(limit + (start - limit) * jnp.exp(-curve.k * years), 1 / curve.shape, plan)


def _on_line(young: Array, ages: Array, plan: GrowthPlan) -> Array:
    """Before `age_young`, a line from the first bin's lower edge. docs/model.md, Eq. 4."""
    share = ages / plan.age_young if plan.age_young > 0 else 1.0
    return plan.edges[0] + share * (young - plan.edges[0])


def _ceasing(ages: Array, curve: GrowthParameters) -> Array:
    """Linear growth that stops at the asymptote. docs/model.md, Eq. 3."""
    turn = jnp.log(jnp.expm1((curve.asymptote - curve.young) * curve.shape / curve.k))
    stopped = jax.nn.softplus(curve.shape * ages - turn) - jax.nn.softplus(-turn)
    return curve.young + curve.k * (ages - stopped / curve.shape)


def _first_year(curve: GrowthParameters, plan: GrowthPlan) -> Array:
    """Mean length with axes (time, sex, age), under the first year's parameters.

    The plus group's is a mean over the ages in it. docs/model.md, Eq. 5.
    """
    curve = GrowthParameters(*(parameter[0] for parameter in curve))
    ages, last = plan.ages[:, None], plan.ages.shape[1] - 1
    lengths = _grown(curve.young, jnp.maximum(ages - plan.age_young, 0), curve, plan)
    if plan.form == "cessation":
        lengths = _ceasing(ages, curve)
    plus = lengths[0, :, -1:]
    if plan.plus_group != "none":
        linear = plan.plus_group == "linear"
        beyond = np.arange((last if linear else 2 * last) + 1)
        shares = np.exp(-(_LINEAR_PLUS_DECAY if linear else plan.plus_group_decay) * beyond)
        progress = beyond / last if linear else 1 - jnp.exp(-curve.k * beyond)
        mean = jnp.sum(progress * shares / shares.sum(), axis=-1, keepdims=True)
        plus += (curve.asymptote - plus) * mean
    times = plan.times[:, None, None]
    if plan.form == "cessation":
        start = jnp.concatenate([lengths[0, :, :-1], plus], axis=-1)
        lengths = start + times * (_ceasing(ages + 1, curve) - lengths)
    else:
        lengths = jnp.concatenate([lengths[..., :-1], _grown(plus, times, curve, plan)], axis=-1)
    return jnp.where(ages <= plan.age_young, _on_line(curve.young, ages, plan), lengths)


def _by_cohort(
    values: Array,
    first: Array,
    curve: GrowthParameters,
    plan: GrowthPlan,
    cohorts: Cohorts,
    entering: Array,
) -> Array:
    """Mean length (year, time, sex, age). `entering` is the plus group's share of new fish.

    Each cohort grows on from last year's length. docs/model.md, Eq. 6.
    """
    young = take(curve.young[..., 0], cohorts.birth).swapaxes(1, 2)
    effect = jnp.where(cohorts.born_in_model, take(cohorts.effect(values), cohorts.birth), 1.0)
    effect, past_line = effect[:, None], np.arange(first.shape[-1]) > plan.first_curved

    def early(ages: Array) -> Array:
        progress = 1 - jnp.exp(-curve.k * (ages - plan.age_young))
        return young + (curve.asymptote - young) * progress * effect

    def year(now: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        asymptote, k, multiplier, from_line, share, changing = inputs
        room = asymptote - now
        grown = now + (1 - jnp.exp(-k)) * room * switch(room, 200) * multiplier
        grown = jnp.where(past_line, grown, from_line)
        plus = now[:, -1]
        if cohorts.mixes:
            plus += (grown[:, -1] - plus) * switch(grown[:, -1] - now[:, -2], 200)
            plus += share * (grown[:, -2] - plus)
        following = jnp.concatenate([now[:, :1], grown[:, :-2], plus[:, None]], axis=1)
        return jnp.where(changing, following, now), now

    next_ages = jnp.append(plan.ages[0, 1:], plan.ages[0, -1] + 1)
    entering = jnp.concatenate([entering, entering[-1:]])
    inputs = (curve.asymptote, curve.k, effect, early(next_ages), entering, cohorts.changing)
    start = jax.lax.scan(year, first[0], inputs)[1]
    guarded = cohorts.guarded[:, None, None]

    def at(time: Array, ages: Array) -> Array:
        gain = (1 - jnp.exp(-curve.k * time)) * (curve.asymptote - start)
        gain = jnp.where(guarded, gain * effect * switch(gain * effect, 200), gain)
        lengths = jnp.where(past_line, start + gain, early(ages))
        return jnp.where(ages <= plan.age_young, _on_line(young, ages, plan), lengths)

    lengths = jax.vmap(at, out_axes=1)(plan.times, plan.ages)
    return jnp.where(cohorts.changing[:, None, None, None], lengths, lengths[0])


def lengths_at_age(
    values: Array, curve: GrowthParameters, plan: GrowthPlan, entering: Array
) -> tuple[Array, Array]:
    """The mean and sd of length, with axes (year, time, sex, age)."""
    first = _first_year(curve, plan)
    mean = first[None]
    if plan.cohorts:
        mean = _by_cohort(values, first, curve, plan, plan.cohorts, entering)
    spread = _spread(
        mean[0], plan.ages[:, None], GrowthParameters(*(each[0] for each in curve)), plan
    )
    scale = mean if plan.variability.startswith("cv") else jnp.ones_like(mean)
    return mean, plan.added_sd + spread * scale


def _spread(mean: Array, ages: Array, curve: GrowthParameters, plan: GrowthPlan) -> Array:
    """The CV or sd of length, linear between the two reference ages. docs/model.md, Eq. 7."""
    age_old = plan.ages.shape[1] - 1 if plan.age_old is None else plan.age_old
    if plan.variability.endswith("by_length"):
        progress = (mean - curve.young) / (curve.old - curve.young)
    else:
        progress = (ages - plan.age_young) / (age_old - plan.age_young)
    progress = jnp.where(ages < plan.age_young, 0.0, jnp.where(ages >= age_old, 1.0, progress))
    return curve.spread_young + progress * (curve.spread_old - curve.spread_young)


def grown_from(length: Array, years: Array, curve: GrowthParameters, plan: GrowthPlan) -> Array:
    """The length that the curve has `years` after it has `length`."""
    if plan.form != "cessation":
        return _grown(length, years, curve, plan)
    scale, fading = curve.k / curve.shape, -curve.shape * years
    room = jnp.logaddexp(jnp.log(-jnp.expm1(fading)), (curve.asymptote - length) / scale + fading)
    return curve.asymptote - scale * room


def at_ages(ages: Array, curve: GrowthParameters, plan: GrowthPlan) -> tuple[Array, Array]:
    """The mean and sd of length, in cm, at any ages since settlement."""
    mean = grown_from(curve.young, jnp.maximum(ages - plan.age_young, 1e-12), curve, plan)
    mean = jnp.where(ages <= plan.age_young, _on_line(curve.young, ages, plan), mean)
    scale = mean if plan.variability.startswith("cv") else 1.0
    sd = plan.added_sd + _spread(mean, ages, curve, plan) * scale
    return mean, mean * jnp.sqrt(jnp.expm1(sd**2)) if plan.variability == "lognormal" else sd


def age_length_key(mean: Array, sd: Array, plan: GrowthPlan) -> Array:
    """The share of each age in each length bin, on a new last axis. docs/model.md, Eq. 8."""
    edges = plan.edges[1:]
    if plan.variability == "lognormal":
        edges, mean = jnp.log(edges), jnp.log(mean) - 0.5 * sd**2
    sd = jnp.where(sd == 0, 1e-6, sd)  # a CV at a length of 0, which has no derivative
    return normal_shares((edges - mean[..., None]) / sd[..., None])
