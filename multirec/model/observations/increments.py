"""The growth of tagged fish between release and recapture."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator
from scipy.special import softmax

from multirec.model.biology.growth import (
    GrowthParameters,
    GrowthPlan,
    at_ages,
    grown_from,
    growth_curve,
)
from multirec.model.observations.base import DataRows, ModelState, ObservationModel, TableInputs
from multirec.model.observations.distributions.continuous import Errors
from multirec.model.observations.sampling import sexes_of
from multirec.model.plans import Data, Lookup
from multirec.spec import TagIncrementRow

# The age at release is summed over this many values, evenly spaced in its log.
_AGES, _YOUNGEST = 200, 0.1
# A smaller error, as a share of the greatest length, would be too sharp for those ages.
_LEAST_MEASUREMENT_SD = 0.005
_SHORTEST = 0.01


class LengthsByAge(NamedTuple):
    """Given a sex and an age at release, both lengths are normal. Axes are (sex, age, fish).

    At recapture the mean is `second` + `slope` * (length at release - `first`).
    """

    log_share: Data
    first: Data
    first_sd: Data
    second: Data
    slope: Data
    second_sd: Data

    def given(self, released: Array) -> tuple[Array, Array]:
        """Each sex and age's log density of this first length, and its mean second length."""
        deviation = released - self.first
        log_density = -0.5 * (deviation / self.first_sd) ** 2 - jnp.log(self.first_sd)
        return self.log_share + log_density, self.second + self.slope * deviation


class IncrementFit(NamedTuple):
    """The mean and sd of the length at recapture, given that at release."""

    expected: Data
    sd: Data
    by_age: LengthsByAge | None = None


class TagIncrements(ObservationModel):
    """By fish. `sexes` has axes (sex, fish). `ages` are the ages at release, if the form has any.

    `parameters` are sd and cv, or sd, median_age, age_sd and correlation.
    """

    always_planned = True

    released: Data
    recaptured: Data
    time: Data
    sexes: Data
    ages: Data | None
    parameters: Lookup
    errors: Errors

    @classmethod
    def plan(cls, given: TableInputs) -> Self | None:
        spec, table = given.spec, given.parameters
        if not ((options := spec.tag_growth) and spec.data.tag_increments):
            return None

        def slot(name: str, start: float, *bounds: Data) -> int:
            scalar = getattr(options, name)
            return table.given_or_estimated(scalar, f"tag_growth.{name}", start, bounds)

        longest = max(row.length_recaptured for row in spec.data.tag_increments)
        if by_age := options.form == "age_based":
            slots = [
                slot("sd", longest / 20, _LEAST_MEASUREMENT_SD * longest, longest),
                slot("median_age", spec.max_age / 4, _YOUNGEST, spec.max_age),
                slot("age_sd", 0.7, 0.1, 3.0),
                table.slot(options.correlation, 1.0),
            ]
        else:
            slots = [slot("sd", longest / 20, longest / 1e4, longest), table.slot(options.cv)]
        if not given.rows:
            return None
        sexes = sexes_of(given.rows, spec).T
        return cls(
            released=given.column("length_released"),
            recaptured=given.column("length_recaptured"),
            time=given.column("years_at_liberty"),
            sexes=sexes / sexes.sum(axis=0),
            ages=np.geomspace(_YOUNGEST, 2 * spec.max_age, _AGES) if by_age else None,
            parameters=table.lookup(slots),
            errors=Errors.of([options.robust]),
        )

    def predict(self, state: ModelState) -> IncrementFit:
        """Each fish grows along the curve from its length at release. docs/model.md, Eq. 87."""
        growth, parameters = state.plan.biology.growth, self.parameters(state.values)
        assert growth
        curve = GrowthParameters(*(each[0] for each in growth_curve(state.values, growth)))
        if self.ages is None:
            sd, cv = parameters
            mean = jnp.sum(self.sexes * grown_from(self.released, self.time, curve, growth), axis=0)
            return IncrementFit(mean, jnp.sqrt(sd**2 + (cv * (mean - self.released)) ** 2))
        by_age = self._by_age(self.ages[:, None], parameters, curve, growth)
        log_density, means = by_age.given(self.released)
        share = jax.nn.softmax(log_density, axis=(0, 1))
        mean = jnp.sum(share * means, axis=(0, 1))
        variance = jnp.sum(share * (by_age.second_sd**2 + (means - mean) ** 2), axis=(0, 1))
        return IncrementFit(mean, jnp.sqrt(variance), by_age)

    def _by_age(
        self, ages: Array, parameters: Array, curve: GrowthParameters, growth: GrowthPlan
    ) -> LengthsByAge:
        """docs/model.md, Eq. 88."""
        error, median_age, age_sd, correlation = parameters
        curve = GrowthParameters(*(each[..., None] for each in curve))
        log_share = jax.nn.log_softmax(-0.5 * (jnp.log(ages / median_age) / age_sd) ** 2, axis=0)
        first, first_sd = at_ages(ages, curve, growth)
        second, second_sd = at_ages(ages + self.time, curve, growth)
        variance, covariance = first_sd**2 + error**2, correlation**self.time * first_sd * second_sd
        return LengthsByAge(
            log_share=log_share + jnp.log(self.sexes + 1e-300)[:, None],
            first=first,
            first_sd=jnp.sqrt(variance),
            second=second,
            slope=covariance / variance,
            second_sd=jnp.sqrt(second_sd**2 + error**2 - covariance**2 / variance),
        )

    def likelihood(self, fit: IncrementFit) -> Array:
        """The age-based form sums the density of both lengths over sex and age at release."""
        if (by_age := fit.by_age) is None:
            return self.errors.likelihood(self.recaptured - fit.expected, fit.sd)
        log_density, means = by_age.given(self.released)
        second = self.errors.likelihood(self.recaptured - means, by_age.second_sd)
        return -jax.nn.logsumexp(log_density - second, axis=(0, 1))

    def simulate(self, fit: IncrementFit, data: DataRows, rng: Generator) -> list[TagIncrementRow]:
        released, (mean, sd, by_age) = self.released, fit
        if by_age:
            log_share, *parts = (
                a.reshape(-1, len(data.rows)) for a in np.broadcast_arrays(*by_age)
            )
            drawn = rng.multinomial(1, softmax(log_share.T, axis=1)).argmax(axis=1)
            first, first_sd, second, slope, sd = (
                a[drawn, np.arange(len(data.rows))] for a in parts
            )
            released = rng.normal(first, first_sd)
            mean = second + slope * (released - first)
        before, after = np.maximum([released, mean + self.errors.draw(sd, rng)], _SHORTEST)
        return data.with_columns(length_released=before, length_recaptured=after)

    def residuals(self, fit: IncrementFit, data: DataRows, rng: Generator | None) -> pd.DataFrame:
        expected, sd, _ = fit
        osa = self.errors.normalised(self.recaptured - expected, sd)
        return self.residual_table(self.recaptured, expected, sd).assign(osa=osa)
