"""The growth of tagged fish between release and recapture."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.growth import (
    GrowthParameters,
    GrowthPlan,
    at_ages,
    grown_from,
    growth_curve,
)
from multirec.model.observations.likelihoods import Errors, given_or_estimated
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats
from multirec.spec import Specification
from multirec.spec.tags import TagIncrementRow

# The age at release is summed over this many values, evenly spaced in its log.
_AGES, _YOUNGEST = 200, 0.1
# A smaller error, as a share of the greatest length, would be too sharp for those ages.
_LEAST_MEASUREMENT_SD = 0.005


class IncrementPlan(Plan):
    """By fish. `sexes` has axes (sex, fish). `ages` are the ages at release, if the form has any.

    `parameters` are sd and cv, or sd, median_age, age_sd and correlation.
    """

    released: Data
    recaptured: Data
    time: Data
    sexes: Data
    ages: Data | None
    parameters: Lookup
    errors: Errors


class Mixture(NamedTuple):
    """Given a sex and an age at release, both lengths are normal. Axes are (sex, age, fish).

    At recapture the mean is `second` + `slope` * (length at release - `first`).
    """

    log_share: Array
    first: Array
    first_sd: Array
    second: Array
    slope: Array
    second_sd: Array


class IncrementFit(NamedTuple):
    """The mean and sd of the length at recapture, given that at release."""

    expected: Array
    sd: Array
    likelihood: Array
    mixture: Mixture | None = None


def plan_increments(
    spec: Specification, rows: list[TagIncrementRow], table: ParameterTable
) -> IncrementPlan | None:
    """Call this with or without rows, so that every plan of a stock has the same parameters."""
    options, every = spec.tag_growth, spec.data.tag_increments
    if not (options and every):
        return None

    def slot(name: str, start: float, lower: float, upper: float) -> int:
        scalar = getattr(options, name)
        return given_or_estimated(table, scalar, f"tag_growth.{name}", start, (lower, upper))

    longest, ages = max(row.length_recaptured for row in every), None
    if options.form == "age_based":
        ages = np.geomspace(_YOUNGEST, 2 * spec.max_age, _AGES)
        slots = [
            slot("sd", longest / 20, _LEAST_MEASUREMENT_SD * longest, longest),
            slot("median_age", spec.max_age / 4, _YOUNGEST, spec.max_age),
            slot("age_sd", 0.7, 0.1, 3.0),
            table.slot(options.correlation, 1.0),
        ]
    else:
        slots = [slot("sd", longest / 20, longest / 1e4, longest), table.slot(options.cv)]
    if not rows:
        return None
    sexes = floats([(row.sex != "male", row.sex != "female")[: spec.sexes] for row in rows]).T
    return IncrementPlan(
        floats([row.length_released for row in rows]),
        floats([row.length_recaptured for row in rows]),
        floats([row.years_at_liberty for row in rows]),
        sexes / sexes.sum(axis=0),
        ages,
        table.lookup(slots),
        Errors.of(
            [], [row.fit * spec.weights.tag_increments for row in rows], 1.0, [options.robust]
        ),
    )


def fit_increments(values: Array, plan: IncrementPlan, growth: GrowthPlan) -> IncrementFit:
    curve = GrowthParameters(*(parameter[0] for parameter in growth_curve(values, growth)))
    if plan.ages is not None:
        return _by_age(plan, _mixture(plan.parameters(values), plan, curve, growth))
    sd, cv = plan.parameters(values)
    expected = jnp.sum(plan.sexes * grown_from(plan.released, plan.time, curve, growth), axis=0)
    sd = jnp.sqrt(sd**2 + (cv * (expected - plan.released)) ** 2)
    return IncrementFit(expected, sd, plan.errors.likelihood(plan.recaptured - expected, sd))


def _mixture(
    parameters: Array, plan: IncrementPlan, curve: GrowthParameters, growth: GrowthPlan
) -> Mixture:
    assert plan.ages is not None
    error, median_age, age_sd, correlation = parameters
    curve, ages = (
        GrowthParameters(*(parameter[..., None] for parameter in curve)),
        plan.ages[:, None],
    )
    log_share = jax.nn.log_softmax(-0.5 * (jnp.log(ages / median_age) / age_sd) ** 2, axis=0)
    first, first_sd = at_ages(ages, curve, growth)
    second, second_sd = at_ages(ages + plan.time, curve, growth)
    variance, covariance = first_sd**2 + error**2, correlation**plan.time * first_sd * second_sd
    slope = covariance / variance
    return Mixture(
        log_share + jnp.log(plan.sexes + 1e-300)[:, None],
        first,
        jnp.sqrt(variance),
        second,
        slope,
        jnp.sqrt(second_sd**2 + error**2 - slope * covariance),
    )


def _by_age(plan: IncrementPlan, mixture: Mixture) -> IncrementFit:
    deviation, sd = plan.released - mixture.first, mixture.second_sd
    first = mixture.log_share - 0.5 * (deviation / mixture.first_sd) ** 2
    first -= jnp.log(mixture.first_sd)
    mean = mixture.second + mixture.slope * deviation
    second = plan.errors.kernel(((plan.recaptured - mean) / sd) ** 2, sd) + jnp.log(sd)
    likelihood = -plan.errors.weight @ jax.nn.logsumexp(first - second, axis=(0, 1))
    given_first = jax.nn.softmax(first, axis=(0, 1))
    expected = jnp.sum(given_first * mean, axis=(0, 1))
    variance = jnp.sum(given_first * (sd**2 + (mean - expected) ** 2), axis=(0, 1))
    return IncrementFit(expected, jnp.sqrt(variance), likelihood, mixture)
