"""Observed discards."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.fleets.fishing import FishingPlan
from multirec.model.observations.likelihoods import (
    Errors,
    Fit,
    at_least,
    log_share_in_unit_interval,
    sd_multipliers,
)
from multirec.model.observations.periods import Periods
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers
from multirec.model.population.dynamics import Population
from multirec.spec import DiscardRow, Specification


class DiscardPlan(Plan):
    """By row. `cell` has rows year, fleet and area."""

    cell: Data
    in_weight: Data
    is_fraction: Data
    fished: Data
    logged: Data
    truncated: Data | None
    observed: Data
    sd: Data
    sd_multiplier: Lookup | None
    periods: Periods | None
    errors: Errors


def plan_discards(
    spec: Specification, rows: list[DiscardRow], table: ParameterTable, fishing: FishingPlan
) -> DiscardPlan:
    fleets = [spec.fleet(row.fleet) for row in rows]
    cell = integers(
        [
            (r.year - spec.years[0], fishing.column(r.fleet), f.area - 1)
            for r, f in zip(rows, fleets, strict=True)
        ]
    ).T
    error = np.array([fleet.discards.error for fleet in fleets])
    units = np.array([fleet.discards.units for fleet in fleets])
    observed = floats([row.value for row in rows])
    sd = at_least([row.se for row in rows])
    sd *= np.where(np.isin(error, ("normal", "lognormal")), 1.0, observed)
    truncated = error == "truncated_normal"
    return DiscardPlan(
        cell,
        (units != "numbers") & fishing.in_weight[cell[1]],
        units == "fraction",
        fishing.catch[*cell[:2]] > 0,
        error == "lognormal",
        truncated if truncated.any() else None,
        observed,
        np.maximum(sd + [fleet.adjustments.discard_sd for fleet in fleets], 0.001),
        sd_multipliers(table, [fleet.discards.sd_multiplier for fleet in fleets]),
        Periods.of(rows),
        Errors.of(
            [fleet.discards.degrees_of_freedom for fleet in fleets],
            [row.fit * fleet.weights.discards for row, fleet in zip(rows, fleets, strict=True)],
            spec.log_sd_terms * ~truncated,
            [fleet.discards.robust for fleet in fleets],
        ),
    )


def fit_discards(values: Array, plan: DiscardPlan, stock: Population) -> Fit:
    year, fleet, area = plan.cell
    exposed = stock.f[year, fleet][:, None, None] * stock.exposed[year, area]
    caught, kept = (
        jnp.sum(stock.selectivity.of(part, plan.in_weight, year, fleet) * exposed, axis=(1, 2))
        for part in ("all", "retained")
    )
    expected = (caught - kept) / jnp.where(plan.is_fraction, caught + 1e-7, 1.0)
    # In a year without catch Stock Synthesis compares the row with -1, which adds a constant.
    compared = jnp.where(plan.fished, expected, -1.0)
    if plan.periods:
        expected, compared = plan.periods(expected), plan.periods(compared)
    usable = plan.logged & (plan.errors.weight > 0)
    ratio = jnp.where(usable, plan.observed, 1.0) / jnp.where(usable, compared, 1.0)
    residual = jnp.where(plan.logged, jnp.log(ratio), plan.observed - compared)
    sd = plan.sd * plan.sd_multiplier(values) if plan.sd_multiplier else plan.sd
    likelihood = plan.errors.likelihood(residual, sd)
    if plan.truncated is not None:
        inside = log_share_in_unit_interval(jnp.where(plan.truncated, expected, 0.5), sd)
        likelihood -= jnp.sum(plan.errors.weight * plan.truncated * inside)
    return Fit(expected, sd, likelihood)
