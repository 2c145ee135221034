"""Observed mean size of a sample, and mean size at age."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.observations.ageing import ageing_keys
from multirec.model.observations.likelihoods import Errors, Fit, at_least, sd_multipliers
from multirec.model.observations.sampling import Key, SamplePlan, Samples, sample_key
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Grouped, Lookup, Plan, floats, integers, take
from multirec.spec import MeanSizeRow, SizeAtAgeRow, Specification

_TRACE = 1e-6


class MeanSizePlan(Plan):
    sample: Data
    is_weight: Data
    observed: Data
    sd: Data
    sd_multiplier: Lookup | None
    errors: Errors


class SizeAtAgePlan(Plan):
    """`observed` and `root_counts` have axes (row, sex, age bin)."""

    sample: Data
    is_weight: Data
    key: Grouped
    ageing: Data
    observed: Data
    root_counts: Data
    sd_multiplier: Lookup | None
    errors: Errors


def plan_mean_sizes(
    spec: Specification, rows: list[MeanSizeRow], table: ParameterTable, numbers: dict[Key, int]
) -> MeanSizePlan:
    pairs = [(row, spec.fleet(row.fleet)) for row in rows]
    observed = floats([row.value for row in rows])
    cv = at_least([row.cv + fleet.adjustments.mean_size_cv for row, fleet in pairs])
    return MeanSizePlan(
        integers([numbers[sample_key(row)] for row in rows]),
        np.array([row.quantity == "weight" for row in rows])[:, None, None],
        observed,
        at_least(observed * cv),
        sd_multipliers(table, [fleet.mean_sizes.sd_multiplier for _, fleet in pairs]),
        Errors.of(
            [spec.data.mean_size_degrees_of_freedom] * len(rows),
            [row.fit * fleet.weights.mean_sizes for row, fleet in pairs],
            spec.log_sd_terms,
            [fleet.mean_sizes.robust for _, fleet in pairs],
        ),
    )


def fit_mean_sizes(values: Array, plan: MeanSizePlan, seen: Samples, lengths: Array) -> Fit:
    fish = take(seen.at_length, plan.sample)
    size = jnp.where(plan.is_weight, take(seen.weight, plan.sample), lengths)
    expected = jnp.sum(fish * size, axis=(1, 2)) / (fish.sum(axis=(1, 2)) + 1e-100)
    sd = plan.sd * plan.sd_multiplier(values) if plan.sd_multiplier else plan.sd
    return Fit(expected, sd, plan.errors.likelihood(plan.observed - expected, sd))


def sexes_of(row: SizeAtAgeRow) -> slice:
    return {"female": slice(0, 1), "male": slice(1, 2), "both": slice(0, 2)}[row.sex]


def plan_sizes_at_age(
    spec: Specification,
    rows: list[SizeAtAgeRow],
    table: ParameterTable,
    numbers: dict[Key, int],
    taken: SamplePlan,
) -> SizeAtAgePlan:
    bins = len(spec.data.age_bins)
    observed, counts, weight = np.zeros((3, len(rows), spec.sexes, bins))
    for i, row in enumerate(rows):
        fleet = spec.fleet(row.fleet)
        observed[i, sexes_of(row)] = np.reshape(row.values, (-1, bins))
        counts[i, sexes_of(row)] = np.reshape(row.counts, (-1, bins))
        counts[i] *= fleet.adjustments.size_at_age_sample_size
        weight[i] = row.fit * fleet.weights.sizes_at_age * (observed[i] > 0) * (counts[i] > 0)
    sample = integers([numbers[sample_key(row)] for row in rows])
    options = [spec.fleet(row.fleet).sizes_at_age for row in rows]
    return SizeAtAgePlan(
        sample,
        np.array([row.quantity == "weight" for row in rows])[:, None, None],
        Grouped.of(taken.key.index[sample]),
        ageing_keys(spec, [row.ageing_error for row in rows]),
        observed,
        np.sqrt(at_least(counts, 1.0)),
        sd_multipliers(table, [each.sd_multiplier for each in options]),
        Errors.of([], weight, spec.log_sd_terms, [each.robust for each in options]),
    )


def fit_sizes_at_age(values: Array, plan: SizeAtAgePlan, seen: Samples, lengths: Array) -> Fit:
    size = jnp.where(plan.is_weight, take(seen.weight, plan.sample), lengths)
    powers = jnp.stack([jnp.ones_like(size), size, size**2], axis=1)
    powers *= take(seen.selected, plan.sample)[:, None]
    moments = plan.key(powers, seen.keys.swapaxes(-1, -2)[:, None])
    moments *= take(seen.fish, plan.sample)[:, None]
    count, first, second = jnp.einsum("rmsa,rab->mrsb", moments, plan.ageing) + _TRACE
    expected = first / count
    sd = (jnp.sqrt(jnp.maximum(second / count - expected**2, 1e-30)) + _TRACE) / plan.root_counts
    if plan.sd_multiplier:
        sd *= plan.sd_multiplier(values)[:, None, None]
    return Fit(expected, sd, plan.errors.likelihood(plan.observed - expected, sd))
