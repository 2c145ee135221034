"""What sets the strength of each year class, and how its recruits are shared out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.parameters.environment import alpha
from multirec.model.parameters.processes import centred
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, integers
from multirec.model.population.recruitment_deviations import add_recruitment_deviations
from multirec.spec import Specification
from multirec.spec.base import span


class DrivenPlan(Plan):
    """An environmental driver's logs, over the birth years `first` to `end`."""

    logs: Lookup
    first: int
    end: int
    scaling: str


class RecruitmentPlan(Plan):
    """`yearly` has rows log R0, steepness, shape and regime, from the year before the first.

    `bases` (year, 3) weighs the curve, unfished recruitment, and the mean under `mean_weights`.
    """

    form: str
    initial_on_curve: bool
    age: int
    lag: int
    delay: float
    unfished: Lookup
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


class Births(NamedTuple):
    deviations: Array  # (birth year), from max_age years before the model
    bias: Array  # (birth year): what is taken off log recruitment
    environment: Array  # (birth year): what a driver adds to it, with alpha
    shares: Array  # (year, area, sex)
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
    yearly = (given.log_r0, given.steepness or given.z_fraction, given.shape, given.regime)
    logits = [table.by_year(logit) for logit in given.area_logits]
    logits = logits or [table.by_year(None)] * spec.areas
    return RecruitmentPlan(
        given.form,
        given.initial_on_curve,
        given.age,
        spec.recruitment_lag,
        (given.month - 1) / 12,
        table.lookup(table.slot(given.log_r0)),
        table.lookup([table.by_year(parameter, before=True) for parameter in yearly]),
        bool(given.regime and given.regime.varies),
        table.lookup(table.slot(given.sigma_r)),
        table.lookup(slots),
        bias,
        sums_to_zero,
        table.lookup(table.slot(given.autocorrelation if given.deviations else None)),
        bases,
        mean_weights,
        table.lookup(integers(logits).T),
        table.lookup(table.by_year(spec.fraction_female, 1 / spec.sexes)),
        driven,
    )


def recruitment(values: Array, plan: RecruitmentPlan, sexes: int) -> Births:
    deviations = centred(plan.deviations(values), plan.centred)
    environment = jnp.zeros(len(deviations))
    if driven := plan.driven:
        own, logs = slice(driven.first, driven.end), driven.logs(values)
        if driven.scaling != "none":
            logs += alpha(logs + deviations[own] if driven.scaling == "all" else logs)
        environment = environment.at[own].set(logs)
    female = plan.fraction_female(values)
    by_sex = jnp.stack([female, 1 - female], axis=1) if sexes == 2 else jnp.ones((len(female), 1))
    return Births(
        deviations,
        plan.bias_adjustment * plan.sigma(values) ** 2 / 2,
        environment,
        jax.nn.softmax(plan.area_logits(values), axis=1)[:, :, None] * by_sex[:, None],
        female if sexes == 1 else jnp.ones_like(female),
    )


def initial_regime_penalty(values: Array, plan: RecruitmentPlan, mortality: Array) -> Array:
    """The initial regime is the mean of 1 / M - 0.5 cohorts, where M is a typical adult's rate."""
    cohorts = 1 / mortality - 0.5
    return 0.5 * (plan.yearly(values)[3, 0] * cohorts / plan.sigma(values)) ** 2
