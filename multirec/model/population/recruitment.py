"""What sets the strength of each year class, and how its recruits are shared out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.parameters.environment import alpha
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers
from multirec.spec import Specification
from multirec.spec.base import span

_CENTRING = 1e4


class DeviationsPlan(Plan):
    """Arrays by birth year start `max_age` years before the model.

    The early and main deviations are years `first` to `late`, and the late ones `late` to `end`.
    `centred` is the range that sums to zero. With `late_twice` the late ones have the penalty of
    independent deviations, and also that of autocorrelated ones.
    """

    first: int
    late: int
    end: int
    centred: tuple[int, int] | None
    log_sigma_years: Data
    autocorrelation: Lookup | None
    late_twice: bool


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
    periods: DeviationsPlan | None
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
    slots = np.full(spec.max_age + len(years), table.slot(None))
    bias, periods = np.zeros(len(slots)), None
    if deviations := given.deviations:
        main, centred = deviations.main, None
        for period in deviations.periods:
            start = floats(period.values or 0.0)
            own = slice(period.years[0] - origin, period.years[1] + 1 - origin)
            if period is main and deviations.sum_to_zero and main.phase:
                start, centred = (
                    np.clip(start - start.mean(), *deviations.bounds),
                    (own.start, own.stop),
                )
            names = [f"recruitment_deviation_{year}" for year in span(period.years)]
            slots[own] = table.add(names, start, deviations.bounds, period.phase)
            bias[own] = deviations.bias_adjustment(period)
        periods = DeviationsPlan(
            deviations.periods[0].years[0] - origin,
            main.years[1] + 1 - origin,
            deviations.periods[-1].years[1] + 1 - origin,
            centred,
            np.array((bias.sum() + deviations.forecast_years_adjusted) * spec.log_sd_terms),
            table.lookup(table.slot(given.autocorrelation)) if given.autocorrelation else None,
            spec.like_stock_synthesis and given.correlates_late,
        )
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
        periods,
        bases,
        mean_weights,
        table.lookup(integers(logits).T),
        table.lookup(table.by_year(spec.fraction_female, 1 / spec.sexes)),
        driven,
    )


def recruitment(values: Array, plan: RecruitmentPlan, sexes: int) -> Births:
    deviations = plan.deviations(values)
    if plan.periods and plan.periods.centred:
        main = slice(*plan.periods.centred)
        deviations = deviations.at[main].add(-deviations[main].mean())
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


def recruitment_penalties(
    values: Array, plan: RecruitmentPlan, deviations: Array, mortality: Array, late_weight: Array
) -> dict[str, Array]:
    """`mortality` is a typical adult's rate, which sets the cohorts in the initial equilibrium."""
    if not (periods := plan.periods):
        return {}
    sigma = plan.sigma(values)
    series, count = deviations[periods.first : periods.end], periods.late - periods.first
    squares = series**2
    if periods.autocorrelation:
        rho = periods.autocorrelation(values)
        squares = squares.at[1:].set((series[1:] - rho * series[:-1]) ** 2 / (1 - rho**2))
    late_squares = late_weight * squares[count:].sum()
    if periods.late_twice:
        late_squares = late_weight * jnp.sum(series[count:] ** 2) + squares[count:].sum()
    terms = {
        "recruitment": squares[:count].sum() / (2 * sigma**2)
        + periods.log_sigma_years * jnp.log(sigma),
        "late_recruitment": late_squares / (2 * sigma**2),
    }
    if plan.has_initial_regime:
        cohorts = 1 / mortality - 0.5
        terms["initial_regime"] = 0.5 * (plan.yearly(values)[3, 0] * cohorts / sigma) ** 2
    if periods.centred:
        # Centring leaves the parameters' mean free. This term is 0 at any optimum.
        terms["sum_to_zero"] = (
            _CENTRING * plan.deviations(values)[slice(*periods.centred)].mean() ** 2
        )
    return terms
