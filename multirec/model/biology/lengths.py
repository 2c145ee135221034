"""Mean length at age, through the seasons and the years."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.growth import (
    Cohorts,
    GrowthParameters,
    GrowthPlan,
    Times,
    ceasing,
    grown,
    k_by_age,
    k_by_season,
    on_line,
    spread,
)
from multirec.model.plans import switch, take

_LINEAR_PLUS_DECAY = 0.2
_SHARP = 200


class _Year(NamedTuple):
    """Growth in one year, or with the year as a first axis. The last two need cohorts."""

    curve: GrowthParameters
    by_age: Array | None  # (morph, age): each age's k over the curve's
    young: Array  # (morph, age): the curve's `young` in the year of each cohort's birth
    effect: Array | None = None  # (age): each cohort's multiplier of its increments
    guarded: Array | None = None  # whether fish are kept from shrinking


def lengths_at_age(
    values: Array, curve: GrowthParameters, plan: GrowthPlan, entering: Array | None
) -> tuple[Array, Array]:
    """The mean and sd of length, with axes (year, time, morph, age).

    `entering` (year, morph) is the share of next year's plus group that is new to it.
    """
    years, pace = _Year(curve, k_by_age(values, plan), curve.young), k_by_season(values, plan)
    first = _row(years, 0)
    start = _first_start(first, plan)
    if cohorts := plan.cohorts:
        effect = take(cohorts.effect(values), cohorts.birth)
        years = years._replace(
            young=take(curve.young[..., 0], cohorts.birth).swapaxes(1, 2),
            effect=jnp.where(cohorts.born_in_model, effect, 1.0),
            guarded=cohorts.guarded,
        )
        mean = _by_cohort(start, years, pace, plan, cohorts, entering)
    else:
        starts = start[None] if len(plan.durations) == 1 else _seasons(start, first, pace, plan)[1]
        mean = _at_times(starts, first, pace, plan)[None]
    width = spread(mean[0], plan.times.ages, first.curve, plan)
    if cohorts and cohorts.spread_of is not None:
        width = jnp.where(cohorts.changing[:, None, None, None], width[:, cohorts.spread_of], width)
    scale = mean if plan.variability.startswith("cv") else jnp.ones_like(mean)
    return mean, plan.added_sd + width * scale


def _row(arrays: Any, index: int) -> Any:
    return jax.tree.map(lambda array: array[index], arrays)


def _first_start(year: _Year, plan: GrowthPlan) -> Array:
    """Length (morph, age) at the start of the first year, as if its growth had always held.

    The plus group's is a mean over the ages in it. docs/model.md, Eq. 5.
    """
    curve, last = year.curve, plan.first_ages.shape[1] - 1
    if plan.form == "cessation":
        lengths = ceasing(plan.first_ages, curve)
    elif plan.by_age:
        years = jnp.einsum("mak,mk->ma", plan.by_age.history, year.by_age)
        lengths = grown(curve.young, years, curve, plan)
    else:
        lengths = grown(curve.young, jnp.maximum(plan.first_ages - plan.age_young, 0), curve, plan)
    if plan.plus_group == "none":
        return lengths
    linear, plus = plan.plus_group == "linear", lengths[:, -1:]
    beyond = np.arange((last if linear else 2 * last) + 1)
    shares = np.exp(-(_LINEAR_PLUS_DECAY if linear else plan.plus_group_decay) * beyond)
    progress = beyond / last if linear else 1 - jnp.exp(-curve.k * beyond)
    mean = jnp.sum(progress * shares / shares.sum(), axis=-1, keepdims=True)
    return jnp.concatenate([lengths[:, :-1], plus + (curve.asymptote - plus) * mean], axis=1)


def _grow(
    start: Array, times: Times, year: _Year, pace: Array | None, plan: GrowthPlan
) -> tuple[Array, Array]:
    """The length from which fish grow, and the length that they reach. docs/biology.md, Eq. B1."""
    curve, years = year.curve, times.elapsed
    base = jnp.where(times.curved, start, curve.young if plan.form == "richards" else year.young)
    if plan.form == "cessation":
        return base, base + years * (ceasing(times.ages + 1, curve) - ceasing(times.ages, curve))
    if year.by_age is not None:
        years = years * year.by_age
    if pace is not None:
        years = years * take(pace, times.season)[..., None, None]
    return base, grown(base, years, curve, plan)


def _season_end(
    start: Array, end: Times, year: _Year, pace: Array | None, plan: GrowthPlan
) -> Array:
    """Each cohort grows on from its length at the season's start. docs/model.md, Eq. 6."""
    base, reached = _grow(start, end, year, pace, plan)
    if year.effect is None:
        return reached
    gain, guarded = (reached - base) * year.effect, year.guarded & end.curved
    if plan.form == "von_bertalanffy":
        return base + jnp.where(guarded, gain * switch(year.curve.asymptote - base, _SHARP), gain)
    oldest = np.arange(start.shape[-1]) == start.shape[-1] - 1
    last = oldest & (end.season == len(plan.durations) - 1)
    if plan.form == "cessation":
        return jnp.where(guarded & ~last, base + gain, reached)
    return base + jnp.where(guarded & ~last, gain * switch(gain, _SHARP), gain)


def _seasons(
    start: Array, year: _Year, pace: Array | None, plan: GrowthPlan
) -> tuple[Array, Array]:
    """Length at the end of the year, and at the start of each season."""

    def season(now: Array, end: Times) -> tuple[Array, Array]:
        return _season_end(now, end, year, pace, plan), now

    if len(plan.durations) == 1:
        return season(start, _row(plan.ends, 0))[0], start[None]
    return jax.lax.scan(season, start, plan.ends)


def _at_times(starts: Array, year: _Year, pace: Array | None, plan: GrowthPlan) -> Array:
    """Length (time, morph, age), from that at the start of each season."""
    times = plan.times
    start = starts if len(starts) == 1 else take(starts, times.season)
    if plan.form == "cessation" and plan.slowed_twice:
        slow = year._replace(curve=year.curve._replace(k=year.curve.k * plan.year_length))
        base, lengths = _grow(start, times, slow, pace, plan)
        lengths = base + (lengths - base) * plan.year_length
    else:
        base, lengths = _grow(start, times, year, pace, plan)
    if year.effect is not None and year.guarded is not None:
        gain = (lengths - base) * year.effect
        own = jnp.where(year.guarded, base + gain * switch(gain, _SHARP), lengths)
        early = {"von_bertalanffy": base + gain, "richards": lengths, "cessation": own}[plan.form]
        lengths = jnp.where(times.curved, own, early)
    return jnp.where(times.ages <= plan.age_young, on_line(year.young, times.ages, plan), lengths)


def _joining(new: Array, plus: Array, year: _Year, plan: GrowthPlan) -> Array:
    """The length at which fish join the plus group. Only von Bertalanffy's can be below its own."""
    if plan.form == "von_bertalanffy":
        return new
    if plan.form == "richards":
        return plus + (new - plus) * switch(new - plus, _SHARP)
    assert year.effect is not None
    gain = (new - plus) * year.effect[-1]
    return plus + jnp.where(gain < 0, gain * switch(gain, _SHARP), gain)


def _by_cohort(
    first: Array,
    years: _Year,
    pace: Array | None,
    plan: GrowthPlan,
    cohorts: Cohorts,
    entering: Array | None,
) -> Array:
    """Mean length (year, time, morph, age), where growth varies. docs/model.md, Eq. 6."""

    def one_year(now: Array, inputs: tuple[_Year, Array, Array]) -> tuple[Array, Array]:
        year, share, changing = inputs
        end, starts = _seasons(now, year, pace, plan)
        plus, new = starts[-1, :, -1], end[:, -2]
        if cohorts.mixes:
            new = _joining(new, plus, year, plan)
            plus += (end[:, -1] - plus) * switch(end[:, -1] - starts[-1, :, -2], _SHARP)
            plus += share * (new - plus)
        following = jnp.concatenate([now[:, :1], end[:, :-2], plus[:, None]], axis=1)
        return jnp.where(changing, following, now), starts

    shares = jnp.concatenate([entering, entering[-1:]]) if entering is not None else None
    scanned: Callable[..., Any] = one_year
    starts = jax.lax.scan(scanned, first, (years, shares, cohorts.changing))[1]
    lengths = jax.vmap(lambda start, year: _at_times(start, year, pace, plan))(starts, years)
    return jnp.where(cohorts.changing[:, None, None, None], lengths, lengths[0])
