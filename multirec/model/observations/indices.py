"""Indices of abundance."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Integers
from multirec.model.observations.base import Measurements, ModelState, TableInputs
from multirec.model.observations.distributions.continuous import Errors, at_least
from multirec.model.observations.sampling import Periods, empirical_weights
from multirec.model.plans import Data, Lookup, Plan, floats, integers, take
from multirec.model.population.dynamics import Population
from multirec.model.population.year_classes import indexed_deviations
from multirec.spec import Parameter, named_parameters
from multirec.spec.base import span

_REWEIGHTINGS = 30


class IndexFit(NamedTuple):
    """A `Fit`, with each row's q, which is a log unless the error is normal."""

    expected: Array
    sd: Array
    residual: Array
    q: Array


class Spawnings(Plan):
    """The year index of the spawning that each row sees, in its area and in the whole stock.

    A row before the season of spawning sees the year before, which may be the `initial`
    equilibrium, -1. As in Stock Synthesis, one of several areas is seen in the row's own year.
    """

    area: Data
    in_area: Data
    in_stock: Data
    initial: bool

    @classmethod
    def of(cls, given: TableInputs) -> Self:
        spec, year = given.spec, given.year
        early = integers([spec.moment(row).season < spec.spawning.season for row in given.rows])
        return cls(
            area=integers([fleet.area - 1 for fleet in given.fleets]),
            in_area=year - early * ((spec.areas == 1) | (year == 0)),
            in_stock=year - early,
            initial=spec.spawning.season > 0,
        )

    def output(self, stock: Population) -> Array:
        """(year, area), with the initial equilibrium last."""
        if not self.initial:
            return stock.spawning_output
        return jnp.vstack([stock.spawning_output, stock.initial_output])

    def recruits(self, stock: Population) -> Array:
        born = stock.recruits
        return (jnp.append(born, stock.initial_recruits) if self.initial else born)[self.in_stock]


class Indices(Measurements):
    """Arrays are by row, except `q_slots`, `derived_row` and `correction`, which are by fleet.

    `kind` indexes `quantities`. `q` has the terms that add up to q on its first axis. A row that
    mirrors a floating q adds that of the row `floats_with`, which is otherwise -1.
    """

    quantities: tuple[str, ...]
    kind: Data
    sample: Data
    year: Data
    step: Data
    spawnings: Spawnings
    deviation: Lookup | None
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
    floats_with: Data | None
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
        q_slots, floats_with = _catchabilities(given)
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
            step=given.step,
            spawnings=Spawnings.of(given),
            deviation=_deviations(given) if "parameter_deviation" in quantities else None,
            fishing_column=given.fishing_column,
            fleet=integers([list(by_fleet).index(name) for name in names]),
            weight_at_age=empirical_weights(spec, given.rows),
            observed=np.where(logged, np.log(at_least(observed, 1.0)), observed),
            fitted=given.weights[0] > 0,
            se=at_least(given.column("se") + given.adjustment),
            mean_corrected=floats([index.error == "lognormal_mean" for index in indices]),
            q=table.lookup(q_slots),
            offset_and_power=table.lookup(shapes) if shaped else None,
            extra_sd=table.lookup([table.slot(index.extra_sd) for index in indices]),
            floating=floating if floating.any() else None,
            robust_floating=robust_floating if robust_floating.any() else None,
            floats_with=floats_with if (floats_with >= 0).any() else None,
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
        if self.floats_with is not None:
            q += jnp.where(self.floats_with >= 0, q[self.floats_with], 0.0)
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
            return jnp.pad(stock.f, ((0, 0), (0, 1)))[self.step, self.fishing_column]
        if name == "parameter_deviation":
            assert self.deviation
            return self.deviation(state.values)
        seen = self.spawnings
        if name == "recruits":
            return seen.recruits(stock)
        output = seen.output(stock)
        spawners = output[seen.in_area, seen.area]
        given = indexed_deviations(
            state.values, state.plan.recruitment, stock.deviations, stock.recruits, stock.curve
        )
        deviation = take(given[-len(stock.recruits) :], self.year)
        return {
            "spawning_output": spawners,
            "depletion": (spawners + 1e-6) / (stock.unfished_output + 1e-6),
            "recruitment_deviation": deviation,
            "exp_recruitment_deviation": jnp.exp(deviation),
            "spawning_output_times_deviation": output.sum(axis=1)[seen.in_stock]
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


def _catchabilities(given: TableInputs) -> tuple[Integers, Integers]:
    """The slots (term, row) of each mirror's offset in a chain, and of the q at its end.

    Where that q floats, the second array has a row of its fleet. It is otherwise -1.
    """
    spec, table, names = given.spec, given.parameters, given.column("fleet").tolist()
    terms, floats_with = dict[str, list[Integers]](), dict.fromkeys(names, -1)
    for name, index in dict(zip(names, given.options, strict=True)).items():
        terms[name], years, source = [], np.arange(len(table.years) - 1), name
        while index.mirror:
            terms[name].append(table.by_year(index.mirror_offset))
            if index.mirror_year is not None:
                years[:] = min(index.mirror_year, spec.years[1]) - spec.years[0]
            source, index = index.mirror, spec.fleet(index.mirror).index
        terms[name].append(table.by_year(None if index.floats else index.q)[years])
        if index.floats and source != name and source in names:
            floats_with[name] = names.index(source)
    slots = np.full((max(map(len, terms.values())), len(given.rows)), table.slot(None))
    for i, (row, year) in enumerate(zip(given.rows, given.year, strict=True)):
        slots[: len(terms[row.fleet]), i] = [each[year] for each in terms[row.fleet]]
    return slots, integers([floats_with[name] for name in names])


def _deviations(given: TableInputs) -> Lookup:
    """The deviation that each row is an index of. It is 0 in a year that has none."""
    table, scalars, slots = given.parameters, dict(named_parameters(given.spec)), []
    for row, index in zip(given.rows, given.options, strict=True):
        parameter, by_year = scalars.get(index.parameter), {}
        if isinstance(parameter, Parameter) and parameter.deviations:
            years = span(parameter.deviations.years)
            by_year = dict(zip(years, table.deviations[id(parameter)], strict=True))
        slots.append(by_year.get(row.year, table.slot(None)))
    return table.lookup(slots)
