"""Raw records of catch and effort, standardised inside the model (Maunder and Punt 2013, 4.5)."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.model.observations.base import DataRows, ModelState, ObservationModel, TableInputs
from multirec.model.observations.distributions.continuous import Errors
from multirec.model.observations.distributions.counts import DeltaLognormal, NegativeBinomial
from multirec.model.observations.sampling import empirical_weights
from multirec.model.plans import Data, Lookup, Plan, floats, integers, take
from multirec.spec import CpueOptions, CpueRow, Fleet
from multirec.spec.cpue import covariate_values, level_numbers, levels_of

# The bound of an effect on the log scale. For a continuous one it is for each sd of its column.
_BOUND = 10.0


class FleetRecords(Plan):
    """One fleet's records. A time is a distinct year and month, and has one sample of the stock.

    `typical` averages over the fitted records. With `relative`, q applies to abundance over its
    geometric mean, so that it needs no starting value and is not correlated with the stock's size.
    """

    quantity: str
    counts: bool
    relative: bool
    sample: Data  # (time)
    weight_at_age: Data | None  # (time, sex, age)
    time: Data
    catch: Data
    log_effort: Data
    typical: Data
    q: Lookup
    levels: Lookup  # (effect, record)
    slopes: Lookup  # (effect)
    covariates: Data  # (effect, record)
    spread: Lookup  # the sd or the dispersion
    encounter: Lookup | None  # the intercept and slope of its logit, if any catch is 0
    errors: Errors

    @classmethod
    def of(cls, given: TableInputs, fleet: Fleet, options: CpueOptions) -> Self | None:
        """The fleet's parameters are added even if none of its rows is `given`."""
        rows, table, name = given.rows, given.parameters, f"{fleet.name}.cpue"
        if not (every := [row for row in given.spec.data.cpue if row.fleet == fleet.name]):
            return None
        fitted = [row for row in every if row.fit] or every
        catch, effort = floats([(row.catch, row.effort) for row in fitted]).T
        q, levels, slopes, covariates, encounter = table.by_year(options.q), [], [], [], None
        if not options.q:
            start = np.log((catch.sum() or 1.0) / effort.sum())
            q = np.repeat(table.add([f"{name}.log_rate"], start, phase=1), len(q))
        for effect in options.categorical:
            known = levels_of(fitted, effect)
            names = [f"{name}.{effect}.{level}" for level in known[1:]]
            slots = np.append(table.slot(None), table.add(names, 0.0, (-_BOUND, _BOUND), 1))
            levels.append(slots[level_numbers(rows, effect, known)])
        for effect in options.continuous:
            values = covariate_values(fitted, effect)
            bound = _BOUND / (values.std() or 1.0)
            slopes.append(table.add([f"{name}.{effect}.slope"], 0.0, (-bound, bound), 1)[0])
            covariates.append(covariate_values(rows, effect) - values.mean())
        key, bounds = ("dispersion", (0.0, 100.0)) if options.counts else ("sd", (0.001, 10.0))
        spread = table.given_or_estimated(getattr(options, key), f"{name}.{key}", 1.0, bounds)
        if not options.counts and not catch.all():
            names = [f"{name}.encounter_logit", f"{name}.encounter_slope"]
            encounter = table.add(names, [1.0, 0.0], (-_BOUND, _BOUND), 1)
        if not rows:
            return None
        sample, first, time = np.unique(given.sample, return_index=True, return_inverse=True)
        fit = floats(given.column("fit"))
        return cls(
            quantity=options.quantity or ("numbers" if options.counts else "biomass"),
            counts=options.counts,
            relative=not options.q,
            sample=sample,
            weight_at_age=empirical_weights(given.spec, [rows[i] for i in first]),
            time=time,
            catch=given.column("catch"),
            log_effort=np.log(given.column("effort")),
            typical=fit / fit.sum() if fit.any() else np.full(len(rows), 1 / len(rows)),
            q=table.lookup(q[given.year]),
            levels=table.lookup(integers(levels).reshape(-1, len(rows))),
            slopes=table.lookup(slopes),
            covariates=floats(covariates).reshape(-1, len(rows)),
            spread=table.lookup(spread),
            encounter=None if encounter is None else table.lookup(encounter),
            errors=Errors.of([options.robust]),
        )

    def distribution(self, state: ModelState) -> NegativeBinomial | DeltaLognormal:
        """The mean catch is q * effort * abundance * exp(effects). docs/model.md, Eq. 86."""
        values, logit = state.values, None
        available = state.samples.abundance(self.quantity, self.sample, self.weight_at_age)
        log_mean = take(jnp.log(available + 1e-100), self.time)
        if self.relative:
            log_mean -= self.typical @ log_mean
        log_mean += self.q(values) + self.log_effort + self.levels(values).sum(axis=0)
        log_mean += self.slopes(values) @ self.covariates
        spread = jnp.full(len(log_mean), self.spread(values))
        if self.counts:
            return NegativeBinomial(jnp.exp(log_mean), spread)
        if self.encounter:
            intercept, slope = self.encounter(values)
            logit = intercept + slope * (log_mean - self.typical @ log_mean)
        return DeltaLognormal.of(log_mean, spread, logit, self.errors)


class CpueFit(NamedTuple):
    """The mean and sd of each record's catch, and the distribution of each fleet's."""

    expected: Array
    sd: Array
    by_fleet: list[NegativeBinomial | DeltaLognormal]


class CpueRecords(ObservationModel):
    """`order` is each row's number when the fleets' records are put end to end."""

    always_planned = True

    fleets: list[FleetRecords]
    order: Data

    @classmethod
    def plan(cls, given: TableInputs) -> Self | None:
        fleets, numbers = [], list[int]()
        for fleet in given.spec.fleets:
            own = [i for i, row in enumerate(given.rows) if row.fleet == fleet.name]
            rows = replace(given, rows=[given.rows[i] for i in own])
            if fleet.cpue and (records := FleetRecords.of(rows, fleet, fleet.cpue)):
                fleets.append(records)
                numbers += own
        return cls(fleets, np.argsort(numbers)) if fleets else None

    def predict(self, state: ModelState) -> CpueFit:
        laws = [fleet.distribution(state) for fleet in self.fleets]
        mean = jnp.concatenate([law.mean for law in laws])
        sd = jnp.sqrt(jnp.concatenate([law.variance for law in laws]))
        return CpueFit(take(mean, self.order), take(sd, self.order), laws)

    def likelihood(self, fit: CpueFit) -> Array:
        pairs = zip(fit.by_fleet, self.fleets, strict=True)
        return take(jnp.concatenate([law.likelihood(own.catch) for law, own in pairs]), self.order)

    def simulate(self, fit: CpueFit, data: DataRows, rng: Generator) -> list[CpueRow]:
        catches = np.concatenate([law.draw(rng) for law in fit.by_fleet])
        return data.with_columns(catch=catches[self.order])

    def residuals(self, fit: CpueFit, data: DataRows, rng: Generator | None) -> pd.DataFrame:
        assert rng
        pairs = zip(fit.by_fleet, self.fleets, strict=True)
        osa = np.concatenate([law.normalised(own.catch, rng) for law, own in pairs])
        table = self.residual_table(data.column("catch"), fit.expected, fit.sd)
        return table.assign(osa=osa[self.order])
