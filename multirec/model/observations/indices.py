"""Indices of abundance."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Integers
from multirec.model.observations.base import Measurements, ModelState, TableInputs
from multirec.model.observations.distributions.continuous import Errors, at_least
from multirec.model.observations.sampling import Periods, empirical_weights, merged
from multirec.model.plans import Data, Lookup, floats, integers, take

_REWEIGHTINGS = 30


class IndexFit(NamedTuple):
    """A `Fit`, with each row's q, which is a log unless the error is normal."""

    expected: Array
    sd: Array
    residual: Array
    q: Array


class Indices(Measurements):
    """Arrays are by row, except `q_slots`, `derived_row` and `correction`, which are by fleet.

    `kind` indexes `quantities`. `q` has the terms that add up to q on its first axis.
    """

    quantities: tuple[str, ...]
    kind: Data
    sample: Data
    year: Data
    fishing_column: Data
    fleet: Data
    weight_at_age: Data | None
    observed: Data  # its log, where that is fitted
    fitted: Data
    se: Data
    mean_corrected: Data
    q: Lookup
    offset_and_power: Lookup | None
    extra_sd: Lookup
    floating: Data | None
    robust_floating: Data | None
    sets_q: Data
    correction: Data
    q_slots: Data
    derived_row: Data
    periods: Periods | None

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        spec, table = given.spec, given.parameters
        indices, names = given.options, given.column("fleet").tolist()
        by_fleet = dict(zip(names, indices, strict=True))
        derived = [n for n, index in by_fleet.items() if index.q and (index.floats or index.mirror)]
        quantities = tuple(dict.fromkeys(index.quantity for index in indices))
        observed, logged = given.column("value"), np.array([i.error != "normal" for i in indices])
        shaped = any(index.offset or index.power for index in indices)
        shapes = integers([[table.slot(i.offset), table.slot(i.power)] for i in indices]).T
        floating = np.array([index.floats for index in indices])
        robust_floating = floating & [index.robust is not None for index in indices]
        return cls(
            logged=logged,
            errors=Errors.of(
                [index.robust for index in indices],
                degrees=[index.degrees_of_freedom for index in indices],
                log_sd=spec.log_sd_terms,
            ),
            quantities=quantities,
            kind=integers([quantities.index(index.quantity) for index in indices]),
            sample=given.sample,
            year=given.year,
            fishing_column=given.fishing_column,
            fleet=integers([list(by_fleet).index(name) for name in names]),
            weight_at_age=empirical_weights(spec, given.rows),
            observed=np.where(logged, np.log(at_least(observed, 1.0)), observed),
            fitted=given.weights[0] > 0,
            se=at_least(given.column("se") + given.adjustment),
            mean_corrected=floats([index.error == "lognormal_mean" for index in indices]),
            q=table.lookup(_q_slots(given)),
            offset_and_power=table.lookup(shapes) if shaped else None,
            extra_sd=table.lookup([table.slot(index.extra_sd) for index in indices]),
            floating=floating if floating.any() else None,
            robust_floating=robust_floating if robust_floating.any() else None,
            sets_q=floats(given.column("fit")),
            correction=floats([index.floating_bias_correction for index in by_fleet.values()]),
            q_slots=integers([table.slot(by_fleet[name].q) for name in derived]),
            derived_row=integers([names.index(name) for name in derived]),
            periods=Periods.of(given.rows),
        )

    def predict(self, state: ModelState) -> IndexFit:
        """I = q (quantity + offset)^(1 + power). docs/model.md, Eq. 76."""
        values, quantity = state.values, jnp.zeros(len(self.kind))
        for i, name in enumerate(self.quantities):
            quantity = jnp.where(self.kind == i, self._quantity(name, state), quantity)
        if self.offset_and_power:
            offset, power = self.offset_and_power(values)
            quantity += offset
            quantity *= jnp.where(quantity > 0, quantity, 1.0) ** power
        sd, q = self.se + self.extra_sd(values), self.q(values).sum(axis=0)
        floor = 1e-6 if self.floating is None else jnp.where(self.floating, 1e-100, 1e-6)
        logs = jnp.log(jnp.where(self.logged, quantity + floor, 1.0))
        if self.floating is not None:
            q = jnp.where(self.floating, self._floating_q(self.observed - logs, sd), q)
        centre = jnp.where(self.logged, logs + q, quantity * q)
        centre = self.periods(centre) if self.periods else centre
        residual = jnp.where(self.fitted, self.observed - centre + self.log_shift(sd), 0.0)
        expected = jnp.where(self.logged, jnp.exp(jnp.where(self.logged, centre, 0.0)), centre)
        return IndexFit(expected, sd, residual, q)

    def log_shift(self, sd: Data) -> Data:
        return self.mean_corrected * sd**2 / 2

    def with_derived(self, values: Array, fit: IndexFit) -> Array:
        """Each floating or mirrored q."""
        return values.at[self.q_slots].set(take(fit.q, self.derived_row))

    def _quantity(self, name: str, state: ModelState) -> Array:
        stock = state.population
        if name in ("biomass", "numbers"):
            return state.samples.abundance(name, self.sample, self.weight_at_age)
        if name == "f":
            return jnp.pad(stock.f, ((0, 0), (0, 1)))[self.year, self.fishing_column]
        spawners = take(merged(stock.spawning_output), take(state.samples.plan.cell, self.sample))
        deviation = take(stock.deviations[-len(stock.recruits) :], self.year)
        return {
            "spawning_output": spawners,
            "depletion": (spawners + 1e-6) / (stock.unfished_output + 1e-6),
            "recruits": take(stock.recruits, self.year),
            "recruitment_deviation": deviation,
            "exp_recruitment_deviation": jnp.exp(deviation),
            "spawning_output_times_deviation": take(stock.spawning_output.sum(axis=1), self.year)
            * jnp.exp(deviation),
        }[name]

    def _floating_q(self, ratio: Array, sd: Array) -> Array:
        """The weighted mean of each fleet's log ratios, by row. docs/model.md, Eq. 77.

        Under a robust likelihood the rows are reweighted until q is at its optimum. The first steps
        have Cauchy's weights, which lead to the bulk of the data from any distance.
        """
        shift = ratio / sd**2 + 0.5 * take(self.correction, self.fleet)

        def mean(weight: Array) -> Array:
            terms = jnp.stack([shift, 1 / sd**2], axis=1) * weight[:, None]
            sums = jax.ops.segment_sum(terms, self.fleet, len(self.correction))
            return take(sums[:, 0] / jnp.where(sums[:, 1] > 0, sums[:, 1], 1.0), self.fleet)

        if (robust := self.robust_floating) is None:
            return mean(self.sets_q)

        def reweight(q: Array, early: Data) -> tuple[Array, None]:
            squared = ((ratio - q + self.log_shift(sd)) / sd) ** 2
            own = 2 * jax.grad(lambda each: self.errors.kernel(each, sd).sum())(squared) + 1e-12
            weight = jnp.where(early, 1 / (1 + squared), own)
            return mean(self.sets_q * jnp.where(robust, weight, 1.0)), None

        early = np.arange(_REWEIGHTINGS) < _REWEIGHTINGS // 3
        return jax.lax.scan(reweight, mean(self.sets_q), early)[0]


def _q_slots(given: TableInputs) -> Integers:
    """(term, row): the offset of each mirror in a chain, and then the q at its end."""
    table, terms = given.parameters, dict[str, list[Integers]]()
    for name, index in dict(zip(given.column("fleet"), given.options, strict=True)).items():
        terms[name] = []
        while index.mirror:
            terms[name].append(table.by_year(index.mirror_offset))
            index = given.spec.fleet(index.mirror).index
        terms[name].append(table.by_year(None if index.floats else index.q))
    slots = np.full((max(map(len, terms.values())), len(given.rows)), table.slot(None))
    for i, (row, year) in enumerate(zip(given.rows, given.year, strict=True)):
        slots[: len(terms[row.fleet]), i] = [each[year] for each in terms[row.fleet]]
    return slots
