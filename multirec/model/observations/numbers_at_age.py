"""Catches and survey indices at age, with lognormal errors that are correlated between ages."""

from itertools import pairwise
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.arrays import Integers
from multirec.model.observations.base import DataRows, ModelState, ObservationModel, TableInputs
from multirec.model.observations.distributions.continuous import Errors, at_least
from multirec.model.observations.sampling import SampleKey, sample_key
from multirec.model.plans import Data, Lookup, floats, integers, take
from multirec.spec import NumbersAtAgeRow

# Keeps the logarithm finite where nothing is caught.
_LEAST = 1e-30


class AtAgeFit(NamedTuple):
    """By row. `correlation` is that with the error of the next younger age."""

    expected: Data
    sd: Data
    correlation: Data


class NumbersAtAge(ObservationModel):
    """Arrays are by row. `ages` (row, age) marks the ages that it counts.

    `younger` is the sample's fitted row of the next younger age, `gap` ages away. Where there is
    none, the gap is 0.
    """

    sample: Data
    ages: Data
    step: Data
    fishing_column: Data
    log_q: Lookup
    log_observed: Data
    sd: Lookup
    least_sd: Data
    correlation: Lookup | None
    younger: Data
    gap: Data
    errors: Errors

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        table, options, younger = given.parameters, given.options, _younger_rows(given.rows)
        first, last = integers([(row.age, row.last_age or row.age) for row in given.rows]).T
        ages = np.arange(given.spec.max_age + 1)
        q = {
            f.name: table.by_year(f.index.q if f.kind == "survey" else None)
            for f in given.spec.fleets
        }
        sd = [
            each.sd[sum(start <= age for start in each.ages[1:])]
            for each, age in zip(options, first.tolist(), strict=True)
        ]
        correlation = [table.slot(each.correlation) for each in options]
        return cls(
            sample=given.sample,
            ages=floats((first[:, None] <= ages) & (ages <= last[:, None])),
            step=given.step,
            fishing_column=given.fishing_column,
            log_q=table.lookup(
                [q[r.fleet][y] for r, y in zip(given.rows, given.year, strict=True)]
            ),
            log_observed=np.log(at_least(given.column("value"), 1.0)),
            sd=table.lookup([table.slot(each) for each in sd]),
            least_sd=floats([each.least_sd for each in options]),
            correlation=table.lookup(correlation) if any(o.correlation for o in options) else None,
            younger=younger,
            gap=first - first[younger],
            errors=Errors.of([each.robust for each in options]),
        )

    def predict(self, state: ModelState) -> AtAgeFit:
        """F, or a survey's q, times the selected fish of the row's ages. docs/model.md, Eq. 84."""
        values, at_age = state.values, state.samples.at_age().sum(axis=1)
        fish = jnp.sum(take(at_age, self.sample) * self.ages, axis=1)
        f = jnp.pad(state.population.f, ((0, 0), (0, 1)), constant_values=1.0)
        expected = take(f, (self.step, self.fishing_column)) * jnp.exp(self.log_q(values)) * fish
        rho = _power(self.correlation(values), self.gap) if self.correlation else 0 * self.least_sd
        return AtAgeFit(expected, self.sd(values), rho)

    def likelihood(self, fit: AtAgeFit) -> Array:
        """Of each age, given the next younger one. docs/model.md, Eq. 85."""
        expected, sd, rho = fit
        residual = self.log_observed - jnp.log(expected + _LEAST)
        if self.correlation:
            residual -= rho * sd * take(residual / sd, self.younger)
            sd *= jnp.sqrt(1 - rho**2)
        return self.errors.likelihood(residual, sd) + 0.5 * (self.least_sd / sd) ** 2

    def simulate(self, fit: AtAgeFit, data: DataRows, rng: Generator) -> list[NumbersAtAgeRow]:
        expected, sd, rho = fit
        z, left = rng.standard_normal(len(data.rows)), np.sqrt(1 - rho**2)
        for i in np.argsort(data.column("age"), kind="stable"):
            if self.errors.is_robust(i):
                z[i] = self.errors.draw_within(i, 0.0, sd[i] * left[i], rng) / (sd[i] * left[i])
            z[i] = rho[i] * z[self.younger[i]] + left[i] * z[i]
        return data.with_columns(value=expected * np.exp(sd * z))

    def residuals(self, fit: AtAgeFit, data: DataRows, rng: Generator | None) -> pd.DataFrame:
        expected, sd, rho = fit
        table = self.residual_table(data.column("value"), expected, sd, logged=True)
        z = table["pearson"].to_numpy()
        osa = self.errors.normalised(sd * (z - rho * z[self.younger]), sd * np.sqrt(1 - rho**2))
        return table.assign(age=data.column("age"), osa=osa)


def _younger_rows(rows: list[NumbersAtAgeRow]) -> Integers:
    """For each row, the fitted row of the next younger age in its sample, or else itself."""
    previous = list(range(len(rows)))
    samples: dict[SampleKey, list[int]] = {}
    for i in sorted((i for i in previous if rows[i].fit), key=lambda i: rows[i].age):
        samples.setdefault(sample_key(rows[i]), []).append(i)
    for younger, older in (pair for sample in samples.values() for pair in pairwise(sample)):
        previous[older] = younger
    return integers(previous)


def _power(rho: Array, gap: Array) -> Array:
    """rho^gap, but 0 where there is no gap. Its derivatives stay finite at rho = 0."""
    rho = jnp.where(rho == 0, rho + 1e-100, rho)
    return jnp.where(gap > 0, rho ** jnp.maximum(gap, 1), 0.0)
