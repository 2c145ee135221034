"""Selectivity at age that drifts as a random walk, as F does in Nielsen and Berg (2014)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.fleets.curves import Axis
from multirec.model.parameters.processes import ProcessPlan
from multirec.model.parameters.roles import Role
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats
from multirec.spec import Selectivity


class Drift(Plan):
    """`levels` (knot, walk) are the changes in log selectivity since the first year.

    `by_year` (year, knot) and `by_age` (walk, age) spread them over the model.
    """

    levels: Lookup
    by_year: Data
    by_age: Data


def plan_drift(fleet: str, curve: Selectivity, axis: Axis, table: ParameterTable) -> Drift:
    assert curve.drift
    given, years, name = curve.drift, table.years[1:], f"{fleet}.age_selectivity.drift"
    knots = range(years[0], years[-1] + given.every, given.every)
    ages = given.first_age + np.arange(len(given.sd))
    role = Role("drift", part="age_selectivity", process=name, fleet=fleet)
    slots = table.add_deviations(name, role, years=knots[1:], sizes=ages, phase=given.phase)
    process = ProcessPlan(
        term="selectivity_drift",
        parameters=table.lookup(slots.T),
        sd=table.fixed(floats(given.sd)[:, None], role._replace(kind="sd")),
        form="random_walk",
        size_correlation=table.fixed(given.correlation, role._replace(kind="autocorrelation")),
        interval=given.every,
    )
    table.add_process(name, process)
    by_year = [np.interp(years, knots, unit) for unit in np.eye(len(knots))[1:]]
    by_age = floats(ages[:, None] == np.clip(axis.size, ages[0], ages[-1]))
    if curve.reference:
        by_age -= by_age[:, axis.within(curve.reference)].mean(axis=1, keepdims=True)
    return Drift(table.lookup(slots), floats(by_year).reshape(-1, len(years)).T, by_age)


def drifted(values: Array, drifts: list[Drift]) -> Array:
    """Multipliers with axes (row, age): a row of ones, then each drift's years. Eq. 54."""
    logs = [drift.by_year @ drift.levels(values) @ drift.by_age for drift in drifts]
    return jnp.exp(jnp.pad(jnp.concatenate(logs), ((1, 0), (0, 0))))
