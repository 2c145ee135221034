"""The recruits of the initial equilibrium and of each year, and the penalties that rest on them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from multirec.model.parameters.priors import prior_penalty
from multirec.model.plans import Data
from multirec.model.population.recruitment import Births, RecruitmentPlan
from multirec.model.population.stock_recruit import (
    StockRecruit,
    curve_of,
    equilibrium_recruitment,
    on_curve,
    recruit,
)

_CYCLE_BALANCE = 1e4


class YearClass(NamedTuple):
    """One year's, or all with the year as their axis.

    A year's recruits are the curve's times `multiplier`. `added` recruits, and `of_mean` times the
    mean recruitment, can take its place. `in_mean` is the year's weight in that mean. `expected` is
    the multiplier without the deviation, where deviations are given from R0.
    """

    curve: StockRecruit
    multiplier: Array
    added: Array | None = None
    of_mean: Array | None = None
    in_mean: Array | None = None
    expected: Array | None = None

    def recruits(self, plan: RecruitmentPlan, spawning_output: Array, mean: Array) -> Array:
        recruits = recruit(plan.form, spawning_output, self.curve, self.multiplier)
        if self.added is not None:
            recruits += self.added
        return recruits if self.of_mean is None else recruits + self.of_mean * mean


def unfished_curve(values: Array, plan: RecruitmentPlan, unfished_spr: Array) -> StockRecruit:
    """The curve before any of its parameters varies."""
    return curve_of(plan.form, plan.base(values), unfished_spr)


def initial_recruits(
    values: Array, plan: RecruitmentPlan, unfished_spr: Array, spr: Array
) -> tuple[Array, Array]:
    """The recruits of the initial equilibrium, and unfished spawning output.

    `spr` is the spawning output per recruit under the initial F. docs/model.md, Eq. 34.
    """
    *parameters, regime = plan.yearly(values)[:, 0]
    curve = curve_of(plan.form, parameters, unfished_spr)
    r0, derived = unfished_curve(values, plan, unfished_spr).r0, plan.form == "alpha_beta"
    recruits = r0 if derived else curve.r0
    if plan.initial_on_curve:
        curve = curve if derived else curve._replace(r0=r0)
        recruits = curve.r0 * equilibrium_recruitment(plan.form, spr, curve)
    return recruits * jnp.exp(regime) if plan.has_initial_regime else recruits, r0 * unfished_spr


def year_classes(
    values: Array,
    plan: RecruitmentPlan,
    births: Births,
    initial: Array,
    unfished_spr: Array,
    later_spr: Array | None = None,
) -> tuple[Array, YearClass]:
    """The recruits that each age had in the first year, and the classes of the model's years.

    `later_spr` is the unfished spawning output per recruit in the plan's `spr_years`. A class's
    strength is exp(deviation + environment - bias adjustment). docs/model.md, Eq. 20.
    """
    *parameters, regime = plan.yearly(values)[:, 1:]
    max_age = len(births.deviations) - len(regime)
    logs = births.deviations + births.environment if plan.driven else births.deviations
    strength = jnp.exp(logs - births.bias)
    early = initial * jnp.append(1.0, strength[:max_age][::-1])
    spr = jnp.broadcast_to(unfished_spr, regime.shape)
    if plan.spr_years is not None:
        spr = jnp.append(unfished_spr, later_spr)[plan.spr_of_year]  # type: ignore[arg-type]
    curve = curve_of(plan.form, parameters, spr)
    shift = regime if plan.has_regime else jnp.zeros_like(regime)
    shift = shift + plan.cycle.effects(values) if plan.cycle else shift
    classes = YearClass(curve, jnp.exp(shift) * strength[max_age:])
    r0 = unfished_curve(values, plan, unfished_spr).r0 if plan.form == "alpha_beta" else curve.r0
    if plan.from_unfished:
        own = jnp.exp(births.deviations[max_age:])
        classes = classes._replace(expected=classes.multiplier / own)
        if (held := plan.from_unfished.held) is not None:
            multiplier = jnp.where(held, 0.0, classes.multiplier)
            classes = classes._replace(multiplier=multiplier, added=held * r0 * own)
    if plan.bases is not None:
        of_curve, of_unfished, of_mean = plan.bases.T
        added = r0 * strength[max_age:] * of_unfished
        classes = classes._replace(
            multiplier=classes.multiplier * of_curve,
            added=added if classes.added is None else added + classes.added,
            of_mean=jnp.exp(logs[max_age:]) * of_mean,
            in_mean=plan.mean_weights,
        )
    return early, classes


def realised_deviations(
    plan: RecruitmentPlan, births: Births, classes: YearClass, spawning_output: Array, born: Array
) -> Array:
    """The deviations from the curve, log(R / expected R), by birth year as in `Births`.

    `spawning_output` is by year and area, and `born` are the recruits of each year's spawning.
    """
    own = plan.from_unfished
    if not own or (own.held is None and plan.form != "survival"):
        return births.deviations
    expected = classes.expected * on_curve(plan.form, spawning_output.sum(axis=1), classes.curve)
    first, end = (max(year - (len(births.deviations) - len(born)), 0) for year in own.penalised)
    later = births.deviations[-len(born) :].at[first:end].set(jnp.log(born / expected)[first:end])
    return births.deviations.at[-len(born) :].set(later)


def indexed_deviations(
    values: Array, plan: RecruitmentPlan, deviations: Array, born: Array, curve: StockRecruit
) -> Array:
    """The deviations as they are given, which an index of them sees: from the curve, or from R0."""
    if not plan.from_unfished:
        return deviations
    r0 = curve.r0
    if plan.form == "alpha_beta":
        r0 = unfished_curve(values, plan, curve.unfished_spr).r0
    later = jnp.where(plan.from_unfished.given, jnp.log(born / r0), deviations[-len(born) :])
    return deviations.at[-len(born) :].set(later)


def with_realised(values: Array, plan: RecruitmentPlan, deviations: Array) -> Array:
    """The values on which the processes' penalties fall, given `realised_deviations`."""
    if not plan.from_unfished:
        return values
    years = slice(*plan.from_unfished.penalised)
    return values.at[plan.deviations.slots[years]].set(deviations[years])


def further_terms(
    values: Array, plan: RecruitmentPlan, deviations: Array, born: Array, curve: StockRecruit
) -> dict[str, Array]:
    """What recruitment adds to terms of the objective, beyond its process and its parameters'
    priors. docs/recruitment.md."""
    terms: dict[str, Data] = {}
    if plan.summed:
        terms["initial_regime"] = deviations[slice(*plan.summed)].sum() ** 2
    if plan.cycle and plan.cycle.balanced:
        terms["priors"] = _CYCLE_BALANCE * jnp.expm1(plan.cycle.balanced(values)).sum() ** 2
    if plan.derived_priors:
        unfished = unfished_curve(values, plan, curve.unfished_spr[0])
        derived = jnp.stack([jnp.log(unfished.r0), unfished.steepness])
        terms["priors"] = terms.get("priors", 0.0) + prior_penalty(derived, plan.derived_priors)
    if plan.from_unfished and plan.from_unfished.transition:
        late, rho = plan.from_unfished.penalised[1], plan.autocorrelation(values)
        given = indexed_deviations(values, plan, deviations, born, curve)
        theirs, ours = (deviations[late] - rho * each[late - 1] for each in (given, deviations))
        variance = (1 - rho**2) * plan.sigma(values) ** 2
        terms["late_recruitment"] = (theirs**2 - ours**2) / (2 * variance)
    if plan.forecast:
        last = indexed_deviations(values, plan, deviations, born, curve)[-1]
        ahead, rho = plan.forecast(values), plan.autocorrelation(values)
        innovations = ahead - rho * jnp.append(last, ahead[:-1])
        penalty = jnp.sum(innovations**2) / (2 * (1 - rho**2) * plan.sigma(values) ** 2)
        terms["late_recruitment"] = terms.get("late_recruitment", 0.0) + penalty
    return terms
