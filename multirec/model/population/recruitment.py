"""What sets the strength of each year class, and how its recruits are shared out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.parameters.environment import alpha
from multirec.model.parameters.priors import Priors
from multirec.model.parameters.processes import centred
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers
from multirec.model.population.recruitment_deviations import (
    add_forecast_deviations,
    add_recruitment_deviations,
    years_from_unfished,
)
from multirec.spec import Specification
from multirec.spec.base import span


class DrivenPlan(Plan):
    """An environmental driver's logs, over the birth years `first` to `end`."""

    logs: Lookup
    first: int
    end: int
    scaling: str


class SharesPlan(Plan):
    """Each area and group takes `part` of the share of one settlement `event`, before sexes."""

    further_logits: list[Lookup]  # each (year, event)
    event: Data  # (area, group)
    part: Data  # (area, group): the platoon's share, or 0 where the group does not settle
    sex: Data  # (group)
    fraction_female: Lookup  # (year, group)


class FromUnfishedPlan(Plan):
    """The model's years whose deviations are given from R0, and those that are `held` so."""

    given: Data
    held: Data | None
    penalised: tuple[int, int]  # birth years, as in `Births`: the early and main periods
    transition: bool  # the first late deviation is correlated with the last given one


class CyclePlan(Plan):
    effects: Lookup  # (year)
    balanced: Lookup | None


class RecruitmentPlan(Plan):
    """`yearly` has the curve's three parameters and the regime, from the year before the first.
    `base` has the three as they are before they vary.

    `bases` (year, 3) weighs the curve, unfished recruitment, and the mean under `mean_weights`.
    The curve takes the biology of the years `spr_years` in turn. `spr_of_year` counts them from 1,
    with 0 for the first year's biology.
    """

    form: str
    sexes: int
    initial_on_curve: bool
    base: Lookup
    yearly: Lookup
    has_initial_regime: bool
    sigma: Lookup
    deviations: Lookup
    bias_adjustment: Data
    centred: tuple[int, int] | None
    autocorrelation: Lookup
    bases: Data | None
    mean_weights: Data
    area_logits: Lookup
    fraction_female: Lookup
    driven: DrivenPlan | None
    shares: SharesPlan | None  # None if there is one event in each area, and a group is a sex
    spr_years: Data | None
    spr_of_year: Data | None
    has_regime: bool  # in the model's years
    cycle: CyclePlan | None
    from_unfished: FromUnfishedPlan | None
    summed: tuple[int, int] | None  # birth years whose deviations' sum has a penalty
    forecast: Lookup | None  # deviations after the last year
    derived_priors: list[Priors]  # on log R0 and steepness, in that order


class Births(NamedTuple):
    deviations: Array  # (birth year), from max_age years before the model
    bias: Array  # (birth year): what is taken off log recruitment
    environment: Array  # (birth year): what a driver adds to it, with alpha
    shares: Array  # (year, area, group): they sum to 1
    spawning_share: Array  # (year): of the first sex


def plan_recruitment(spec: Specification, table: ParameterTable) -> RecruitmentPlan:
    given, years = spec.recruitment, np.array(span(spec.years))
    origin = spec.years[0] - spec.max_age
    slots, bias, sums_to_zero = add_recruitment_deviations(spec, table)
    driven = None
    if given.driver:
        own_years, scaling = (
            list(table.driven[given.driver]),
            spec.environment[given.driver].scaling,
        )
        logs = table.lookup(table.driver_slots(given.driver, own_years))
        driven = DrivenPlan(logs, own_years[0] - origin, own_years[-1] + 1 - origin, scaling)
        bias[driven.first : driven.end] *= scaling != "all"
    bases, mean_weights = None, np.zeros(len(years))
    if late := given.late:
        own_base = late.multiplier * (np.array(["curve", "unfished", "mean"]) == late.base)
        bases = np.where(years[:, None] >= late.first_year, own_base, [1.0, 0.0, 0.0])
        if late.mean_years:
            mean_weights = np.isin(years, span(late.mean_years)) / len(span(late.mean_years))
    yearly = integers([table.by_year(each, before=True) for each in (*given.curve, given.regime)])
    base = [table.slot(parameter) for parameter in given.curve]
    spr_years = spr_of_year = None
    if given.update_years is not None and given.form != "alpha_beta":
        updated = np.isin(years, given.update_years)
        spr_years, spr_of_year = np.flatnonzero(updated), np.cumsum(updated)
        yearly[0, 1:] = np.append(base[0], yearly[0, 1:][updated])[spr_of_year]
        if not updated.any():
            spr_years = spr_of_year = None
    logits, shares = _plan_shares(spec, table)
    own, penalised = given.deviations, None
    if own:
        penalised = own.periods[0].years[0] - origin, own.main.years[1] + 1 - origin
    return RecruitmentPlan(
        form=given.form,
        sexes=spec.sexes,
        initial_on_curve=given.initial_on_curve,
        base=table.lookup(base),
        yearly=table.lookup(yearly),
        has_initial_regime=bool(given.regime and given.regime.varies),
        sigma=table.lookup(table.slot(given.sigma_r)),
        deviations=table.lookup(slots),
        bias_adjustment=bias,
        centred=sums_to_zero,
        autocorrelation=table.lookup(
            table.slot(given.autocorrelation if given.deviations else None)
        ),
        bases=bases,
        mean_weights=mean_weights,
        area_logits=logits,
        fraction_female=table.lookup(table.by_year(spec.fraction_female, 1 / spec.sexes)),
        driven=driven,
        shares=shares,
        spr_years=spr_years,
        spr_of_year=spr_of_year,
        has_regime=not (given.form == "survival" and spec.like_stock_synthesis),
        cycle=_plan_cycle(spec, table),
        from_unfished=_plan_from_unfished(spec, penalised) if penalised else None,
        summed=penalised if own and own.sum_penalty and "recruitment" not in table.proper else None,
        forecast=add_forecast_deviations(spec, table),
        derived_priors=[
            Priors(
                prior.form,
                Lookup(integers([name == "steepness"])),
                floats([[prior.mean, prior.sd, *prior.bounds]]).T,
                weight=np.ones(1),
            )
            for name, prior in given.derived_priors.items()
        ],
    )


def _plan_shares(spec: Specification, table: ParameterTable) -> tuple[Lookup, SharesPlan | None]:
    """The first of the logits that add up for each event, with axes (year, event), and the rest."""
    given, events, groups = spec.recruitment, spec.settlement_events, spec.groups
    times = [time[:2] for time in spec.settlement_times]
    places = [(e.area - 1, e.pattern - 1, times.index((e.month, e.age))) for e in events]
    effects = (given.area_logits, given.pattern_logits, given.time_logits)
    terms = [[logits[place[i]] for place in places] for i, logits in enumerate(effects) if logits]
    own = [event.logit for event in events]
    first, *further = (
        table.lookup(integers([table.by_year(logit) for logit in term]).T)
        for term in terms + [own] * (any(own) or not terms)
    )
    if not spec.settlements and len(groups) == spec.sexes:
        return first, None
    platoons = floats(spec.platoons.shares if spec.platoons else [1.0])
    event, part = np.zeros((spec.areas, len(groups)), np.int64), np.zeros((spec.areas, len(groups)))
    for number, (area, *settled) in enumerate(places):
        for i, group in enumerate(groups):
            if [group.pattern, group.settlement] == settled:
                event[area, i], part[area, i] = number, platoons[group.platoon] / platoons.sum()
    fractions = [None, *(getattr(each, "fraction_female", None) for each in spec.growth_patterns)]
    female = [table.by_year(fractions[g.pattern] or spec.fraction_female, 0.5) for g in groups]
    sex = integers([group.sex for group in groups])
    return first, SharesPlan(further, event, part, sex, table.lookup(integers(female).T))


def _plan_cycle(spec: Specification, table: ParameterTable) -> CyclePlan | None:
    if not (cycle := spec.recruitment.cycle):
        return None
    counted = [table.slot(each) for each in cycle.effects if each.phase or spec.priors_on_fixed]
    slots = np.resize([table.slot(each) for each in cycle.effects], len(span(spec.years)))
    return CyclePlan(
        table.lookup(slots), table.lookup(counted) if cycle.balanced and counted else None
    )


def _plan_from_unfished(spec: Specification, penalised: tuple[int, int]) -> FromUnfishedPlan | None:
    given = spec.recruitment
    if not (given.deviations and given.deviations.from_unfished):
        return None
    held = years_from_unfished(spec, as_held=True)
    transition = spec.like_stock_synthesis and given.correlates_late
    return FromUnfishedPlan(
        years_from_unfished(spec), held if held.any() else None, penalised, transition
    )


def recruitment(values: Array, plan: RecruitmentPlan) -> Births:
    """The parts of each class's strength, and its shares. docs/model.md, Eq. 20 and 21."""
    deviations = centred(plan.deviations(values), plan.centred)
    environment = jnp.zeros(len(deviations))
    if driven := plan.driven:
        own, logs = slice(driven.first, driven.end), driven.logs(values)
        if driven.scaling != "none":
            logs += alpha(logs + deviations[own] if driven.scaling == "all" else logs)
        environment = environment.at[own].set(logs)
    female = plan.fraction_female(values)
    return Births(
        deviations,
        plan.bias_adjustment * plan.sigma(values) ** 2 / 2,
        environment,
        _shares(values, plan, female),
        female if plan.sexes == 1 else jnp.ones_like(female),
    )


def _shares(values: Array, plan: RecruitmentPlan, female: Array) -> Array:
    """An event's share is in proportion to exp(sum of its logits). Sexes and platoons divide it."""
    logits, own = plan.area_logits(values), plan.shares
    if own is None:
        two = plan.sexes == 2
        by_sex = jnp.stack([female, 1 - female], axis=1) if two else jnp.ones((len(female), 1))
        return jax.nn.softmax(logits, axis=1)[:, :, None] * by_sex[:, None]
    logits = sum((further(values) for further in own.further_logits), logits)
    shares = jax.nn.softmax(logits, axis=1)[:, own.event] * own.part
    if plan.sexes == 1:
        return shares
    female = own.fraction_female(values)
    return shares * jnp.where(own.sex == 0, female, 1 - female)[:, None]


def initial_regime_penalty(values: Array, plan: RecruitmentPlan, mortality: Array) -> Array:
    """The initial regime is the mean of 1 / M - 0.5 cohorts, where M is a typical adult's rate."""
    cohorts = 1 / mortality - 0.5
    return 0.5 * (plan.yearly(values)[3, 0] * cohorts / plan.sigma(values)) ** 2
