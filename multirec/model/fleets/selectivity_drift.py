"""Selectivity at age that drifts as a random walk, as F does in Nielsen and Berg (2014)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.fleets.curves import Axis
from multirec.model.parameters.table import DEVIATION_BOUND, ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats
from multirec.spec import Selectivity


class Drift(Plan):
    """`levels` (knot, walk) are the changes in log selectivity since the first year.

    `by_year` (year, knot) and `by_age` (walk, age) spread them over the model. `steps` (knot,
    knot) and `whitening` (walk, walk) turn them into independent standard normal steps.
    """

    levels: Lookup
    by_year: Data
    by_age: Data
    steps: Data
    whitening: Data


def plan_drift(name: str, curve: Selectivity, axis: Axis, table: ParameterTable) -> Drift:
    assert curve.drift
    given, years = curve.drift, table.years[1:]
    knots = list(range(years[0], years[-1] + given.every, given.every))
    ages = given.first_age + np.arange(len(given.sd))
    names = [f"{name}.age_selectivity.drift_{year}_{age}" for year in knots[1:] for age in ages]
    slots = table.add(names, 0.0, (-DEVIATION_BOUND, DEVIATION_BOUND), given.phase)
    units = np.eye(len(knots))[:, 1:]
    by_age = floats(ages[:, None] == np.clip(axis.size, ages[0], ages[-1]))
    if curve.reference:
        by_age -= by_age[:, axis.within(curve.reference)].mean(axis=1, keepdims=True)
    covariance = np.outer(given.sd, given.sd) * given.correlation ** abs(ages[:, None] - ages)
    return Drift(
        table.lookup(slots.reshape(-1, len(ages))),
        floats([np.interp(years, knots, unit) for unit in units.T]).reshape(-1, len(years)).T,
        by_age,
        np.diff(units, axis=0) / np.sqrt(np.diff(knots))[:, None],
        np.linalg.inv(np.linalg.cholesky(covariance)).T,
    )


def drifted(values: Array, drifts: list[Drift]) -> Array:
    """Multipliers with axes (row, age): a row of ones, then each drift's years."""
    logs = [drift.by_year @ drift.levels(values) @ drift.by_age for drift in drifts]
    return jnp.exp(jnp.pad(jnp.concatenate(logs), ((1, 0), (0, 0))))


def drift_penalty(values: Array, drifts: list[Drift]) -> Array:
    steps = (drift.steps @ drift.levels(values) @ drift.whitening for drift in drifts)
    return sum((0.5 * jnp.sum(each**2) for each in steps), jnp.zeros(()))
